//! Finds the nodes of one sort, eight at a time.

use super::Model;
use crate::logic::Node;

const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);

/// The top bit of each byte of `word` that is zero.
#[inline(always)]
fn zero_bytes(word: u64) -> u64 {
    !(((word & LOW_BITS) + LOW_BITS) | word | LOW_BITS)
}

/// Most scans find a node every few steps, which is too often for `memchr` to pay.
pub(crate) struct Scan<'a> {
    rest: &'a [u8],
    /// The sort that is wanted, and the bits in which it counts, in every byte.
    wanted: u64,
    counts: u64,
    /// The first node of the word at hand, and what is left of its hits.
    first: Node,
    hits: u64,
}

impl Iterator for Scan<'_> {
    type Item = Node;

    #[inline(always)]
    fn next(&mut self) -> Option<Node> {
        while self.hits == 0 {
            let hits = |word: u64| zero_bytes((word ^ self.wanted) & self.counts);
            (self.hits, self.rest) = match self.rest.split_first_chunk() {
                Some((word, rest)) => (hits(u64::from_le_bytes(*word)), rest),
                None if self.rest.is_empty() => return None,
                None => {
                    let word = self.rest.iter().rev().fold(0, |word, sort| word << 8 | u64::from(*sort));
                    (hits(word) & !(!0 << (8 * self.rest.len())), &[][..])
                }
            };
            self.first = self.first.wrapping_add(8);
        }
        let byte = self.hits.trailing_zeros() / 8;
        self.hits &= self.hits - 1;
        Some(self.first + byte)
    }
}

impl Model {
    /// The nodes of this sort, or all if none is given. They may have been deleted.
    #[inline(always)]
    pub fn scan(&self, sort: Option<u8>) -> Scan<'_> {
        let (wanted, counts) = sort.map_or((0, 0), |sort| (u64::from_ne_bytes([sort; 8]), !0));
        Scan { rest: &self.sorts, wanted, counts, first: Node::wrapping_sub(0, 8), hits: 0 }
    }
}
