//! Turns the tail calls that a function makes of itself into jumps to its start.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{BlockArg, Function, Inst, InstBuilder};

use super::edges::{copy_source_location, remove_terminator};
use crate::model::Model;

/// Each of `calls` is followed only by pure code and the return of its results.
pub(super) fn start_over(func: &mut Function, model: &mut Model, calls: impl Iterator<Item = Inst>) {
    // No branch may go to the entry block, so a new one takes its place.
    let (start, entry) = (func.layout.entry_block().expect("the function has code"), func.dfg.make_block());
    func.layout.insert_block(entry, start);
    let types: Vec<_> = func.dfg.block_param_types(start).collect();
    let given: Vec<BlockArg> = types.into_iter().map(|ty| func.dfg.append_block_param(entry, ty).into()).collect();
    FuncCursor::new(func).at_bottom(entry).ins().jump(start, &given);
    for call in calls {
        let arguments: Vec<BlockArg> = func.dfg.inst_args(call).iter().map(|own| (*own).into()).collect();
        let jump = FuncCursor::new(func).at_inst(call).ins().jump(start, &arguments);
        copy_source_location(func, call, jump);
        while let Some(rest) = func.layout.next_inst(jump) {
            remove_terminator(func, model, rest);
        }
    }
}
