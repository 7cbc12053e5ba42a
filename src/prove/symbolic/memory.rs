//! States and locations. Memory is a function from integer addresses to bytes, and is only ever read at a few.

use std::rc::Rc;

use cranelift_codegen::ir::Type;

use super::{Coded, Point, Scenario, Step, Symbol};
use crate::model::Kind;
use crate::model::typing::TYPES;
use crate::plan::Vars;
use crate::prove::smt::{Expr, Sort, all, any};

/// The most addresses that a statement, its guard and its witness are expected to access.
const ORIGINAL_STARTS: usize = 4;

/// An unknown `model::Location`.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub is_slot: Expr,
    /// The name of a slot or of a value.
    pub root: Expr,
    pub offset: Expr,
    pub ty: Expr,
    pub size: Expr,
    pub region: Expr,
    pub big_endian: Expr,
    pub readonly: Expr,
}

/// The values and memory before or after a statement.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub point: Point,
    pub is_after: bool,
    /// What emitted code has stored since.
    pub writes: Vec<Write>,
}

/// Bytes that are stored if `happens`. To treat a run of them as one spares the solver a case for each.
#[derive(Clone, Debug)]
pub(crate) struct Write {
    pub happens: Expr,
    pub start: Expr,
    pub size: Expr,
    pub contents: Contents,
}

#[derive(Clone, Debug)]
pub(crate) enum Contents {
    Repeated(Expr),
    /// Each gets the byte so far ahead of it in that state.
    Moved(Rc<State>, Expr),
}

fn slot_number(name: &str, slot: &Expr) -> Expr {
    Expr::unknown(name, &[slot], Sort::Int)
}

fn escapes(slot: &Expr) -> Expr {
    Expr::unknown("escapes", &[slot], Sort::Bool)
}

/// Whether the byte is in one of the function's slots.
pub(crate) fn is_framed(byte: &Expr) -> Expr {
    Expr::unknown("framed", &[byte], Sort::Bool)
}

/// The slot of a byte that `is_framed`.
pub(super) fn owner(byte: &Expr) -> Expr {
    Expr::unknown("owner", &[byte], Sort::Int)
}

pub(crate) fn is_private_byte(byte: &Expr) -> Expr {
    is_framed(byte) & !escapes(&owner(byte))
}

impl Place {
    pub(super) fn unknown(mut part: impl FnMut(&str, Sort) -> Expr) -> Place {
        let ty = part("type", Sort::Int);
        Place {
            is_slot: part("is_slot", Sort::Bool),
            root: part("root", Sort::Int),
            offset: part("offset", Sort::Int),
            size: Place::size_of(&ty),
            ty,
            region: part("region", Sort::Int),
            big_endian: part("big_endian", Sort::Bool),
            readonly: part("readonly", Sort::Bool),
        }
    }

    pub(super) fn size_of(ty: &Expr) -> Expr {
        Expr::unknown("size_of", &[ty], Sort::Int)
    }

    fn fields(&self) -> [&Expr; 7] {
        [&self.is_slot, &self.root, &self.offset, &self.ty, &self.region, &self.big_endian, &self.readonly]
    }

    pub(super) fn same(&self, other: &Place) -> Expr {
        all(self.fields().into_iter().zip(other.fields()).map(|(a, b)| a.equals(b)))
    }

    fn end(&self) -> Expr {
        self.offset.plus(&self.size)
    }

    pub(super) fn shares_root(&self, other: &Place) -> Expr {
        self.is_slot.equals(&other.is_slot) & self.root.equals(&other.root)
    }

    pub(super) fn covers(&self, other: &Place) -> Expr {
        self.shares_root(other) & self.offset.at_most(&other.offset) & other.end().at_most(&self.end())
    }

    pub(super) fn overlaps(&self, other: &Place) -> Expr {
        self.shares_root(other) & self.offset.below(&other.end()) & other.offset.below(&self.end())
    }

    pub fn in_slot(&self) -> Expr {
        let size = slot_number("slot_size", &self.root);
        self.is_slot.clone() & Expr::int(0).at_most(&self.offset) & self.end().at_most(&size)
    }

    pub fn is_private(&self) -> Expr {
        self.in_slot() & !escapes(&self.root)
    }

    /// Whether its root is a slot or a constant.
    pub(super) fn is_fixed(&self) -> Expr {
        self.is_slot.clone() | Expr::unknown("fixed", &[&self.root], Sort::Bool)
    }

    pub(super) fn is_unread(&self) -> Expr {
        self.is_private() & Expr::unknown("unread", &[&self.root], Sort::Bool)
    }

    /// Whether its region and `readonly` are true of its bytes.
    pub(super) fn is_promised(&self) -> Expr {
        let bytes = [&self.is_slot, &self.root, &self.offset, &self.size, &self.region, &self.readonly];
        Expr::unknown("promised", &bytes, Sort::Bool)
    }

    /// `Location::vouches_for`
    fn vouches_for(&self, other: &Place) -> Expr {
        self.covers(other) & self.region.equals(&other.region) & self.readonly.equals(&other.readonly)
    }

