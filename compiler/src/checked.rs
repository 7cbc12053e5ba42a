//! Rules after checking: names resolved, labels expanded, variables numbered. The engine and the prover both read this.

use crate::builtins::{Function, Predicate};
use crate::ctl::Paths;
use crate::ir::{Kind, Literal, Name, Onward, Opcode};
use crate::phases::Timing;
use crate::syntax::Span;
pub use crate::syntax::ast::Promise;

/// A variable's number within its case or definition.
pub type Var = usize;

crate::bit_set! {
    /// A set of the variables of one case or definition.
    pub struct Vars[2];
}

pub const MAX_VARIABLES: usize = Vars::CAPACITY;

/// Of an emitted call. They are stored in place, as the operands of any other instruction are.
pub const MAX_ARGUMENTS: usize = 4;

#[derive(Clone, Debug)]
pub struct Variable {
    /// Empty if the rule does not name it.
    pub name: Box<str>,
    pub kind: Kind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Var(Var),
    /// `_`, which only patterns contain.
    Any,
    Literal(Literal),
    /// Functions are partial. An atom with an undefined term is false, and a rewrite with one is not made.
    Apply(Function, Box<[Term]>),
}

/// An instruction to match or emit. Nested instructions have been given variables of their own.
#[derive(Clone, Debug)]
pub struct Instruction {
    /// In a pattern, none stands for any results.
    pub results: Vec<Term>,
    /// If this is a variable, the operands are all values.
    pub opcode: Term,
    /// The controlling type. For a store, that of the stored value.
    pub ty: Option<Term>,
    /// The condition, or the trap flag of an access. An emitted access without one traps with `heap_oob`.
    pub prefix: Option<Term>,
    /// As `model::shape` lists them. In an emitted instruction a constant can stand for a value.
    pub operands: Vec<Term>,
    /// More operands may follow.
    pub open: bool,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    /// An edge, after what it teaches and before its arguments are passed.
    Skip,
    /// A parameter, at the head of its block.
    Param(Term),
    /// A stack slot, at the entry.
    Decl(Term),
    /// `X = E`: an instruction whose one result depends on its operands alone. It may trap, and touches no memory.
    Expression(Term, Term),
    Instruction(Instruction),
}

#[derive(Clone, Debug)]
pub struct Formula {
    pub form: Form,
    pub span: Span,
    pub free: Vars,
    /// It contains an until.
    pub temporal: bool,
}

#[derive(Clone, Debug)]
pub enum Form {
    Stmt(Pattern),
    /// The pattern matches the statement that defines the value. Its result is left out.
    Is(Term, Pattern),
    Primitive(Predicate, Vec<Term>),
    /// In a guard, two values are equal if they have one name. In a witness, if they hold the same bits.
    Equal(Term, Term),
    Not(Box<Formula>),
    /// `true` if empty.
    And(Vec<Formula>),
    /// `false` if empty.
    Or(Vec<Formula>),
    Exists(Vars, Box<Formula>),
    Next(Paths, Box<Formula>),
    Until {
        paths: Paths,
        weak: bool,
        sides: Box<[Formula; 2]>,
    },
    /// `N |= formula`
    At(Term, Box<Formula>),
    /// The formula holds at some node of the function.
    Somewhere(Box<Formula>),
    /// Where the body holds, the temporary gets the value right after the statement.
    Saving {
        body: Box<Formula>,
        temporary: Var,
        value: Vec<Action>,
    },
    /// A fact or recursive label, by its index in [`Checked::definitions`].
    Defined(usize, Vec<Term>),
}

/// A step of a rewrite's right side. The matched statement is removed, so `skip` is no step at all.
#[derive(Clone, Debug)]
pub enum Action {
    /// Assigns a value, a constant, or an expression that is computed here.
    Assign(Var, Term),
    /// An extension, reduction or cast to the operand's own type stands for the operand.
    Emit(Instruction),
    Construct(Construction),
}

