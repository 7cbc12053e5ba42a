//! Puts temporal questions to the checker: one bit for each distinct binding, a word of them at a time.

use rustc_hash::FxHashMap;

use super::Search;
use super::atoms::{AtomState, Labelling};
use super::edits::{Save, Temporary};
use super::keys::{bits, fingerprint};
use super::matches::Rows;
use crate::logic::{self, Checker, Lists, Node, Word};
use crate::model::{Datum, NONE, UNTYPED};
use crate::plan::goal::{Atom, Check, Question, Register};

const BINDINGS: usize = Word::BITS as usize;

/// How deep questions can nest in each other's atoms. Only a long chain of facts gets there.
const MAX_DEPTH: usize = 48;

/// The state of checking one word of bindings.
#[derive(Default)]
pub(super) struct Chunk {
    checker: Checker,
    atoms: AtomState,
}

/// The distinct bindings among the matches that a question is asked for.
#[derive(Default)]
pub(super) struct Groups {
    numbers: FxHashMap<u64, u32>,
    bindings: Vec<Datum>,
    /// `(word, match)` for each match, and its bit in that word.
    places: Vec<(u32, u32)>,
    bits: Vec<u8>,
    by_word: Lists,
    questions: Vec<logic::Question>,
    /// For each match, the answer, or none if its arguments are undefined.
    pub answers: Vec<Option<bool>>,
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
        self.state.work += std::mem::take(&mut chunk.checker.work) * (1 + check.atoms.len() as u64 / 4) + 4;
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
                checker.holds(graph, labelling, &check.formula, node, 1) != 0
            })
    }

    /// Answers for each of `rows`, in `Groups::answers`.
    pub(super) fn ask_all(&mut self, question: &Question, kept: &[Register], rows: &mut Rows) {
        let mut groups = std::mem::take(&mut self.state.groups);
        let count = self.group(question, kept, rows, &mut groups);
        let (graph, check, width) = (&self.view.model.graph, &*question.check, question.args.len());
        let Groups { bindings, bits, by_word, questions, answers, .. } = &mut groups;
        for word in 0..count.div_ceil(BINDINGS) {
            if self.state.is_exhausted() {
                break;
            }
            let (members, count) = (by_word.of(word as u32), BINDINGS.min(count - word * BINDINGS));
            self.with_chunk(check, &bindings[word * BINDINGS * width..], count, |checker, labelling| {
                questions.clear();
                questions.extend(members.iter().map(|&row| {
                    let (node, wanted) = (rows.rows[row as usize].node, 1 << bits[row as usize]);
                    logic::Question { node, asker: row, wanted, holds: 0 }
                }));
                checker.answer(graph, labelling, &check.formula, questions);
                let mut passed = 0;
                for &logic::Question { asker, holds, .. } in &*questions {
                    (answers[asker as usize], passed) = (Some(holds != 0), passed | holds);
                }
                if !check.temporaries.is_empty() {
                    let numbers = labelling.record_saves(passed);
                    members.iter().for_each(|&row| {
                        rows.rows[row as usize].temporaries = numbers[usize::from(bits[row as usize])]
                    });
                }
            });
        }
        self.state.groups = groups;
    }

    /// Numbers the distinct bindings in the order of their first matches, so that each word is about one region.
    fn group(&mut self, question: &Question, kept: &[Register], rows: &Rows, groups: &mut Groups) -> usize {
        let Groups { numbers, bindings, places, bits, by_word, answers, .. } = groups;
        let (width, mut count) = (question.args.len(), 0);
        // Clearing costs as much as the table is large.
        if numbers.capacity() > 8 * rows.rows.len() + 256 {
            *numbers = FxHashMap::default();
        }
        numbers.clear();
        bindings.clear();
        places.clear();
        bits.clear();
        bits.resize(rows.rows.len(), 0);
        answers.clear();
        answers.resize(rows.rows.len(), None);
        for (row, bit) in bits.iter_mut().enumerate() {
            let (node, start) = (self.restore(kept, rows, row), count * width);
            bindings.truncate(start);
            bindings.extend(question.args.iter().map_while(|arg| self.evaluate(arg, node)));
            if bindings.len() < start + width {
                continue;
            }
            let mut number = *numbers.entry(fingerprint(&bindings[start..])).or_insert(count as u32) as usize;
            if number == count || bindings[number * width..][..width] != bindings[start..] {
                (number, count) = (count, count + 1);
            }
            places.push(((number / BINDINGS) as u32, row as u32));
            *bit = (number % BINDINGS) as u8;
        }
        by_word.fill(count.div_ceil(BINDINGS), places.iter().copied());
        count
    }

    pub(super) fn bind_temporaries(&mut self, check: &Check, first: u32) {
        for (number, register) in (first..NONE).zip(&check.temporaries) {
            self.state.frame[*register] = Datum::Saved(self.state.edits.temporaries[number as usize].ty, number);
        }
    }
}

impl Labelling<'_, '_> {
    /// Gives each of the `passed` bindings its temporaries, with a save at each enabling node that the checker met.
    /// Returns the number of each binding's first temporary.
    fn record_saves(&mut self, passed: Word) -> [u32; BINDINGS] {
        let (check, mut numbers) = (self.check, [NONE; BINDINGS]);
        for bit in bits(passed) {
            let temporaries = &mut self.search.state.edits.temporaries;
            numbers[bit] = temporaries.len() as u32;
            temporaries.extend(check.temporaries.iter().map(|_| Temporary { ty: UNTYPED, is_broken: false }));
        }
        for index in 0..self.state.enabled.len() {
            let (number, node, enabled) = self.state.enabled[index];
            let Atom::Matched(atom) = &check.atoms[number] else { continue };
            for bit in bits(enabled & passed) {
                let is_bound = self.rebind(number, atom, node, bit);
                for (register, steps) in &atom.saves {
                    let nth = check.temporaries.iter().position(|known| known == register).expect("the check lists it");
                    let temporary = numbers[bit] + nth as u32;
                    let saved = is_bound.then(|| self.search.instantiate_save(*register, steps, node)).flatten();
                    let ty = saved.as_ref().and_then(|(value, _)| self.search.view.type_of(*value)).unwrap_or(UNTYPED);
                    let edits = &mut self.search.state.edits;
                    edits.temporaries[temporary as usize].admit(saved.is_some(), ty);
                    edits.saves.extend(saved.map(|(value, operations)| Save { temporary, node, value, operations }));
                }
            }
        }
        numbers
    }
}
