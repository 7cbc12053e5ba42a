//! Syntax trees to checked rules: names, kinds and recursion. Whether every variable gets bound is left to planning.

mod contracts;
mod floats;
mod formulas;
mod names;
mod saving;
mod sites;
mod statements;
mod terms;

use names::Names;

use crate::checked::{Case, Checked, Definition, Form, Formula, MAX_VARIABLES, Path, Rule, Term, Var, Variable, Vars};
use crate::checked::{Rewrite, inputs_of, vars_of};
use crate::ir::Kind;
use crate::phases::{check_phases, timing};
use crate::syntax::ast::{self, Expr, ExprKind};
use crate::syntax::{self, Fault, Span};

type Checking<T> = Result<T, Fault>;

/// Finds the instructions of a case that no types fit. Only Cranelift knows, so the caller brings this.
pub type TypeCheck = fn(&Case) -> Result<(), Fault>;

pub fn check(text: &str, check_types: TypeCheck) -> Result<Checked, Vec<Fault>> {
    let file = syntax::parse(text, false)?;
    let mut names = Names::new(&file)?;
    let (definitions, mut faults) = check_definitions(&mut names);
    let mut rules = Vec::new();
    for rule in &file.rules {
        let cases = rule.cases.iter().map(|case| Lowering::new(&names).case(case, check_types));
        match timing(rule, &file, &names::PRELUDE_FILE).and_then(|timing| Ok((timing, cases.collect::<Checking<_>>()?)))
        {
            Ok((timing, cases)) => {
                rules.push(Rule { name: rule.name.text.into(), span: rule.name.span, timing, cases })
            }
            Err(fault) => faults.push(fault),
        }
    }
    faults.extend(file.labels.iter().filter_map(|label| Lowering::new(&names).label_alone(label).err()));
    faults.extend(check_phases(&file));
    let contracts = contracts::check_contracts(&file, text, &names, check_types).map_err(|fault| faults.push(fault));
    faults.sort_by_key(|fault| fault.span.start);
    if faults.is_empty() {
        Ok(Checked { rules, definitions, contracts: contracts.unwrap_or_default() })
    } else {
        Err(faults)
    }
}

/// A formula on its own, which can use the labels and facts in `context`, a rule file with no mistakes.
pub fn check_query(text: &str, context: &str) -> Checking<(Formula, Vec<Variable>, Vec<Definition>)> {
    let first = |mut faults: Vec<Fault>| faults.swap_remove(0);
    let (formula, file) = (syntax::parse_formula(text)?, syntax::parse(context, true).map_err(first)?);
    let mut names = Names::new(&file).map_err(first)?;
    let (definitions, _) = check_definitions(&mut names);
    let mut lowering = Lowering::new(&names);
    let formula = lowering.formula(&formula)?;
    Ok((formula, lowering.finish()?, definitions))
}

/// Each pass learns the kinds of more parameters, and the last one knows them all.
fn check_definitions(names: &mut Names<'_>) -> (Vec<Definition>, Vec<Fault>) {
    loop {
        let (mut definitions, mut faults, mut learned) = (Vec::new(), Vec::new(), false);
        for index in 0..names.definitions.len() {
            let mut lowering = Lowering::new(names);
            let outcome = lowering.definition(index);
            let kinds: Vec<_> = lowering.variables.iter().map(|variable| variable.1).collect();
            for (known, found) in names.definitions[index].kinds.iter_mut().zip(kinds) {
                learned |= known.is_none() && found.is_some();
                *known = known.or(found);
            }
            outcome.map_or_else(|fault| faults.push(fault), |definition| definitions.push(definition));
        }
        if !learned {
            return (definitions, faults);
        }
    }
}

