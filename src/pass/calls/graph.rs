//! Which of a module's functions refer to which of its sealed ones.

use bitvec::{bitvec, vec::BitVec};
use cranelift_codegen::ir::{FuncRef, Function, GlobalValueData, Inst, InstructionData, UserFuncName};
use rustc_hash::FxHashMap;

use super::ModuleOptions;
use crate::model::{Assumptions, defined_name, instructions};

/// The callee of a `call`, `return_call` or `try_call`.
pub(super) fn direct_callee(func: &Function, inst: Inst) -> Option<FuncRef> {
    match func.dfg.insts[inst] {
        InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => Some(func_ref),
        _ => None,
    }
}

/// The name under which `callee` is defined. A patchable call has none, since the host may change it later.
pub(in crate::pass) fn callee_name(caller: &Function, callee: FuncRef) -> Option<UserFuncName> {
    let callee = caller.dfg.ext_funcs.get(callee).filter(|callee| !callee.patchable)?;
    defined_name(caller, &callee.name)
}

pub(super) fn called_names(func: &Function) -> impl Iterator<Item = UserFuncName> {
    instructions(func).filter_map(|inst| callee_name(func, direct_callee(func, inst)?))
}

/// Every name that `func` calls or may take the address of, once for each time that it does.
pub(in crate::pass) fn mentioned_names(func: &Function) -> impl Iterator<Item = UserFuncName> {
    let functions = instructions(func).filter_map(|inst| match func.dfg.insts[inst] {
        InstructionData::FuncAddr { func_ref, .. } => Some(func_ref),
        _ => direct_callee(func, inst),
    });
    let functions = functions.filter_map(|callee| Some(&func.dfg.ext_funcs.get(callee)?.name));
    let symbols = func.global_values.values().filter_map(|global| match global {
        GlobalValueData::Symbol { name, .. } => Some(name),
        _ => None,
    });
    functions.chain(symbols).filter_map(|name| defined_name(func, name))
}

/// Functions are known by their index in the module. An address that is taken counts as a call, which it may become.
pub(super) struct CallGraph {
    /// `None` for a name that is defined twice.
    sealed: FxHashMap<UserFuncName, Option<usize>>,
    local: BitVec,
    callees: Vec<Vec<usize>>,
    /// How often the functions in `order` mention each one.
    mentions: Vec<usize>,
    /// The functions that are not local and all that they lead to, in postorder.
    order: Vec<usize>,
    /// Each function's place in `order`.
    places: Vec<Option<usize>>,
}

impl CallGraph {
    pub fn new(functions: &[Function], options: &ModuleOptions, assumed: &Assumptions) -> Self {
        let mut sealed = FxHashMap::default();
        for (index, func) in functions.iter().enumerate().filter(|(_, func)| options.sealed.contains(&func.name)) {
            sealed.entry(func.name.clone()).and_modify(|twice| *twice = None).or_insert(Some(index));
        }
        let index_of = |name: &UserFuncName| *sealed.get(name)?;
        let is_local = |func: &Function| options.local.contains(&func.name) && index_of(&func.name).is_some();
        let local: BitVec = functions.iter().map(is_local).collect();
        // A call through read-only data may become direct.
        let listed = |name: &UserFuncName| {
            assumed.data.get(name).into_iter().flat_map(|data| data.functions()).map(|entry| entry.name.clone())
        };
        let callees_of = |func| {
            mentioned_names(func)
                .flat_map(|name| listed(&name).chain([name]))
                .filter_map(|name| index_of(&name))
                .collect()
        };
        let callees: Vec<Vec<usize>> = functions.iter().map(callees_of).collect();
        let order = postorder(&callees, local.iter_zeros());
        let (mut mentions, mut places) = (vec![0; functions.len()], vec![None; functions.len()]);
        for (place, &index) in order.iter().enumerate() {
            places[index] = Some(place);
            callees[index].iter().for_each(|&callee| mentions[callee] += 1);
        }
        Self { sealed, local, callees, mentions, order, places }
    }

    pub fn index_of(&self, name: &UserFuncName) -> Option<usize> {
        *self.sealed.get(name)?
    }

    pub fn is_used(&self, index: usize) -> bool {
        self.places[index].is_some()
    }

    pub fn mentions(&self, index: usize) -> usize {
        self.mentions[index]
    }

    pub fn is_called(&self, index: usize) -> bool {
        self.mentions[index] > 0
    }

    /// Whether the function would be unused without the one instruction that mentions it.
    pub fn has_one_use(&self, index: usize) -> bool {
        self.local[index] && self.mentions[index] == 1
    }

    pub fn calls(&self, caller: usize, callee: usize) -> bool {
        self.callees[caller].contains(&callee)
    }

    /// The callees that are finished before `caller` begins: all but those that close a cycle.
    pub fn earlier_callees(&self, caller: usize) -> impl Iterator<Item = usize> {
        self.callees[caller].iter().copied().filter(move |&callee| self.places[callee] < self.places[caller])
    }

    /// The used functions by their height above the leaves, so that neighbours seldom wait for each other.
    pub fn callees_first(&self) -> Vec<usize> {
        let mut heights = vec![0; self.callees.len()];
        for &index in &self.order {
            heights[index] = self.earlier_callees(index).map(|callee| heights[callee] + 1).max().unwrap_or(0);
        }
        let mut order = self.order.clone();
        order.sort_by_key(|&index| heights[index]);
        order
    }
}

fn postorder(callees: &[Vec<usize>], roots: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut order = Vec::with_capacity(callees.len());
    let mut seen = bitvec![0; callees.len()];
    let mut path = Vec::new();
    for root in roots {
        if !seen.replace(root, true) {
            path.push((root, callees[root].iter()));
        }
        while let Some((caller, rest)) = path.last_mut() {
            if let Some(&callee) = rest.find(|&&callee| !seen[callee]) {
                seen.set(callee, true);
                path.push((callee, callees[callee].iter()));
            } else {
                order.push(*caller);
                path.pop();
            }
        }
    }
    order
}
