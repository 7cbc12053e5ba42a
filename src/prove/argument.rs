//! Finds the ways to argue that a case is sound: the pattern that its guard has, and the witnesses worth trying.

use cranelift_codegen::ir::Opcode;

use crate::model::Kind;
use crate::plan::KnownOpcode;
use crate::plan::Literal;
use crate::plan::{Action, Case, Form, Formula, Function, Path, Pattern, Predicate, Term, Vars};
use crate::syntax::Span;

#[derive(Clone)]
pub(super) struct Argument {
    /// The conjuncts of the guard that are not the pattern.
    pub conditions: Vec<Formula>,
    pub path: Option<Path>,
    /// The pattern is an until without a next, so the rewritten statement can be the enabling one.
    pub may_enable_itself: bool,
    pub witness: Witness,
    /// Whether F2 and F3 draw on what the enabling statement says of the variables. That is slower, and seldom needed.
    pub recalls_enabling: bool,
    /// In a case with several rewrites: what the other statements are, and the results that any of them replaces.
    pub elsewhere: Vec<Formula>,
    pub moved: Vars,
}

#[derive(Clone)]
pub(super) enum Witness {
    /// It holds of the state before the rewritten statement, after which the two runs are the same.
    State(Formula),
    /// The two runs differ after the rewritten statement, but only this much.
    Difference(Difference),
    /// This code has been inserted at the enabling edge, and running it again would make no difference.
    Redundant(Vec<Action>),
}

#[derive(Clone, Default)]
pub(super) struct Difference {
    pub values: Vec<Term>,
    pub locations: Vec<Term>,
    /// Any value may differ that is not `needed`.
    pub unneeded: bool,
    /// One run may have stopped at a trap that the other has yet to reach. Only for a strict pattern.
    pub in_traps: bool,
    /// The locations can also be written without a fault.
    pub writable: bool,
}

/// The arguments to try, the likeliest first. There is at least one.
pub(super) fn arguments(case: &Case) -> Vec<Argument> {
    let mut conjuncts = Vec::new();
    case.guard.for_conjuncts(&mut |conjunct| conjuncts.push(conjunct));
    let mut shapes = Vec::new();
    for (index, conjunct) in conjuncts.iter().enumerate().filter(|_| case.path.is_none()) {
        if let Some((path, may_enable_itself)) = recognise(conjunct) {
            let conditions = [&conjuncts[..index], &conjuncts[index + 1..]].concat();
            shapes.push((conditions, Some(path), may_enable_itself));
        }
    }
    shapes.push((conjuncts, case.path.clone(), false));
    let mut arguments = Vec::new();
    for (conjuncts, path, may_enable_itself) in shapes {
        let mut conditions: Vec<_> = conjuncts.into_iter().cloned().collect();
        // Some enabling statement has run, so what it asks of the variables alone holds everywhere.
        if let Some(path) = path.as_ref().filter(|path| path.forward) {
            path.enabling.for_conjuncts(&mut |conjunct| {
                if matches!(conjunct.form, Form::Primitive(predicate, _) if predicate.signature().at.is_none()) {
                    conditions.push(conjunct.clone());
                }
            });
        }
        for witness in witnesses(case, path.as_ref()) {
            let path = match (&path, &witness) {
                (None, Witness::Difference(_)) => Some(to_the_exit(truth(case.span))),
                _ => path.clone(),
            };
            arguments.push(Argument {
                conditions: conditions.clone(),
                path,
                may_enable_itself,
                witness,
                recalls_enabling: false,
                elsewhere: Vec::new(),
                moved: Vars::EMPTY,
            });
        }
    }
    arguments
}

fn truth(span: Span) -> Formula {
    Formula::all(Vec::new(), span)
}

fn exit(span: Span) -> Formula {
    Formula::new(Form::Primitive(Predicate::Exit, Vec::new()), span)
}

/// `exit preceded by innocuous`
fn to_the_exit(innocuous: Formula) -> Path {
    Path { enabling: exit(innocuous.span), innocuous, forward: false, strict: false }
}

