//! Turns a match into edits, unless they would be ill-typed or read a value where it is not available.

use std::ops::Range;

use cranelift_codegen::ir::instructions::InstructionFormat;
use cranelift_codegen::ir::{Opcode, Type, Value};

use super::Search;
use super::edits::{Operation, Place};
use crate::logic::Node;
use crate::model::effects::{self, COPY, EDGE, ENTRY, HEAD};
use crate::model::typing::is_supported;
use crate::model::{Datum, UNTYPED, is_word, truncate};
use crate::plan::goal::{Assigned, Operand, Plan, Register, RewritePlan, Site, Step};
use crate::plan::{Construction, Vars};

/// Where new code goes.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub node: Node,
    /// Right after the node, and not in its place.
    after: bool,
    /// See [`RewritePlan::promised`].
    pub promised: Vars,
}

impl Spot {
    fn at(node: Node) -> Spot {
        Spot { node, after: false, promised: Vars::EMPTY }
    }

    fn after(node: Node) -> Spot {
        Spot { after: true, ..Spot::at(node) }
    }
}

impl Search<'_> {
    /// Adds the edits of the match in the frame, and says whether it could. If not, nothing is added.
    #[inline(always)]
    pub fn instantiate(&mut self, plan: &Plan, node: Node) -> bool {
        match &plan.rewrites[..] {
            [RewritePlan { site: Site::Instruction, steps, .. }]
                if !self.view.model.traits(node).meets(effects::CALL) =>
            {
                match &steps[..] {
                    [] => self.remove(node, None).is_some(),
                    &[Step::Assign(Assigned { register, replaces: true }, Operand::Read(new))]
                        if !matches!(self.state.frame[new], Datum::Expression(_)) =>
                    {
                        self.remove(node, Some((register, new))).is_some()
                    }
                    _ => self.instantiate_any(plan, node),
                }
            }
            _ => self.instantiate_any(plan, node),
        }
    }

    /// The common case: an instruction goes, and perhaps something at hand stands for its result.
    #[inline(always)]
    fn remove(&mut self, node: Node, replacement: Option<(Register, Register)>) -> Option<()> {
        let first = self.state.edits.operations.len();
        let is_free = self.state.edits.taken[node as usize] != self.state.edits.batch;
        (is_free && self.view.model.block_of(node).last_node != node).then_some(())?;
        if let Some((old, new)) = replacement {
            let Datum::Value(old) = self.state.frame[old] else { return None };
            (!self.view.model.is_polled(node)).then_some(())?;
            let spot = Spot::at(node);
            let new = self.readable(self.state.frame[new], Some(self.view.model.type_of(old)), spot)?;
            self.replace(old, new)?;
        }
        self.state.edits.taken[node as usize] = self.state.edits.batch;
        self.state.edits.add(node, Place::Instruction, first, self.state.origin);
        Some(())
    }

    #[inline(always)]
    fn replace(&mut self, old: Value, new: Datum) -> Option<()> {
        let fits = self.view.type_of(new)? == self.view.model.type_of(old)
            && !Datum::Value(old).same(new)
            && !self.view.model.is_anchor(old);
        fits.then(|| self.state.edits.operations.push(Operation::Replace(old, new)))
    }

    #[inline(never)]
    fn instantiate_any(&mut self, plan: &Plan, node: Node) -> bool {
        let mark = self.state.edits.mark();
        let has_several = plan.rewrites.len() > 1;
        let is_made = plan.rewrites.iter().all(|rewrite| self.add_edit(rewrite, node, has_several).is_some())
            && (!has_several || self.defines_before_use(mark.edits));
        // The search goes on from these bindings.
        while let Some((register, matched)) = self.state.replaced.pop() {
            self.state.frame[register] = matched;
        }
        let copied = match self.state.edits.operations[mark.operations..] {
            [Operation::Construct(construction)] if is_made => self.view.copied_size(construction, node),
            _ => 0,
        };
        if is_made && copied <= self.state.copy_allowance && self.state.edits.claim(mark.edits) {
            self.state.copy_allowance -= copied;
            return true;
        }
        self.state.was_too_large |= copied > self.state.copy_allowance;
        self.state.edits.go_back(mark);
        false
    }

    /// Whether what one of the edits from `first` on emits is available to the others that read it.
    fn defines_before_use(&self, first: usize) -> bool {
        let edits = &self.state.edits;
        let (mut emitted, own) = (Vec::new(), &edits.edits[first..]);
        own.iter().flat_map(|edit| edits.operations(&edit.operations).iter().map(|own| (edit.node, own))).all(
            |(node, operation)| {
                let read = match operation {
                    Operation::Replace(_, new) => std::slice::from_ref(new),
                    _ => edits.emitted(operation).map_or(&[][..], |new| new.operands()),
                };
                let is_available = read.iter().all(|datum| {
                    let Datum::Fresh(_, number) = datum else { return true };
                    let source = emitted.iter().rfind(|(first, _)| first <= number);
                    source.is_some_and(|(_, source)| *source == node || self.view.dominates(*source, node))
                });
                if let Operation::Emit { first, .. } | Operation::Repeat { first, .. } = operation {
                    emitted.push((*first, node));
                }
                is_available
            },
        )
    }

    fn add_edit(&mut self, rewrite: &RewritePlan, anchor: Node, may_move: bool) -> Option<()> {
        let frame = &self.state.frame;
        let node = match rewrite.node.map(|register| frame[register]) {
            Some(Datum::Node(node)) => node,
            _ => anchor,
        };
        let place = match rewrite.site {
            Site::Instruction => Place::Instruction,
            Site::Edge => Place::Edge,
            Site::Param(register) if let Datum::Value(param) = frame[register] => Place::Param(param),
            Site::Decl(register) if let Datum::Slot(slot) = frame[register] => Place::Slot(slot),
            _ => return None,
        };
        let operations = self.run_steps(&rewrite.steps, Spot { promised: rewrite.promised, ..Spot::at(node) })?;
        let origin = if rewrite.awaits { self.origin_of_traps(node, place, &operations)? } else { self.state.origin };
        let (view, own) = (self.view, self.state.edits.operations(&operations));
        let ends_block = own
            .iter()
            .filter_map(|operation| self.state.edits.emitted(operation))
            .any(|new| new.opcode.is_terminator() && !new.is_shortcut());
        let fits = match place {
            _ if let [Operation::Construct(construction)] = own => !may_move && view.can_construct(*construction, node),
            Place::Instruction => {
                let loads =
                    || own.iter().filter_map(|own| self.state.edits.emitted(own)).any(|new| new.opcode.can_load());
                let is_only_deleted = own.is_empty() && !may_move;
                (view.model.block_of(node).last_node == node) == ends_block
                    && self.can_remove_call(node, own, may_move)
                    && (!view.model.is_polled(node) || is_only_deleted || loads())
            }
            Place::Edge => !ends_block && !own.is_empty(),
            _ => !ends_block,
        };
        // A definition can only move to a place that all its uses still come after.
        let stays_ahead = |operation: &Operation| match operation {
            Operation::Replace(old, _) if may_move => {
                view.model.def(*old) == node || view.dominates(node, view.model.def(*old))
            }
            _ => true,
        };
        (fits && own.iter().all(stays_ahead))
            .then(|| self.state.edits.add(node, place, operations.start as usize, origin))
    }

    /// The value that `steps` give a temporary right after `node`, and the operations that compute it.
    #[inline(always)]
    pub(super) fn instantiate_save(
        &mut self,
        temporary: Register,
        steps: &[Step],
        node: Node,
    ) -> Option<(Datum, Range<u32>)> {
        // Most saves are of something at hand.
        if let [Step::Assign(_, operand)] = steps
            && !self.view.model.traits(node).meets(COPY)
            && let value @ (Datum::Value(_) | Datum::Constant(..)) = self.evaluate(operand, node)?
        {
            return Some((self.readable(value, None, Spot::after(node))?, 0..0));
        }
        self.compute_save(temporary, steps, node)
    }

    fn compute_save(&mut self, temporary: Register, steps: &[Step], node: Node) -> Option<(Datum, Range<u32>)> {
        let operations = self.run_steps(steps, Spot::after(node))?;
        let (view, traits, value) = (self.view, self.view.model.traits(node), self.state.frame[temporary]);
        let is_pure = |operation: &Operation| {
            let opcode = match operation {
                Operation::Emit { index, .. } => self.state.edits.instructions[*index as usize].opcode,
                Operation::Repeat { inst, .. } => view.func.dfg.insts[*inst].opcode(),
                _ => return false,
            };
            effects::of_opcode(opcode).meets(effects::PURE)
        };
        // The code for a copy goes before its branch, where the parameters have yet to be assigned.
        let is_assigned = |value: Value| traits.meets(COPY) && view.model.def(value) == view.defining_node(node);
        let reads_assigned = |operation: &Operation| match (operation, self.state.edits.emitted(operation)) {
            (Operation::Repeat { inst, .. }, _) => {
                view.func.dfg.inst_args(*inst).iter().any(|arg| is_assigned(view.model.current(*arg)))
            }
            (_, new) => new
                .iter()
                .flat_map(|new| new.operands())
                .any(|own| matches!(own, Datum::Value(own) if is_assigned(*own))),
        };
        let has_room = traits.meets(ENTRY | EDGE | COPY)
            || traits.meets(effects::INST) && view.model.block_of(node).last_node != node;
        let fits = match self.state.edits.operations(&operations) {
            // The copy's own arguments are read before it, and a temporary becomes one of them.
            [] => !matches!(value, Datum::Value(value) if is_assigned(value)),
            emitted => has_room && emitted.iter().all(is_pure) && !emitted.iter().any(reads_assigned),
        };
        fits.then_some((value, operations))
    }

    fn run_steps(&mut self, steps: &[Step], spot: Spot) -> Option<Range<u32>> {
        let first = self.state.edits.operations.len() as u32;
        for step in steps {
            match step {
                Step::Assign(assigned, operand) => {
                    let value = self.evaluate(operand, spot.node)?;
                    let value = self.readable(value, self.replaced_type(*assigned), spot)?;
                    self.assign(*assigned, value)?;
                }
                Step::Emit(results, plan) => self.emit(results, plan, spot)?,
                Step::Construct(Construction::CallDirectly) => self.call_directly(spot.node)?,
                Step::Construct(construction) => self.state.edits.operations.push(Operation::Construct(*construction)),
            }
        }
        Some(first..self.state.edits.operations.len() as u32)
    }

    pub(super) fn replaced_type(&self, assigned: Assigned) -> Option<Type> {
        assigned.replaces.then(|| self.view.type_of(self.state.frame[assigned.register])).flatten()
    }

    pub(super) fn assign(&mut self, assigned: Assigned, value: Datum) -> Option<()> {
        if assigned.replaces {
            let Datum::Value(old) = self.state.frame[assigned.register] else { return None };
            self.replace(old, value)?;
            self.state.replaced.push((assigned.register, Datum::Value(old)));
        }
        self.state.frame[assigned.register] = value;
        Some(())
    }

    #[inline(always)]
    fn is_in_reach(&self, value: Value, spot: Spot) -> bool {
        let model = self.view.model;
        model.is_available(value, spot.node)
            || spot.after && model.def(value) == spot.node && !model.traits(spot.node).meets(HEAD | EDGE)
    }

    /// `datum` as something that code at `spot` can use. A number takes the type `wanted`.
    #[inline(always)]
    pub(super) fn readable(&mut self, datum: Datum, wanted: Option<Type>, spot: Spot) -> Option<Datum> {
        match datum {
            Datum::Value(value)
                if let value = self.view.model.current(value)
                    && self.is_in_reach(value, spot) =>
            {
                Some(Datum::Value(value))
            }
            Datum::Constant(ty, _) if ty != UNTYPED => Some(datum),
            Datum::Saved(ty, number) => {
                let temporary = &mut self.state.edits.temporaries[number as usize];
                if temporary.ty == UNTYPED {
                    temporary.ty = wanted.filter(|ty| is_word(*ty))?;
                }
                // An earlier read may have chosen the type.
                let read_as = if ty == UNTYPED { wanted? } else { ty };
                (!temporary.is_broken && read_as == temporary.ty).then_some(Datum::Saved(temporary.ty, number))
            }
            _ => self.make_readable(datum, wanted, spot),
        }
    }

    fn make_readable(&mut self, datum: Datum, wanted: Option<Type>, spot: Spot) -> Option<Datum> {
        let (dfg, model) = (&self.view.func.dfg, self.view.model);
        match datum {
            // A constant can be made again.
            Datum::Value(value) => {
                let (point, _) =
                    self.view.statement(Some(Datum::Value(model.current(value))), Some(Opcode::Iconst), spot.node)?;
                self.view.operand(point, InstructionFormat::UnaryImm, 0)
            }
            Datum::Constant(UNTYPED, bits) if let Some(ty) = wanted => {
                (is_word(ty) || bits == 0 && is_supported(ty)).then(|| Datum::Constant(ty, truncate(bits, ty)))
            }
            Datum::Expression(inst) => {
                dfg.inst_args(inst).iter().all(|arg| self.is_in_reach(model.current(*arg), spot)).then_some(())?;
                let first = self.new_values(1);
                self.state.edits.operations.push(Operation::Repeat { inst, first });
                Some(Datum::Fresh(dfg.value_type(*dfg.inst_results(inst).first()?), first))
            }
            Datum::Location(location) => model
                .varying_root(location)
                .is_none_or(|root| self.is_in_reach(model.current(root), spot))
                .then_some(datum),
            Datum::Edge(branch, _) => (branch == model.point(spot.node).inst).then_some(datum),
            _ => Some(datum),
        }
    }

    pub(super) fn new_values(&mut self, count: usize) -> u32 {
        self.state.edits.fresh += count as u32;
        self.state.edits.fresh - count as u32
    }
}
