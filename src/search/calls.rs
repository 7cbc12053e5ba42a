//! The rewrites of calls.

use cranelift_codegen::ir::InstructionData as Data;
use cranelift_codegen::ir::{ArgumentPurpose, Function, Inst, Opcode, Signature, Value};

use super::Search;
use super::edits::{NewInstruction, Operation};
use super::instantiate::Spot;
use super::primitives::callee;
use crate::logic::Node;
use crate::model::{Datum, UNTYPED, effects};
use crate::plan::goal::Assigned;

impl Search<'_> {
    /// Whether the statement at `node` is no call, or one that `operations` can stand for. A pattern need not name its
    /// results, and the prover then takes them to be unused, though another rewrite of the match could add a use.
    /// Nor does it know of collectors and debuggers.
    #[inline(always)]
    pub(super) fn can_remove_call(&self, node: Node, operations: &[Operation], has_company: bool) -> bool {
        let (dfg, model) = (&self.view.func.dfg, self.view.model);
        let is_lost = |result: &Value| {
            (has_company || model.use_count(*result) > 0)
                && !operations.iter().any(|own| matches!(own, Operation::Replace(old, _) if old == result))
        };
        let inst = model.point(node).inst;
        !model.traits(node).meets(effects::CALL)
            || !(is_annotated(self.view.func, inst) || dfg.inst_results(inst).iter().any(is_lost))
    }

    /// Nothing unless the call at `node` goes to the address of a function that is declared with its signature, or to one
    /// that it has loaded from read-only data.
    pub(super) fn call_directly(&mut self, node: Node) -> Option<()> {
        let (func, model) = (self.view.func, self.view.model);
        let (dfg, inst) = (&func.dfg, model.point(node).inst);
        let Data::CallIndirect { opcode: Opcode::CallIndirect, sig_ref, .. } = dfg.insts[inst] else { return None };
        let address = model.current(dfg.inst_args(inst)[0]);
        let (callee, colocated) = match dfg.insts[dfg.value_def(address).inst()?] {
            Data::FuncAddr { func_ref, .. } => {
                let declared = &dfg.ext_funcs[func_ref];
                let fits = dfg.signatures[declared.signature] == dfg.signatures[sig_ref] && !declared.patchable;
                fits.then_some((Some(func_ref), declared.colocated))?
            }
            _ => (None, self.view.listed_callee(inst)?.colocated),
        };
        (model.backend.calls_directly(colocated) && model.type_of(address) == model.pointer).then_some(())?;
        let first = self.new_values(dfg.inst_results(inst).len());
        self.state.edits.operations.push(Operation::Call { inst, callee, first });
        for (number, result) in (first..).zip(dfg.inst_results(inst)) {
            self.state.edits.operations.push(Operation::Replace(*result, Datum::Fresh(model.type_of(*result), number)));
        }
        Some(())
    }

    /// Emits a call of the first of `operands` with the others, if they have the types of its signature.
    pub(super) fn emit_call(&mut self, results: &[Assigned], operands: &mut [Datum], spot: Spot) -> Option<()> {
        let dfg = &self.view.func.dfg;
        let declared = &dfg.ext_funcs[callee(operands[0])?];
        let Signature { params, returns, .. } = &dfg.signatures[declared.signature];
        let can_call = !declared.patchable && self.view.model.backend.calls_directly(declared.colocated);
        (can_call && params.len() == operands.len() - 1 && [0, returns.len()].contains(&results.len())).then_some(())?;
        for (operand, param) in operands[1..].iter_mut().zip(params) {
            (self.view.type_of(*operand)? == param.value_type && param.purpose == ArgumentPurpose::Normal)
                .then_some(())?;
            *operand = self.readable(*operand, None, spot)?;
        }
        let (first, index) = (self.new_values(returns.len()), self.state.edits.instructions.len() as u32);
        self.state.edits.instructions.push(NewInstruction::new(Opcode::Call, UNTYPED, None, operands));
        self.state.edits.operations.push(Operation::Emit { index, first });
        let mut given = results.iter().zip(returns).zip(first..);
        given.try_for_each(|((result, own), number)| self.assign(*result, Datum::Fresh(own.value_type, number)))
    }
}

pub(super) fn is_annotated(func: &Function, call: Inst) -> bool {
    func.dfg.user_stack_map_entries(call).is_some() || func.debug_tags.has(call)
}
