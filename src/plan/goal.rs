//! Plans: formulas put in an order in which they can be run, with each variable bound at a known place.

use std::sync::Arc;

use cranelift_codegen::ir::Opcode;

use super::{Function, Predicate};
use crate::logic;
use crate::model::Datum;
use crate::model::effects::Traits;

/// A variable's place in the frame of its rule or definition.
pub(crate) type Register = u8;

#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Any,
    /// The first mention of a variable.
    Bind(Register),
    Read(Register),
    Literal(Datum),
    Apply(Function, Box<[Operand]>),
}

#[derive(Clone, Debug)]
pub(crate) struct InstructionPlan {
    /// The opcode, if it is a literal.
    pub known: Option<Opcode>,
    pub opcode: Operand,
    pub ty: Option<Operand>,
    pub prefix: Option<Operand>,
    pub operands: Box<[Operand]>,
    pub open: bool,
    pub results: Box<[Operand]>,
}

/// A predicate's arguments, in order: those that it needs, and those that it finds.
#[derive(Clone, Debug)]
pub(crate) struct PrimitivePlan {
    pub predicate: Predicate,
    pub inputs: Box<[Operand]>,
    pub outputs: Box<[Operand]>,
}

/// Something to show at a node. It has any number of solutions, each of which binds the same variables.
#[derive(Clone, Debug)]
pub(crate) enum Goal {
    /// The node has one of these traits.
    Class(Traits),
    /// Matches this node's instruction, or the one that defines the operand.
    Instruction(Option<Operand>, Box<InstructionPlan>),
    /// Matches the result and the expression of this node, or of the operand's definition.
    Expression(Option<Operand>, Box<[Operand; 2]>),
    IsParam(Operand),
    Primitive(PrimitivePlan),
    /// Evaluates the first and matches the second against it.
    Equal(Box<[Operand; 2]>),
    Not(Goals),
    /// Has at most one solution, whose bindings nothing reads.
    Once(Goals),
    AllNext {
        past: bool,
        goals: Goals,
    },
    Check(Question),
    /// Looks a fact or recursive label up in its table.
    Tabled(usize, Box<[Operand]>),
    /// The rest can have several solutions.
    Choice(Choice),
    /// The goals of a shipped rule as a Rust function, by its number. No other goal stands beside it.
    Compiled(usize),
}

pub(crate) type Goals = Box<[Goal]>;

#[derive(Clone, Debug)]
pub(crate) enum Choice {
    Any(Box<[Goals]>),
    Param(Operand),
    Decl(Operand),
    Primitive(PrimitivePlan),
    Search(Nodes, Goals),
    /// Drops solutions that repeat what these registers held in an earlier one.
    Distinct(Box<[Register]>, Goals),
    /// Binds the missing arguments of a fact to those that a clause could give, by an index into `Program::guesses`.
    Guess(usize, Box<[Operand]>),
}

/// Where to look for a solution.
#[derive(Clone, Debug)]
pub(crate) enum Nodes {
    All(Traits),
    Named(Operand),
    Defining(Register),
    Using(Register),
    /// The accesses with the same root as a location.
    Near(Register),
    /// At most so many of the latest nodes that compute an expression.
    Computing(Register, usize),
    Next {
        past: bool,
        first_only: bool,
    },
    /// One path from here. Enough to find what all paths must meet.
    Along(Walk),
}

#[derive(Clone, Debug)]
pub(crate) struct Walk {
    pub past: bool,
    /// It looks for solutions at the nodes with one of these traits.
    pub at: Traits,
    /// It ends at a node with one of these, or where `hold` fails.
    pub stops: Traits,
    pub hold: Goals,
}

/// A temporal formula, and the caller's operands for its variables.
#[derive(Clone, Debug)]
pub(crate) struct Question {
    pub check: Arc<Check>,
    pub args: Box<[Operand]>,
}

/// A formula for the bit-vector checker.
#[derive(Debug)]
pub(crate) struct Check {
    /// Where its atoms expect the arguments.
    pub registers: Box<[Register]>,
    /// Atoms are indexes into `atoms`.
    pub formula: logic::Formula<usize>,
    pub atoms: Vec<Atom>,
    /// What its atoms save.
    pub temporaries: Box<[Register]>,
}

#[derive(Debug)]
pub(crate) enum Atom {
    Class(Traits),
    /// The same at every node.
    Fixed(Goals),
    /// `def` of a value, or `moves` of a location.
    Redefines(Operand),
    /// A load or store, by its trait, that may overlap the location.
    Overlaps(Traits, Operand),
    Matched(Box<MatchedAtom>),
    /// A formula over the other atoms, with no temporal operator, and the number of the Rust function that decides it.
    Compiled(logic::Formula<usize>, usize),
}

/// The general atom. As much of it as can be is run once per node, and that picks the bindings to run the rest for.
#[derive(Debug)]
pub(crate) struct MatchedAtom {
    pub at: Traits,
    /// Its key is the location that the node accesses.
    pub is_access: bool,
    pub key: Option<Key>,
    pub matcher: Matcher,
    /// Each temporary, and the steps that assign it.
    pub saves: Vec<(Register, Box<[Step]>)>,
}

#[derive(Debug)]
pub(crate) enum Matcher {
    Goals(Probe),
    /// The number of a Rust function that does the same.
    Compiled(usize),
}

