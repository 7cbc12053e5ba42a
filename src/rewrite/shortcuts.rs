//! Gives the arms `next` and `done` of emitted branches their targets.

use cranelift_codegen::ir::{Block, BlockCall, Function, Inst, InstructionData, Opcode};

use super::edges::copy_source_location;
use crate::model::Datum;
use crate::plan::Onward;

pub(super) struct Shortcut {
    pub branch: Inst,
    pub arms: [Datum; 2],
    /// The last instruction of its right side.
    pub last: Inst,
}

/// The shortcuts of one right side are next to each other, in their order.
/// A split moves the rest of its block, so the last comes first.
pub(super) fn split_blocks(func: &mut Function, shortcuts: &[Shortcut]) {
    for own in shortcuts.chunk_by(|a, b| a.last == b.last).rev() {
        let is_done = |arm: &Datum| matches!(arm, Datum::Onward(Onward::Done));
        let done = own[0].arms.iter().any(is_done).then(|| edge_after(func, own[0].last));
        for shortcut in own.iter().rev() {
            let next = split_after(func, shortcut.branch);
            for (index, arm) in shortcut.arms.iter().enumerate() {
                let edge = match (arm, done) {
                    (Datum::Onward(Onward::Next), _) => BlockCall::new(next, [], &mut func.dfg.value_lists),
                    (Datum::Onward(Onward::Done), Some(done)) => done.deep_clone(&mut func.dfg.value_lists),
                    _ => continue,
                };
                let InstructionData::Brif { blocks, .. } = &mut func.dfg.insts[shortcut.branch] else {
                    unreachable!("a shortcut is a `brif`")
                };
                blocks[index] = edge;
            }
        }
    }
}

/// Makes sure that a `jump` follows `last`, and gives its edge.
fn edge_after(func: &mut Function, last: Inst) -> BlockCall {
    if let Some(InstructionData::Jump { destination, .. }) =
        func.layout.next_inst(last).map(|next| func.dfg.insts[next])
    {
        return destination;
    }
    let (source, rest) = (block_of(func, last), split_after(func, last));
    let destination = BlockCall::new(rest, [], &mut func.dfg.value_lists);
    let jump = func.dfg.make_inst(InstructionData::Jump { opcode: Opcode::Jump, destination });
    func.layout.append_inst(jump, source);
    copy_source_location(func, last, jump);
    destination
}

/// Moves what follows `inst` to a new block.
fn split_after(func: &mut Function, inst: Inst) -> Block {
    let (source, rest) = (block_of(func, inst), func.dfg.make_block());
    let first = func.layout.next_inst(inst).expect("a terminator follows");
    func.layout.split_block(rest, first);
    if func.layout.is_cold(source) {
        func.layout.set_cold(rest);
    }
    rest
}

fn block_of(func: &Function, inst: Inst) -> Block {
    func.layout.inst_block(inst).expect("it has just been emitted")
}
