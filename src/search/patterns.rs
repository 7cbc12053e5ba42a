//! Matches statements against patterns.

use cranelift_codegen::ir::{Inst, ValueDef};

use super::{Found, Search};
use crate::logic::Node;
use crate::model::effects::{self, Traits};
use crate::model::typing::is_supported;
use crate::model::{Datum, NONE};
use crate::plan::goal::{InstructionPlan, Operand};

impl<'a> Search<'a> {
    /// The instruction at `node`, or the one that defines `subject`, if it has the trait `wanted`.
    #[inline]
    fn subject(&self, subject: Option<&Operand>, node: Node, wanted: Traits) -> Option<(Inst, Node)> {
        let model = self.view.model;
        let Some(subject) = subject else {
            return (model.traits(node) & wanted != 0).then(|| (model.point(node).inst, node));
        };
        let Datum::Value(value) = self.evaluate(subject, node)? else { return None };
        let (ValueDef::Result(inst, 0), node @ ..NONE) = (self.view.func.dfg.value_def(value), model.def(value)) else {
            return None;
        };
        // A pure instruction that a rewrite has just emitted has no node of its own yet.
        let traits = match model.point(node).inst == inst {
            true => model.traits(node),
            false => effects::of_opcode(self.view.func.dfg.insts[inst].opcode()),
        };
        (traits & wanted != 0).then_some((inst, node))
    }

    #[inline]
    pub(super) fn match_instruction(&mut self, subject: Option<&Operand>, plan: &InstructionPlan, at: Node) -> bool {
        let Some((inst, node)) = self.subject(subject, at, effects::INST) else { return false };
        let (view, dfg) = (self.view, &self.view.func.dfg);
        let opcode = dfg.insts[inst].opcode();
        let only_values = plan.known.is_none();
        let fits_opcode = match plan.known {
            Some(known) => known == opcode,
            None => {
                (plan.open || view.prefix(inst, node).is_none()) && self.unify(&plan.opcode, Datum::Opcode(opcode), at)
            }
        };
        if !fits_opcode
            || plan.ty.as_ref().is_some_and(|ty| !self.match_type(ty, inst, at))
            || plan
                .prefix
                .as_ref()
                .is_some_and(|prefix| !view.prefix(inst, node).is_some_and(|own| self.unify(prefix, own, at)))
        {
            return false;
        }
        let mut operands = plan.operands.iter();
        let fits = view.all_operands(inst, node, |datum| match operands.next() {
            Some(operand) => (!only_values || matches!(datum, Datum::Value(_))) && self.unify(operand, datum, at),
            None => plan.open,
        });
        fits && operands.len() == 0 && (plan.results.is_empty() || self.match_results(&plan.results, inst, at))
    }

    fn match_type(&mut self, ty: &Operand, inst: Inst, at: Node) -> bool {
        let own = self.view.func.dfg.ctrl_typevar(inst);
        !own.is_invalid() && is_supported(own) && self.unify(ty, Datum::Type(own), at)
    }

    #[inline]
    fn match_results(&mut self, patterns: &[Operand], inst: Inst, at: Node) -> bool {
        let results = self.view.func.dfg.inst_results(inst);
        patterns.len() == results.len()
            && patterns.iter().zip(results).all(|(pattern, own)| self.unify(pattern, Datum::Value(*own), at))
    }

    #[inline]
    pub(super) fn match_expression(
        &mut self,
        subject: Option<&Operand>,
        [result, expression]: &[Operand; 2],
        at: Node,
    ) -> bool {
        self.subject(subject, at, effects::EXPRESSION).is_some_and(|(inst, _)| {
            self.unify(result, Datum::Value(self.view.func.dfg.first_result(inst)), at)
                && (matches!(expression, Operand::Any)
                    || self.unify(expression, Datum::Expression(self.view.model.expressions.name(inst)), at))
        })
    }

    pub(super) fn is_param(&self, value: &Operand, at: Node) -> bool {
        let (model, Some(Datum::Value(value))) = (self.view.model, self.evaluate(value, at)) else { return false };
        let at_head = model.def(value) != NONE && model.traits(model.def(value)) & effects::HEAD != 0;
        at_head && matches!(self.view.func.dfg.value_def(value), ValueDef::Param(..))
    }

    pub(super) fn choose_param(&mut self, pattern: &Operand, node: Node, found: Found<'_, 'a>) -> bool {
        let (view, model) = (self.view, self.view.model);
        let params = if model.traits(node) & effects::HEAD != 0 { view.results(node) } else { &[] };
        let is_there = |param| {
            model.current(param) == param && model.def(param) == node && is_supported(view.func.dfg.value_type(param))
        };
        params.iter().any(|&param| is_there(param) && self.unify(pattern, Datum::Value(param), node) && found(self))
    }

    pub(super) fn choose_slot(&mut self, pattern: &Operand, node: Node, found: Found<'_, 'a>) -> bool {
        let slots = self.view.func.sized_stack_slots.iter().filter(|(_, slot)| slot.size > 0);
        self.view.model.traits(node) & effects::ENTRY != 0
            && slots.into_iter().any(|(slot, _)| self.unify(pattern, Datum::Slot(slot), node) && found(self))
    }
}