#[derive(Debug)]
pub(crate) struct Probe {
    /// It mentions none of the arguments.
    pub is_uniform: bool,
    pub first: Goals,
    /// The arguments that `first` binds, and that a binding must agree with.
    pub probed: Box<[usize]>,
    pub rest: Goals,
}

/// What the probe leaves in `register` equals the check's argument number `arg`, or only has the same root.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key {
    pub register: Register,
    pub arg: usize,
    pub root_only: bool,
}

/// A variable that a right side assigns. If it `replaces`, it holds the old value until then.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assigned {
    pub register: Register,
    pub replaces: bool,
}

/// A step of a right side.
#[derive(Clone, Debug)]
pub(crate) enum Step {
    Assign(Assigned, Operand),
    Emit(Box<[Assigned]>, InstructionPlan),
    CopyTarget,
    MergeTarget,
}

#[derive(Clone, Debug)]
pub(crate) enum Site {
    Instruction,
    Edge,
    Param(Register),
    Decl(Register),
}

#[derive(Clone, Debug)]
pub(crate) struct RewritePlan {
    /// Where the node is, if it is not the one that the match was found at.
    pub node: Option<Register>,
    pub site: Site,
    pub steps: Box<[Step]>,
}

/// Goals that are run match by match, and then a question that is asked about all their solutions at once.
#[derive(Clone, Debug)]
pub(crate) struct Phase {
    pub goals: Goals,
    /// The variables bound so far.
    pub kept: Box<[Register]>,
    /// The question, and the answer that a match needs.
    pub question: Option<(Question, bool)>,
}

/// Which matches can be rewritten without looking again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Batching {
    /// Every state stays as it was, so any matches of any such cases.
    WithOthers,
    /// It deletes what the whole function ignores, so any matches of such cases of one rule.
    WithinRule,
    /// It copies blocks, so any matches of any such cases.
    Reshaping,
    /// A backward pattern: any of its own matches.
    WithinCase,
    /// A general formula has no such theorem.
    OneAtATime,
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// The sort and traits of the nodes that it can match at.
    pub sort: Option<u8>,
    /// The opcodes that must define the first two operands.
    pub operand_sorts: [Option<u8>; 2],
    /// The traits that the node must all have, and those that it must not have.
    pub demands: Traits,
    pub excludes: Traits,
    /// For an opcode variable, the number of operands.
    pub arity: Option<usize>,
    pub at: Traits,
    /// The traits that the function must all have somewhere.
    pub requires: Traits,
    /// Several traits that some node must all have, since a path has to end there, or else none.
    pub meets: Traits,
    pub needs: u8,
    /// The last has no question.
    pub phases: Vec<Phase>,
    pub rewrites: Vec<RewritePlan>,
    /// The names of the host's heuristics that choose among its matches.
    pub heuristics: Vec<Box<str>>,
    pub batching: Batching,
    /// It looks only at its surroundings and emits only pure code, so it can run while the function is being changed.
    pub is_local: bool,
}

impl Plan {
    /// A quick test of the operands' definitions.
    #[inline(always)]
    pub fn admits(&self, model: &crate::model::Model, node: logic::Node) -> bool {
        let fits = |(sort, operand): (Option<u8>, _)| sort.is_none_or(|sort| model.sort_of(operand) == sort);
        self.operand_sorts == [None; 2]
            || model
                .leading_operands(node)
                .is_none_or(|operands| self.operand_sorts.into_iter().zip(operands).all(fits))
    }

    /// Whether it could match at a node of this sort, which has at most these traits.
    pub fn can_match(&self, sort: u8, traits: Traits) -> bool {
        let opcode = || Opcode::all().iter().find(|opcode| **opcode as u8 == sort);
        let has_arity = |arity| {
            let shape = opcode().map(|opcode| crate::model::shape(*opcode));
            shape.is_some_and(|shape| {
                shape.variadic
                    || shape.prefix.is_none()
                        && shape.operands.len() == arity
                        && shape.operands.iter().all(|kind| *kind == crate::model::Kind::Value)
            })
        };
        traits & self.at != 0
            && traits & self.excludes & crate::model::effects::LITERAL == 0
            && self.arity.is_none_or(has_arity)
    }

    /// The variables that a complete match binds.
    pub fn bound(&self) -> &[Register] {
        &self.phases[self.phases.len() - 1].kept
    }
}

/// How to decide a fact or recursive label. The arguments are in its first registers.
#[derive(Debug)]
pub(crate) struct DefinitionPlan {
    pub group: usize,
    /// A fact starts out true, and a label false.
    pub optimistic: bool,
    pub depends_on_node: bool,
    pub body: Goals,
}

/// How to find the missing arguments of a fact from those that are `given`.
#[derive(Debug)]
pub(crate) struct GuessPlan {
    pub given: super::Vars,
    pub goals: Goals,
    pub most: usize,
}

/// The plans of one rule file.
#[derive(Debug)]
pub(crate) struct Plans {
    pub program: Program,
    pub rules: Vec<RulePlan>,
}

#[derive(Debug)]
pub(crate) struct RulePlan {
    pub name: Arc<str>,
    pub cases: Vec<Arc<Plan>>,
}

/// What the plans of one file share.
#[derive(Debug, Default)]
pub(crate) struct Program {
    pub definitions: Vec<DefinitionPlan>,
    pub guesses: Vec<GuessPlan>,
}
