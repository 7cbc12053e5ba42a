//! The methods of `JITModule` that change it.

use cranelift_jit::JITModule;
use cranelift_module::ModuleResult;

use super::OptimizingModule;

impl OptimizingModule<JITModule> {
    /// [`define_held`](Self::define_held), and then [`JITModule::finalize_definitions`].
    pub fn finalize_definitions(&mut self) -> ModuleResult<()> {
        self.define_held()?;
        self.inner.finalize_definitions()
    }
}