/// A right side that is correct by construction. It stands alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Construction {
    /// On an edge: gives the edge a copy of its target.
    CopyTarget,
    /// On an edge into a loop: gives the edge a copy of the loop's blocks, whose back edges lead to the original.
    CopyTrip,
    /// The same, but the back edges lead to the copy, which so becomes a loop of its own.
    CopyLoop,
    /// On the only edge into a block, from a `jump`: joins the two blocks.
    MergeTarget,
    /// For a `call_indirect` of a `func_addr` with the same signature: calls that function.
    CallDirectly,
    /// For a call of the function itself, whose results it returns at once: jumps to its start.
    StartOver,
}

impl Construction {
    pub const WORDS: [(&str, Construction); 6] = [
        ("copy_target", Construction::CopyTarget),
        ("copy_trip", Construction::CopyTrip),
        ("copy_loop", Construction::CopyLoop),
        ("merge_target", Construction::MergeTarget),
        ("call_directly", Construction::CallDirectly),
        ("start_over", Construction::StartOver),
    ];
}

#[derive(Clone, Debug)]
pub struct Rewrite {
    /// The variable that names the node, in a rule that rewrites several.
    pub node: Option<Var>,
    pub from: Pattern,
    /// What the nested parts of the left side ask for.
    pub nested: Formula,
    pub to: Vec<Action>,
    pub from_span: Span,
    pub to_span: Span,
}

/// `enabling followed by innocuous`, which is `past AX past A(innocuous W enabling)`, or its mirror `preceded by`.
#[derive(Clone, Debug)]
pub struct Path {
    pub enabling: Formula,
    /// Backwards, the exit is never innocuous, whatever this says.
    pub innocuous: Formula,
    pub forward: bool,
    /// `U` in place of `W`.
    pub strict: bool,
}

#[derive(Clone, Debug)]
pub struct Case {
    pub span: Span,
    pub variables: Vec<Variable>,
    pub temporaries: Vars,
    pub path: Option<Path>,
    pub rewrites: Vec<Rewrite>,
    /// `if`: holds at the first rewritten node.
    pub guard: Formula,
    pub witness: Option<Formula>,
    /// `filtered through`: chooses among matches. Proofs ignore it, and so cover whatever it binds.
    pub filter: Formula,
    /// The names in `filtered through host(name)`.
    pub heuristics: Vec<Box<str>>,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: std::sync::Arc<str>,
    /// The rule's name in its file.
    pub span: Span,
    pub timing: Timing,
    pub cases: Vec<Case>,
}

/// A fact or a recursive label. Its parameters are its first variables.
#[derive(Clone, Debug)]
pub struct Definition {
    pub name: Box<str>,
    pub span: Span,
    pub params: usize,
    pub variables: Vec<Variable>,
    /// For a label, its least fixed point is meant. For a fact these are the clauses: if one holds at a statement,
    /// with facts read before it, then the fact holds after it. A fact holds where all incoming edges have it.
    pub clauses: Vec<Formula>,
    /// What a fact says about the state. A label has none.
    pub meaning: Option<Formula>,
    pub is_analysis: bool,
    /// The first definition that is mutually recursive with this one, or itself.
    pub group: usize,
}

#[derive(Clone, Debug)]
pub struct Checked {
    pub rules: Vec<Rule>,
    pub definitions: Vec<Definition>,
    pub contracts: Vec<Contract>,
}

/// What the prover assumes of a callee.
#[derive(Clone, Debug)]
pub struct Contract {
    pub callee: Name,
    /// A call, and the code that does the same.
    pub equals: Option<Case>,
    pub promises: Vec<Promise>,
}

impl Term {
    pub fn vars(&self) -> Vars {
        match self {
            Term::Var(var) => Vars::only(*var),
            Term::Any | Term::Literal(_) => Vars::EMPTY,
            Term::Apply(_, args) => vars_of(args.iter()),
        }
    }

