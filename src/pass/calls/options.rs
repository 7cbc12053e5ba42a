//! What a host promises about a module, and what it allows the optimizer to spend on it.

use cranelift_codegen::ir::UserFuncName;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::pass::Summary;

/// What a host promises about the functions of a module, for
/// [`Optimizer::optimize_module`](crate::Optimizer::optimize_module).
///
/// The default promises nothing, so that every call stays a barrier.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModuleOptions {
    pub(super) sealed: FxHashSet<UserFuncName>,
    pub(super) local: FxHashSet<UserFuncName>,
    pub(super) assumed: FxHashMap<UserFuncName, Summary>,
    pub(super) growth_percent: Option<u32>,
    pub(super) threads: usize,
}

impl Default for ModuleOptions {
    fn default() -> Self {
        let (sealed, local, assumed) = Default::default();
        Self { sealed, local, assumed, growth_percent: None, threads: 1 }
    }
}

impl ModuleOptions {
    /// Promises that these functions are never replaced, by the linker or at run time. Only they are inlined and
    /// summarized. A name that two functions of the module share is ignored.
    pub fn seal(mut self, names: impl IntoIterator<Item = UserFuncName>) -> Self {
        self.sealed.extend(names);
        self
    }

    /// Seals these functions, and promises that only the functions of the module refer to them: no data, no other
    /// module and not the host. Their only call is inlined, and [`Report::is_unused`](crate::Report::is_unused) says
    /// which of them to drop.
    pub fn local(mut self, names: impl IntoIterator<Item = UserFuncName>) -> Self {
        for name in names {
            self.sealed.insert(name.clone());
            self.local.insert(name);
        }
        self
    }

    /// Promises that the function called `name`, such as a helper of the runtime, behaves as `summary` says.
    /// This is not checked, and a false promise miscompiles its callers.
    pub fn assume(mut self, name: UserFuncName, summary: Summary) -> Self {
        self.assumed.insert(name, summary);
        self
    }

    /// Lets inlining add at most this share to the module's instructions. The default is 100, or 5 for a module
    /// that seems to have been inlined already, and a small module counts as 1,000 instructions. With 0, only bodies
    /// no larger than their call are inlined, and the only call of a local function.
    pub fn growth_percent(mut self, percent: u32) -> Self {
        self.growth_percent = Some(percent);
        self
    }

    /// Optimizes up to this many functions at once, on the calling thread and on others that end with the call. The
    /// default is 1, and the output is the same for any number. An optimizer with fuel always uses one.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }
}
