//! Labels each instruction with its traits, and finds the slots that escape.
//!
//! Instructions come in reverse postorder, so each operand's definition has been seen before its use.

use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{DebugTag, Endianness, Function, Inst, Opcode, types};

use super::effects::*;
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
            func.sized_stack_slots.values().map(|slot| SlotUse {
                size: slot.size,
                escapes: slot.key.is_some(),
                ..SlotUse::default()
            }),
        );
        self.list_callees(func, target);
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
        if !target.volatile.is_empty() {
            self.label_volatile(func, target.volatile);
        }
        for slot in self.slots.values().filter(|slot| !slot.escapes && slot.is_accessed()) {
            self.present |= if slot.is_mixed { PRIVATE_SLOT | MIXED_SLOT } else { PRIVATE_SLOT };
        }
        for callee in self.callees.values() {
            self.present |= PURE_CALLEE.when(callee.is_pure) | ROUTINE_CALLEE.when(callee.routine.is_some());
        }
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
                (result.root, result.offset) = (PackedRoot::of_slot(stack_slot), offset.into());
                if result.ty != pointer {
                    self.slots[stack_slot].escapes = true;
                }
                traits
            }
            Data::Load { opcode, flags, offset, .. } => {
                point.fill(&data);
                let address = self.use_operand(func, point, 0);
                point.operands[1] = point.operands[0];
                let ty = accessed_type(opcode, self.define_result(func, point, node).ty);
                self.label_access(func, point, traits, (address, offset.into()), ty, flags)
            }
            Data::Store { opcode, flags, offset, .. } => {
                point.fill(&data);
                let (value, address) = (self.use_operand(func, point, 0), self.use_operand(func, point, 1));
                self.escape_root(value.root);
                self.label_access(func, point, traits, (address, offset.into()), accessed_type(opcode, value.ty), flags)
            }
            Data::Binary { .. } | Data::IntCompare { .. } if traits.meets(EXPRESSION) => {
                point.fill(&data);
                let (a, b) = (self.use_operand(func, point, 0), self.use_operand(func, point, 1));
                let (is_sum, result) =
                    (a.ty == self.pointer && point.opcode == Opcode::Iadd, self.define_result(func, point, node));
                let traits = if is_supported(result.ty) { traits } else { traits & !(INST | EXPRESSION) };
                if !(is_sum && (result.displace(&a, &b) || result.displace(&b, &a))) {
                    self.escape_root(a.root);
                    self.escape_root(b.root);
                }
                traits
            }
            Data::Unary { .. } if traits.meets(EXPRESSION) => {
                point.fill(&data);
                let operand = self.use_operand(func, point, 0);
                point.operands[1] = point.operands[0];
                self.escape_root(operand.root);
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
            _ if traits.meets(CLOBBERS) => return self.label_barrier(func, inst, traits, has_slot_operand),
            _ => {}
        }
        if has_slot_operand {
            dfg.inst_values(inst).for_each(|value| self.escape(value));
        }
        traits
    }

    fn label_barrier(&mut self, func: &Function, inst: Inst, mut traits: Traits, has_slot_operand: bool) -> Traits {
        let (dfg, data) = (&func.dfg, &func.dfg.insts[inst]);
        let mut callee = self.callee(data);
        let mapped = dfg.user_stack_map_entries(inst).unwrap_or_default().iter().map(|entry| entry.slot);
        let tagged = func.debug_tags.get(inst).iter().filter_map(|tag| match tag {
            DebugTag::StackSlot(slot) => Some(*slot),
            DebugTag::User(_) => None,
        });
        for slot in mapped.chain(tagged) {
            // A collector or debugger can look here, whatever the callee itself does.
            callee = Default::default();
            self.slots[slot].escapes = true;
        }
        if data.opcode().is_return() || callee.routine.is_some() && data.opcode() != Opcode::Call {
            callee = Default::default();
        }
        if has_slot_operand {
            let passed = dfg.inst_args(inst).len();
            for (index, value) in dfg.inst_values(inst).enumerate() {
                match self.values[value].root.slot() {
                    Some(slot) if index < passed && callee.borrows(index) => {
                        self.slots[slot].readers += 1;
                        traits |= BORROWS;
                    }
                    _ => self.escape(value),
                }
            }
        }
        if callee.routine.is_some()
            && data.opcode() == Opcode::Call
            && let [result] = dfg.inst_results(inst)
        {
            // It returns its first argument.
            let first = self.values[dfg.inst_args(inst)[0]];
            if first.root.slot().is_some() {
                (self.values[*result].root, self.values[*result].offset) = (first.root, first.offset);
            }
        }
        if callee.writes_nothing {
            traits &= !CLOBBERS;
        }
        if callee.reads_nothing {
            traits &= !(OBSERVES | MAY_TRAP);
        }
        traits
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
            (self.root, self.offset) = (base.root, offset as i32);
        }
        is_near
    }
}
