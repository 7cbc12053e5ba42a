//! Withdraws the `can_move` promises that a rewrite could make false.
//!
//! `can_move` lets Cranelift run a load wherever its address is available. That may be true only because the address
//! comes into being after some check, and any rewrite can make it available earlier: by replacing it, or by clearing
//! the way for Cranelift to. An address that is available from the entry on cannot become so any earlier.

use cranelift_codegen::ir::{Function, Inst, InstructionData, MemFlags, Opcode, Value, ValueDef};

use crate::model::effects::{self, EXPRESSION, PURE};
use crate::model::{instructions, release};

/// How many definitions are followed from one address. Giving up only costs a promise.
const MOST_DEFINITIONS: u32 = 32;

/// The loads whose promise has been withdrawn, with the flags that they had.
#[derive(Default)]
pub(crate) struct Withdrawn(Vec<(Inst, MemFlags)>);

impl Withdrawn {
    /// To be called before the first rewrite. The table of flags must have room for a second form of each.
    pub fn from(func: &mut Function) -> Withdrawn {
        let table = &func.dfg.mem_flags;
        let mut handles = (0..).map_while(MemFlags::with_number).take_while(|handle| table.is_valid(*handle));
        if !handles.any(|handle| table[handle].can_move()) {
            return Withdrawn::default();
        }
        let is_at_risk = |inst| match func.dfg.insts[inst] {
            InstructionData::Load { arg, flags, .. } if table[flags].can_move() => {
                (!is_available_at_entry(func, arg, &mut { MOST_DEFINITIONS })).then_some((inst, flags))
            }
            _ => None,
        };
        let loads: Vec<_> = instructions(func).filter_map(is_at_risk).collect();
        for &(load, flags) in &loads {
            let old = func.dfg.mem_flags[flags];
            let pinned = func.dfg.mem_flags.insert_unchecked(release::pinned(old, old.readonly()));
            set_flags(func, load, pinned);
        }
        Withdrawn(loads)
    }

    /// For a function that nothing has changed after all.
    pub fn restore(self, func: &mut Function) {
        self.0.into_iter().for_each(|(load, flags)| set_flags(func, load, flags));
    }
}

fn set_flags(func: &mut Function, load: Inst, flags: MemFlags) {
    *func.dfg.insts[load].memflags_mut().expect("a load has flags") = flags;
}

/// Whether Cranelift could compute `value` in the entry block.
fn is_available_at_entry(func: &Function, value: Value, budget: &mut u32) -> bool {
    let inst = match func.dfg.value_def(value) {
        ValueDef::Param(block, _) => return Some(block) == func.layout.entry_block(),
        ValueDef::Result(inst, _) if *budget > 0 => inst,
        _ => return false,
    };
    *budget -= 1;
    let floats = match func.dfg.insts[inst] {
        InstructionData::Load { opcode: Opcode::Load, flags, .. } => {
            let flags = func.dfg.mem_flags[flags];
            flags.can_move() && flags.readonly() && flags.notrap()
        }
        data => (PURE | EXPRESSION).is_subset(effects::of_opcode(data.opcode())),
    };
    floats && func.dfg.inst_args(inst).iter().all(|operand| is_available_at_entry(func, *operand, budget))
}
