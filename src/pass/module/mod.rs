//! A `cranelift_module::Module` that optimizes each function on its way in.
#![allow(clippy::result_large_err, reason = "the error type is cranelift-module's")]

mod data;
mod held;
#[cfg(feature = "jit")]
mod jit;
#[cfg(feature = "object")]
mod object;

use std::ops::Deref;
use std::sync::Arc;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{FuncRef, Function, GlobalValue, Signature, UserFuncName};
use cranelift_codegen::isa::{TargetFrontendConfig, TargetIsa};
use cranelift_module::{
    DataDescription, DataId, FuncId, FuncOrDataId, Linkage, Module, ModuleDeclarations, ModuleReloc, ModuleResult,
};
use rustc_hash::FxHashMap;

pub use self::held::Keep;
use self::held::{Held, id_of};
use super::calls::callee_name;
use super::{Optimizer, Report, Summary, Workspace, clear_analyses};

type Listener = Box<dyn FnMut(FuncId, &Context) + Send + Sync>;

/// Wraps a [`Module`], JIT or object, and optimizes every function that is defined through it.
///
/// Methods that only read the wrapped module, such as `get_finalized_function`, work on the wrapper. The feature `jit`
/// adds `finalize_definitions`, and `object` adds `finish`. Others are reached through [`inner_mut`](Self::inner_mut)
/// and [`into_inner`](Self::into_inner).
pub struct OptimizingModule<M> {
    inner: M,
    optimizer: Optimizer,
    workspace: Workspace,
    assumed: FxHashMap<FuncId, Summary>,
    report: Report,
    held: Held,
    listeners: Vec<Listener>,
}

impl<M: Module> OptimizingModule<M> {
    /// Wraps `inner`, with the default optimizer.
    pub fn new(inner: M) -> Self {
        Self::with_optimizer(inner, Optimizer::default())
    }

    /// Wraps `inner`, with `optimizer`. Its clones are cheap, and share their rules and fuel.
    pub fn with_optimizer(inner: M, optimizer: Optimizer) -> Self {
        Self {
            inner,
            optimizer,
            workspace: Workspace::default(),
            assumed: FxHashMap::default(),
            report: Report::default(),
            held: Held::default(),
            listeners: Vec::new(),
        }
    }

    /// Holds definitions back until [`define_held`](Self::define_held), and then optimizes them together, as
    /// [`Optimizer::optimize_module`] does. All but `Linkage::Preemptible` functions may be inlined.
    ///
    /// `define_function` then compiles nothing, so `Context::compiled_code` is not set after it: see
    /// [`on_compiled`](Self::on_compiled).
    #[must_use]
    pub fn inlining(mut self, keep: Keep) -> Self {
        // Whatever has been defined so far may refer to any of these.
        self.held.needed.extend(self.inner.declarations().get_functions().map(|(id, _)| id));
        self.held.keep = Some(keep);
        self
    }

    /// Optimizes up to this many held functions at once. The default is 1, which starts no thread.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.held.threads = threads;
        self
    }

    /// Shows `listener` the context of each function just after it has been compiled, for a host that needs its
    /// `compiled_code()`: stack maps, traps, unwind information or a disassembly.
    #[must_use]
    pub fn on_compiled(mut self, listener: impl FnMut(FuncId, &Context) + Send + Sync + 'static) -> Self {
        self.listeners.push(Box::new(listener));
        self
    }

    /// Promises that `callee`, such as a helper of the runtime, behaves as `summary` says, so that functions defined
    /// from now on are optimized across calls to it. A false promise miscompiles them.
    pub fn assume(&mut self, callee: FuncId, summary: Summary) {
        self.assumed.insert(callee, summary);
    }

    /// What has fired in all functions so far.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The wrapped module.
    pub fn inner(&self) -> &M {
        &self.inner
    }

    /// The wrapped module, once every held function is in it. Functions defined directly on it are not optimized, and
    /// no function is left out from now on.
    ///
    /// # Panics
    ///
    /// If [`define_held`](Self::define_held) fails, which it cannot without [`inlining`](Self::inlining).
    pub fn inner_mut(&mut self) -> &mut M {
        self.release();
        &mut self.inner
    }

    /// Unwraps the module, once every held function is in it, even those that were left out.
    ///
    /// # Panics
    ///
    /// If [`define_held`](Self::define_held) fails, which it cannot without [`inlining`](Self::inlining).
    pub fn into_inner(mut self) -> M {
        self.release();
        self.inner
    }

    fn define(&mut self, id: FuncId, context: &mut Context, plane: Option<&mut ControlPlane>) -> ModuleResult<()> {
        if self.held.keep.is_some() {
            return self.hold(id, context, plane.as_deref());
        }
        self.optimize(context);
        self.compile(id, context, plane)
    }

    fn compile(&mut self, id: FuncId, context: &mut Context, plane: Option<&mut ControlPlane>) -> ModuleResult<()> {
        match plane {
            Some(plane) => self.inner.define_function_with_control_plane(id, context, plane)?,
            None => self.inner.define_function(id, context)?,
        }
        self.listeners.iter_mut().for_each(|listener| listener(id, context));
        Ok(())
    }

    fn optimize(&mut self, context: &mut Context) {
        clear_analyses(context);
        let (func, isa) = (&mut context.func, self.inner.isa());
        let summary = |callee| self.assumed.get(&id_of(&callee_name(func, callee)?)?);
        let callees: Vec<_> =
            func.dfg.ext_funcs.keys().filter_map(|callee| Some((callee, *summary(callee)?))).collect();
        self.report.merge(&self.optimizer.optimize_with_summaries(func, isa, &callees, &mut self.workspace));
    }
}

