use super::{Model, PackedRoot};
use cranelift_codegen::ir::Value;
impl Model {
    #[inline]
    pub(super) fn escape(&mut self, value: Value) {
        self.escape_root(self.values[value].root);
    }

    #[inline(always)]
    pub(super) fn escape_root(&mut self, root: PackedRoot) {
        if let Some(slot) = root.slot() {
            self.slots[slot].escapes = true;
        }
    }
}
