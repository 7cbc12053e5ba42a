//! The plan of a random program: a tree of steps, each with the seed of its own details.
//!
//! Every recipe gives a program that is valid, ends or settles in a loop, and keeps the promises of its flags. Shrinking edits the recipe
//! and not the program, so it cannot slip into undefined behaviour, and dropping a step leaves the others as they were.

use fastrand::Rng;

#[derive(Clone, Debug)]
pub(in crate::filetest) struct Recipe {
    /// The entry comes first, and a routine calls only later ones.
    pub(super) routines: Vec<Routine>,
    /// Decides the arguments of the calls.
    pub(super) call_seed: u64,
    pub(super) tail_calls: bool,
    /// Whether each instruction that may trap has a source location of its own.
    pub(super) locates_traps: bool,
    /// Whether the last routine has a stack limit. Its callers have none, so its frame and its check must stay.
    pub(super) limits_stack: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Routine {
    /// Decides where variables live, and the few places and conditions that the steps keep coming back to.
    pub seed: u64,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub kind: Kind,
    pub seed: u64,
    pub bodies: Vec<Vec<Step>>,
}

/// Each kind is described at the method of the emitter that has its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Compute,
    ConstantChain,
    SetConstant,
    Divide,
    Select,
    Float,
    Observe,
    Check,
    Idiom,
    Load,
    Store,
    Update,
    CopyStruct,
    MoveBytes,
    CopyChain,
    LongCopies,
    ReadTable,
    CallFixture,
    EscapeLate,
    RoundTwice,
    SetPointer,
    Escape,
    Atomic,
    GuardedLoad,
    MovableLoad,
    StoreNeighbours,
    TrapOnBothArms,
    Spin,
    CallOutside,
    Safepoint,
    CallRoutine,
    TwinEdges,
    Break,
    Leave,
    AccessTwice,
    NullCheck,
    SetOnOnePath,
    CountedLoop,
    LoopThroughMemory,
    DeadEnd,
    TryCall,
    IfElse,
    IrreducibleLoop,
    Switch,
    FlagThenBranch,
}

/// Each kind with its weight and its number of bodies.
const KINDS: &[(Kind, u32, usize)] = &[
    (Kind::Compute, 8, 0),
    (Kind::ConstantChain, 4, 0),
    (Kind::SetConstant, 4, 0),
    (Kind::Divide, 6, 0),
    (Kind::Select, 3, 0),
    (Kind::Float, 1, 0),
    (Kind::Observe, 4, 0),
    (Kind::Check, 5, 0),
    (Kind::Idiom, 13, 0),
    (Kind::Load, 16, 0),
    (Kind::Store, 16, 0),
    (Kind::Update, 6, 0),
    (Kind::CopyStruct, 2, 0),
    (Kind::MoveBytes, 4, 0),
    (Kind::CopyChain, 1, 0),
    (Kind::LongCopies, 2, 0),
    (Kind::ReadTable, 1, 0),
    (Kind::CallFixture, 3, 0),
    (Kind::EscapeLate, 2, 0),
    (Kind::RoundTwice, 1, 0),
    (Kind::SetPointer, 2, 0),
    (Kind::Escape, 2, 0),
    (Kind::Atomic, 4, 0),
    (Kind::GuardedLoad, 1, 0),
    (Kind::MovableLoad, 2, 0),
    (Kind::StoreNeighbours, 2, 0),
    (Kind::TrapOnBothArms, 2, 0),
    (Kind::Spin, 1, 0),
    (Kind::CallOutside, 6, 0),
    (Kind::Safepoint, 1, 0),
    (Kind::CallRoutine, 8, 0),
    (Kind::TwinEdges, 1, 0),
    (Kind::Break, 2, 0),
    (Kind::Leave, 2, 1),
    (Kind::AccessTwice, 10, 1),
    (Kind::NullCheck, 3, 1),
    (Kind::SetOnOnePath, 1, 1),
    (Kind::CountedLoop, 10, 1),
    (Kind::LoopThroughMemory, 1, 1),
    (Kind::DeadEnd, 1, 1),
    (Kind::TryCall, 1, 1),
    (Kind::IfElse, 12, 2),
    (Kind::IrreducibleLoop, 1, 2),
    (Kind::Switch, 2, 3),
    (Kind::FlagThenBranch, 2, 4),
];

