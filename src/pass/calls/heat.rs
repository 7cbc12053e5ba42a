//! Guesses how often each block runs. This guides choices, and nothing's correctness rests on it.
//!
//! A block is cold if it is marked so, if it leads only to a trap or to a call that never returns, or if only cold
//! blocks lead to it. A branch shares its runs evenly among its other targets, except that it seldom leaves a loop.

use cranelift_codegen::Context;
use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::{Block, Inst, Opcode};

/// The trips that a loop is taken to make: the usual guess of compilers without a profile.
const TRIPS: f32 = 8.0;
/// Loops deeper than this count no more, so that the numbers stay finite.
const DEEPEST: usize = 4;
/// A warm block stays warm, however many branches lead up to it.
const FEWEST_RUNS: f32 = 1e-6;

pub(super) struct Heat {
    runs: SecondaryMap<Block, f32>,
}

impl Heat {
    /// The analyses of `context` must be up to date.
    pub fn of(context: &Context, never_returns: impl Fn(Inst) -> bool) -> Heat {
        let (func, cfg, postorder) = (&context.func, &context.cfg, context.domtree.cfg_postorder());
        let ends = |inst| match func.dfg.insts[inst].opcode() {
            Opcode::Trap => true,
            opcode => opcode.is_call() && !opcode.is_branch() && never_returns(inst),
        };
        // A loop's header comes after its blocks, so no loop is doomed by what follows it, such as a call of `exit`.
        let mut doomed = EntitySet::new();
        for &block in postorder {
            let mut successors = cfg.succ_iter(block).peekable();
            let leads_to_doom = successors.peek().is_some() && successors.all(|next| doomed.contains(next));
            if leads_to_doom || func.layout.block_insts(block).any(ends) {
                doomed.insert(block);
            }
        }
        let (entry, loops) = (func.layout.entry_block(), &context.loop_analysis);
        let (mut runs, mut passed) = (SecondaryMap::<Block, f32>::new(), EntitySet::new());
        let may_run = |block| !doomed.contains(block) && !func.layout.is_cold(block);
        entry.into_iter().filter(|&entry| may_run(entry)).for_each(|entry| runs[entry] = 1.0);
        for &block in postorder.iter().rev() {
            passed.insert(block);
            if runs[block] == 0.0 {
                continue;
            }
            let depth = loops.loop_level(block).level();
            let trips = if loops.is_loop_header(block).is_some() { TRIPS } else { 1.0 };
            // Each exit of a loop is taken as if it were the only one, so that their sum needs a bound.
            let most = TRIPS.powi(depth.min(DEEPEST) as i32);
            let own = (runs[block] * trips).clamp(FEWEST_RUNS, most);
            runs[block] = own;
            let odds = |next| if loops.loop_level(next).level() < depth { 1.0 } else { TRIPS - 1.0 };
            let successors = || cfg.succ_iter(block).filter(|&next| may_run(next));
            let total: f32 = successors().map(odds).sum();
            successors().filter(|&next| !passed.contains(next)).for_each(|next| runs[next] += own * odds(next) / total);
        }
        Heat { runs }
    }

    /// How often `block` is likely to run for each call of its function.
    pub fn runs(&self, block: Block) -> f32 {
        self.runs[block]
    }

    pub fn is_cold(&self, block: Block) -> bool {
        self.runs[block] == 0.0
    }
}
