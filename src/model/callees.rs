//! What is known of a function's callees: the host's summaries, and the meaning of Cranelift's libcalls.

use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{
    ArgumentPurpose, ExternalName, FuncRef, Function, Inst, LibCall, Opcode, SigRef, Type, Value,
};

use super::assumptions::Callee;
use super::effects::{CONSTANT_CALLEE, ENDLESS_CALLEE, PURE_CALLEE, ROUTINE_CALLEE, SELF_CALLEE, Traits};
use super::position::refill;
use super::summary::Routine;
use super::{Model, Summary, Target, View};

#[derive(Default)]
pub(super) struct Callees {
    direct: cranelift_codegen::entity::PrimaryMap<FuncRef, Summary>,
    by_address: Vec<(u64, Summary)>,
    by_signature: Vec<(SigRef, Summary)>,
    /// Which kinds of callees the function declares.
    pub traits: Traits,
}

impl Model {
    pub(super) fn list_callees(&mut self, func: &Function, target: Target<'_>) {
        let Callees { direct, by_address, by_signature, traits } = &mut self.callees;
        refill(direct, func.dfg.ext_funcs.keys().map(|callee| of_libcall(func, callee, target.pointer)));
        for (callee, summary) in target.callees.iter().filter(|(_, summary)| *summary != Summary::default()) {
            direct.get_mut(*callee).into_iter().for_each(|known| *known = *summary);
        }
        let unpatchable = || func.dfg.ext_funcs.iter().filter(|(_, data)| !data.patchable);
        by_address.clear();
        by_signature.clear();
        for (callee, summary) in &target.assumed.callees {
            match callee {
                Callee::Address(address) => by_address.push((*address, *summary)),
                Callee::Signature(signature) => {
                    let equal = func.dfg.signatures.iter().filter(|(_, own)| *own == signature);
                    by_signature.extend(equal.map(|(own, _)| (own, *summary)));
                }
                Callee::LibCall(libcall) => {
                    let named = unpatchable().filter(|(_, data)| data.name == ExternalName::LibCall(*libcall));
                    named.for_each(|(own, _)| direct[own] = *summary);
                }
            }
        }
        for (name, summary) in &target.assumed.contracts {
            for (callee, _) in unpatchable() {
                if has_name(func, callee, &direct[callee], name.0) {
                    direct[callee] = direct[callee].and(*summary);
                }
            }
        }
        let kinds = |callee: &Summary| {
            PURE_CALLEE.when(callee.is_pure)
                | ROUTINE_CALLEE.when(callee.routine.is_some())
                | ENDLESS_CALLEE.when(callee.never_returns)
                | CONSTANT_CALLEE.when(callee.constant.is_some())
                | SELF_CALLEE.when(callee.is_itself)
        };
        *traits = direct.values().map(kinds).collect();
    }

    #[inline]
    pub fn summary(&self, callee: FuncRef) -> &Summary {
        self.callees.direct.get(callee).unwrap_or(&Summary::UNKNOWN)
    }

    /// What is known of the call `inst`. A tail call leaves the function, whatever its callee does.
    pub fn callee(&self, func: &Function, inst: Inst) -> &Summary {
        let (Callees { by_address, by_signature, .. }, dfg) = (&self.callees, &func.dfg);
        let known = match dfg.insts[inst] {
            InstructionData::Call { opcode: Opcode::Call, func_ref, .. } => Some(self.summary(func_ref)),
            InstructionData::TryCall { func_ref, .. } => {
                Some(self.summary(func_ref)).filter(|own| own.routine.is_none() && !own.unless_it_unwinds)
            }
            InstructionData::CallIndirect { opcode: Opcode::CallIndirect, sig_ref, .. } => {
                let definition = dfg.value_def(dfg.inst_args(inst)[0]).inst().map(|own| dfg.insts[own]);
                let is_called = |address: u64| matches!(definition, Some(InstructionData::UnaryImm { imm, .. }) if imm.bits() as u64 == address);
                let of_address = by_address.iter().rfind(|own| is_called(own.0)).map(|own| &own.1);
                of_address.or_else(|| by_signature.iter().rfind(|own| own.0 == sig_ref).map(|own| &own.1))
            }
            _ => None,
        };
        let is_inspected =
            || dfg.user_stack_map_entries(inst).is_some() || func.debug_tags.get(inst).iter().any(names_a_slot);
        // A collector or debugger can look at the frame, whatever the callee itself does.
        known.filter(|_| !is_inspected()).unwrap_or(&Summary::UNKNOWN)
    }

