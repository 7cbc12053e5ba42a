//! Labels nodes for the checker: which of a word's bindings satisfy an atom at a node.

use std::ops::Range;

use smallvec::SmallVec;

use super::keys::{KeyTable, bits};
use super::{Search, compiled};
use crate::logic::{self, Formula, Node, Word};
use crate::model::effects::{ACCESS, ANY, BORROWS, CALL, CLOBBERS, COPY, ENTRY, EXIT, HEAD, Traits};
use crate::model::{Datum, Location, NONE, View, needs};
use crate::plan::goal::{Atom, Check, Key, MatchedAtom, Matcher, Operand, Probe};

/// What one atom knows about the bindings.
#[derive(Default)]
struct Prepared {
    table: KeyTable,
    /// The answer of a fixed atom. For overlaps, the locations that are not private.
    word: Word,
    /// The locations that are in no slot, and those that are not private but may be in one.
    unplaced: Word,
    homed: Word,
    locations: Vec<Option<Location>>,
    /// It is false at every node that is not marked and has none of these traits.
    at: Traits,
}

#[derive(Default)]
pub(super) struct AtomState {
    atoms: Vec<Prepared>,
    /// For each run, the nodes that define something that a binding mentions.
    marks: Vec<Word>,
    marked: Vec<u32>,
    /// `(atom, node, bindings)` wherever an atom that saves something held.
    pub enabled: Vec<(usize, Node, Word)>,
}

pub(super) struct Labelling<'l, 'a> {
    pub search: &'l mut Search<'a>,
    pub check: &'l Check,
    pub state: &'l mut AtomState,
    pub bindings: &'l [Datum],
    /// The nodes with one of these traits are busy, like the marked ones.
    loud: Traits,
}

/// At the nodes that are not marked and have none of the traits `at`, a formula has one answer for each binding.
#[derive(Clone, Copy)]
struct Reach {
    at: Traits,
    /// That answer, if it is known to be the same for all bindings.
    elsewhere: Option<bool>,
}

impl Reach {
    const TRUE: Reach = Reach { at: Traits::EMPTY, elsewhere: Some(true) };

    #[inline(always)]
    fn negated(self) -> Reach {
        Reach { elsewhere: self.elsewhere.map(|answer| !answer), ..self }
    }

    #[inline(always)]
    fn and(self, other: Reach) -> Reach {
        match (self.elsewhere, other.elsewhere) {
            (Some(false), Some(false)) if other.at.len() < self.at.len() => other,
            (Some(false), _) => self,
            (_, Some(false)) => other,
            (one, another) => Reach { at: self.at | other.at, elsewhere: one.and(another) },
        }
    }
}

#[inline(always)]
fn key_of(datum: Datum, root_only: bool) -> u64 {
    match datum {
        Datum::Value(value) => value.as_u32().into(),
        Datum::Expression(inst) => inst.as_u32().into(),
        Datum::Location(location) if root_only => location.root_number() as u64,
        Datum::Location(location) => (location.root_number() as u64) << 32 | u64::from(location.offset as u32),
        _ => 0,
    }
}

impl<'l, 'a> Labelling<'l, 'a> {
    pub fn new(
        search: &'l mut Search<'a>,
        check: &'l Check,
        bindings: &'l [Datum],
        count: usize,
        state: &'l mut AtomState,
    ) -> Self {
        state.marked.drain(..).for_each(|run| state.marks[run as usize] = 0);
        state.marks.resize(state.marks.len().max(search.view.model.graph.runs()), 0);
        state.atoms.resize_with(state.atoms.len().max(check.atoms.len()), Prepared::default);
        state.enabled.clear();
        for (atom, prepared) in check.atoms.iter().zip(&mut state.atoms) {
            let at = match atom {
                Atom::Class(at) | Atom::Overlaps(at, _) => *at,
                Atom::Matched(atom) => atom.at,
                Atom::Fixed(_) | Atom::Redefines(_) | Atom::Compiled(..) => Traits::EMPTY,
            };
            (prepared.word, prepared.unplaced, prepared.homed, prepared.at) = (0, 0, 0, at);
            prepared.locations.clear();
            if !matches!(atom, Atom::Class(_) | Atom::Fixed(_) | Atom::Compiled(..)) {
                prepared.table.clear();
            }
        }
        let mut labelling = Labelling { search, check, state, bindings, loud: Traits::EMPTY };
        (0..count).for_each(|binding| labelling.prepare(binding));
        labelling.spare_private_slots();
        labelling.mark_accesses(count);
        labelling.state.marked.sort_unstable();
        labelling.reach(&check.formula, Word::MAX >> (Word::BITS as usize - count));
        labelling
    }

