//! "Any statement": unknown effects, bounded by the contracts in the compiler's `builtins.rs`. Patterns narrow it down.

use cranelift_codegen::ir::Opcode;

use super::calls::Writes;
use super::memory::{is_framed, is_private_byte, owner};
use super::{Coded, Place, Scenario, State, UNDEFINED};
use crate::model::effects;
use crate::model::semantics::Bits;
use crate::prove::smt::{Expr, Sort, all, any};

/// A node of the program, and one execution of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Point(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Entry,
    Exit,
    /// The head of a block, or a statement that has been deleted.
    Head,
    Edge,
    Copy,
    Pure,
    /// An expression that may trap.
    Checked,
    Load,
    Store,
    Jump,
    Branch,
    Trap,
    /// A call, return, atomic, fence or access to an unknown location.
    Barrier,
}

impl Class {
    pub const ALL: [Class; 13] = {
        use Class::*;
        [Entry, Exit, Head, Edge, Copy, Pure, Checked, Load, Store, Jump, Branch, Trap, Barrier]
    };

    pub fn of(opcode: Opcode) -> Class {
        let classes = [
            (effects::CLOBBERS | effects::RETURN, Class::Barrier),
            (effects::PURE, Class::Pure),
            (effects::EXPRESSION, Class::Checked),
            (effects::LOAD, Class::Load),
            (effects::STORE, Class::Store),
            (effects::JUMP, Class::Jump),
            (effects::BRANCH, Class::Branch),
        ];
        let traits = effects::of_opcode(opcode);
        classes.into_iter().find(|(marks, _)| traits.meets(*marks)).map_or(Class::Trap, |(_, class)| class)
    }

    pub fn description(self) -> &'static str {
        match self {
            Class::Entry => "the entry",
            Class::Exit => "the exit",
            Class::Head => "the head of a block",
            Class::Edge => "an edge",
            Class::Copy => "the copy of an edge's arguments",
            Class::Pure => "a pure instruction",
            Class::Checked => "an expression that may trap",
            Class::Load => "a load",
            Class::Store => "a store",
            Class::Jump => "a jump",
            Class::Branch => "a branch",
            Class::Trap => "a trap instruction",
            Class::Barrier => "a call, return, atomic or fence",
        }
    }
}

/// What patterns have shown about a statement, and the bytes of memory that matter around it.
#[derive(Default)]
pub(super) struct Refinement {
    /// All the values that it defines.
    pub results: Option<Vec<Expr>>,
    /// All the values that it may use.
    pub operands: Option<Vec<Expr>>,
    /// The one instruction that a contract says this call is.
    pub equivalent: Option<super::Code>,
    pub bytes: Vec<Expr>,
    /// The addresses at which an access might fault.
    pub starts: Vec<Expr>,
    pub is_accessed_after: bool,
    /// The values that locations have been made from.
    pub pointers: Vec<Expr>,
    /// Each of these says all that it does to memory.
    pub writes: Vec<Writes>,
}

pub(super) fn is_iconst(value: &Expr) -> Expr {
    Expr::unknown("iconst", &[value], Sort::Bool)
}

impl Point {
    pub(super) fn unknown(self, name: &str, args: &[&Expr], sort: Sort) -> Expr {
        Expr::unknown(format!("node{}.{name}", self.0), args, sort)
    }

    pub fn holds(self, name: &str, args: &[&Expr]) -> Expr {
        self.unknown(name, args, Sort::Bool)
    }

    pub(super) fn number(self, name: &str) -> Expr {
        self.unknown(name, &[], Sort::Int)
    }

    pub fn before(self) -> State {
        State { point: self, is_after: false, writes: Vec::new() }
    }

    pub fn after(self) -> State {
        State { is_after: true, ..self.before() }
    }

    pub fn class(self) -> Expr {
        self.number("class")
    }

    pub fn is(self, class: Class) -> Expr {
        self.class().is(class as i64)
    }

    pub fn is_among(self, classes: &[Class]) -> Expr {
        any(classes.iter().map(|class| self.is(*class)))
    }

    /// Zero if control goes on, else a trap code or [`UNDEFINED`].
    pub fn ending(self) -> Expr {
        self.number("ending")
    }

    /// The block and arguments that a branch goes to. Zero for any other statement.
    pub fn target(self) -> Expr {
        self.is_among(&[Class::Jump, Class::Branch]).pick(&self.number("target"), &Expr::int(0))
    }

    /// The location of a plain load or store.
    pub fn access(self) -> Place {
        Place::unknown(|part, sort| self.unknown(part, &[], sort))
    }

    pub(super) fn is_access(self) -> Expr {
        self.is_among(&[Class::Load, Class::Store])
    }