    pub fn is_named(&self, func: &Function, callee: FuncRef, name: &str) -> bool {
        !func.dfg.ext_funcs[callee].patchable && has_name(func, callee, self.summary(callee), name)
    }

    /// Whether the call `inst` could be one of `setjmp` or its like, which all give an integer.
    pub(super) fn may_return_twice(&self, func: &Function, inst: Inst) -> bool {
        let signature = func.dfg.call_signature(inst).map(|own| &func.dfg.signatures[own]);
        signature.is_some_and(|own| matches!(own.returns[..], [only] if only.value_type.is_int()))
            && *self.callee(func, inst) == Summary::UNKNOWN
    }
}

impl<'a> View<'a> {
    pub fn arguments(self, call: Inst) -> &'a [Value] {
        arguments(self.func, call)
    }
}

/// What `call` passes, without the address that an indirect one has first.
pub(super) fn arguments(func: &Function, call: Inst) -> &[Value] {
    let is_indirect =
        matches!(func.dfg.insts[call], InstructionData::CallIndirect { .. } | InstructionData::TryCallIndirect { .. });
    &func.dfg.inst_args(call)[usize::from(is_indirect)..]
}

fn names_a_slot(tag: &cranelift_codegen::ir::DebugTag) -> bool {
    matches!(tag, cranelift_codegen::ir::DebugTag::StackSlot(_))
}

/// Whether `callee` is the libcall or symbol of this name, or its summary has that class.
fn has_name(func: &Function, callee: FuncRef, summary: &Summary, name: &str) -> bool {
    summary.class == Some(name)
        || match &func.dfg.ext_funcs[callee].name {
            ExternalName::LibCall(libcall) => name.parse() == Ok(*libcall),
            ExternalName::TestCase(symbol) => symbol.raw() == name.as_bytes(),
            _ => false,
        }
}

/// Nothing is known of one that is declared with another signature than its own, or that the host may patch.
fn of_libcall(func: &Function, callee: FuncRef, pointer: Type) -> Summary {
    use LibCall::*;
    let (data, nothing) = (&func.dfg.ext_funcs[callee], Summary::default());
    let (ExternalName::LibCall(libcall), false) = (&data.name, data.patchable) else { return nothing };
    let signature = &func.dfg.signatures[data.signature];
    if signature.params.iter().any(|param| param.purpose != ArgumentPurpose::Normal) {
        return nothing;
    }
    let is_pointer = |index: usize| signature.params[index].value_type == pointer;
    let has_range = signature.params.len() == 3 && is_pointer(0) && is_pointer(2);
    let writes_range = has_range
        && matches!(&signature.returns[..], [] | [_] if signature.returns.iter().all(|own| own.value_type == pointer));
    let doing = |routine| Summary { routine: Some(routine), ..nothing }.does_not_keep(0);
    match libcall {
        Memcpy | Memmove if writes_range && is_pointer(1) => doing(Routine::Copy).does_not_keep(1),
        Memset if writes_range && signature.params[1].value_type.is_int() => doing(Routine::Fill),
        Memcmp if has_range && is_pointer(1) => nothing.writes_no_memory().does_not_keep(0).does_not_keep(1),
        CeilF32 | CeilF64 | FloorF32 | FloorF64 | TruncF32 | TruncF64 | NearestF32 | NearestF64 | FmaF32 | FmaF64 => {
            nothing.pure()
        }
        _ => nothing,
    }
}
