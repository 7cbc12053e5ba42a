//! Plans: formulas put in an order in which they can be run, with each variable bound at a known place.

use std::sync::Arc;

use crate::builtins::{Function, Predicate};
use crate::checked::*;
use crate::ctl;
use crate::ir::changes::Changes;
use crate::ir::effects::{LITERAL, Sort, Traits};
use crate::ir::needs::Needs;
use crate::ir::{Literal, Opcode};
use crate::phases::Timing;

/// A variable's place in the frame of its rule or definition.
pub type Register = u8;

#[derive(Clone, Debug)]
pub enum Operand {
    Any,
    /// The first mention of a variable.
    Bind(Register),
    Read(Register),
    Literal(Literal),
    Apply(Function, Box<[Operand]>),
}

#[derive(Clone, Debug)]
pub struct InstructionPlan {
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
pub struct PrimitivePlan {
    pub predicate: Predicate,
    pub inputs: Box<[Operand]>,
    pub outputs: Box<[Operand]>,
}

/// Something to show at a node. It has any number of solutions, each of which binds the same variables.
#[derive(Clone, Debug)]
pub enum Goal {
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

pub type Goals = Box<[Goal]>;

#[derive(Clone, Debug)]
pub enum Choice {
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
pub enum Nodes {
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
pub struct Walk {
    pub past: bool,
    /// It looks for solutions at the nodes with one of these traits.
    pub at: Traits,
    /// It ends at a node with one of these, or where `hold` fails.
    pub stops: Traits,
    pub hold: Goals,
}

/// A temporal formula, and the caller's operands for its variables.
#[derive(Clone, Debug)]
pub struct Question {
    pub check: Arc<Check>,
    pub args: Box<[Operand]>,
}

/// A formula for the bit-vector checker.
#[derive(Debug)]
pub struct Check {
    /// Where its atoms expect the arguments.
    pub registers: Box<[Register]>,
    /// Atoms are indexes into `atoms`.
    pub formula: ctl::Formula<usize>,
    pub atoms: Vec<Atom>,
    /// What its atoms save.
    pub temporaries: Box<[Register]>,
}

#[derive(Debug)]
pub enum Atom {
    Class(Traits),
    /// The same at every node.
    Fixed(Goals),
    /// `def` of a value, or `moves` of a location.
    Redefines(Operand),
    /// A statement with one of these traits that may touch the location: a load, store, clobber or observer.
    Overlaps(Traits, Operand),
    Matched(Box<MatchedAtom>),
    /// A formula over the other atoms, with no temporal operator, and the number of the Rust function that decides it.
    Compiled(ctl::Formula<usize>, usize),
}

/// The general atom. As much of it as can be is run once per node, and that picks the bindings to run the rest for.
#[derive(Debug)]
pub struct MatchedAtom {
    pub at: Traits,
    /// Its key is the location that the node accesses.
    pub is_access: bool,
    pub key: Option<Key>,
    pub matcher: Matcher,
    /// Each temporary, and the steps that assign it.
    pub saves: Vec<(Register, Box<[Step]>)>,
}

#[derive(Debug)]
pub enum Matcher {
    Goals(Probe),
    /// The number of a Rust function that does the same.
    Compiled(usize),
}

#[derive(Debug)]
pub struct Probe {
    /// It mentions none of the arguments.
    pub is_uniform: bool,
    pub first: Goals,
    /// The arguments that `first` binds, and that a binding must agree with.
    pub probed: Box<[usize]>,
    pub rest: Goals,
}

/// What the probe leaves in `register` equals the check's argument number `arg`, or only has the same root.
#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub register: Register,
    pub arg: usize,
    pub root_only: bool,
}

/// A variable that a right side assigns. If it `replaces`, it holds the old value until then.
#[derive(Clone, Copy, Debug)]
pub struct Assigned {
    pub register: Register,
    pub replaces: bool,
}

/// A step of a right side.
#[derive(Clone, Debug)]
pub enum Step {
    Assign(Assigned, Operand),
    Emit(Box<[Assigned]>, InstructionPlan),
    Construct(Construction),
}

#[derive(Clone, Debug)]
pub enum Site {
    Instruction,
    Edge,
    Param(Register),
    Decl(Register),
}

#[derive(Clone, Debug)]
pub struct RewritePlan {
    /// Where the node is, if it is not the one that the match was found at.
    pub node: Option<Register>,
    pub site: Site,
    pub steps: Box<[Step]>,
    /// The locations whose flags are true of their bytes here, beside the one that the site accesses.
    pub promised: Vars,
    /// The guard waits for a later statement, so a trap that is emitted may be that statement's.
    pub awaits: bool,
}

/// Goals that are run match by match, and then a question that is asked about all their solutions at once.
#[derive(Clone, Debug)]
pub struct Segment {
    pub goals: Goals,
    /// The variables bound so far.
    pub kept: Box<[Register]>,
    /// The question, and the answer that a match needs.
    pub question: Option<(Question, bool)>,
}

/// Which matches can be rewritten without looking again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batching {
    /// Every state stays as it was, so any matches of any such cases.
    WithOthers,
    /// It deletes what the whole function ignores, so any matches of such cases of one rule.
    WithinRule,
    /// It copies blocks, so any matches of any such cases.
    Reshaping,
    /// It drops a call whose results are unused, and reads only what that call did, so any matches of any such cases.
    DropsCalls,
    /// A backward pattern: any of its own matches.
    WithinCase,
    /// A general formula has no such theorem.
    OneAtATime,
}

#[derive(Clone, Debug)]
pub struct Plan {
    /// The sort and traits of the nodes that it can match at.
    pub sort: Option<Sort>,
    /// The opcodes that must define the first two operands.
    pub operand_sorts: [Option<Opcode>; 2],
    /// The traits that the node must all have, and those that it must not have.
    pub demands: Traits,
    pub excludes: Traits,
    /// For an opcode variable: the number of operands, and the opcodes that it can be unless it can be any.
    pub arity: Option<usize>,
    pub opcodes: Vec<Opcode>,
    pub at: Traits,
    /// The traits that the function must all have somewhere.
    pub requires: Traits,
    /// Several traits that some node must all have, since a path has to end there, or else none.
    pub meets: Traits,
    pub needs: Needs,
    /// The last has no question.
    pub segments: Vec<Segment>,
    pub rewrites: Vec<RewritePlan>,
    /// The names of the host's heuristics that choose among its matches.
    pub heuristics: Vec<Box<str>>,
    pub batching: Batching,
    /// It looks only at its surroundings and emits only pure code, so it can run while the function is being changed.
    pub is_local: bool,
    /// The changes that can give it a new match.
    pub wakes: Changes,
    /// After changes that are not [`Changes::widespread`], it is enough to look at the sites with a touched value.
    pub is_incremental: bool,
}

impl Plan {
    /// Whether it could match at a node of this sort.
    pub fn can_match(&self, sort: Sort) -> bool {
        let has_arity = |arity| matches!(sort, Sort::Instruction(opcode) if opcode.shape().takes_values(arity));
        let is_listed = self.opcodes.is_empty() || self.opcodes.iter().any(|own| Sort::Instruction(*own) == sort);
        let fits = || is_listed && sort.traits().meets(self.at) && !sort.traits().meets(self.excludes & LITERAL);
        self.sort.map_or_else(|| fits() && self.arity.is_none_or(has_arity), |own| own == sort)
    }

    /// The variables that a complete match binds.
    pub fn bound(&self) -> &[Register] {
        &self.segments[self.segments.len() - 1].kept
    }
}

/// How to decide a fact or recursive label. The arguments are in its first registers.
#[derive(Debug)]
pub struct DefinitionPlan {
    pub group: usize,
    /// A fact starts out true, and a label false.
    pub optimistic: bool,
    pub depends_on_node: bool,
    pub body: Goals,
}

/// How to find the missing arguments of a fact from those that are `given`.
#[derive(Debug)]
pub struct GuessPlan {
    pub given: Vars,
    pub goals: Goals,
    pub most: usize,
}

/// The plans of one rule file.
#[derive(Debug)]
pub struct Plans {
    pub program: Program,
    pub rules: Vec<RulePlan>,
}

#[derive(Debug)]
pub struct RulePlan {
    pub name: Arc<str>,
    pub timing: Timing,
    pub cases: Vec<Arc<Plan>>,
}

/// What the plans of one file share.
#[derive(Debug, Default)]
pub struct Program {
    pub definitions: Vec<DefinitionPlan>,
    pub guesses: Vec<GuessPlan>,
}