    fn mark(&mut self, node: Node) {
        let graph = &self.search.view.model.graph;
        let marks = &mut self.state.marks[graph.run_of(node) as usize];
        if std::mem::replace(marks, *marks | 1 << (node - graph.nodes(graph.run_of(node)).start)) == 0 {
            self.state.marked.push(graph.run_of(node));
        }
    }

    /// Of all clobbers and observers, only the calls that borrow it can reach a private slot.
    fn spare_private_slots(&mut self) {
        for (atom, prepared) in self.check.atoms.iter().zip(&mut self.state.atoms) {
            if matches!(atom, Atom::Overlaps(at, _) if !at.meets(ACCESS)) && prepared.word == 0 {
                prepared.at = BORROWS;
            }
        }
    }

    /// In a large function, the accesses to a few private slots are found sooner by their index than by looking.
    fn mark_accesses(&mut self, count: usize) {
        let model = self.search.view.model;
        let locations = || {
            self.bindings[..count * self.check.registers.len()].iter().filter_map(|datum| match datum {
                Datum::Location(location) => Some(*location),
                _ => None,
            })
        };
        if !model.has(needs::ACCESSES) || !locations().all(|location| model.is_private(location)) {
            return;
        }
        let mut roots: SmallVec<[Location; 64]> = locations().collect();
        roots.sort_unstable_by_key(|location| location.root_number());
        roots.dedup_by_key(|location| location.root_number());
        let is_location = |arg: usize| matches!(self.bindings[arg], Datum::Location(_));
        for (atom, prepared) in self.check.atoms.iter().zip(&mut self.state.atoms) {
            let stays_near = match atom {
                Atom::Overlaps(at, operand) => at.meets(ACCESS) && matches!(operand, Operand::Read(_)),
                Atom::Matched(atom) => atom.is_access && atom.key.is_some_and(|key| is_location(key.arg)),
                _ => false,
            };
            prepared.at = if stays_near { Traits::EMPTY } else { prepared.at };
        }
        for node in roots.into_iter().flat_map(|root| model.accesses_near(root)) {
            self.search.state.work += 1;
            self.mark(node);
        }
    }

    /// Where `formula` can differ from what it is at quiet nodes. Adds that of the sides of its untils to `loud`.
    fn reach(&mut self, formula: &Formula<usize>, all: Word) -> Reach {
        let unknown = Reach { at: ANY, elsewhere: None };
        match formula {
            Formula::Atom(number) => match (&self.check.atoms[*number], &self.state.atoms[*number]) {
                (Atom::Fixed(_), Prepared { word, .. }) => {
                    Reach { at: Traits::EMPTY, elsewhere: (*word == 0 || *word == all).then_some(*word != 0) }
                }
                (Atom::Compiled(inner, _), _) => self.reach(inner, all),
                (_, Prepared { at, .. }) if *at == ANY => unknown,
                (_, Prepared { at, .. }) => Reach { at: *at & self.search.view.model.present, elsewhere: Some(false) },
            },
            Formula::Not(inner) => self.reach(inner, all).negated(),
            Formula::And(parts) => parts.iter().map(|part| self.reach(part, all)).fold(Reach::TRUE, Reach::and),
            Formula::Or(parts) => {
                parts.iter().map(|part| self.reach(part, all).negated()).fold(Reach::TRUE, Reach::and).negated()
            }
            Formula::Next(_, inner) => {
                self.reach(inner, all);
                unknown
            }
            Formula::Until(until) => {
                let sides = self.reach(&until.hold, all).at | self.reach(&until.goal, all).at;
                self.loud |= sides;
                unknown
            }
        }
    }

