//! Labels each instruction with its traits and location, and finds the slots that escape.
//!
//! Instructions come in reverse postorder, so each operand's definition has been seen before its use.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::instructions::InstructionData as Data;
use cranelift_codegen::ir::{DebugTag, Endianness, Function, Inst, MemFlags, Opcode, Type, Value};

use super::effects::*;
use super::typing::{accessed_type, is_supported};
use super::{Location, Model, NONE, Point, Root, SlotUse, Target, signed};
use crate::logic::Node;

/// Constant addresses that differ only in so many low bits share a root.
const ANCHOR_BITS: u32 = 28;

impl Model {
    pub(super) fn start_labelling(&mut self, func: &Function, target: Target<'_>) {
        (self.guards_speculation, self.pins_blocks, self.exposes_frame) = (false, false, false);
        (self.pointer, self.big_endian, self.may_hoist) = (target.pointer, target.big_endian, target.may_hoist);
        self.locations.clear();
        self.anchors.clear();
        self.slots.clear();
        self.slots.extend(func.sized_stack_slots.values().map(|slot| SlotUse {
            size: slot.size,
            escapes: slot.key.is_some(),
            ..SlotUse::default()
        }));
        self.callees.clear();
        if !target.callees.is_empty() {
            self.callees.resize(func.dfg.ext_funcs.len(), Default::default());
            for (callee, summary) in target.callees {
                self.callees.get_mut(callee.index()).into_iter().for_each(|known| *known = *summary);
            }
        }
    }

    pub(super) fn finish_labelling(&mut self) {
        if self.exposes_frame {
            self.slots.iter_mut().for_each(|slot| slot.escapes = true);
        }
        for slot in self.slots.iter().filter(|slot| !slot.escapes && slot.is_accessed()) {
            self.present |= if slot.is_mixed { PRIVATE_SLOT | MIXED_SLOT } else { PRIVATE_SLOT };
        }
        if self.guards_speculation {
            self.traits.iter_mut().for_each(|traits| *traits &= !LEARNS);
        }
    }

    /// The traits of the instruction of `point`, which is at `node`. It fills the rest of `point` in.
    #[inline]
    pub(super) fn label(&mut self, func: &mut Function, point: &mut Point, node: Node) -> Traits {
        let inst = point.inst;
        point.data = func.dfg.insts[inst];
        let opcode = point.data.opcode();
        let mut traits = self.opcode_traits.0[opcode as usize];
        let has_slot_operand = self.count_uses(func, point, traits);
        let dfg = &func.dfg;
        let results = if traits & (STORE | JUMP | BRANCH) == 0 { dfg.inst_results(inst) } else { &[] };
        for (index, &result) in results.iter().enumerate() {
            let facts = &mut self.values[result.index()];
            (facts.def, facts.ty) = (node, dfg.value_type(result));
            facts.sort = if index == 0 { opcode as u8 } else { NO_SORT };
            if !is_supported(facts.ty) {
                traits &= !(INST | EXPRESSION);
            }
        }
        (point.leads_to, point.index) =
            (results.first().map_or(NONE, |first| first.as_u32()), self.locations.len() as u32);
        match point.data {
            Data::Load { arg, flags, offset, .. } => {
                let ty = accessed_type(opcode, self.type_of(results[0]));
                return self.label_access(func, traits, (arg, offset.into()), ty, flags);
            }
            Data::Store { args, flags, offset, .. } => {
                let ty = accessed_type(opcode, self.type_of(args[0]));
                self.escape(args[0]);
                return self.label_access(func, traits, (args[1], offset.into()), ty, flags);
            }
            Data::StackAddr { stack_slot, offset, .. } => {
                let facts = &mut self.values[results[0].index()];
                (facts.root, facts.offset) = (Root::Slot(stack_slot), offset.into());
                self.slots[stack_slot.index()].escapes |= facts.ty != self.pointer;
            }
            Data::Binary { opcode: Opcode::Iadd, args: [a, b] }
                if self.type_of(a) == self.pointer
                    && (self.displace(func, results[0], a, b) || self.displace(func, results[0], b, a)) =>
            {
                return traits;
            }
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
            _ if traits & CLOBBERS != 0 => return self.label_barrier(func, inst, traits),
            _ => {}
        }
        if has_slot_operand {
            dfg.inst_values(inst).for_each(|value| self.escape(value));
        }
        traits
    }

