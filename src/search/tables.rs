//! Decides recursive facts and labels on demand.
//!
//! An entry starts as true for a fact, or false for a label, and can flip once. When it does, the entries that read it
//! are decided again. Recursion never passes through `not`, so this ends in the greatest or least fixed point.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Search;
use super::keys::{are_equal, fingerprint};
use crate::logic::Node;
use crate::model::{Datum, NONE};
use crate::plan::goal::Register;

/// How long a chain of definitions a guess follows. Earlier guesses are remembered, so it seldom has to.
const DEEPEST_GUESS: usize = 16;

type Args = SmallVec<[Datum; 2]>;

struct Entry {
    definition: usize,
    node: Node,
    args: Args,
    flipped: bool,
    /// The first link of the list of entries that have read this one.
    readers: u32,
}

#[derive(Default)]
pub(super) struct Tables {
    /// The entries by fingerprint. One that shares it with an earlier entry takes the next free one.
    numbers: FxHashMap<u64, u32>,
    entries: Vec<Entry>,
    /// `(reader, next)`
    links: Vec<(u32, u32)>,
    /// For each recursive group, the entries that are yet to be decided.
    worklists: Vec<Vec<u32>>,
    /// The group and the entry that are being decided.
    deciding: Option<(usize, u32)>,
    guessed: FxHashMap<(usize, Args), SmallVec<[Args; 1]>>,
    guessing: usize,
}

impl Tables {
    pub fn clear(&mut self) {
        if !self.entries.is_empty() || !self.guessed.is_empty() {
            // Clearing costs as much as a table is large.
            if self.numbers.capacity() > 8 * self.entries.len() + 256 {
                (self.numbers, self.guessed) = Default::default();
            }
            self.numbers.clear();
            self.entries.clear();
            self.links.clear();
            self.worklists.iter_mut().for_each(Vec::clear);
            self.guessed.clear();
        }
    }
}

impl Search<'_> {
    #[inline(never)]
    pub(super) fn look_up(&mut self, definition: usize, args: &[Datum], node: Node) -> bool {
        let plan = &self.program.definitions[definition];
        let (tables, node) = (&mut self.state.tables, if plan.depends_on_node { node } else { 0 });
        let fresh = tables.entries.len() as u32;
        let mut print = fingerprint(args) ^ (u64::from(node) << 32 | definition as u64);
        let number = loop {
            let number = *tables.numbers.entry(print).or_insert(fresh);
            let is_other =
                |entry: &Entry| (entry.definition, entry.node) != (definition, node) || !are_equal(&entry.args, args);
            match tables.entries.get(number as usize).is_some_and(is_other) {
                true => print = print.wrapping_add(1),
                false => break number,
            }
        };
        if number == fresh {
            let args = Args::from_slice(args);
            tables.entries.push(Entry { definition, node, args, flipped: false, readers: NONE });
            tables.worklists.resize_with(tables.worklists.len().max(plan.group + 1), Vec::new);
            tables.worklists[plan.group].push(number);
            self.state.work += 8;
        }
        let entry = &mut tables.entries[number as usize];
        match tables.deciding {
            _ if entry.flipped => {}
            Some((group, reader)) if group == plan.group => {
                tables.links.push((reader, entry.readers));
                entry.readers = tables.links.len() as u32 - 1;
            }
            _ => self.settle(plan.group, number),
        }
        self.state.tables.entries[number as usize].flipped != plan.optimistic
    }

    /// A flip is final, so the rest of the work can wait until an answer depends on it.
    fn settle(&mut self, group: usize, asked: u32) {
        let outer = self.state.tables.deciding;
        self.in_new_frame(|search| {
            while !search.state.tables.entries[asked as usize].flipped
                && let Some(next) = search.state.tables.worklists[group].pop()
            {
                search.decide(group, next);
            }
        });
        self.state.tables.deciding = outer;
    }

    fn decide(&mut self, group: usize, number: u32) {
        self.state.work += 1;
        if self.state.is_exhausted() || self.state.tables.entries[number as usize].flipped {
            return;
        }
        let Entry { definition, node, ref args, .. } = self.state.tables.entries[number as usize];
        (0..).zip(args).for_each(|(register, arg): (Register, _)| self.state.frame[register] = *arg);
        self.state.tables.deciding = Some((group, number));
        let plan = &self.program.definitions[definition];
        if self.holds(&plan.body, node) != plan.optimistic {
            let Tables { entries, links, worklists, .. } = &mut self.state.tables;
            entries[number as usize].flipped = true;
            let first = links.get(entries[number as usize].readers as usize);
            let readers = std::iter::successors(first, |(_, next)| links.get(*next as usize));
            worklists[group].extend(readers.map(|(reader, _)| reader));
        }
    }

    /// The arguments that a fact could have, given some. The others are [`Datum::NOTHING`].
    pub(super) fn guesses(&mut self, guess: usize, given: &[Datum]) -> SmallVec<[Args; 1]> {
        let key = (guess, Args::from_slice(given));
        if !self.state.tables.guessed.contains_key(&key) && self.state.tables.guessing < DEEPEST_GUESS {
            self.state.tables.guessing += 1;
            self.in_new_frame(|search| search.make_guesses(&key));
            self.state.tables.guessing -= 1;
        }
        self.state.tables.guessed.get(&key).cloned().unwrap_or_default()
    }

    /// Each guess is stored at once, so that a definition that depends on itself sees it.
    fn make_guesses(&mut self, key: &(usize, Args)) {
        let plan = &self.program.guesses[key.0];
        self.state.tables.guessed.insert(key.clone(), SmallVec::new());
        (0..).zip(&key.1).for_each(|(register, arg): (Register, _)| self.state.frame[register] = *arg);
        self.solve(&plan.goals, 0, &mut |search| {
            let guess: Args = (0..key.1.len()).map(|register| search.state.frame[register as Register]).collect();
            let known = search.state.tables.guessed.get_mut(key).expect("it was just inserted");
            search.state.work += 8 + known.len() as u64;
            if !known.contains(&guess) {
                known.push(guess);
            }
            known.len() >= plan.most
        });
    }
}
