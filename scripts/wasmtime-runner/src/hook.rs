//! What Wasmtime calls just before it compiles each function.

use std::sync::Mutex;

use clif_rules::{Optimizer, Report, Workspace};

/// The optimizer, and what it has done so far.
#[derive(Default)]
pub struct Pass {
    optimizer: Optimizer,
    workspace: Workspace,
    pub functions: u64,
    pub report: Report,
}

static PASS: Mutex<Option<Pass>> = Mutex::new(None);

pub fn install() {
    wasmtime_internal_cranelift::HOOK.get_or_init(|| {
        |context, isa| {
            if let Some(pass) = &mut *PASS.lock().unwrap() {
                pass.report.merge(&pass.optimizer.optimize_context(context, isa, &mut pass.workspace));
                pass.functions += 1;
            }
        }
    });
}

/// Optimizes every function that `work` compiles.
pub fn optimizing<T>(work: impl FnOnce() -> T) -> (T, Pass) {
    *PASS.lock().unwrap() = Some(Pass::default());
    let result = work();
    (result, PASS.lock().unwrap().take().expect("calls do not nest"))
}
