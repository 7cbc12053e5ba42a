//! The syntax tree. Formulas and terms share one type, since only their names tell them apart.

use super::Span;

#[derive(Clone, Copy, Debug)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct File<'a> {
    pub rules: Vec<Rule<'a>>,
    pub labels: Vec<Label<'a>>,
    pub facts: Vec<Fact<'a>>,
    pub phases: Vec<Phase<'a>>,
    pub contracts: Vec<Contract<'a>>,
}

/// `contract %name is pure`, or `contract X = call %name(A) => ...`
#[derive(Debug)]
pub struct Contract<'a> {
    pub callee: Name<'a>,
    pub equals: Option<Case<'a>>,
    pub promises: Vec<Promise>,
}

/// What a contract says of a callee that it does not give the code of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Promise {
    Pure,
    NeverReturns,
    Returns(u64),
    /// Only so many bytes, through the argument with this index.
    Reads {
        bytes: u16,
        argument: usize,
    },
    Writes {
        bytes: u16,
        argument: usize,
    },
}

/// `phase NAME at ORDER, OPTION, OPTION N`
#[derive(Debug)]
pub struct Phase<'a> {
    pub name: Name<'a>,
    pub order: u64,
    pub options: Vec<(Name<'a>, Option<u64>)>,
}

#[derive(Debug)]
pub struct Rule<'a> {
    pub name: Name<'a>,
    pub phase: Option<Name<'a>>,
    pub preset: Option<Name<'a>>,
    /// The alternatives that `also` joins.
    pub cases: Vec<Case<'a>>,
}

#[derive(Debug)]
pub struct Case<'a> {
    pub span: Span,
    pub pattern: Option<Pattern<'a>>,
    pub rewrites: Vec<Rewrite<'a>>,
    pub guard: Option<Expr<'a>>,
    pub witness: Option<Expr<'a>>,
    pub filter: Option<Expr<'a>>,
}

/// `enabling followed by innocuous`, or `preceded by`.
#[derive(Debug)]
pub struct Pattern<'a> {
    pub enabling: Expr<'a>,
    pub innocuous: Expr<'a>,
    pub forward: bool,
    pub strict: bool,
}

#[derive(Debug)]
pub struct Rewrite<'a> {
    pub node: Option<Name<'a>>,
    pub from: Statement<'a>,
    pub to: Vec<Statement<'a>>,
}

#[derive(Debug)]
pub struct Label<'a> {
    pub name: Name<'a>,
    pub params: Vec<Name<'a>>,
    pub body: Expr<'a>,
}

/// An edge fact. A pure analysis is a fact with two clauses: one enables, the other preserves.
#[derive(Debug)]
pub struct Fact<'a> {
    pub name: Name<'a>,
    pub params: Vec<Name<'a>>,
    pub meaning: Expr<'a>,
    pub clauses: Vec<Clause<'a>>,
    pub is_analysis: bool,
}

/// `if premise then fact(args)`.
#[derive(Debug)]
pub struct Clause<'a> {
    pub premise: Expr<'a>,
    pub args: Vec<Expr<'a>>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Statement<'a> {
    pub results: Vec<Expr<'a>>,
    pub value: Expr<'a>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expr<'a> {
    pub kind: ExprKind<'a>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind<'a> {
    Variable(&'a str),
    /// `_`
    Wildcard,
    /// `...`
    Rest,
    Number(u64),
    /// `%name`
    Callee(&'a str),
    /// A word, with or without arguments in parentheses.
    Call(Name<'a>, Vec<Expr<'a>>),
    Inst(Box<Inst<'a>>),
    Infix(&'a str, Box<[Expr<'a>; 2]>),
    And(Vec<Expr<'a>>),
    Or(Vec<Expr<'a>>),
    Not(Box<Expr<'a>>),
    Next(Paths, Box<Expr<'a>>),
    Until {
        paths: Paths,
        weak: bool,
        sides: Box<[Expr<'a>; 2]>,
    },
    /// `exists X, Y: body` or `exists X in operands(E): body`. `forall` is its dual.
    Exists {
        names: Vec<Name<'a>>,
        domain: Option<Box<Expr<'a>>>,
        body: Box<Expr<'a>>,
    },
    Stmt(Box<Statement<'a>>),
    Saving {
        body: Box<Expr<'a>>,
        temporary: Name<'a>,
        value: Box<Expr<'a>>,
    },
    Case {
        arms: Vec<(Statement<'a>, Expr<'a>)>,
        otherwise: Box<Expr<'a>>,
    },
}

/// The paths that a temporal operator ranges over.
#[derive(Clone, Copy, Debug)]
pub struct Paths {
    pub all: bool,
    pub past: bool,
}

/// `opcode.ty prefix prefix operand, operand`, where prefixes are conditions and flags.
#[derive(Clone, Debug)]
pub struct Inst<'a> {
    pub opcode: Expr<'a>,
    pub ty: Option<Expr<'a>>,
    pub prefixes: Vec<Expr<'a>>,
    pub operands: Vec<Expr<'a>>,
}

impl<'a> Expr<'a> {
    pub fn word(text: &'a str, span: Span) -> Expr<'a> {
        Expr { kind: ExprKind::Call(Name { text, span }, Vec::new()), span }
    }

    pub fn negated(self) -> Expr<'a> {
        Expr { span: self.span, kind: ExprKind::Not(Box::new(self)) }
    }

    pub fn as_word(&self) -> Option<&'a str> {
        match &self.kind {
            ExprKind::Call(name, args) if args.is_empty() => Some(name.text),
            _ => None,
        }
    }

    pub fn as_variable(&self) -> Option<&'a str> {
        match self.kind {
            ExprKind::Variable(name) => Some(name),
            _ => None,
        }
    }

    pub fn conjuncts(&self) -> &[Expr<'a>] {
        match &self.kind {
            ExprKind::And(parts) => parts,
            _ => std::slice::from_ref(self),
        }
    }
}