/// Turns one case, definition or query into its checked form.
struct Lowering<'n, 'a> {
    names: &'n Names<'a>,
    variables: Vec<(&'a str, Option<Kind>, Span)>,
    /// What the variables of the label being expanded stand for, from `frame` on.
    scope: Vec<(&'a str, Term)>,
    frame: usize,
    /// Each mention of a variable outside the labels that are called.
    mentions: Vec<ast::Name<'a>>,
    /// Pairs that have one kind, which is not known yet.
    alike: Vec<(Var, Var, Span)>,
    /// Where the outermost label from another file was called. Everything inside is blamed on it.
    call_site: Option<Span>,
    in_prelude: bool,
    in_witness: bool,
    may_save: bool,
    negated: bool,
    /// The recursive group being defined.
    group: Option<usize>,
    temporaries: Vars,
    /// The results of the statements that the case rewrites.
    replaced: Vars,
    depth: usize,
    size: usize,
}

impl<'n, 'a> Lowering<'n, 'a> {
    fn new(names: &'n Names<'a>) -> Lowering<'n, 'a> {
        Lowering {
            names,
            variables: Vec::with_capacity(16),
            scope: Vec::with_capacity(16),
            frame: 0,
            mentions: Vec::new(),
            alike: Vec::new(),
            call_site: None,
            in_prelude: false,
            in_witness: false,
            may_save: false,
            negated: false,
            group: None,
            temporaries: Vars::EMPTY,
            replaced: Vars::EMPTY,
            depth: 0,
            size: 0,
        }
    }

    fn place(&self, span: Span) -> Span {
        self.call_site.unwrap_or(span)
    }

    fn fault(&self, span: Span, message: impl Into<String>) -> Fault {
        self.place(span).fault(message)
    }

    fn fresh(&mut self, name: &'a str, kind: Option<Kind>, span: Span) -> Checking<Var> {
        if self.variables.len() == MAX_VARIABLES {
            let limit = format!("a rule may have at most {MAX_VARIABLES} variables, counting those of its labels");
            return Err(self.fault(span, limit));
        }
        self.variables.push((name, kind, self.place(span)));
        Ok(self.variables.len() - 1)
    }

    fn declare(&mut self, name: ast::Name<'a>) -> Checking<Var> {
        let var = self.fresh(name.text, None, name.span)?;
        self.scope.push((name.text, Term::Var(var)));
        Ok(var)
    }

    /// The variables made since there were `count`.
    fn made_since(&self, count: usize) -> Vars {
        (count..self.variables.len()).collect::<Vars>()
    }

    /// Those of [`Lowering::made_since`] that have no name.
    fn hidden_since(&self, count: usize) -> Vars {
        (count..self.variables.len()).filter(|var| self.variables[*var].0.is_empty()).collect::<Vars>()
    }

    fn finish(&mut self) -> Checking<Vec<Variable>> {
        let alike = std::mem::take(&mut self.alike);
        for _ in 0..alike.len() {
            for &(a, b, span) in &alike {
                self.unify(&Term::Var(a), &Term::Var(b), span)?;
            }
            self.alike.clear();
        }
        let variable = |&(name, kind, span): &(&str, Option<Kind>, Span)| Variable {
            name: name.into(),
            kind: kind.unwrap_or(Kind::Value),
            span,
        };
        Ok(self.variables.iter().map(variable).collect())
    }

    fn optional(&mut self, formula: Option<&Expr<'a>>, span: Span) -> Checking<Formula> {
        formula.map_or(Ok(Formula::all(Vec::new(), span)), |formula| self.formula(formula))
    }

    fn witness(&mut self, witness: &Expr<'a>) -> Checking<Formula> {
        self.in_witness = true;
        let witness = self.formula(witness);
        self.in_witness = false;
        witness
    }

    fn case(mut self, case: &ast::Case<'a>, check_types: TypeCheck) -> Checking<Case> {
        let lefts = case.rewrites.iter().map(|rewrite| self.left_side(rewrite)).collect::<Checking<Vec<_>>>()?;
        let path = case.pattern.as_ref().map(|pattern| self.path(pattern)).transpose()?;
        let guard = self.optional(case.guard.as_ref(), case.span)?;
        let (mut filters, mut heuristics) = (Vec::new(), Vec::new());
        for conjunct in case.filter.iter().flat_map(Expr::conjuncts) {
            match &conjunct.kind {
                ExprKind::Call(name, args) if name.text == "host" => match args.first().and_then(Expr::as_word) {
                    Some(heuristic) if args.len() == 1 => heuristics.push(heuristic.into()),
                    _ => return Err(conjunct.span.fault("`host` takes the name of one heuristic")),
                },
                _ => filters.push(self.formula(conjunct)?),
            }
        }
        let filter = Formula::all(filters, case.filter.as_ref().map_or(case.span, |filter| filter.span));
        let mut rewrites = lefts;
        self.replaced = rewrites.iter().map(|rewrite| rewrite.from.results()).collect();
        for (rewrite, written) in rewrites.iter_mut().zip(&case.rewrites) {
            self.right_side(rewrite, written)?;
        }
        let witness = case.witness.as_ref().map(|witness| self.witness(witness)).transpose()?;
        let (variables, temporaries) = (self.finish()?, self.temporaries);
        let mut case =
            Case { span: case.span, variables, temporaries, path, rewrites, guard, witness, filter, heuristics };
        scope_path(&mut case);
        case.path.iter_mut().try_for_each(|path| saving::separate_updates(path, temporaries))?;
        scope_alternatives(&mut case);
        sites::check_assignments(&case)?;
        names::check_spelling(&self.mentions)?;
        check_types(&case)?;
        Ok(case)
    }

    fn path(&mut self, pattern: &ast::Pattern<'a>) -> Checking<Path> {
        self.may_save = pattern.forward;
        let enabling = self.formula(&pattern.enabling)?;
        self.may_save = false;
        saving::check_saving(&enabling, self.temporaries)?;
        let innocuous = self.formula(&pattern.innocuous)?;
        Ok(Path { enabling, innocuous, forward: pattern.forward, strict: pattern.strict })
    }

    fn label_alone(mut self, label: &ast::Label<'a>) -> Checking<()> {
        let mut attempt = |in_witness| {
            self = Lowering { in_witness, ..Lowering::new(self.names) };
            label.params.iter().try_for_each(|param| self.declare(*param).map(drop))?;
            self.mentions.extend(&label.params);
            self.formula(&label.body).and_then(|_| self.finish())?;
            names::check_spelling(&self.mentions)
        };
        attempt(false).or_else(|fault| attempt(true).map_err(|_| fault))
    }

    fn definition(&mut self, index: usize) -> Checking<Definition> {
        let declared = &self.names.definitions[index];
        for (param, kind) in declared.params.iter().zip(&declared.kinds) {
            let var = self.declare(*param)?;
            self.variables[var].1 = *kind;
        }
        self.group = Some(declared.group);
        let (params, mut clauses) = (declared.params.len(), Vec::new());
        if let Some(body) = declared.body {
            let body = self.formula(body)?;
            clauses.push(scope_parts(body, self.made_since(params)));
        }
        for clause in declared.fact.iter().flat_map(|fact| &fact.clauses) {
            clauses.push(self.clause(clause, params)?);
        }
        self.mentions.extend(declared.params);
        names::check_spelling(&self.mentions)?;
        self.scope = declared.params.iter().enumerate().map(|(var, param)| (param.text, Term::Var(var))).collect();
        let before = self.variables.len();
        let meaning = declared.fact.map(|fact| self.witness(&fact.meaning)).transpose()?;
        if let Some(stray) = meaning.as_ref().and_then(|meaning| meaning.free.iter().find(|var| *var >= before)) {
            let (name, _, span) = self.variables[stray];
            return Err(span.fault(format!("`{name}` is not a parameter of `{}`", declared.name.text)));
        }
        Ok(Definition {
            name: declared.name.text.into(),
            span: declared.name.span,
            params,
            variables: self.finish()?,
            clauses,
            meaning,
            is_analysis: declared.fact.is_some_and(|fact| fact.is_analysis),
            group: declared.group,
        })
    }

    /// A clause as a formula over the parameters.
    fn clause(&mut self, clause: &ast::Clause<'a>, params: usize) -> Checking<Formula> {
        if clause.args.len() != params {
            return Err(clause.span.fault(format!(
                "this fact takes {}, not {}",
                counted(params, "argument"),
                clause.args.len()
            )));
        }
        self.scope.clear();
        let mut computed = Vec::new();
        for (param, arg) in clause.args.iter().enumerate() {
            match arg.as_variable().filter(|name| self.scope.iter().all(|(known, _)| known != name)) {
                Some(name) => self.scope.push((name, Term::Var(param))),
                None if matches!(arg.kind, ExprKind::Wildcard) => {}
                None => computed.push((param, arg)),
            }
        }
        let mut parts = vec![self.formula(&clause.premise)?];
        for (param, arg) in computed {
            let value = self.term(arg, self.variables[param].1)?;
            self.unify(&Term::Var(param), &value, arg.span)?;
            parts.push(Formula::new(Form::Equal(Term::Var(param), value), arg.span));
        }
        Ok(Formula { span: clause.span, ..scope_parts(Formula::all(parts, clause.span), self.made_since(params)) })
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The variables of the rewrites and the witness.
fn rewritten(case: &Case) -> Vars {
    let node = |rewrite: &Rewrite| rewrite.node.map_or(Vars::EMPTY, Vars::only);
    let mentions = |rewrite: &Rewrite| vars_of(rewrite.from.terms()) | rewrite.nested.free | inputs_of(&rewrite.to);
    let witnessed = case.witness.as_ref().map_or(Vars::EMPTY, |witness| witness.free);
    case.rewrites.iter().fold(witnessed, |vars, rewrite| vars | mentions(rewrite) | node(rewrite))
}

/// A variable that only the enabling or only the innocuous formula mentions can differ from node to node.
fn scope_path(case: &mut Case) {
    let Some(Path { enabling, innocuous, forward, strict }) = case.path.take() else { return };
    let shared = rewritten(case) | case.guard.free | case.filter.free | enabling.free & innocuous.free;
    let (enabling, innocuous) = (scope_parts(enabling, !shared), scope_parts(innocuous, !shared));
    case.path = Some(Path { enabling, innocuous, forward, strict });
}

/// A variable that only one `or` among the conditions mentions need not be bound by each of its sides.
fn scope_alternatives(case: &mut Case) {
    let on_path = case.path.as_ref().map_or(Vars::EMPTY, |path| path.enabling.free | path.innocuous.free);
    let (mut seen, mut shared) = (Vars::EMPTY, rewritten(case) | on_path);
    for condition in [&case.guard, &case.filter] {
        condition.for_conjuncts(&mut |conjunct| (shared, seen) = (shared | seen & conjunct.free, seen | conjunct.free));
    }
    for condition in [&mut case.guard, &mut case.filter] {
        let (mut conjuncts, mut is_changed) = (Vec::new(), false);
        condition.for_conjuncts(&mut |conjunct| {
            let has_locals = matches!(conjunct.form, Form::Or(_)) && !conjunct.free.is_subset(shared);
            is_changed |= has_locals;
            conjuncts.push((conjunct, has_locals));
        });
        if is_changed {
            let scoped = |(conjunct, has_locals): (&Formula, bool)| match has_locals {
                true => scope_parts(conjunct.clone(), !shared),
                false => conjunct.clone(),
            };
            *condition = Formula::all(conjuncts.into_iter().map(scoped).collect(), condition.span);
        }
    }
}

/// Quantifies `local` as far inside as it can, so that the checker sees the connectives.
fn scope_parts(formula: Formula, local: Vars) -> Formula {
    match formula.form {
        Form::Or(parts) => {
            Formula::new(Form::Or(parts.into_iter().map(|part| scope_parts(part, local)).collect()), formula.span)
        }
        Form::And(parts) => {
            let (_, shared) = parts
                .iter()
                .fold((Vars::EMPTY, Vars::EMPTY), |(seen, shared), part| (seen | part.free, shared | seen & part.free));
            let scoped = |part: Formula| match part.contains(&|inner| matches!(inner.form, Form::Or(_))) {
                true if matches!(part.form, Form::Or(_) | Form::And(_)) => scope_parts(part, local & !shared),
                _ => part,
            };
            Formula::exists(local, Formula::new(Form::And(parts.into_iter().map(scoped).collect()), formula.span))
        }
        Form::Saving { body, temporary, value } if body.contains(&|inner| matches!(inner.form, Form::Or(_))) => {
            // What the assignment reads must be bound by every side of an `or`. The rest need not.
            let body = Box::new(scope_parts(*body, local & !inputs_of(&value)));
            let free = body.free | formula.free & inputs_of(&value);
            Formula::exists(local, Formula { form: Form::Saving { body, temporary, value }, free, ..formula })
        }
        _ => Formula::exists(local, formula),
    }
}
