//! Labels each instruction with its traits, and notes which slots it exposes.
//!
//! Instructions come in reverse postorder, so each operand's definition has been seen before its use.

use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{DebugTag, Endianness, Function, Inst, Opcode, types};

use super::callees::arguments;
use super::effects::*;
use super::escapes::EVERYWHERE;
use super::position::refill;
use super::typing::{accessed_type, is_supported};
use super::{Location, Model, NO_CONSTANT, PackedRoot, Point, SlotUse, Target, ValueFacts, signed};
use crate::logic::Node;

impl Model {
    pub(super) fn start_labelling(&mut self, func: &Function, target: Target<'_>) {
        (self.guards_speculation, self.pins_blocks, self.exposes_frame) = (false, false, false);
        (self.pointer, self.big_endian, self.backend) = (target.pointer, target.big_endian, target.backend);
        self.read_settings(target);
        self.locations.clear();
        self.anchors.clear();
        self.anchoring.clear();
        self.flags.clear();
        refill(
            &mut self.slots,
            func.sized_stack_slots.values().map(|slot| SlotUse { size: slot.size, ..SlotUse::default() }),
        );
        self.exposures.sites.clear();
        for (slot, _) in func.sized_stack_slots.iter().filter(|(_, slot)| slot.key.is_some()) {
            self.expose(slot.into(), EVERYWHERE);
        }
        if !std::mem::replace(&mut self.knows_function, true) {
            self.list_callees(func, target);
            self.list_data(func, target);
        }
    }

    fn read_settings(&mut self, target: Target<'_>) {
        if self.settings.as_ref() != Some(target.flags) {
            // Only later patch releases of Cranelift 0.135 have this setting, so it is looked up by name.
            let licm = target.flags.iter().find(|setting| setting.name == "enable_licm");
            self.may_hoist = licm.and_then(|setting| setting.as_bool()).unwrap_or(true);
            self.settings = Some(target.flags.clone());
        }
    }

    pub(super) fn finish_labelling(&mut self, func: &Function, target: Target<'_>) {
        if self.exposes_frame {
            self.slots.values_mut().for_each(|slot| slot.escapes = true);
        }
        self.keeps_shared = target.assumed.volatile.contains(&super::Volatile::Shared);
        if !target.assumed.volatile.is_empty() {
            self.label_volatile(func, &target.assumed.volatile);
        }
        for slot in self.slots.values().filter(|slot| !slot.escapes && slot.is_accessed()) {
            self.present |= if slot.is_mixed { PRIVATE_SLOT | MIXED_SLOT } else { PRIVATE_SLOT };
        }
        self.present |= self.callees.traits | READ_ONLY_DATA.when(self.data.values().any(Option::is_some));
        if self.guards_speculation {
            self.traits.iter_mut().for_each(|traits| *traits &= !LEARNS);
        }
    }

    /// The traits of the instruction of `point`, which is at `node`. It fills `point` in.
    #[inline(always)]
    pub(super) fn label(
        &mut self,
        func: &mut Function,
        point: &mut Point,
        node: Node,
        table: &BySort<Traits>,
    ) -> Traits {
        let data = func.dfg.insts[point.inst];
        let traits = table.0[data.opcode() as usize];
        match data {
            Data::UnaryImm { imm, .. } => {
                point.fill(&data);
                self.define_result(func, point, node).note_constant(imm.bits());
                traits
            }
            Data::StackAddr { stack_slot, offset, .. } => {
                point.fill(&data);
                let (pointer, result) = (self.pointer, self.define_result(func, point, node));
                (result.root, result.offset, result.slot) =
                    (PackedRoot::of_slot(stack_slot), offset.into(), stack_slot.into());
                if result.ty != pointer {
                    self.expose(stack_slot.into(), EVERYWHERE);
                }
                traits
            }
            Data::Load { opcode, flags, offset, .. } => {
                point.fill(&data);
                let address = self.use_operand(func, point, 0);
                point.operands[1] = point.operands[0];
                let ty = accessed_type(opcode, self.define_result(func, point, node).ty);
                self.label_access(func, point, (node, traits), (address, offset.into()), ty, flags)
            }
            Data::Store { opcode, flags, offset, .. } => {
                point.fill(&data);
                let (value, address) = (self.use_operand(func, point, 0), self.use_operand(func, point, 1));
                self.expose(value.slot, node);
                self.label_access(
                    func,
                    point,
                    (node, traits),
                    (address, offset.into()),
                    accessed_type(opcode, value.ty),
                    flags,
                )
            }
            Data::Binary { .. } | Data::IntCompare { .. } if traits.meets(EXPRESSION) => {
                point.fill(&data);
                let (a, b) = (self.use_operand(func, point, 0), self.use_operand(func, point, 1));
                let (is_sum, result) =
                    (a.ty == self.pointer && point.opcode == Opcode::Iadd, self.define_result(func, point, node));
                let traits = if is_supported(result.ty) { traits } else { traits & !(INST | EXPRESSION) };
                let is_displaced = is_sum && (result.displace(&a, &b) || result.displace(&b, &a));
                match (a.slot.expand(), b.slot.expand()) {
                    _ if is_displaced => {}
                    (None, None) => {}
                    (Some(slot), None) | (None, Some(slot)) if is_sum => {
                        result.slot = slot.into();
                        (self.slots[slot].escapes, self.slots[slot].is_indexed) = (true, true);
                        self.built &= !super::needs::EXPOSURES;
                    }
                    _ => [a, b].iter().for_each(|operand| self.expose(operand.slot, node)),
                }
                traits
            }
            Data::Unary { .. } if traits.meets(EXPRESSION) => {
                point.fill(&data);
                let operand = self.use_operand(func, point, 0);
                point.operands[1] = point.operands[0];
                self.expose(operand.slot, node);
                let ty = self.define_result(func, point, node).ty;
                if is_supported(ty) { traits } else { traits & !(INST | EXPRESSION) }
            }
            _ => self.label_any(func, point, node, traits),
        }
    }

