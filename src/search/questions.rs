//! Puts temporal questions to the checker: one bit for each distinct binding, a word of them at a time.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Search;
use super::atoms::{AtomState, Labelling};
use super::edits::{Save, Temporary};
use super::keys::{are_equal, bits, fingerprint};
use super::matches::Row;
use crate::logic::{self, Checker, Lists, Node, Word};
use crate::model::{Datum, NONE};
use crate::plan::goal::{Atom, Check, Operand, Question, Register, Step};

const BINDINGS: usize = Word::BITS as usize;

/// How deep questions can nest in each other's atoms. Only a long chain of facts gets there.
const MAX_DEPTH: usize = 48;

/// The state of checking one word of bindings.
#[derive(Default)]
pub(super) struct Chunk {
    checker: Checker,
    atoms: AtomState,
}

/// The distinct bindings among the matches that wait for a question. They are numbered in the order of their first
/// matches, so that each word is about one region.
#[derive(Default)]
pub(super) struct Groups {
    numbers: FxHashMap<u64, u32>,
    bindings: Vec<Datum>,
    count: usize,
    by_word: Lists,
    questions: Vec<logic::Question>,
}

impl Groups {
    #[inline]
    pub fn clear(&mut self) {
        // Clearing costs as much as the table is large.
        if self.count > 0 && self.numbers.capacity() > 8 * self.count + 256 {
            self.numbers = FxHashMap::default();
        }
        self.numbers.clear();
        self.bindings.clear();
        self.count = 0;
    }
}

impl Search<'_> {
    fn with_chunk<T>(
        &mut self,
        check: &Check,
        bindings: &[Datum],
        count: usize,
        ask: impl FnOnce(&mut Checker, &mut Labelling<'_, '_>) -> T,
    ) -> T {
        let mut chunk = self.state.spare_chunks.pop().unwrap_or_default();
        self.state.depth += 1;
        let answer = self.in_new_frame(|search| {
            let mut labelling = Labelling::new(search, check, bindings, count, &mut chunk.atoms);
            chunk.checker.start(Word::MAX >> (BINDINGS - count));
            ask(&mut chunk.checker, &mut labelling)
        });
        self.state.depth -= 1;
        let atoms = check.atoms.iter().filter(|atom| !matches!(atom, Atom::Compiled(..))).count() as u64;
        self.state.work += std::mem::take(&mut chunk.checker.work) * (1 + atoms / 4) + 4;
        self.state.spare_chunks.push(chunk);
        answer
    }

    /// Answers for one binding.
    #[inline(never)]
    pub(super) fn ask_now(&mut self, check: &Check, args: &[Datum], node: Node) -> bool {
        if self.state.depth == MAX_DEPTH {
            self.state.work = self.state.work.max(self.state.limit + 1);
        }
        let graph = &self.view.model.graph;
        !self.state.is_exhausted()
            && self.with_chunk(check, args, 1, |checker, labelling| {
                checker.holds_once(graph, labelling, &check.formula, node)
            })
    }

    /// The number of the binding that the frame gives `question`. Nothing if an argument is undefined.
    #[inline(always)]
    pub(super) fn number_binding(&mut self, question: &Question, node: Node) -> Option<u32> {
        let (width, count) = (question.args.len(), self.state.groups.count);
        let all: SmallVec<[Datum; 4]>;
        let own = match question.args[..] {
            [Operand::Read(only)] => std::slice::from_ref(&self.state.frame[only]),
            _ => {
                all = self.evaluate_all(&question.args, node)?;
                &all
            }
        };
        let (print, Groups { numbers, bindings: known, .. }) = (fingerprint(own), &mut self.state.groups);
        match numbers.get(&print) {
            Some(&number) if are_equal(&known[number as usize * width..], own) => return Some(number),
            _ => numbers.insert(print, count as u32),
        };
        known.extend_from_slice(own);
        self.state.groups.count += 1;
        Some(count as u32)
    }

    /// Answers for each of `rows`, unless the work runs out, and forgets their bindings.
    pub(super) fn ask_all(&mut self, question: &Question, rows: &mut [Row]) {
        let mut groups = std::mem::take(&mut self.state.groups);
        let (graph, check, width) = (&self.view.model.graph, &*question.check, question.args.len());
        let (words, Groups { bindings, count, by_word, questions, .. }) =
            (groups.count.div_ceil(BINDINGS), &mut groups);
        if words > 1 {
            by_word.fill(words, rows.iter().enumerate().map(|(index, row)| (row.number / Word::BITS, index as u32)));
        }
        for word in 0..words {
            if self.state.is_exhausted() {
                break;
            }
            let ask = |asker: u32| {
                let Row { node, number, .. } = rows[asker as usize];
                logic::Question { node, asker, wanted: 1 << (number % Word::BITS), holds: 0 }
            };
            questions.clear();
            match words {
                1 => questions.extend((0..rows.len() as u32).map(ask)),
                _ => questions.extend(by_word.of(word as u32).iter().copied().map(ask)),
            }
            let count = BINDINGS.min(*count - word * BINDINGS);
            self.with_chunk(check, &bindings[word * BINDINGS * width..], count, |checker, labelling| {
                checker.answer(graph, labelling, &check.formula, questions);
                let numbers = labelling.record_saves(questions.iter().fold(0, |passed, own| passed | own.holds));
                for &logic::Question { asker, holds, .. } in &*questions {
                    let row = &mut rows[asker as usize];
                    (row.answer, row.number) = (Some(holds != 0), numbers[row.number as usize % BINDINGS]);
                }
            });
        }
        groups.clear();
        self.state.groups = groups;
    }
}

