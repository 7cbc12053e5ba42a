//! The methods of `ObjectModule` that change it.

use cranelift_module::Module;
use cranelift_object::{ObjectModule, ObjectProduct};

use super::OptimizingModule;

impl OptimizingModule<ObjectModule> {
    /// [`define_held`](Self::define_held), and then [`ObjectModule::finish`].
    ///
    /// # Panics
    ///
    /// If `define_held` fails. Call that first to get the error.
    pub fn finish(mut self) -> ObjectProduct {
        self.define_held_or_panic();
        // Each local symbol must have a definition. Nothing refers to these, so they need no code.
        for id in self.left_out().collect::<Vec<_>>() {
            self.inner.define_function_bytes(id, 1, &[], &[]).expect("it is local, and has no other definition");
        }
        self.inner.finish()
    }
}