const DEEPEST_NESTING: usize = 3;

impl Recipe {
    pub fn random(rng: &mut Rng) -> Recipe {
        let count = [1, 1, 1, 2, 3][rng.usize(..5)];
        let mut routines: Vec<_> =
            (0..count).map(|index| Routine::random(rng, index == 0, index + 1 < count)).collect();
        let limits_stack = count > 1 && rng.u8(..4) == 0;
        if limits_stack && rng.bool() {
            // The check is then all that a caller could overlook.
            routines[count - 1].steps.clear();
        }
        Recipe {
            routines,
            call_seed: rng.u64(..),
            tail_calls: rng.u8(..4) == 0,
            locates_traps: rng.bool(),
            limits_stack,
        }
    }

    /// Whether some call of the program may never end.
    pub(super) fn may_spin(&self) -> bool {
        fn spins(steps: &[Step]) -> bool {
            let is_endless = |step: &Step| matches!(step.kind, Kind::Spin | Kind::DeadEnd);
            steps.iter().any(|step| is_endless(step) || step.bodies.iter().any(|body| spins(body)))
        }
        self.routines.iter().any(|routine| spins(&routine.steps))
    }
}

impl Routine {
    fn random(rng: &mut Rng, is_entry: bool, has_callees: bool) -> Routine {
        // Each routine does without many kinds. Otherwise some barrier would stand in the way of nearly every rule.
        let is_used = |kind: Kind, rng: &mut Rng| if kind == Kind::CallRoutine { has_callees } else { rng.u8(..5) < 3 };
        let mut menu: Vec<_> = KINDS.iter().copied().filter(|(kind, ..)| is_used(*kind, rng)).collect();
        menu.extend([(Kind::Load, 4, 0), (Kind::Store, 4, 0)]);
        let budget = if is_entry { rng.usize(2..16) } else { rng.usize(1..6) };
        let mut planner = Planner { rng, menu, budget, earlier: Vec::new() };
        let mut steps = planner.steps(budget, 0);
        // What nothing looks at in the end cannot show a mistake.
        let look =
            |_| Step { kind: [Kind::Observe, Kind::Load][rng.usize(..2)], seed: rng.u64(..), bodies: Vec::new() };
        steps.extend((0..3).map(look));
        Routine { seed: rng.u64(..), steps }
    }
}

struct Planner<'a> {
    rng: &'a mut Rng,
    menu: Vec<(Kind, u32, usize)>,
    /// The steps that the routine may still get.
    budget: usize,
    earlier: Vec<(Kind, u64, usize)>,
}

impl Planner<'_> {
    fn steps(&mut self, count: usize, depth: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        while steps.len() < count && self.budget > 0 {
            // Doing the very same thing again is what makes code redundant.
            let repeated = self.rng.choice(&self.earlier).copied().filter(|_| self.rng.u8(..6) == 0);
            let (kind, seed, body_count) = repeated.unwrap_or_else(|| self.fresh());
            if body_count > 0 && depth == DEEPEST_NESTING {
                continue;
            }
            self.budget -= 1;
            self.earlier.push((kind, seed, body_count));
            let body = |_| {
                let length = match kind {
                    Kind::AccessTwice => self.rng.usize(1..3),
                    _ if body_count == 1 => self.rng.usize(1..5),
                    _ => self.rng.usize(..3),
                };
                self.steps(length, depth + 1)
            };
            steps.push(Step { kind, seed, bodies: (0..body_count).map(body).collect() });
        }
        steps
    }

    fn fresh(&mut self) -> (Kind, u64, usize) {
        let mut ticket = self.rng.u32(..self.menu.iter().map(|(_, weight, _)| weight).sum::<u32>());
        for (kind, weight, body_count) in &self.menu {
            if ticket < *weight {
                return (*kind, self.rng.u64(..), *body_count);
            }
            ticket -= weight;
        }
        unreachable!("the ticket is below the sum of the weights")
    }
}
