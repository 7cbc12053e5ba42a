//! Definitions that are held back, to be optimized together.
//!
//! A function that the host has defined is at all times waiting, set aside as unused, or in the wrapped module. One
//! that is set aside moves on as soon as anything that has been defined refers to it.

use std::collections::BTreeMap;
use std::{fmt, mem};

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, UserExternalName, UserFuncName};
use cranelift_codegen::{Context, verify_function};
use cranelift_module::{FuncId, Linkage, Module, ModuleError, ModuleRelocTarget, ModuleResult};
use rustc_hash::FxHashSet;

use super::OptimizingModule;
use crate::pass::calls::mentioned_names;
use crate::pass::{ModuleOptions, Report};

/// Which functions a module that inlines must compile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// All of them, so that the host may ask for the address of any.
    All,
    /// Those that are not `Linkage::Local` or anonymous, and those that compiled code or data refers to. The host
    /// must not ask for the address of any other.
    Reachable,
}

/// A function's body, and how the host wanted it compiled.
struct Definition {
    func: Function,
    want_disasm: bool,
    control_plane: Option<ControlPlane>,
}

#[derive(Default)]
pub(super) struct Held {
    /// `None` while functions are defined at once.
    pub keep: Option<Keep>,
    pub threads: usize,
    waiting: Vec<(FuncId, Definition)>,
    /// Optimized, but not in the wrapped module: unused, or refused by it. With each, whether it has been changed and
    /// not yet handed over.
    set_aside: BTreeMap<FuncId, (Definition, bool)>,
    /// All that the host has defined.
    pub defined: FxHashSet<FuncId>,
    /// Those that something in the wrapped module may refer to.
    pub needed: FxHashSet<FuncId>,
}

/// Says which function an error is about, since the call that returns it names none.
#[derive(Debug)]
struct InFunction {
    name: String,
    cause: ModuleError,
}

impl fmt::Display for InFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "in function `{}`: {}", self.name, self.cause)
    }
}

impl std::error::Error for InFunction {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.cause)
    }
}

/// The name by which `Module::declare_func_in_func` calls a function.
fn name_of(id: FuncId) -> UserFuncName {
    UserFuncName::user(0, id.as_u32())
}

pub(super) fn id_of(name: &UserFuncName) -> Option<FuncId> {
    match *name {
        UserFuncName::User(UserExternalName { namespace: 0, index }) => Some(FuncId::from_u32(index)),
        _ => None,
    }
}

impl Held {
    /// Notes the functions that data or machine code refers to.
    pub fn need<'a>(&mut self, targets: impl Iterator<Item = &'a ModuleRelocTarget>) {
        self.needed.extend(targets.filter_map(|target| match *target {
            ModuleRelocTarget::User { namespace: 0, index } => Some(FuncId::from_u32(index)),
            ModuleRelocTarget::FunctionOffset(id, _) => Some(id),
            _ => None,
        }));
    }
}

impl<M: Module> OptimizingModule<M> {
    /// The errors that the wrapped module would give, if it knew what is held.
    pub(super) fn check_definable(&self, id: FuncId) -> ModuleResult<()> {
        if !self.linkage(id).is_definable() {
            Err(ModuleError::InvalidImportDefinition(self.name(id)))
        } else if self.held.defined.contains(&id) {
            Err(ModuleError::DuplicateDefinition(self.name(id)))
        } else {
            Ok(())
        }
    }

    /// Takes a copy, since a host may go on to read or reuse its context.
    pub(super) fn hold(&mut self, id: FuncId, context: &Context, plane: Option<&ControlPlane>) -> ModuleResult<()> {
        self.check_definable(id)?;
        if self.isa().flags().enable_verifier() {
            verify_function(&context.func, self.isa()).map_err(|errors| ModuleError::Compilation(errors.into()))?;
        }
        let mut func = context.func.clone();
        func.name = name_of(id);
        let definition = Definition { func, want_disasm: context.want_disasm, control_plane: plane.cloned() };
        self.held.waiting.push((id, definition));
        self.held.defined.insert(id);
        Ok(())
    }