    pub fn address(&self, state: &State) -> Expr {
        let pointed = Expr::unknown("pointee", &[&state.content(&self.root)], Sort::Int);
        self.is_slot.pick(&slot_number("slot_start", &self.root), &pointed).plus(&self.offset)
    }

    /// Whether an access to the place can touch the byte. No pointer leads into a private slot.
    pub fn reaches(&self, byte: &Expr, state: &State) -> Expr {
        self.contains(byte, state) & is_private_byte(byte).implies(self.in_slot())
    }

    pub(super) fn contains(&self, byte: &Expr, state: &State) -> Expr {
        let start = self.address(state);
        start.at_most(byte) & byte.below(&start.plus(&self.size))
    }
}

impl State {
    fn lookup(&self, table: &str, key: &Expr, sort: Sort) -> Expr {
        self.point.unknown(&format!("{table}_{}", if self.is_after { "after" } else { "before" }), &[key], sort)
    }

    /// What a value holds, whatever its type.
    pub(super) fn content(&self, value: &Expr) -> Expr {
        self.lookup("content", value, Sort::Int)
    }

    pub fn bits(&self, value: &Expr, width: u32) -> Expr {
        Expr::unknown(format!("bits{width}"), &[&self.content(value)], Sort::Bits(width))
    }

    pub fn byte(&self, address: &Expr) -> Expr {
        let overlay = |older, Write { happens, start, size, contents }: &Write| {
            let is_inside = match size.literal() {
                Some(1) => start.equals(address),
                _ => start.at_most(address) & address.below(&start.plus(size)),
            };
            let byte = match contents {
                Contents::Repeated(byte) => byte.clone(),
                Contents::Moved(source, distance) => source.byte(&address.plus(distance)),
            };
            (happens.clone() & is_inside).pick(&byte, &older)
        };
        self.writes.iter().fold(self.lookup("byte", address, Sort::Bits(8)), overlay)
    }

    /// The first address from `start` on that cannot be read, or written, without a fault.
    fn limit(&self, start: &Expr, writing: bool) -> Expr {
        self.lookup(if writing { "write_limit" } else { "read_limit" }, start, Sort::Int)
    }

    /// What relates the limits from these addresses to each other.
    pub(super) fn limits_agree(&self, starts: &[Expr]) -> Expr {
        // The first few are the original's. Emitted accesses stand or fall with those, and need no pairs of their own.
        let is_wanted = |(a, b): &(usize, usize)| a != b && *a.min(b) < ORIGINAL_STARTS;
        let pairs = (0..starts.len()).flat_map(|a| (0..starts.len()).map(move |b| (a, b)));
        let pairs = pairs.filter(is_wanted).map(|(a, b)| (&starts[a], &starts[b]));
        let agree = pairs.flat_map(|(a, b)| {
            [false, true].map(|writing| {
                let limit = self.limit(a, writing);
                (a.at_most(b) & b.at_most(&limit)).implies(self.limit(b, writing).equals(&limit))
            })
        });
        all(agree.chain(starts.iter().map(|start| self.limit(start, true).at_most(&self.limit(start, false)))))
    }

    pub(super) fn is_unexposed(&self, slot: &Expr) -> Expr {
        let (point, before) = (self.point, self.point.before().lookup("unexposed", slot, Sort::Bool));
        if self.is_after { (point.is(super::Class::Entry) | before) & !point.holds("exposes", &[slot]) } else { before }
    }
}