    #[inline]
    fn binding(&self, binding: usize) -> &'l [Datum] {
        let width = self.check.registers.len();
        &self.bindings[binding * width..][..width]
    }

    #[inline]
    fn bind(&mut self, binding: usize) {
        for (register, datum) in self.check.registers.iter().zip(self.binding(binding)) {
            self.search.state.frame[*register] = *datum;
        }
    }

    fn prepare(&mut self, binding: usize) {
        self.bind(binding);
        self.search.state.work += 1;
        for (number, atom) in self.check.atoms.iter().enumerate() {
            match atom {
                Atom::Class(_) | Atom::Compiled(..) => {}
                Atom::Fixed(goals) => {
                    self.state.atoms[number].word |= Word::from(self.search.holds(goals, 0)) << binding
                }
                Atom::Redefines(operand) => self.prepare_definition(number, operand, binding),
                Atom::Overlaps(_, operand) => self.prepare_overlap(number, operand, binding),
                Atom::Matched(matched) => {
                    if let Some(Key { arg, root_only, .. }) = matched.key {
                        let key = key_of(self.binding(binding)[arg], root_only);
                        self.state.atoms[number].table.insert(key, binding);
                    }
                }
            }
        }
    }

    fn prepare_definition(&mut self, number: usize, operand: &Operand, binding: usize) {
        let model = self.search.view.model;
        let def = match self.search.evaluate(operand, 0) {
            Some(Datum::Value(value)) => model.def(value),
            Some(Datum::Location(location)) => model.varying_root(location).map_or(NONE, |root| model.def(root)),
            _ => NONE,
        };
        if def == NONE {
            return;
        }
        self.state.atoms[number].table.insert(def.into(), binding);
        self.state.atoms[number].word |= 1 << binding;
        if model.traits(def).meets(HEAD) {
            self.state.atoms[number].at |= COPY;
        } else {
            self.mark(def);
        }
    }

    fn prepare_overlap(&mut self, number: usize, operand: &Operand, binding: usize) {
        let (model, prepared) = (self.search.view.model, &mut self.state.atoms[number]);
        let location =
            if let Some(Datum::Location(location)) = self.search.evaluate(operand, 0) { Some(location) } else { None };
        prepared.locations.push(location);
        if let Some(location) = location {
            prepared.table.insert(location.root_number() as u64, binding);
            prepared.word |= Word::from(!model.is_private(location)) << binding;
            prepared.unplaced |= Word::from(!model.in_slot(location)) << binding;
            prepared.homed |= Word::from(!model.is_private(location) && model.home(location).is_some()) << binding;
        }
    }

    /// The answer of an [`Atom::Fixed`].
    #[inline(always)]
    pub fn fixed(&self, number: usize) -> Word {
        self.state.atoms[number].word
    }

    /// The answer of an [`Atom::Redefines`].
    #[inline(always)]
    pub fn redefined(&self, number: usize, node: Node, wanted: Word) -> Word {
        let prepared = &self.state.atoms[number];
        if prepared.word & wanted == 0 { 0 } else { prepared.table.get(self.search.view.defining_node(node).into()) }
    }

    /// The answer of an [`Atom::Overlaps`] at an access: `Model::may_overlap`, for a word of locations.
    pub fn overlapping(&self, number: usize, node: Node, wanted: Word) -> Word {
        let (model, prepared) = (self.search.view.model, &self.state.atoms[number]);
        let access = model.access(node);
        let same_root = prepared.table.get(access.root_number() as u64);
        let (others, doubtful) = match model.home(access) {
            Some(_) if model.is_private(access) => (prepared.unplaced & prepared.homed, Word::MAX),
            Some(_) if model.in_slot(access) => (prepared.unplaced, Word::MAX),
            Some(_) => (prepared.word, Word::MAX),
            None if access.region().is_some() => (prepared.word, Word::MAX),
            None => (prepared.word, prepared.homed),
        };
        let others = others & wanted & !same_root;
        others & !doubtful
            | prepared.those(others & doubtful, |own| model.may_overlap(own, access, node))
            | prepared.those(same_root & wanted, |own| own.overlaps(access))
    }

    /// The same at a clobber or observer, for the atom with the traits `at`.
    pub fn reached(&self, number: usize, at: Traits, node: Node, wanted: Word) -> Word {
        let (view, prepared) = (self.search.view, &self.state.atoms[number]);
        let (model, traits) = (view.model, view.model.traits(node));
        let is_narrow = || {
            let callee = model.callee(view.func, model.point(node).inst);
            callee.routine.is_some() || callee.reads.or(callee.writes).is_some()
        };
        let doubtful =
            if traits.meets(BORROWS) || traits.meets(CALL) && is_narrow() { Word::MAX } else { prepared.homed };
        let test = if at == CLOBBERS { View::clobbers_into } else { View::observes_from };
        prepared.word & wanted & !doubtful | prepared.those(wanted & doubtful, |own| test(view, own, node))
    }

    /// Goes through the probe's solutions until each of `wanted` has satisfied the rest. The last success stays bound.
    ///
    /// The compiler's `generate/checks.rs` writes the same steps out as Rust.
    fn probe(&mut self, number: usize, key: Option<Key>, probe: &Probe, node: Node, wanted: Word) -> Word {
        let (state, registers, bindings) = (&*self.state, &self.check.registers, self.bindings);
        let (width, mut answer) = (registers.len(), 0);
        self.search.solve(&probe.first, node, &mut |search| {
            let keyed =
                key.map_or(Word::MAX, |key| state.keyed(number, search.state.frame[key.register], key.root_only));
            if probe.is_uniform {
                answer |= if keyed & wanted != 0 && search.holds(&probe.rest, node) { wanted } else { 0 };
                return answer == wanted;
            }
            for bit in bits(keyed & wanted & !answer) {
                let (binding, frame) = (&bindings[bit * width..][..width], &mut search.state.frame);
                search.state.work += 1;
                if probe.probed.iter().all(|arg| frame[registers[*arg]].same(binding[*arg])) {
                    registers.iter().zip(binding).for_each(|(register, datum)| frame[*register] = *datum);
                    answer |= Word::from(search.holds(&probe.rest, node)) << bit;
                }
            }
            answer == wanted
        });
        answer
    }

    #[inline]
    fn matching(&mut self, number: usize, atom: &MatchedAtom, node: Node, wanted: Word) -> Word {
        match &atom.matcher {
            Matcher::Goals(probe) => self.probe(number, atom.key, probe, node, wanted),
            Matcher::Compiled(function) => compiled::ATOMS[*function](self, node, wanted),
        }
    }

    /// Notes the bindings under which an atom that saves something held.
    #[inline(always)]
    pub fn enable(&mut self, number: usize, node: Node, answer: Word) -> Word {
        if answer != 0 {
            self.state.enabled.push((number, node, answer));
        }
        answer
    }

    /// Binds the variables that the saves of `atom` read, as they were when it held for `binding` at `node`.
    pub fn rebind(&mut self, number: usize, atom: &MatchedAtom, node: Node, binding: usize) -> bool {
        self.bind(binding);
        self.matching(number, atom, node, 1 << binding) != 0
    }
}