    /// Optimizes the functions that [`inlining`](Self::inlining) has held back, and defines them in the wrapped
    /// module. `finalize_definitions` and `finish` begin with this.
    ///
    /// An error names the function that the wrapped module refused. That function stays held, and so every later call
    /// fails too, since other code may call it.
    pub fn define_held(&mut self) -> ModuleResult<()> {
        let mut due = self.optimize_waiting();
        due.extend(self.held.set_aside.keys().filter(|&&id| !self.may_leave_out(id)));
        let mut next = 0;
        while let Some(&id) = due.get(next) {
            next += 1;
            let Some((mut definition, is_raw)) = self.held.set_aside.remove(&id) else { continue };
            if is_raw {
                self.optimizer.hand_over_stale(&mut definition.func, self.inner.isa(), &mut self.workspace);
            }
            let mentioned = mentioned_names(&definition.func).filter_map(|name| id_of(&name));
            due.extend(mentioned.filter(|&callee| self.held.needed.insert(callee)));
            // A copy, since compiling changes a function even if it fails.
            let mut context = Context::for_function(definition.func.clone());
            context.want_disasm = definition.want_disasm;
            if let Err(cause) = self.compile(id, &mut context, definition.control_plane.as_mut()) {
                self.held.needed.insert(id);
                self.held.set_aside.insert(id, (definition, false));
                return Err(ModuleError::Backend(InFunction { name: self.name(id), cause }.into()));
            }
        }
        Ok(())
    }

    /// Sets all waiting functions aside in their final form, and lists the used ones in the host's order.
    fn optimize_waiting(&mut self) -> Vec<FuncId> {
        let mut waiting = mem::take(&mut self.held.waiting);
        if waiting.is_empty() {
            return Vec::new();
        }
        let ids = || waiting.iter().map(|(id, _)| *id);
        let options = ModuleOptions::default()
            .seal(ids().filter(|&id| self.linkage(id).is_final()).map(name_of))
            .local(ids().filter(|&id| self.may_leave_out(id)).map(name_of))
            .threads(self.held.threads);
        let options =
            self.assumed.iter().fold(options, |options, (id, summary)| options.assume(name_of(*id), *summary));
        let bodies = waiting.iter_mut().map(|(_, definition)| mem::replace(&mut definition.func, Function::new()));
        let mut functions: Vec<_> = bodies.collect();
        let reports = self.optimizer.optimize_module(&mut functions, self.inner.isa(), &options, &mut self.workspace);

        let set_aside = |(((id, definition), func), report): (((FuncId, Definition), Function), Report)| {
            self.report.merge(&report);
            let is_raw = report.is_unused() && report.total() > 0;
            self.held.set_aside.insert(id, (Definition { func, ..definition }, is_raw));
            (!report.is_unused()).then_some(id)
        };
        waiting.into_iter().zip(functions).zip(reports).filter_map(set_aside).collect()
    }

    fn may_leave_out(&self, id: FuncId) -> bool {
        self.held.keep == Some(Keep::Reachable) && self.linkage(id) == Linkage::Local && !self.held.needed.contains(&id)
    }

    /// The local functions that have been defined, but not compiled, since nothing needs them so far.
    pub fn left_out(&self) -> impl Iterator<Item = FuncId> {
        self.held.set_aside.keys().copied().filter(|&id| self.may_leave_out(id))
    }

    /// Compiles everything, for a host that is about to use the wrapped module in ways that cannot be seen from here.
    pub(super) fn release(&mut self) {
        self.held.keep = self.held.keep.and(Some(Keep::All));
        self.define_held_or_panic();
    }

    /// For methods that cannot return an error. To go on would leave calls to a function that is not there.
    pub(super) fn define_held_or_panic(&mut self) {
        if let Err(error) = self.define_held() {
            panic!("{error}; call `define_held` first to handle this error");
        }
    }

    fn linkage(&self, id: FuncId) -> Linkage {
        self.declarations().get_function_decl(id).linkage
    }

    fn name(&self, id: FuncId) -> String {
        self.declarations().get_function_decl(id).linkage_name(id).into_owned()
    }
}