impl Scenario<'_> {
    pub(super) fn fresh_place(&mut self, name: &str) -> Place {
        let place = Place::unknown(|part, sort| self.fresh(&format!("{name}.{part}"), sort));
        self.names.push(place.root.clone());
        self.places.push(place.clone());
        place
    }

    /// `Model::pointee`, with the type `ty`. Where the pointer is at hand, it holds the address of that place.
    pub(super) fn pointee(&mut self, pointer: &Expr, ty: Expr, state: &State) -> Step<Place> {
        let part = |name, sort| Expr::unknown(name, &[pointer], sort);
        let place = Place {
            is_slot: part("points_into_slot", Sort::Bool),
            root: part("root_of", Sort::Int),
            offset: part("offset_of", Sort::Int),
            size: Place::size_of(&ty),
            ty,
            region: Expr::int(0),
            big_endian: Expr::unknown("native_order", &[], Sort::Bool),
            readonly: false.into(),
        };
        if !self.names.contains(&place.root) {
            self.names.push(place.root.clone());
        }
        if !self.statements[state.point.0].pointers.contains(pointer) {
            self.statements[state.point.0].pointers.push(pointer.clone());
            let (point, before) = (state.point, state.point.before());
            let held = Expr::unknown("pointee", &[&before.content(pointer)], Sort::Int);
            let agrees = place.address(&before).equals(&held) & (place.is_fixed() | point.has_available(&place.root));
            self.suppose((point.has_available(pointer) & self.has_invariants.into()).implies(agrees))?;
        }
        Ok(place)
    }

    /// Supposes that the run accesses the locations among these variables. If one is not `unmoved`, that may be at
    /// another address than the statements at hand see.
    pub fn suppose_accessed(&mut self, accessed: Vars, unmoved: Vars, state: &State) -> Step {
        for var in accessed.iter().take_while(|var| *var < self.frame.variables.len()).collect::<Vec<_>>() {
            if self.frame.variables[var].kind == Kind::Location
                && let Symbol::Place(place) = self.variable(var, state)?
            {
                self.accessed.push((Expr::from(unmoved.contains(var)) | place.is_fixed(), place));
            }
        }
        Ok(())
    }

    pub(super) fn promises(&self, place: &Place) -> Expr {
        any(self.accessed.iter().map(|(counts, own)| counts.clone() & own.vouches_for(place)))
            .implies(place.is_promised())
    }

    pub(super) fn sizing(&self, place: &Place) -> Expr {
        match self.known_type(&place.ty) {
            Some(ty) => place.size.is(ty.bytes().into()),
            None => {
                Expr::int(1).at_most(&place.size) & (place.size.at_most(&Expr::int(16)) | place.ty.below(&Expr::int(0)))
            }
        }
    }

    pub fn known_type(&self, ty: &Expr) -> Option<Type> {
        let code = self.simplest(ty).literal()?;
        TYPES.into_iter().find(|ty| ty.number() as u128 == code)
    }

    /// Has the contracts of the statement next to `state` instantiated for this byte.
    pub fn watch(&mut self, address: &Expr, state: &State) {
        let watched = &mut self.statements[state.point.0].bytes;
        if !watched.contains(address) {
            watched.push(address.clone());
        }
    }

    pub fn byte(&mut self, address: &Expr, state: &State) -> Expr {
        self.watch(address, state);
        state.byte(address)
    }

    pub(super) fn addresses(&mut self, place: &Place, state: &State) -> Step<Vec<Expr>> {
        let (start, ty) = (place.address(state), self.settle_type(&place.ty)?);
        Ok((0..ty.bytes()).map(|index| start.plus(&Expr::int(index.into()))).collect())
    }

    /// Whether the place can be read, or written, without a fault. Only a clobber changes that.
    pub fn is_accessible(&mut self, place: &Place, state: &State, writing: bool) -> Expr {
        self.statements[state.point.0].is_accessed_after |= state.is_after;
        let (start, starts) = (place.address(state), &mut self.statements[state.point.0].starts);
        if !starts.contains(&start) {
            starts.push(start.clone());
        }
        let around = self.places.iter().chain(&self.spans).chain([place]).filter(|_| state.is_after);
        let is_spared = any(around.map(|own| own.covers(place) & !state.point.clobbers_into(own)));
        let may_have_changed = state.point.clobbers() & !is_spared & !(place.readonly.clone() & place.is_promised());
        let limit = may_have_changed.pick(&state.limit(&start, writing), &state.point.before().limit(&start, writing));
        place.in_slot() | start.plus(&place.size).at_most(&limit)
    }

    pub(super) fn read(&mut self, place: &Place, state: &State) -> Step<Expr> {
        let addresses = self.addresses(place, state)?;
        // Contracts say how a statement changes memory, so they matter only for what is read after it.
        addresses.iter().filter(|_| state.is_after).for_each(|address| self.watch(address, state));
        self.in_byte_order(&Expr::join(addresses.iter().map(|address| state.byte(address))), place)
    }

    /// The goal that a load of `place` gives `bits`. It asks about any one byte, which is much faster than about all.
    pub(super) fn load_gives(&mut self, place: &Place, bits: &Expr, state: &State) -> Step<Expr> {
        let (byte, stored) = (self.fresh("byte", Sort::Int), self.in_byte_order(bits, place)?);
        let found = self.byte(&byte, state);
        let addresses = (0..).step_by(8).zip(self.addresses(place, state)?);
        let agrees =
            all(addresses.map(|(bit, address)| address.equals(&byte).implies(found.equals(&stored.slice(bit, 8)))));
        Ok(agrees & self.is_accessible(place, state, false))
    }

    /// Turns the little-endian reading of a place's bytes into its value, or back.
    pub(super) fn in_byte_order(&mut self, bits: &Expr, place: &Place) -> Step<Expr> {
        let ty = self.settle_type(&place.ty)?;
        let big_endian = self.settle(&place.big_endian, [false, true].into_iter())?;
        // Nothing here depends on which end of a big-endian vector its first lane is at.
        let reverses_lanes = Expr::unknown("reverses_lanes", &[], Sort::Bool);
        let group = match big_endian {
            false => return Ok(bits.clone()),
            true if ty.is_vector() && !self.settle(&reverses_lanes, [false, true].into_iter())? => {
                ty.lane_type().bytes()
            }
            true => ty.bytes(),
        };
        Ok(Expr::join((0..ty.bytes()).map(|index| bits.slice(8 * (index ^ (group - 1)), 8))))
    }
}