    /// The variables that must be bound before this can be matched against something.
    pub fn inputs(&self) -> Vars {
        if matches!(self, Term::Apply(..)) { self.vars() } else { Vars::EMPTY }
    }
}

pub fn vars_of<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vars {
    terms.into_iter().fold(Vars::EMPTY, |vars, term| vars | term.vars())
}

impl Instruction {
    /// Everything but the results.
    pub fn fields(&self) -> impl Iterator<Item = &Term> {
        [&self.opcode].into_iter().chain(&self.ty).chain(&self.prefix).chain(&self.operands)
    }
}

impl Pattern {
    /// In the order in which they are matched.
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Pattern::Skip => Vec::new(),
            Pattern::Param(term) | Pattern::Decl(term) => vec![term],
            Pattern::Expression(result, expression) => vec![result, expression],
            Pattern::Instruction(instruction) => instruction.fields().chain(&instruction.results).collect(),
        }
    }
}

impl Action {
    pub fn reads(&self) -> Vars {
        match self {
            Action::Assign(_, value) => value.vars(),
            Action::Emit(instruction) => vars_of(instruction.fields()),
            Action::Construct(_) => Vars::EMPTY,
        }
    }

    /// The variables that are operands themselves, and not only inputs to a function such as `type`.
    pub fn operands(&self) -> Vars {
        match self {
            Action::Assign(_, value) => value.vars() & !value.inputs(),
            Action::Emit(instruction) => vars_of(instruction.operands.iter().filter(|term| term.inputs().is_empty())),
            Action::Construct(_) => Vars::EMPTY,
        }
    }

    pub fn assigns(&self) -> Vars {
        match self {
            Action::Assign(var, _) => Vars::only(*var),
            Action::Emit(instruction) => vars_of(&instruction.results),
            Action::Construct(_) => Vars::EMPTY,
        }
    }
}

/// The variables that `actions` read without having assigned them.
pub fn inputs_of(actions: &[Action]) -> Vars {
    actions.iter().rev().fold(Vars::EMPTY, |later, action| later & !action.assigns() | action.reads())
}

impl Formula {
    pub fn new(form: Form, span: Span) -> Formula {
        let inner = form.children().iter().map(|child| child.free).collect::<Vars>();
        let free = match &form {
            Form::Stmt(pattern) => vars_of(pattern.terms()),
            Form::Is(value, pattern) => value.vars() | vars_of(pattern.terms()),
            Form::Primitive(_, args) | Form::Defined(_, args) => vars_of(args),
            Form::Equal(left, right) => left.vars() | right.vars(),
            Form::Exists(vars, _) => inner & !*vars,
            Form::At(node, _) => inner | node.vars(),
            Form::Saving { value, .. } => inner | inputs_of(value),
            _ => inner,
        };
        let temporal = matches!(form, Form::Until { .. }) || form.children().iter().any(|child| child.temporal);
        Formula { form, span, free, temporal }
    }

    pub fn all(parts: Vec<Formula>, span: Span) -> Formula {
        match <[Formula; 1]>::try_from(parts) {
            Ok([only]) => only,
            Err(parts) => Formula::new(Form::And(parts), span),
        }
    }

    pub fn exists(vars: Vars, body: Formula) -> Formula {
        let (vars, span) = (vars & body.free, body.span);
        if vars.is_empty() { body } else { Formula::new(Form::Exists(vars, Box::new(body)), span) }
    }

    pub fn negated(self) -> Formula {
        let span = self.span;
        match self.form {
            Form::Not(inner) => *inner,
            _ => Formula::new(Form::Not(Box::new(self)), span),
        }
    }

    pub fn is_false(&self) -> bool {
        matches!(&self.form, Form::Or(parts) if parts.is_empty())
    }