    /// Also makes the operands look through aliases, and says whether one points into a slot.
    #[inline(always)]
    fn count_uses(&mut self, func: &mut Function, point: &mut Point, traits: Traits) -> bool {
        let inst = point.inst;
        let (mut has_alias, mut has_slot_operand, dfg) = (false, false, &func.dfg);
        let mut count = |mut value: Value| {
            if self.values[value.index()].def == NONE {
                (value, has_alias) = (dfg.resolve_aliases(value), true);
            }
            let facts = &mut self.values[value.index()];
            facts.uses += 1;
            has_slot_operand |= matches!(facts.root, Root::Slot(_));
        };
        match &point.data {
            Data::UnaryImm { .. } | Data::StackAddr { .. } => {}
            Data::Unary { arg, .. } | Data::Load { arg, .. } => count(*arg),
            Data::Binary { args, .. } | Data::IntCompare { args, .. } | Data::Store { args, .. } => {
                args.iter().copied().for_each(count);
            }
            data => {
                data.arguments(&dfg.value_lists).iter().copied().for_each(&mut count);
                for edge in data.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
                    edge.args(&dfg.value_lists).filter_map(|arg| arg.as_value()).for_each(&mut count);
                }
                super::uses::contexts(dfg, inst).for_each(count);
            }
        }
        if has_alias {
            resolve_operands(func, inst, traits);
            point.data = func.dfg.insts[inst];
        }
        has_slot_operand
    }

    #[inline]
    pub(super) fn escape(&mut self, value: Value) {
        if let Root::Slot(slot) = self.values[value.index()].root {
            self.slots[slot.index()].escapes = true;
        }
    }

    /// Notes that `sum` is `base` plus a constant, if `distance` is a small one.
    #[inline]
    fn displace(&mut self, func: &Function, sum: Value, base: Value, distance: Value) -> bool {
        let Some(Data::UnaryImm { imm, .. }) =
            self.definition(func, distance, Opcode::Iconst as u8).map(|point| point.data)
        else {
            return false;
        };
        let base = self.values[base.index()];
        let offset = signed(imm.bits() as u64, self.type_of(sum)).saturating_add(base.offset.into());
        let is_near = -Location::MAX_OFFSET < offset && offset < Location::MAX_OFFSET;
        if is_near {
            let facts = &mut self.values[sum.index()];
            (facts.root, facts.offset) = (base.root, offset as i32);
        }
        is_near
    }

    #[inline(always)]
    fn label_access(
        &mut self,
        func: &Function,
        traits: Traits,
        (address, offset): (Value, i64),
        ty: Type,
        flags: MemFlags,
    ) -> Traits {
        let (flags, base) = (func.dfg.mem_flags[flags], self.values[address.index()]);
        let (root, distance) = self.anchor(func, base.root);
        let location = Location::new(root, offset + i64::from(base.offset) + distance, ty, flags.alias_region());
        let Some(mut location) = location.filter(|_| self.type_of(address) == self.pointer) else {
            self.escape(address);
            return BARRIER | MAY_TRAP;
        };
        location.big_endian = flags.explicit_endianness().map_or(self.big_endian, |order| order == Endianness::Big);
        let in_slot = self.in_slot(location);
        match base.root {
            Root::Slot(slot) => {
                let (slot, access) = (&mut self.slots[slot.index()], (location.offset, ty));
                self.exposes_frame |= !in_slot;
                *(if traits & LOAD != 0 { &mut slot.readers } else { &mut slot.writers }) += 1;
                slot.is_mixed |= *slot.first_access.get_or_insert(access) != access;
            }
            Root::Value(_) => location.readonly = flags.readonly(),
        }
        self.locations.push(location);
        if flags.notrap() || in_slot { traits } else { traits | MAY_TRAP | OBSERVES }
    }

    /// Front ends write a fixed address anew for each access. Those near each other count from the first of them.
    #[inline]
    fn anchor(&mut self, func: &Function, root: Root) -> (Root, i64) {
        let Root::Value(value) = root else { return (root, 0) };
        let Some(own) = self.is_fixed(value).then(|| self.definition(func, value, self.sort_of(value))).flatten()
        else {
            return (root, 0);
        };
        let (area, distance) = match own.data {
            Data::UnaryImm { imm, .. } => {
                (imm.bits() as u64 >> ANCHOR_BITS << 1, imm.bits() & ((1 << ANCHOR_BITS) - 1))
            }
            Data::UnaryGlobalValue { global_value, .. } => (u64::from(global_value.as_u32()) << 1 | 1, 0),
            _ => return (root, 0),
        };
        let (first, start) = *self.anchors.entry(area).or_insert((value, distance));
        (Root::Value(first), distance - start)
    }

    fn label_barrier(&mut self, func: &Function, inst: Inst, mut traits: Traits) -> Traits {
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
            self.slots[slot.index()].escapes = true;
        }
        if data.opcode().is_return() {
            callee = Default::default();
        }
        let passed = dfg.inst_args(inst).len();
        for (index, value) in dfg.inst_values(inst).enumerate() {
            match self.values[value.index()].root {
                Root::Slot(slot) if index < passed && callee.borrows(index) => {
                    self.slots[slot.index()].readers += 1;
                    traits |= BORROWS;
                }
                _ => self.escape(value),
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

fn resolve_operands(func: &mut Function, inst: Inst, traits: Traits) {
    let dfg = &mut func.dfg;
    if traits & (JUMP | BRANCH | CALL) == 0 {
        for index in 0..dfg.inst_args(inst).len() {
            let resolved = dfg.resolve_aliases(dfg.inst_args(inst)[index]);
            dfg.inst_args_mut(inst)[index] = resolved;
        }
    } else {
        let resolved: smallvec::SmallVec<[Value; 16]> =
            dfg.inst_values(inst).map(|value| dfg.resolve_aliases(value)).collect();
        dfg.overwrite_inst_values(inst, resolved.into_iter());
    }
}

/// [`of_opcode`] as a table.
pub(super) struct OpcodeTraits(&'static [Traits; 256]);

impl Default for OpcodeTraits {
    fn default() -> OpcodeTraits {
        static TABLE: std::sync::LazyLock<[Traits; 256]> = std::sync::LazyLock::new(|| {
            let mut table = [0; 256];
            Opcode::all().iter().for_each(|&opcode| table[opcode as usize] = of_opcode(opcode));
            table
        });
        OpcodeTraits(&TABLE)
    }
}