    /// Whether an instruction pattern with this opcode, and nothing else, matches.
    fn has_opcode(self, opcode: Opcode) -> Expr {
        self.holds("matchable", &[]) & self.number("opcode").is(opcode.number())
    }

    /// Whether it lacks the opcode. Every plain access has one of the opcodes of its class.
    pub(super) fn lacks_opcode(self, absent: Opcode) -> Expr {
        let class = Class::of(absent);
        let others = Opcode::all().iter().filter(|opcode| Class::of(**opcode) == class && **opcode != absent);
        let has_other = (self.is(class) & self.is_access()).implies(any(others.map(|opcode| self.has_opcode(*opcode))));
        !self.has_opcode(absent) & has_other
    }

    pub(super) fn barrier_that(self, name: &str) -> Expr {
        self.is(Class::Barrier) & self.holds(name, &[])
    }

    pub fn clobbers(self) -> Expr {
        self.barrier_that("clobbers")
    }

    pub(super) fn may_trap(self) -> Expr {
        let is_flagged = self.is_access() & !self.number("prefix").is(0);
        is_flagged | self.is_among(&[Class::Checked, Class::Trap]) | self.barrier_that("may_trap")
    }

    /// Whether it may show shared memory to the outside even if it does not trap.
    pub fn shows_memory(self) -> Expr {
        self.barrier_that("observes") | self.barrier_that("may_trap") | self.barrier_that("returns")
    }

    pub fn defines(self, value: &Expr) -> Expr {
        self.holds("defines", &[value])
    }

    pub fn uses(self, value: &Expr) -> Expr {
        self.holds("uses", &[value])
    }

    pub(super) fn has_available(self, value: &Expr) -> Expr {
        self.holds("available", &[value])
    }

    /// An emitted read of a constant that is not available makes the constant again.
    pub(super) fn can_read(self, value: &Expr) -> Expr {
        self.has_available(value) | is_iconst(value)
    }

    pub(super) fn passes(self, argument: &Expr, param: &Expr) -> Expr {
        self.is(Class::Copy) & self.defines(param) & self.unknown("argument", &[param], Sort::Int).equals(argument)
    }

    /// Whether what it gives `result` depends on `operand`, given that it is pure or a copy.
    pub fn feeds(self, operand: &Expr, result: &Expr) -> Expr {
        self.is(Class::Pure) & self.uses(operand) & self.defines(result) | self.passes(operand, result)
    }

    pub(super) fn borrows(self, slot: &Expr) -> Expr {
        self.barrier_that("calls") & self.holds("borrows", &[slot])
    }

    /// `loads_from` or `stores_into`, by the `class`.
    pub(super) fn may_touch(self, class: Class, place: &Place) -> Expr {
        self.is(class)
            & self.holds("may_touch", &[&place.is_slot, &place.root, &place.offset, &place.size, &place.region])
    }

    pub(super) fn clobbers_into(self, place: &Place) -> Expr {
        self.clobbers() & self.reaches("clobbers_into", place)
    }

    pub(super) fn observes_from(self, place: &Place) -> Expr {
        let observes = self.may_trap() | self.shows_memory();
        (observes | place.is_slot.clone() & self.borrows(&place.root)) & self.reaches("observes_from", place)
    }

    fn reaches(self, name: &str, place: &Place) -> Expr {
        self.holds(name, &[&place.is_slot, &place.root, &place.offset, &place.size])
            & place.is_private().implies(self.borrows(&place.root))
    }

    /// Whether it is a load or store, by the `class`, that takes in this byte.
    pub fn touches(self, class: Class, byte: &Expr) -> Expr {
        self.is(class) & self.access().contains(byte, &self.before())
    }

    /// Whether this execution may depend on the byte, or show it to the outside.
    pub fn sees(self, byte: &Expr) -> Expr {
        self.touches(Class::Load, byte) | self.shows(byte)
    }

    fn shows(self, byte: &Expr) -> Expr {
        let shown = self.shows_memory() | !self.ending().is(0);
        let is_narrow = is_framed(byte) | self.barrier_that("calls");
        is_private_byte(byte).pick(&self.borrows(&owner(byte)), &shown)
            & is_narrow.implies(self.holds("shows", &[byte]))
    }

    fn general_contract(self) -> Expr {
        let (ending, flag, in_slot) = (self.ending(), self.number("prefix"), self.access().in_slot());
        let fault = ending.equals(&flag.is(0).pick(&Expr::int(UNDEFINED), &flag)) & !in_slot.clone();
        all([
            self.is_among(&Class::ALL),
            ending.is(0) | self.is_access().pick(&fault, &(self.may_trap() & Expr::int(0).below(&ending))),
            self.is_access().implies(
                Expr::int(0).at_most(&self.access().ty) & Expr::int(0).at_most(&flag) & in_slot.implies(flag.is(0)),
            ),
            self.is(Class::Barrier).implies(self.barrier_that("calls") | self.shows_memory()),
            self.is_access().implies(self.access().is_fixed() | self.has_available(&self.access().root)),
        ])
    }
}