impl Prepared {
    /// The bindings `among` these whose location passes the test.
    #[inline(always)]
    fn those(&self, among: Word, test: impl Fn(Location) -> bool) -> Word {
        bits(among).fold(0, |word, bit| word | Word::from(self.locations[bit].is_some_and(&test)) << bit)
    }
}

impl AtomState {
    /// The bindings whose key for an atom is that of `datum`.
    #[inline(always)]
    pub fn keyed(&self, number: usize, datum: Datum, root_only: bool) -> Word {
        self.atoms[number].table.get(key_of(datum, root_only))
    }
}

impl logic::Model for Labelling<'_, '_> {
    type Atom = usize;

    #[inline]
    fn holds(&mut self, number: &usize, node: Node, wanted: Word) -> Word {
        let model = self.search.view.model;
        match &self.check.atoms[*number] {
            Atom::Compiled(_, function) => compiled::ATOMS[*function](self, node, wanted),
            Atom::Fixed(_) => self.fixed(*number),
            Atom::Class(at) | Atom::Overlaps(at, _) if !at.meets(model.traits(node)) => 0,
            Atom::Class(_) => wanted,
            Atom::Overlaps(at, _) if at.meets(ACCESS) => self.overlapping(*number, node, wanted),
            Atom::Overlaps(at, _) => self.reached(*number, *at, node, wanted),
            Atom::Redefines(_) => self.redefined(*number, node, wanted),
            Atom::Matched(atom) if !atom.at.meets(model.traits(node)) && atom.at != ANY => 0,
            Atom::Matched(atom) => {
                let answer = self.matching(*number, atom, node, wanted);
                if atom.saves.is_empty() { answer } else { self.enable(*number, node, answer) }
            }
        }
    }

    #[inline]
    fn busy(&self, run: u32, nodes: Range<Node>) -> Word {
        let (model, marks) = (self.search.view.model, self.state.marks[run as usize]);
        match self.loud {
            loud if loud == ANY => Word::MAX >> (Word::BITS as usize - nodes.len()),
            loud if loud.is_subset(ENTRY) => marks | Word::from(run == 0),
            loud => {
                let traits = &model.all_traits()[nodes.start as usize..nodes.end as usize];
                traits.iter().rev().fold(0, |busy, traits| busy << 1 | Word::from(traits.meets(loud))) | marks
            }
        }
    }

    fn quiet_from(&self, run: u32) -> u32 {
        let earlier = &self.state.marked[..self.state.marked.partition_point(|marked| *marked < run)];
        if self.loud.is_subset(ENTRY | EXIT) { earlier.last().unwrap_or(&0) + 1 } else { run }
    }
}
