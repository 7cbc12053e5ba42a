//! Tells bindings apart, and looks up which of a word's bindings have a given key.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::logic::Word;
use crate::model::Datum;

const BINDINGS: usize = Word::BITS as usize;

#[inline(always)]
pub(super) fn fingerprint<'d>(data: impl IntoIterator<Item = &'d Datum>) -> u64 {
    let mix =
        |print: u64, datum: &Datum| (print.rotate_left(29) ^ datum.fingerprint()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    data.into_iter().fold(0, mix)
}

/// Equality, with the two common kinds inline.
#[inline(always)]
pub(super) fn are_equal(a: &[Datum], b: &[Datum]) -> bool {
    a.iter().zip(b).all(|pair| match pair {
        (Datum::Value(a), Datum::Value(b)) => a == b,
        (Datum::Location(a), Datum::Location(b)) => a == b,
        (a, b) => a == b,
    })
}

/// The bindings that a search has come across, by their fingerprints.
#[derive(Default)]
pub(super) struct Seen {
    few: SmallVec<[u64; 16]>,
    many: Option<FxHashSet<u64>>,
}

impl Seen {
    #[inline(always)]
    pub fn is_new<'d>(&mut self, binding: impl IntoIterator<Item = &'d Datum>) -> bool {
        self.insert(fingerprint(binding))
    }

    fn insert(&mut self, print: u64) -> bool {
        let (is_new, has_room) = (!self.few.contains(&print), self.few.len() < self.few.inline_size());
        if is_new && has_room {
            self.few.push(print);
        }
        is_new && (has_room || self.many.get_or_insert_default().insert(print))
    }
}

/// The numbers of the set bits.
#[inline]
pub(crate) fn bits(mut word: Word) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let next = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(next)
    })
}

pub(super) struct KeyTable {
    /// Open addressing: one more than the first binding with a key, or zero.
    slots: [u8; 256],
    keys: [u64; BINDINGS],
    bindings: [Word; BINDINGS],
}

impl Default for KeyTable {
    fn default() -> KeyTable {
        KeyTable { slots: [0; 256], keys: [0; BINDINGS], bindings: [0; BINDINGS] }
    }
}

impl KeyTable {
    pub fn clear(&mut self) {
        self.slots = [0; 256];
    }

    /// Where `key` is, or would go.
    #[inline]
    fn slot(&self, key: u64) -> usize {
        let mut slot = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8;
        while self.first(slot.into()).is_some_and(|first| self.keys[first] != key) {
            slot = slot.wrapping_add(1);
        }
        slot.into()
    }

    #[inline]
    fn first(&self, slot: usize) -> Option<usize> {
        usize::from(self.slots[slot]).checked_sub(1).map(|first| first % BINDINGS)
    }

    #[inline]
    pub fn insert(&mut self, key: u64, binding: usize) {
        let slot = self.slot(key);
        match self.first(slot) {
            Some(first) => self.bindings[first] |= 1 << binding,
            None => {
                (self.slots[slot], self.keys[binding], self.bindings[binding]) = (binding as u8 + 1, key, 1 << binding)
            }
        }
    }

    #[inline]
    pub fn get(&self, key: u64) -> Word {
        self.first(self.slot(key)).map_or(0, |first| self.bindings[first])
    }
}
