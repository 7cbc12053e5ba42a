//! The direct calls to a module's sealed functions.

use bitvec::{bitvec, vec::BitVec};
use cranelift_codegen::ir::{ExternalName, FuncRef, Function, Inst, InstructionData, UserFuncName};
use rustc_hash::FxHashMap;

use crate::model::instructions;

/// The callee of a `call`, `return_call` or `try_call`.
pub(super) fn direct_callee(func: &Function, inst: Inst) -> Option<FuncRef> {
    match func.dfg.insts[inst] {
        InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => Some(func_ref),
        _ => None,
    }
}

/// The name under which `callee` is defined. A patchable call has none, since the host may change it later.
pub(in crate::pass) fn callee_name(caller: &Function, callee: FuncRef) -> Option<UserFuncName> {
    let callee = &caller.dfg.ext_funcs[callee];
    match &callee.name {
        _ if callee.patchable => None,
        ExternalName::User(name) => Some(UserFuncName::User(caller.params.user_named_funcs()[*name].clone())),
        ExternalName::TestCase(name) => Some(UserFuncName::Testcase(name.clone())),
        ExternalName::LibCall(_) | ExternalName::KnownSymbol(_) => None,
    }
}

pub(super) fn called_names(func: &Function) -> impl Iterator<Item = UserFuncName> {
    instructions(func).filter_map(|inst| callee_name(func, direct_callee(func, inst)?))
}

/// Functions are known by their index in the module.
pub(super) struct CallGraph {
    /// `None` for a name that is defined twice.
    sealed: FxHashMap<UserFuncName, Option<usize>>,
    callees: Vec<Vec<usize>>,
    called: BitVec,
}

impl CallGraph {
    pub fn new(functions: &[Function], is_sealed: impl Fn(&UserFuncName) -> bool) -> Self {
        let mut graph = Self { sealed: FxHashMap::default(), callees: Vec::new(), called: bitvec![0; functions.len()] };
        for (index, func) in functions.iter().enumerate().filter(|(_, func)| is_sealed(&func.name)) {
            graph.sealed.entry(func.name.clone()).and_modify(|twice| *twice = None).or_insert(Some(index));
        }
        for func in functions {
            let callees: Vec<usize> = called_names(func).filter_map(|name| graph.index_of(&name)).collect();
            callees.iter().for_each(|&callee| graph.called.set(callee, true));
            graph.callees.push(callees);
        }
        graph
    }

    pub fn index_of(&self, name: &UserFuncName) -> Option<usize> {
        *self.sealed.get(name)?
    }

    pub fn is_called(&self, index: usize) -> bool {
        self.called[index]
    }

    /// Every function, in postorder.
    pub fn callees_first(&self) -> Vec<usize> {
        let mut order = Vec::with_capacity(self.callees.len());
        let mut seen = bitvec![0; self.callees.len()];
        let mut path = Vec::new();
        for root in 0..self.callees.len() {
            if !seen.replace(root, true) {
                path.push((root, self.callees[root].iter()));
            }
            while let Some((caller, callees)) = path.last_mut() {
                if let Some(&callee) = callees.find(|&&callee| !seen[callee]) {
                    seen.set(callee, true);
                    path.push((callee, self.callees[callee].iter()));
                } else {
                    order.push(*caller);
                    path.pop();
                }
            }
        }
        order
    }
}
