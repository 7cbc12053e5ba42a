//! The world outside the functions under test: the callees that their file does not define.
//!
//! A stand-in notes its arguments and the state of the buffer, and returns values that depend on everything noted so
//! far. One whose name starts with `%clobber` also reads and changes eight bytes through each pointer that it gets.
//!
//! This runs in the sandbox, where a signal can end it at any point, so it never allocates.

use std::ops::Range;

use cranelift_codegen::ir::Signature;

use super::{BUFFER, STACK};

/// Replaces the address of a slot or of a function, which differs from build to build.
pub(super) const MASKED_ADDRESS: u64 = 0x5107_add2_e550_0000;

/// The cells of the log that are kept for the first calls. Later calls count only towards the digest.
pub(super) const LOG_CELLS: usize = 512;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct StandIn {
    pub name: String,
    pub signature: Signature,
}

/// Reads and writes the aligned or unaligned word at an address of the buffer or the stack.
pub(super) trait Memory {
    fn read(&self, address: u64) -> u64;
    fn write(&mut self, address: u64, word: u64);
}

pub(super) struct World<'a> {
    stand_ins: &'a [StandIn],
    code: Range<u64>,
    /// The number of calls and their digest. Then for each call: the stand-in, a digest of the memory that it saw,
    /// and its arguments.
    pub log: Vec<u128>,
}

fn mix(digest: u64, word: u64) -> u64 {
    (digest ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
}

fn is_pointer(word: u64) -> bool {
    [BUFFER, STACK].iter().any(|memory| (memory.start..=memory.end - 8).contains(&word))
}

impl<'a> World<'a> {
    pub fn new(stand_ins: &'a [StandIn], code: Range<u64>) -> World<'a> {
        World { stand_ins, code, log: Vec::with_capacity(LOG_CELLS) }
    }

    pub fn reset(&mut self) {
        self.log.clear();
        self.log.extend([0, 0]);
    }

    pub fn mask(&self, word: u64) -> u64 {
        if STACK.contains(&word) || self.code.contains(&word) { MASKED_ADDRESS } else { word }
    }

    pub fn mask_cell(&self, cell: u128) -> u128 {
        u64::try_from(cell).map_or(cell, |word| self.mask(word).into())
    }

    /// The number of cells that stand-in `index` exchanges with its caller.
    pub fn cell_count(&self, index: usize) -> usize {
        let signature = &self.stand_ins[index].signature;
        signature.params.len().max(signature.returns.len())
    }

    /// Answers a call of stand-in `index`. `cells` holds the arguments, and then the results.
    pub fn call(&mut self, index: usize, cells: &mut [u128], memory: &mut impl Memory) {
        let StandIn { name, signature } = &self.stand_ins[index];
        let arguments = &mut cells[..signature.params.len()];
        let mut seen = BUFFER.step_by(8).fold(0, |digest, address| mix(digest, self.mask(memory.read(address))));
        for (argument, kind) in arguments.iter_mut().zip(&signature.params) {
            // The rest of the cell is whatever was on the stack.
            *argument &= u128::MAX >> 128u32.saturating_sub(kind.value_type.bits()).min(127);
            if let Ok(pointer) = u64::try_from(*argument)
                && is_pointer(pointer)
                && name.starts_with("%clobber")
            {
                // Following a stored pointer reaches slots that escaped before this call.
                let target = Some(memory.read(pointer)).filter(|word| is_pointer(*word)).unwrap_or(pointer);
                let word = memory.read(target);
                seen = mix(seen, self.mask(word));
                memory.write(target, !self.mask(word));
            }
            *argument = self.mask_cell(*argument);
        }

        // The index depends on what was compiled earlier, so only the name may shape the results.
        let words = arguments.iter().flat_map(|cell| [*cell as u64, (cell >> 64) as u64]);
        let digest = name.bytes().map(u64::from).chain([seen]).chain(words).fold(self.log[1] as u64, mix);
        self.log[0] += 1;
        self.log[1] = digest.into();
        if self.log.len() + 2 + arguments.len() <= LOG_CELLS {
            self.log.extend([index as u128, seen.into()]);
            self.log.extend_from_slice(arguments);
        }
        let mut word = digest;
        for result in cells {
            word = mix(word, 1);
            *result = if word.is_multiple_of(4) { 0 } else { u128::from(word) << 64 | u128::from(mix(word, 2)) };
        }
    }
}
