//! The rewrites of calls.

use cranelift_codegen::ir::InstructionData as Data;
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};

use super::Search;
use super::edits::Operation;
use crate::logic::Node;
use crate::model::{Datum, effects};

impl Search<'_> {
    /// Whether the statement at `node` is no call, or one that `operations` can stand for. A pattern need not name its
    /// results, and the prover then takes them to be unused. Nor does it know of collectors and debuggers.
    #[inline(always)]
    pub(super) fn can_remove_call(&self, node: Node, operations: &[Operation]) -> bool {
        let (dfg, model) = (&self.view.func.dfg, self.view.model);
        let is_lost = |result: &Value| {
            model.use_count(*result) > 0
                && !operations.iter().any(|own| matches!(own, Operation::Replace(old, _) if old == result))
        };
        let inst = model.point(node).inst;
        !model.traits(node).meets(effects::CALL)
            || !(is_annotated(self.view.func, inst) || dfg.inst_results(inst).iter().any(is_lost))
    }

    /// Nothing unless the call at `node` goes to the address of a function that is declared with its signature.
    pub(super) fn call_directly(&mut self, node: Node) -> Option<()> {
        let (func, model) = (self.view.func, self.view.model);
        let (dfg, inst) = (&func.dfg, model.point(node).inst);
        let Data::CallIndirect { opcode: Opcode::CallIndirect, sig_ref, .. } = dfg.insts[inst] else { return None };
        let address = model.current(dfg.inst_args(inst)[0]);
        let Data::FuncAddr { func_ref: callee, .. } = dfg.insts[dfg.value_def(address).inst()?] else { return None };
        let declared = &dfg.ext_funcs[callee];

        let fits = dfg.signatures[declared.signature] == dfg.signatures[sig_ref] && !declared.patchable;
        (fits && model.backend.calls_directly(declared) && model.type_of(address) == model.pointer).then_some(())?;
        let first = self.new_values(dfg.inst_results(inst).len());
        self.state.edits.operations.push(Operation::Call { inst, callee, first });
        for (number, result) in (first..).zip(dfg.inst_results(inst)) {
            self.state.edits.operations.push(Operation::Replace(*result, Datum::Fresh(model.type_of(*result), number)));
        }
        Some(())
    }
}

fn is_annotated(func: &Function, call: Inst) -> bool {
    func.dfg.user_stack_map_entries(call).is_some() || func.debug_tags.has(call)
}