fn reads(steps: &[Step], register: Register) -> bool {
    fn mentions(operand: &Operand, register: Register) -> bool {
        match operand {
            Operand::Apply(_, args) => args.iter().any(|arg| mentions(arg, register)),
            _ => matches!(operand, Operand::Read(own) if *own == register),
        }
    }
    steps.iter().any(|step| match step {
        Step::Assign(_, value) => mentions(value, register),
        Step::Emit(_, plan) => plan.operands.iter().any(|operand| mentions(operand, register)),
        _ => false,
    })
}

impl Labelling<'_, '_> {
    /// Gives each of the `passed` bindings its temporaries, with a save at each enabling node that the checker met.
    /// Returns the number of each binding's first temporary.
    fn record_saves(&mut self, passed: Word) -> [u32; BINDINGS] {
        let (check, mut numbers) = (self.check, [NONE; BINDINGS]);
        if check.temporaries.is_empty() {
            return numbers;
        }
        for bit in bits(passed) {
            let temporaries = &mut self.search.state.edits.temporaries;
            numbers[bit] = temporaries.len() as u32;
            temporaries.extend(check.temporaries.iter().map(|_| Temporary::UNSAVED));
        }
        // An assignment that reads its temporary comes last, when the others have given that a type.
        let is_update = |number: usize| matches!(&check.atoms[number], Atom::Matched(atom) if atom.saves.iter().any(|(own, steps)| reads(steps, *own)));
        if (0..check.atoms.len()).any(is_update) {
            self.state.enabled.sort_by_key(|(number, ..)| is_update(*number));
        }
        for index in 0..self.state.enabled.len() {
            let (number, node, enabled) = self.state.enabled[index];
            let Atom::Matched(atom) = &check.atoms[number] else { continue };
            for bit in bits(enabled & passed) {
                let is_bound = self.rebind(number, atom, node, bit);
                for (register, steps) in &atom.saves {
                    let nth = check.temporaries.iter().position(|known| known == register).expect("the check lists it");
                    let temporary = numbers[bit] + nth as u32;
                    let ty = self.search.state.edits.temporaries[temporary as usize].ty;
                    self.search.state.frame[*register] = Datum::Saved(ty, temporary);
                    let saved = is_bound.then(|| self.search.instantiate_save(*register, steps, node)).flatten();
                    let typed = saved.as_ref().and_then(|(value, _)| Some((*value, self.search.view.type_of(*value)?)));
                    let edits = &mut self.search.state.edits;
                    edits.temporaries[temporary as usize].admit(typed);
                    edits.saves.extend(saved.map(|(value, operations)| Save { temporary, node, value, operations }));
                }
            }
        }
        numbers
    }
}