    #[inline(always)]
    fn define_result(&mut self, func: &Function, point: &mut Point, node: Node) -> &mut ValueFacts {
        let result = func.dfg.first_result(point.inst);
        let facts = &mut self.values[result];
        (facts.def, facts.ty, facts.sort) = (node, func.dfg.value_type(result), point.opcode as u8);
        point.result = result.into();
        facts
    }

    /// [`Model::label`] for the formats that have no location or address to note.
    #[inline(never)]
    fn label_any(&mut self, func: &mut Function, point: &mut Point, node: Node, mut traits: Traits) -> Traits {
        let (inst, has_slot_operand) = (point.inst, self.count_uses(func, point.inst, traits));
        let (dfg, data) = (&func.dfg, &func.dfg.insts[inst]);
        point.fill(data);
        let results = if !traits.meets(JUMP | BRANCH | RETURN) { dfg.inst_results(inst) } else { &[] };
        for (index, &result) in results.iter().enumerate() {
            let facts = &mut self.values[result];
            (facts.def, facts.ty) = (node, dfg.value_type(result));
            facts.sort = if index == 0 { point.opcode as u8 } else { NO_SORT };
            if !is_supported(facts.ty) {
                traits &= !(INST | EXPRESSION);
            }
        }
        point.result = results.first().copied().into();
        match *data {
            // The byte order of a cast is not part of any pattern.
            Data::LoadNoOffset { opcode: Opcode::Bitcast, arg, flags } => {
                let is_big = dfg.mem_flags[flags].explicit_endianness() == Some(Endianness::Big);
                if is_big || !is_supported(self.type_of(arg)) {
                    traits &= !(INST | EXPRESSION);
                }
            }
            Data::Ternary { opcode: Opcode::SelectSpectreGuard, .. } => self.guards_speculation = true,
            Data::ExceptionHandlerAddress { .. } => self.pins_blocks = true,
            Data::NullAry { opcode: Opcode::GetFramePointer | Opcode::GetStackPointer } => self.exposes_frame = true,
            _ if traits.meets(CLOBBERS) => return self.label_barrier(func, inst, node, traits, has_slot_operand),
            _ => {}
        }
        if has_slot_operand {
            dfg.inst_values(inst).for_each(|value| self.expose_value(value, node));
        }
        traits
    }

    fn label_barrier(
        &mut self,
        func: &Function,
        inst: Inst,
        node: Node,
        mut traits: Traits,
        has_slot_operand: bool,
    ) -> Traits {
        let (dfg, callee) = (&func.dfg, *self.callee(func, inst));
        let mapped = dfg.user_stack_map_entries(inst).unwrap_or_default().iter().map(|entry| entry.slot);
        let tagged = func.debug_tags.get(inst).iter().filter_map(|tag| match tag {
            DebugTag::StackSlot(slot) => Some(*slot),
            DebugTag::User(_) => None,
        });
        mapped.chain(tagged).for_each(|slot| self.expose(slot.into(), EVERYWHERE));
        if has_slot_operand {
            let passed = dfg.inst_args(inst).len();
            let arguments = passed - arguments(func, inst).len()..passed;
            for (index, value) in dfg.inst_values(inst).enumerate() {
                match self.values[value].root.slot() {
                    Some(slot) if arguments.contains(&index) && callee.borrows(index - arguments.start) => {
                        self.slots[slot].readers += 1;
                        traits |= BORROWS;
                    }
                    _ => self.expose_value(value, node),
                }
            }
        }
        // A routine returns its first argument.
        if let (Some(_), [result]) = (callee.routine, dfg.inst_results(inst)) {
            let (first, result) = (self.values[dfg.inst_args(inst)[0]], &mut self.values[*result]);
            if first.root.slot().is_some() {
                (result.root, result.offset, result.slot) = (first.root, first.offset, first.slot);
            }
        }
        traits & !CLOBBERS.when(callee.writes_nothing) & !(OBSERVES | MAY_TRAP).when(callee.reads_nothing)
            | ROUTINE.when(callee.routine.is_some())
    }
}

impl ValueFacts {
    #[inline(always)]
    pub(super) fn note_constant(&mut self, bits: i64) {
        self.constant = match self.ty {
            types::I64 => bits.try_into().unwrap_or(NO_CONSTANT),
            types::I32 => bits as i32,
            ty => signed(bits as u64, ty) as i32,
        };
    }

    /// Notes that this sum is `base` plus a constant, if `distance` is a small one.
    #[inline(always)]
    fn displace(&mut self, base: &ValueFacts, distance: &ValueFacts) -> bool {
        let offset = i64::from(base.offset) + i64::from(distance.constant);
        let is_near = distance.constant != NO_CONSTANT && offset.abs() < Location::MAX_OFFSET;
        if is_near {
            (self.root, self.offset, self.slot) = (base.root, offset as i32, base.slot);
        }
        is_near
    }
}
