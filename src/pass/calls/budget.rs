//! How much inlining may add to a module, and to each of its functions.

use cranelift_codegen::ir::Function;

use super::body;
use super::graph::CallGraph;
use crate::model::instructions;

/// A smaller module gets the budget of one with so many instructions, since its size is of no concern.
const SMALL_MODULE: usize = 1000;
/// One function may grow by its own size and so many instructions, so that none takes the whole module's budget.
const SPARE_GROWTH: usize = 1000;
/// The default growth in percent. It only stops the worst cases, since each call has to pay for itself.
const GROWTH: u32 = 100;
/// The same after another inliner, which has kept the remaining calls for reasons that CLIF does not show.
const GROWTH_IF_INLINED: u32 = 5;
/// Every inliner takes a function of this size that calls nothing.
const SMALL_LEAF: usize = 30;
/// A module has been inlined if fewer than one in so many calls goes to a small leaf. LLVM leaves up to one
/// in 27, and C and Rust have at least one in 12 before it.
const CALLS_PER_LEAF: usize = 20;
/// With fewer calls, there may be none to a small leaf by chance.
const FEWEST_CALLS: usize = 100;

pub(super) struct Budget {
    /// In instructions, for the whole module.
    pub total: usize,
    pub is_already_inlined: bool,
    sizes: Vec<usize>,
}

impl Budget {
    /// A host that names a `percent` knows its module, so that nothing is guessed.
    pub fn new(functions: &[Function], graph: &CallGraph, percent: Option<u32>) -> Self {
        let sizes: Vec<_> = functions.iter().map(body::size).collect();
        let used = || (0..functions.len()).filter(|&index| graph.is_used(index));
        let is_leaf = |func: &Function| instructions(func).all(|inst| !func.dfg.insts[inst].opcode().is_call());
        let small_leaves = used().filter(|&index| sizes[index] <= SMALL_LEAF && is_leaf(&functions[index]));
        let to_leaves: usize = small_leaves.map(|index| graph.mentions(index)).sum();
        let calls: usize = used().map(|index| graph.mentions(index)).sum();
        let is_already_inlined = percent.is_none() && calls >= FEWEST_CALLS && to_leaves * CALLS_PER_LEAF < calls;

        let percent = percent.unwrap_or(if is_already_inlined { GROWTH_IF_INLINED } else { GROWTH });
        let size = used().map(|index| sizes[index]).sum::<usize>().max(SMALL_MODULE);
        Self { total: size.saturating_mul(percent as usize) / 100, is_already_inlined, sizes }
    }

    /// The most for one function.
    pub fn cap(&self, index: usize) -> usize {
        self.sizes[index] + SPARE_GROWTH
    }
}
