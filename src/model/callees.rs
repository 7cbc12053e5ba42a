//! What is known of a function's callees: the host's summaries, and the meaning of Cranelift's libcalls.

use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{ArgumentPurpose, ExternalName, FuncRef, Function, LibCall, Type};

use super::summary::Routine;
use super::{Model, Summary, Target};

impl Model {
    pub(super) fn list_callees(&mut self, func: &Function, target: Target<'_>) {
        super::position::refill(
            &mut self.callees,
            func.dfg.ext_funcs.keys().map(|callee| of_libcall(func, callee, target.pointer)),
        );
        for (callee, summary) in target.callees.iter().filter(|(_, summary)| *summary != Summary::default()) {
            self.callees.get_mut(*callee).into_iter().for_each(|known| *known = *summary);
        }
    }

    pub fn summary(&self, callee: FuncRef) -> Summary {
        self.callees.get(callee).copied().unwrap_or_default()
    }

    pub fn callee(&self, data: &InstructionData) -> Summary {
        match data {
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                self.summary(*func_ref)
            }
            _ => Summary::default(),
        }
    }

    /// Whether `callee` is the libcall or symbol of this name, or its summary has that class.
    pub fn is_named(&self, func: &Function, callee: FuncRef, name: &str) -> bool {
        self.summary(callee).class == Some(name)
            || match &func.dfg.ext_funcs[callee].name {
                ExternalName::LibCall(libcall) => name.parse() == Ok(*libcall),
                ExternalName::TestCase(symbol) => symbol.raw() == name.as_bytes(),
                _ => false,
            }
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