/// The pattern that a formula of plain CTL implies, and whether it counts the node at which it is asked.
pub(super) fn recognise(formula: &Formula) -> Option<(Path, bool)> {
    let Form::Next(paths, inner) = &formula.form else { return Some((until(formula)?, true)) };
    let next = || {
        let innocuous = Formula::new(Form::Or(Vec::new()), inner.span);
        Path { enabling: (**inner).clone(), innocuous, forward: paths.past, strict: true }
    };
    paths.all.then(|| (until(inner).filter(|path| path.forward == paths.past).unwrap_or_else(next), false))
}

fn until(formula: &Formula) -> Option<Path> {
    match &formula.form {
        Form::Until { paths, weak, sides } if paths.all => {
            let [innocuous, mut enabling] = (**sides).clone();
            // The exit leads to itself, so it satisfies a weak until by being innocuous for ever.
            if *weak && !paths.past {
                let (span, stays) = (enabling.span, vec![exit(enabling.span), innocuous.clone()]);
                enabling = Formula::new(Form::Or(vec![enabling, Formula::all(stays, span)]), span);
            }
            Some(Path { enabling, innocuous, forward: paths.past, strict: !weak })
        }
        Form::Not(inner) => match &inner.form {
            Form::Until { paths, sides, .. }
                if !paths.all && !paths.past && matches!(&sides[0].form, Form::And(parts) if parts.is_empty()) =>
            {
                Some(to_the_exit(sides[1].clone().negated()))
            }
            _ => None,
        },
        _ => None,
    }
}

fn witnesses(case: &Case, path: Option<&Path>) -> Vec<Witness> {
    let looks_back = path.is_some_and(|path| path.forward);
    let differences = |difference: Difference| {
        let in_traps = path.is_some_and(|path| path.strict);
        let stronger = Difference { in_traps, writable: true, ..difference.clone() };
        let weaker =
            (in_traps && !difference.locations.is_empty()).then(|| Difference { in_traps, ..difference.clone() });
        let others = path.map(|_| stronger).into_iter().chain(weaker);
        [difference].into_iter().chain(others).map(Witness::Difference).collect()
    };
    match (&case.witness, path) {
        (Some(witness), _) if !looks_back && let Some(difference) = written_difference(witness) => {
            differences(difference)
        }
        (Some(witness), _) => vec![Witness::State(witness.clone())],
        (None, Some(path)) if looks_back => likely_states(case, path).into_iter().map(Witness::State).collect(),
        (None, Some(_)) => differences(likely_difference(case)),
        (None, None) => [vec![Witness::State(truth(case.span))], differences(likely_difference(case))].concat(),
    }
}

pub(super) fn written_difference(witness: &Formula) -> Option<Difference> {
    let (mut difference, mut is_difference) = (Difference::default(), true);
    witness.for_conjuncts(&mut |conjunct| match &conjunct.form {
        Form::Primitive(Predicate::SameExcept, args) => difference.values.push(args[0].clone()),
        Form::Primitive(Predicate::SameExceptMemory, args) => difference.locations.push(args[0].clone()),
        Form::Primitive(Predicate::SameWhereNeeded, _) => difference.unneeded = true,
        _ => is_difference = false,
    });
    is_difference.then_some(difference)
}

/// What the rewritten statement writes.
fn likely_difference(case: &Case) -> Difference {
    let named = |terms: &[Term]| terms.iter().filter(|term| **term != Term::Any).cloned().collect();
    match &case.rewrites[0].from {
        Pattern::Instruction(from) if from.known_opcode().is_some_and(|opcode| opcode.can_store()) => {
            let is_location =
                |term: &&Term| matches!(term, Term::Var(var) if case.variables[*var].kind == Kind::Location);
            Difference {
                locations: from.operands.iter().filter(is_location).cloned().collect(),
                ..Difference::default()
            }
        }
        Pattern::Instruction(from) => Difference { values: named(&from.results), ..Difference::default() },
        Pattern::Param(result) | Pattern::Expression(result, _) => {
            Difference { values: named(std::slice::from_ref(result)), ..Difference::default() }
        }
        Pattern::Skip | Pattern::Decl(_) => Difference::default(),
    }
}

