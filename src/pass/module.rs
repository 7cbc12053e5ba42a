//! A `cranelift_module::Module` that optimizes each function on its way in.

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{FuncRef, Function, GlobalValue, Signature, UserExternalName, UserFuncName};
use cranelift_codegen::isa::{TargetFrontendConfig, TargetIsa};
use cranelift_module::{
    DataDescription, DataId, FuncId, FuncOrDataId, Linkage, Module, ModuleDeclarations, ModuleReloc, ModuleResult,
};
use rustc_hash::FxHashMap;

use super::calls::callee_name;
use super::{Optimizer, Report, Summary, Workspace, clear_analyses};

/// Wraps a [`Module`], JIT or object, and optimizes every function that is defined through it.
///
/// Methods of the wrapped type itself, such as `finalize_definitions`, are reached through [`inner`](Self::inner),
/// [`inner_mut`](Self::inner_mut) and [`into_inner`](Self::into_inner).
pub struct OptimizingModule<M> {
    inner: M,
    optimizer: Optimizer,
    workspace: Workspace,
    assumed: FxHashMap<FuncId, Summary>,
    report: Report,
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
        }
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

    /// The wrapped module. Functions defined directly on it are not optimized.
    pub fn inner_mut(&mut self) -> &mut M {
        &mut self.inner
    }

    /// Unwraps the module.
    pub fn into_inner(self) -> M {
        self.inner
    }

    fn optimize(&mut self, context: &mut Context) {
        clear_analyses(context);
        let (func, isa) = (&mut context.func, self.inner.isa());
        let summary = |callee| match callee_name(func, callee)? {
            UserFuncName::User(UserExternalName { namespace: 0, index }) => self.assumed.get(&FuncId::from_u32(index)),
            _ => None,
        };
        let callees: Vec<_> =
            func.dfg.ext_funcs.keys().filter_map(|callee| Some((callee, *summary(callee)?))).collect();
        self.report.merge(&self.optimizer.optimize_with_summaries(func, isa, &callees, &mut self.workspace));
    }
}

// Provided methods are forwarded too, since `M` may override them.
impl<M: Module> Module for OptimizingModule<M> {
    fn define_function(&mut self, func: FuncId, context: &mut Context) -> ModuleResult<()> {
        self.optimize(context);
        self.inner.define_function(func, context)
    }

    fn define_function_with_control_plane(
        &mut self,
        func: FuncId,
        context: &mut Context,
        control_plane: &mut ControlPlane,
    ) -> ModuleResult<()> {
        self.optimize(context);
        self.inner.define_function_with_control_plane(func, context, control_plane)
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
        self.inner.define_function_bytes(func, alignment, bytes, relocs)
    }

    fn define_data(&mut self, data: DataId, description: &DataDescription) -> ModuleResult<()> {
        self.inner.define_data(data, description)
    }
}