    /// Calls `visit` with each conjunct, looking through nested conjunctions.
    pub fn for_conjuncts<'a>(&'a self, visit: &mut impl FnMut(&'a Formula)) {
        match &self.form {
            Form::And(parts) => parts.iter().for_each(|part| part.for_conjuncts(visit)),
            _ => visit(self),
        }
    }

    /// Whether `test` accepts this formula or one inside it.
    pub fn contains(&self, test: &impl Fn(&Formula) -> bool) -> bool {
        test(self) || self.form.children().iter().any(|child| child.contains(test))
    }
}

impl Form {
    pub fn children(&self) -> &[Formula] {
        match self {
            Form::Stmt(_) | Form::Is(..) | Form::Primitive(..) | Form::Equal(..) | Form::Defined(..) => &[],
            Form::And(parts) | Form::Or(parts) => parts,
            Form::Until { sides, .. } => &sides[..],
            Form::Not(body) | Form::Exists(_, body) | Form::Next(_, body) | Form::At(_, body) => {
                std::slice::from_ref(body)
            }
            Form::Somewhere(body) | Form::Saving { body, .. } => std::slice::from_ref(body),
        }
    }
}

impl Instruction {
    pub fn named_opcode(&self) -> Option<Opcode> {
        if let Term::Literal(Literal::Opcode(opcode)) = self.opcode { Some(opcode) } else { None }
    }

    /// Which operand is `arm`, in a shortcut.
    pub fn position_of(&self, arm: Onward) -> Option<usize> {
        self.operands.iter().position(|operand| *operand == Term::Literal(Literal::Onward(arm)))
    }

    pub fn is_shortcut(&self) -> bool {
        self.operands.iter().any(|operand| matches!(operand, Term::Literal(Literal::Onward(_))))
    }

    pub fn ends_block(&self) -> bool {
        self.named_opcode().is_some_and(Opcode::is_terminator) && !self.is_shortcut()
    }
}

impl Pattern {
    /// The variables that name what the statement defines.
    pub fn results(&self) -> crate::checked::Vars {
        match self {
            Pattern::Param(result) | Pattern::Expression(result, _) => result.vars(),
            Pattern::Instruction(instruction) => vars_of(&instruction.results),
            Pattern::Skip | Pattern::Decl(_) => Vars::EMPTY,
        }
    }
}

impl Case {
    /// Whether it may send control down another edge than before. That edge teaches something else, so no other rewrite
    /// may rely on the lesson while this one is made.
    pub fn compares_edges(&self, definitions: &[Definition]) -> bool {
        fn is_range(term: &Term) -> bool {
            matches!(term, Term::Apply(function, args) if *function == Function::LastAlike || args.iter().any(is_range))
        }
        let compares = |part: &Formula| match &part.form {
            Form::Primitive(predicate, args) => *predicate == Predicate::SameTarget || args.iter().any(is_range),
            Form::Defined(_, args) => args.iter().any(is_range),
            Form::Equal(left, right) => is_range(left) || is_range(right),
            Form::Stmt(pattern) | Form::Is(_, pattern) => pattern.terms().into_iter().any(is_range),
            _ => false,
        };
        let emits_range = |action: &Action| match action {
            Action::Assign(_, value) => is_range(value),
            Action::Emit(instruction) => instruction.fields().any(is_range),
            Action::Construct(_) => false,
        };
        let path = self.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]);
        let mut formulas: Vec<_> =
            path.chain(self.rewrites.iter().map(|own| &own.nested)).chain([&self.guard]).chain(&self.witness).collect();
        if formulas.iter().any(|own| own.contains(&|part| matches!(part.form, Form::Defined(..)))) {
            formulas
                .extend(definitions.iter().flat_map(|definition| definition.clauses.iter().chain(&definition.meaning)));
        }
        formulas.iter().any(|own| own.contains(&compares))
            || self.rewrites.iter().flat_map(|own| &own.to).any(emits_range)
    }
}