/// The equation that would make the rewrite right, then those that the enabling statements set up, then `true`.
fn likely_states(case: &Case, path: &Path) -> Vec<Formula> {
    let (rewrite, span, mut forms) = (&case.rewrites[0], path.enabling.span, Vec::new());
    if let [Action::Assign(_, new)] = &rewrite.to[..] {
        forms.extend(equation(&rewrite.from).map(|(_, old)| Form::Equal(old, new.clone())));
    }
    established(&path.enabling, &mut forms);
    // Storing again what is there also takes the right to write.
    if let [Action::Emit(new)] = &rewrite.to[..]
        && let (Some(Opcode::Store), [value, location]) = (new.known_opcode(), &new.operands[..])
    {
        let holds = Form::Equal(value.clone(), Term::Apply(Function::Memory, [location.clone()].into()));
        let parts = [holds, Form::Primitive(Predicate::Writable, vec![location.clone()])];
        forms.insert(0, Form::And(parts.map(|form| Formula::new(form, span)).into()));
    }
    let is_known = |formula: &Formula| formula.free.is_subset(path.enabling.free | case.temporaries);
    let has_blank = |term: &Term| match term {
        Term::Apply(_, args) => args.contains(&Term::Any),
        term => *term == Term::Any,
    };
    forms.retain(|form| !matches!(form, Form::Equal(left, right) if has_blank(left) || has_blank(right)));
    forms.into_iter().map(|form| Formula::new(form, span)).filter(is_known).chain([truth(span)]).collect()
}

/// A value that the statement defines or stores, and what it equals afterwards.
fn equation(pattern: &Pattern) -> Option<(Term, Term)> {
    let memory = |location: &Term| Term::Apply(Function::Memory, [location.clone()].into());
    match pattern {
        Pattern::Param(param) => Some((param.clone(), param.clone())),
        Pattern::Expression(result, expression) => Some((result.clone(), expression.clone())),
        Pattern::Instruction(own) => match (own.known_opcode()?, &own.results[..], &own.operands[..]) {
            (Opcode::Load, [result], [location]) => Some((result.clone(), memory(location))),
            (Opcode::Store, _, [value, location]) => Some((value.clone(), memory(location))),
            (Opcode::Iconst, [result], [constant]) => Some((result.clone(), constant.clone())),
            _ => None,
        },
        Pattern::Skip | Pattern::Decl(_) => None,
    }
}

fn established(enabling: &Formula, forms: &mut Vec<Form>) {
    let is_zero = |value: &Term| Form::Equal(value.clone(), Term::Literal(Literal::Number(0)));
    match &enabling.form {
        Form::Stmt(pattern) => forms.extend(equation(pattern).map(|(value, source)| Form::Equal(value, source))),
        Form::Primitive(Predicate::Passes | Predicate::LearnsEqual, args) => {
            forms.push(Form::Equal(args[0].clone(), args[1].clone()));
        }
        Form::Primitive(Predicate::LearnsZero, args) => forms.push(is_zero(&args[0])),
        Form::Primitive(Predicate::LearnsNonzero, args) => {
            forms.push(Formula::new(is_zero(&args[0]), enabling.span).negated().form);
        }
        Form::Not(_) => {}
        form => form.children().iter().for_each(|part| established(part, forms)),
    }
}

impl Argument {
    /// Whether the rule gives no sign of having been meant this way.
    pub fn is_last_resort(&self, case: &Case) -> bool {
        match &self.witness {
            Witness::State(witness) => witness.free.is_empty(),
            Witness::Redundant(_) => false,
            Witness::Difference(_) => case.path.is_none() && case.witness.is_none(),
        }
    }
}