impl Scenario<'_> {
    pub fn any_statement(&mut self) -> Point {
        let point = Point(self.statements.len());
        self.statements.push(Refinement::default());
        self.places.push(point.access());
        point
    }

    pub(super) fn guarantees(&self, point: Point) -> Expr {
        let (before, after, known) = (point.before(), point.after(), &self.statements[point.0]);
        let timeless = self
            .constants
            .iter()
            .flat_map(|(value, bits)| [&before, &after].map(|state| state.bits(value, bits.width()).equals(bits)));
        let values = self.names.iter().map(|value| self.value_contract(point, value));
        let bytes = self.statements[point.0].bytes.iter().map(|byte| self.byte_contract(point, byte));
        let limits = [&before, &after].into_iter().take(1 + usize::from(known.is_accessed_after));
        let limits = limits.map(|state| state.limits_agree(&known.starts));
        point.general_contract() & all(timeless.chain(values).chain(bytes).chain(limits))
    }

    fn value_contract(&self, point: Point, value: &Expr) -> Expr {
        use Class::*;
        let (defines, uses, known) = (point.defines(value), point.uses(value), &self.statements[point.0]);
        let is_one_of = |values: &Vec<Expr>| any(values.iter().map(|other| other.equals(value)));
        let anywhere = |name| Expr::unknown(name, &[value], Sort::Bool);
        all([
            defines.clone() & !anywhere("fixed") & !is_iconst(value)
                | point.after().content(value).equals(&point.before().content(value)),
            defines.implies(point.is_among(&[Entry, Copy, Pure, Checked, Load, Barrier])),
            (defines.clone() & point.has_available(value)).implies(point.is(Copy)),
            uses.implies(point.has_available(value) & !anywhere("unused") & !point.is_among(&[Entry, Exit, Head])),
            uses.implies(point.is_among(&[Pure, Copy]) | anywhere("observed")),
            known.results.as_ref().map_or(true.into(), |results| defines.equals(&is_one_of(results))),
            known.operands.as_ref().map_or(true.into(), |operands| uses.implies(is_one_of(operands))),
        ])
    }

    fn byte_contract(&self, point: Point, byte: &Expr) -> Expr {
        let (before, after, access, slot) = (point.before(), point.after(), point.access(), owner(byte));
        let (loaded, stored) = (point.touches(Class::Load, byte), point.touches(Class::Store, byte));
        let keeps_byte = after.byte(byte).equals(&before.byte(byte));
        let is_hidden = |state: &State| is_framed(byte) & state.is_unexposed(&slot);
        let is_spared = is_private_byte(byte) & !point.borrows(&slot) | is_hidden(&after);
        let is_in_range = self.is_in_written_range(point, byte);
        let is_clobbered = point.clobbers() & !is_spared & point.holds("clobbered", &[byte]);
        let about_place = |place: &Place| {
            // A region keeps accesses apart only if it is true of these bytes.
            let is_told = place.is_promised() | place.region.is(0) | place.is_private() | place.shares_root(&access);
            place.contains(byte, &before).implies(all([
                place.in_slot().implies(is_framed(byte) & slot.equals(&place.root)),
                (loaded.clone() & is_told.clone()).implies(point.may_touch(Class::Load, place)),
                (stored.clone() & is_told).implies(point.may_touch(Class::Store, place)),
                (is_clobbered.clone() | is_in_range.clone()).implies(point.clobbers_into(place)),
                point.shows(byte).implies(point.observes_from(place) | is_private_byte(byte) & !place.in_slot()),
                (place.readonly.clone() & place.is_promised()).implies(keeps_byte.clone()),
                place.is_unread().implies(!loaded.clone() & !point.borrows(&slot)),
            ]))
        };
        let is_zeroed = Expr::from(self.starts_zeroed) & point.is(Class::Entry) & is_private_byte(byte);
        all([
            keeps_byte.clone() | stored.clone() & point.ending().is(0) | is_clobbered.clone(),
            ((loaded.clone() | stored.clone()) & (is_private_byte(byte) | is_hidden(&before)))
                .implies(access.in_slot()),
            all(self.statements[point.0]
                .writes
                .iter()
                .map(|own| after.byte(byte).equals(&own.byte_after(byte, &before)))),
            is_zeroed.implies(!after.byte(byte).is_nonzero()),
            all(self.places.iter().chain(&self.spans).map(about_place)),
        ])
    }
}
