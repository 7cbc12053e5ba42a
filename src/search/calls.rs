//! The rewrites of calls.

use cranelift_codegen::ir::InstructionData as Data;
use cranelift_codegen::ir::{Opcode, Value};

use super::Search;
use super::edits::Operation;
use crate::logic::Node;
use crate::model::{Datum, effects};

impl Search<'_> {
    /// A pattern for a call need not name its results, and the prover then takes them to be unused.
    #[inline(always)]
    pub(super) fn loses_no_result(&self, node: Node, operations: &[Operation]) -> bool {
        let (dfg, model) = (&self.view.func.dfg, self.view.model);
        let is_lost = |result: &Value| {
            model.use_count(*result) > 0
                && !operations.iter().any(|own| matches!(own, Operation::Replace(old, _) if old == result))
        };
        !model.traits(node).meets(effects::CALL) || !dfg.inst_results(model.point(node).inst).iter().any(is_lost)
    }

    /// Nothing unless the call at `node` goes to the address of a function that is declared with its signature.
    pub(super) fn call_directly(&mut self, node: Node) -> Option<()> {
        let (func, model) = (self.view.func, self.view.model);
        let (dfg, inst) = (&func.dfg, model.point(node).inst);
        let Data::CallIndirect { opcode: Opcode::CallIndirect, sig_ref, .. } = dfg.insts[inst] else { return None };
        let address = model.current(dfg.inst_args(inst)[0]);
        let Data::FuncAddr { func_ref: callee, .. } = dfg.insts[dfg.value_def(address).inst()?] else { return None };
        let declared = &dfg.ext_funcs[callee];
        let is_annotated = dfg.user_stack_map_entries(inst).is_some() || func.debug_tags.has(inst);
        let fits = dfg.signatures[declared.signature] == dfg.signatures[sig_ref] && !declared.patchable;
        (fits && !is_annotated && model.type_of(address) == model.pointer).then_some(())?;
        let first = self.new_values(dfg.inst_results(inst).len());
        self.state.edits.operations.push(Operation::Call { inst, callee, first });
        for (number, result) in (first..).zip(dfg.inst_results(inst)) {
            self.state.edits.operations.push(Operation::Replace(*result, Datum::Fresh(model.type_of(*result), number)));
        }
        Some(())
    }
}
