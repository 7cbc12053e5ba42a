//! The variables of a case or definition, and what can bind each constant among them.
//!
//! A variable that an equation binds to a bare number stays bare, and then computes in 64 bits. Which binder comes
//! first is up to the planner, so the prover tries each.

use std::rc::Rc;

use super::Symbol;
use crate::model::Kind;
use crate::plan::Literal;
use crate::plan::{Case, Definition, Form, Formula, Function, Predicate, Term, Var, Variable, Vars, vars_of};

#[derive(Clone)]
pub(crate) struct Frame<'a> {
    pub variables: &'a [Variable],
    pub bound: Vec<Option<Symbol>>,
    pub(super) temporaries: Vars,
    pub(super) binders: Rc<Binders<'a>>,
}

#[derive(Default)]
pub(super) struct Binders<'a> {
    /// Something can bind these to a constant with a type.
    pub typed: Vars,
    /// A fact or its caller can bind these to any bare number.
    pub bare: Vars,
    /// The equations that can bind a variable to a bare number.
    pub equations: Vec<(Var, &'a Term)>,
}

impl<'a> Frame<'a> {
    pub fn of_case(case: &'a Case, definitions: &'a [Definition]) -> Frame<'a> {
        let path = case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]);
        let nested = case.rewrites.iter().map(|rewrite| &rewrite.nested);
        let formulas: Vec<_> = path.chain(nested).chain([&case.guard, &case.filter]).collect();
        let typed = vars_of(case.rewrites.iter().flat_map(|rewrite| rewrite.from.terms()));
        let binders = Binders { typed, ..Binders::default() }.complete(&formulas, definitions, &case.variables);
        Frame { temporaries: case.temporaries, ..Frame::new(&case.variables, binders) }
    }

    pub fn of_definition(definition: &'a Definition, definitions: &'a [Definition]) -> Frame<'a> {
        let (params, clauses) = (first(definition.params), definition.clauses.iter().collect::<Vec<_>>());
        let binders = Binders { typed: params, bare: params, equations: Vec::new() };
        Frame::new(&definition.variables, binders.complete(&clauses, definitions, &definition.variables))
    }

    /// For a definition that is given all its parameters.
    pub(super) fn of_call(definition: &'a Definition, args: Vec<Symbol>) -> Frame<'a> {
        let all = first(definition.variables.len());
        let mut frame = Frame::new(&definition.variables, Binders { typed: all, bare: all, equations: Vec::new() });
        frame.bound.iter_mut().zip(args).for_each(|(param, arg)| *param = Some(arg));
        frame
    }

    fn new(variables: &'a [Variable], binders: Binders<'a>) -> Frame<'a> {
        Frame { variables, bound: vec![None; variables.len()], temporaries: Vars::EMPTY, binders: binders.into() }
    }
}

fn first(count: usize) -> Vars {
    (0..count).collect::<Vars>()
}

/// Visits the atoms that can bind, which are those under no `not`.
fn for_binders<'a>(formula: &'a Formula, visit: &mut impl FnMut(&'a Form)) {
    if !matches!(formula.form, Form::Not(_)) {
        visit(&formula.form);
        formula.form.children().iter().for_each(|child| for_binders(child, visit));
    }
}

impl<'a> Binders<'a> {
    fn complete(mut self, formulas: &[&'a Formula], definitions: &[Definition], variables: &[Variable]) -> Self {
        let facts_give_numbers = definitions.iter().any(can_give_number);
        let (mut equations, mut calls) = (Vec::new(), Vec::new());
        for formula in formulas {
            for_binders(formula, &mut |form| match form {
                Form::Stmt(pattern) | Form::Is(_, pattern) => self.typed |= vars_of(pattern.terms()),
                Form::Primitive(Predicate::LearnsEqual, args) => self.typed |= vars_of(args),
                Form::Defined(_, args) => {
                    calls.push(args);
                    self.typed |= vars_of(args);
                    self.bare |= if facts_give_numbers { vars_of(args) } else { Vars::EMPTY };
                }
                Form::Equal(left, right) => {
                    for (side, other) in [(left, right), (right, left)] {
                        if let Term::Var(var) = side
                            && variables[*var].kind == Kind::Constant
                        {
                            equations.push((*var, other));
                        }
                    }
                }
                _ => {}
            });
        }
        let mut loose = self.bare;
        loop {
            self.bare |= calls.iter().map(|args| handed_on(args, loose, variables)).collect();
            if !self.bare.is_subset(loose) {
                loose |= self.bare;
            } else if let Some(index) = equations.iter().position(|(_, term)| may_be_bare(term, loose)) {
                loose |= Vars::only(equations[index].0);
                self.equations.push(equations.remove(index));
            } else {
                break;
            }
        }
        self.typed |= equations.iter().fold(!loose, |typed, (var, _)| typed | Vars::only(*var));
        self
    }
}

/// Whether a clause can bind a parameter to a bare number of its own.
fn can_give_number(definition: &Definition) -> bool {
    let mut gives = false;
    for clause in &definition.clauses {
        let (mut exported, mut numbered) = (first(definition.params), Vars::EMPTY);
        for_binders(clause, &mut |form| {
            if let Form::Equal(left, right) = form {
                match may_be_bare(left, Vars::EMPTY) || may_be_bare(right, Vars::EMPTY) {
                    true => numbered |= left.vars() | right.vars(),
                    false if !left.vars().is_empty() && !right.vars().is_empty() => {
                        exported |= left.vars() | right.vars()
                    }
                    false => {}
                }
            }
        });
        gives |= exported.meets(numbered);
        for_binders(clause, &mut |form| {
            gives |=
                matches!(form, Form::Defined(_, args) if !handed_on(args, numbered, &definition.variables).is_empty());
        });
    }
    gives
}

/// The variables that a fact can bind to a bare number that it is given as another argument.
fn handed_on(args: &[Term], loose: Vars, variables: &[Variable]) -> Vars {
    let others_are_bare =
        |at: usize| args.iter().enumerate().any(|(other, arg)| other != at && may_be_bare(arg, loose));
    let receives = |(at, arg): (usize, &Term)| match arg {
        Term::Var(var) if variables[*var].kind == Kind::Constant && others_are_bare(at) => Some(*var),
        _ => None,
    };
    args.iter().enumerate().filter_map(receives).collect()
}

fn may_be_bare(term: &Term, loose: Vars) -> bool {
    use Function::*;
    match term {
        Term::Var(var) => loose.contains(*var),
        Term::Literal(Literal::Number(_)) | Term::Apply(Bits | TargetSize | LoopDepth | UseCount | StoresSince, _) => {
            true
        }
        Term::Apply(ShiftLeft | ShiftRight, args) => may_be_bare(&args[0], loose),
        Term::Apply(Add | Subtract | Multiply | BitAnd | BitOr | BitXor, args) => {
            args.iter().all(|arg| may_be_bare(arg, loose))
        }
        _ => false,
    }
}