// There is no `DerefMut`, through which a host could finalize the module while functions are held.
impl<M> Deref for OptimizingModule<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.inner
    }
}

// Provided methods are forwarded too, since `M` may override them.
impl<M: Module> Module for OptimizingModule<M> {
    fn define_function(&mut self, func: FuncId, context: &mut Context) -> ModuleResult<()> {
        self.define(func, context, None)
    }

    fn define_function_with_control_plane(
        &mut self,
        func: FuncId,
        context: &mut Context,
        control_plane: &mut ControlPlane,
    ) -> ModuleResult<()> {
        self.define(func, context, Some(control_plane))
    }

    fn isa(&self) -> &dyn TargetIsa {
        self.inner.isa()
    }

    fn declarations(&self) -> &ModuleDeclarations {
        self.inner.declarations()
    }

    fn get_name(&self, name: &str) -> Option<FuncOrDataId> {
        self.inner.get_name(name)
    }

    fn target_config(&self) -> TargetFrontendConfig {
        self.inner.target_config()
    }

    fn make_context(&self) -> Context {
        self.inner.make_context()
    }

    fn clear_context(&self, context: &mut Context) {
        self.inner.clear_context(context)
    }

    fn make_signature(&self) -> Signature {
        self.inner.make_signature()
    }

    fn clear_signature(&self, signature: &mut Signature) {
        self.inner.clear_signature(signature)
    }

    fn declare_function(&mut self, name: &str, linkage: Linkage, signature: &Signature) -> ModuleResult<FuncId> {
        self.inner.declare_function(name, linkage, signature)
    }

    fn declare_anonymous_function(&mut self, signature: &Signature) -> ModuleResult<FuncId> {
        self.inner.declare_anonymous_function(signature)
    }

    fn declare_data(&mut self, name: &str, linkage: Linkage, writable: bool, tls: bool) -> ModuleResult<DataId> {
        self.inner.declare_data(name, linkage, writable, tls)
    }

    fn declare_anonymous_data(&mut self, writable: bool, tls: bool) -> ModuleResult<DataId> {
        self.inner.declare_anonymous_data(writable, tls)
    }

    fn declare_func_in_func(&mut self, callee: FuncId, func: &mut Function) -> FuncRef {
        self.inner.declare_func_in_func(callee, func)
    }

    fn declare_data_in_func(&self, data: DataId, func: &mut Function) -> GlobalValue {
        self.inner.declare_data_in_func(data, func)
    }

    fn declare_func_in_data(&self, func: FuncId, description: &mut DataDescription) -> FuncRef {
        self.inner.declare_func_in_data(func, description)
    }

    fn declare_data_in_data(&self, data: DataId, description: &mut DataDescription) -> GlobalValue {
        self.inner.declare_data_in_data(data, description)
    }

    fn define_function_bytes(
        &mut self,
        func: FuncId,
        alignment: u64,
        bytes: &[u8],
        relocs: &[ModuleReloc],
    ) -> ModuleResult<()> {
        self.check_definable(func)?;
        self.inner.define_function_bytes(func, alignment, bytes, relocs)?;
        if self.held.keep.is_some() {
            self.held.defined.insert(func);
            self.held.need(relocs.iter().map(|reloc| &reloc.name));
        }
        Ok(())
    }

    fn define_data(&mut self, data: DataId, description: &DataDescription) -> ModuleResult<()> {
        self.held.need(description.function_decls.values().chain(description.data_decls.values()));
        self.inner.define_data(data, description)?;
        if let Some(contents) = self.read_only(data, description) {
            Arc::make_mut(&mut self.optimizer.assumed)
                .data
                .insert(UserFuncName::user(1, data.as_u32()), contents.into());
        }
        Ok(())
    }
}
