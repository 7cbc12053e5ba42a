//! Matches statements against patterns.

use cranelift_codegen::ir::{Inst, Value};

use super::{Found, Search};
use crate::logic::Node;
use crate::model::effects::{self, Traits};
use crate::model::typing::is_supported;
use crate::model::{Datum, NONE, Point};
use crate::plan::goal::{InstructionPlan, Operand};

#[inline]
fn result(point: &Point) -> Datum {
    Datum::Value(Value::from_u32(point.leads_to))
}

impl<'a> Search<'a> {
    /// The instruction that defines `subject`, with its traits. If `sort` is given, only one with that opcode.
    #[inline(always)]
    fn definition(&self, subject: &Operand, sort: Option<u8>, at: Node) -> Option<(Point, Traits)> {
        let (model, Datum::Value(value)) = (self.view.model, self.evaluate(subject, at)?) else { return None };
        let point = model.definition(self.view.func, value, sort.unwrap_or_else(|| model.sort_of(value)))?;
        let traits = match point.block {
            NONE => effects::of_opcode(point.data.opcode()),
            _ => model.traits(model.def(value)),
        };
        (model.sort_of(value) != effects::NO_SORT).then_some((point, traits))
    }

    #[inline(never)]
    pub(super) fn match_instruction(&mut self, subject: Option<&Operand>, plan: &InstructionPlan, at: Node) -> bool {
        let (model, sort) = (self.view.model, plan.known.map(|known| known as u8));
        match subject {
            None => {
                sort.is_none_or(|sort| model.sorts()[at as usize] == sort)
                    && self.match_fields(model.point(at), model.traits(at), plan, at)
            }
            Some(subject) => self
                .definition(subject, sort, at)
                .is_some_and(|(point, traits)| self.match_fields(&point, traits, plan, at)),
        }
    }

    #[inline(always)]
    fn match_fields(&mut self, point: &Point, traits: Traits, plan: &InstructionPlan, at: Node) -> bool {
        let (view, only_values) = (self.view, plan.known.is_none());
        if traits & effects::INST == 0
            || only_values
                && !((plan.open || view.prefix(point, traits).is_none())
                    && self.unify(&plan.opcode, Datum::Opcode(point.data.opcode()), at))
            || plan.ty.as_ref().is_some_and(|ty| !self.match_type(ty, point.inst, at))
            || plan
                .prefix
                .as_ref()
                .is_some_and(|prefix| !view.prefix(point, traits).is_some_and(|own| self.unify(prefix, own, at)))
        {
            return false;
        }
        let mut operands = plan.operands.iter();
        let fits = view.all_operands(
            point,
            #[inline(always)]
            |datum| match operands.next() {
                Some(operand) => (!only_values || matches!(datum, Datum::Value(_))) && self.unify(operand, datum, at),
                None => plan.open,
            },
        );
        fits && operands.len() == 0
            && match &plan.results[..] {
                [] => true,
                [only] if traits & (effects::EXPRESSION | effects::LOAD) != 0 => self.unify(only, result(point), at),
                patterns => self.match_results(patterns, point.inst, at),
            }
    }

    fn match_type(&mut self, ty: &Operand, inst: Inst, at: Node) -> bool {
        let own = self.view.func.dfg.ctrl_typevar(inst);
        !own.is_invalid() && is_supported(own) && self.unify(ty, Datum::Type(own), at)
    }

    fn match_results(&mut self, patterns: &[Operand], inst: Inst, at: Node) -> bool {
        let results = self.view.func.dfg.inst_results(inst);
        patterns.len() == results.len()
            && patterns.iter().zip(results).all(|(pattern, own)| self.unify(pattern, Datum::Value(*own), at))
    }

    #[inline(never)]
    pub(super) fn match_expression(
        &mut self,
        subject: Option<&Operand>,
        [defined, expression]: &[Operand; 2],
        at: Node,
    ) -> bool {
        let model = self.view.model;
        let found =
            subject.map_or(Some((*model.point(at), model.traits(at))), |subject| self.definition(subject, None, at));
        found.is_some_and(|(point, traits)| {
            traits & effects::EXPRESSION != 0
                && self.unify(defined, result(&point), at)
                && (matches!(expression, Operand::Any)
                    || self.unify(expression, Datum::Expression(model.expressions.name(point.inst)), at))
        })
    }

    pub(super) fn is_param(&self, value: &Operand, at: Node) -> bool {
        let (model, Some(Datum::Value(value))) = (self.view.model, self.evaluate(value, at)) else { return false };
        let at_head = model.def(value) != NONE && model.traits(model.def(value)) & effects::HEAD != 0;
        at_head && model.sort_of(value) == effects::NO_SORT
    }

    pub(super) fn choose_param(&mut self, pattern: &Operand, node: Node, found: Found<'_, 'a>) -> bool {
        let (view, model) = (self.view, self.view.model);
        let params = if model.traits(node) & effects::HEAD != 0 { view.results(node) } else { &[] };
        let is_there =
            |param| model.current(param) == param && model.def(param) == node && is_supported(model.type_of(param));
        params.iter().any(|&param| is_there(param) && self.unify(pattern, Datum::Value(param), node) && found(self))
    }

    pub(super) fn choose_slot(&mut self, pattern: &Operand, node: Node, found: Found<'_, 'a>) -> bool {
        let slots = self.view.func.sized_stack_slots.iter().filter(|(_, slot)| slot.size > 0);
        self.view.model.traits(node) & effects::ENTRY != 0
            && slots.into_iter().any(|(slot, _)| self.unify(pattern, Datum::Slot(slot), node) && found(self))
    }
}
