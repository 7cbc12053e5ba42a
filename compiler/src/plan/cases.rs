//! Plans whole cases and queries, and reports the variables that nothing binds.

use super::conjuncts::*;
use super::goal::*;
use super::order::{MAX_ATTEMPTS, Planned, Planner, Stuck, registers};
use super::scope;
use super::wakes::{stays_near, wakes};
use crate::builtins::Predicate;
use crate::checked::*;
use crate::ctl::Paths;
use crate::ir::Opcode;
use crate::ir::changes::Changes;
use crate::ir::effects::Traits;
use crate::ir::needs::{self, Needs};
use crate::ir::{Kind, effects};
use crate::promises;
use crate::syntax::{Fault, Span};

pub fn plan(checked: &Checked) -> Result<Plans, Vec<Fault>> {
    let mut planner = Planner::new(&checked.definitions);
    let blame = |(index, stuck): (usize, Stuck)| vec![explain(stuck, &checked.definitions[index].variables)];
    planner.plan_definitions().map_err(blame)?;
    let (shared_needs, mut rules, mut faults) = (planner.needs, Vec::new(), Vec::new());
    for rule in &checked.rules {
        let plan = |case: &Case| {
            planner.case(case, shared_needs).map(Into::into).map_err(|stuck| explain(stuck, &case.variables))
        };
        match rule.cases.iter().map(plan).collect() {
            Ok(cases) => rules.push(RulePlan { name: rule.name.clone(), timing: rule.timing, cases }),
            Err(fault) => faults.push(fault),
        }
    }
    if faults.is_empty() { Ok(Plans { program: planner.program, rules }) } else { Err(faults) }
}

/// A plan whose matches are all the nodes and bindings that satisfy `formula`. Also the program that it refers to.
pub fn plan_query(checked: &[Definition], formula: &Formula, variables: &[Variable]) -> Result<(Plan, Program), Fault> {
    let mut planner = Planner::new(checked);
    planner.plan_definitions().map_err(|(index, stuck)| explain(stuck, &checked[index].variables))?;
    planner.enter(variables);
    planner.complete = true;
    let plan = planner.matches(&[formula]).map_err(|stuck| explain(stuck, variables))?.0;
    Ok((plan, planner.program))
}

fn explain(stuck: Stuck, variables: &[Variable]) -> Fault {
    match stuck {
        Stuck::TooComplex(span) => span.fault(format!("ordering this formula takes more than {MAX_ATTEMPTS} steps")),
        Stuck::Unbound(vars, span) => {
            let unbound = vars.iter().map(|var| &*variables[var].name);
            let name = unbound.max_by_key(|name| !name.is_empty()).filter(|name| !name.is_empty()).unwrap_or("_");
            let help = "a variable is bound by a pattern or primitive that is not under `not`, on each side of an `or`";
            let others =
                variables.iter().map(|variable| &*variable.name).filter(|other| other.len() > 1 && name.len() > 1);
            span.fault(format!("nothing binds `{name}`")).help(help).suggest(name, others)
        }
    }
}

impl Path {
    /// The pattern in CTL.
    pub fn formula(&self) -> Formula {
        let (span, paths) = (self.enabling.span.to(self.innocuous.span), Paths { all: true, past: self.forward });
        let mut hold = self.innocuous.clone();
        let saves = self.enabling.contains(&|part| matches!(part.form, Form::Saving { .. }));
        if hold.is_false() && !saves {
            return Formula::new(Form::Next(paths, Box::new(self.enabling.clone())), span);
        }
        if !self.forward {
            let exit = Formula::new(Form::Primitive(Predicate::Exit, Vec::new()), span);
            hold = Formula::all(vec![exit.negated(), hold], span);
        }
        let until = Form::Until { paths, weak: !self.strict, sides: Box::new([hold, self.enabling.clone()]) };
        Formula::new(Form::Next(paths, Box::new(Formula::new(until, span))), span)
    }
}

impl<'a> Planner<'a> {
    pub(super) fn new(definitions: &'a [Definition]) -> Planner<'a> {
        let (guessed, direct) = (Vec::new(), Vec::new());
        Planner {
            definitions,
            program: Program::default(),
            guessed,
            direct,
            needs: Needs::EMPTY,
            selective: Vars::EMPTY,
            complete: false,
            attempts: 0,
        }
    }

    /// Starts on a formula over `variables`.
    pub(super) fn enter(&mut self, variables: &[Variable]) {
        let is_selective =
            |var: &usize| matches!(variables[*var].kind, Kind::Value | Kind::Location | Kind::Expression);
        self.selective = (0..variables.len()).filter(is_selective).collect::<Vars>();
        (self.complete, self.attempts) = (false, 0);
    }

    fn case(&mut self, case: &Case, shared_needs: Needs) -> Planned<Plan> {
        let mut variables = case.variables.clone();
        self.enter(&variables);
        self.needs = Needs::EMPTY;
        let anchor = case.rewrites.iter().position(|rewrite| !matches!(rewrite.from, Pattern::Skip)).unwrap_or(0);
        let (mut sites, mut formulas) = (Vec::new(), Vec::new());
        for (index, rewrite) in case.rewrites.iter().enumerate() {
            let (site, from) = site(&rewrite.from, &mut variables, rewrite.from_span)?;
            let new = |form| Formula::new(form, rewrite.from_span);
            let mut parts = vec![new(Form::Stmt(from)), rewrite.nested.clone()];
            match rewrite.node.map(Term::Var) {
                Some(node) if index != anchor => parts = vec![new(Form::At(node, Box::new(new(Form::And(parts)))))],
                node => parts.extend(node.map(|node| new(Form::Primitive(Predicate::AtNode, vec![node])))),
            }
            formulas.insert(if index == anchor { 0 } else { formulas.len() }, new(Form::And(parts)));
            sites.push(site);
        }
        let path = case.path.as_ref().map(Path::formula);
        let is_insertion = case.rewrites.iter().all(|rewrite| matches!(rewrite.from, Pattern::Skip));
        let mut awaits = false;
        for (condition, justifies) in
            [(&case.guard, true), (&case.filter, false)].into_iter().chain(path.iter().map(|path| (path, true)))
        {
            condition.for_conjuncts(&mut |conjunct| {
                awaits |= justifies && is_promise_of_the_future(conjunct);
                let conjunct = &if justifies && !is_insertion { without_spinning(conjunct) } else { conjunct.clone() };
                formulas.push(match (case.rewrites[0].node, &conjunct.form) {
                    (Some(first), form) if anchor != 0 && !matches!(form, Form::At(..)) => {
                        Formula::new(Form::At(Term::Var(first), Box::new(conjunct.clone())), conjunct.span)
                    }
                    _ => conjunct.clone(),
                });
            });
        }
        let (mut plan, mut bound) = self.matches(&formulas.iter().collect::<Vec<_>>())?;
        bound |= case.temporaries;
        let replaced = case.rewrites.iter().map(|rewrite| rewrite.from.results()).collect::<Vars>();
        let promised =
            case.path.iter().map(|path| promises::accessed_on(path) & promises::unmoved(&path.innocuous)).collect();
        for (index, (rewrite, site)) in case.rewrites.iter().zip(sites).enumerate() {
            let steps = self.steps(&rewrite.to, replaced, &mut bound, rewrite.to_span)?;
            let node = rewrite.node.filter(|_| index != anchor).map(|node| node as Register);
            plan.rewrites.push(RewritePlan { node, site, steps, promised, awaits });
        }
        let calls = formulas.iter().any(|formula| formula.contains(&|part| matches!(part.form, Form::Defined(..))));
        plan.needs = self.needs | if calls { shared_needs } else { Needs::EMPTY };
        (plan.sort, plan.arity) = (case.rewrites[anchor].from.sort(), case.rewrites[anchor].from.arity());
        // Where only private slots matter, it does not matter where the others escape.
        plan.needs &= !needs::EXPOSURES.when(
            formulas.iter().any(|own| matches!(own.form, Form::Primitive(Predicate::Private, _)))
                && case.variables.iter().filter(|own| own.kind == Kind::Location).count() == 1,
        );
        plan.needs |= needs::LOOPS.when(matches!(
            case.rewrites[0].to[..],
            [Action::Construct(Construction::CopyTrip | Construction::CopyLoop)]
        ));
        plan.opcodes = scope::opcodes(&case.rewrites[anchor].from, formulas.iter());
        plan.operand_sorts = scope::operand_sorts(&case.rewrites[anchor].from, formulas.iter());
        let (results, is_instruction) =
            (case.rewrites[anchor].from.results(), matches!(plan.rewrites[anchor].site, Site::Instruction));
        let is_unused = |formula: &Formula| {
            matches!(formula.form, Form::Primitive(Predicate::Unused, _)) && formula.free == results
        };
        let is_about_unused = is_instruction && formulas.iter().any(is_unused);
        (plan.batching, plan.heuristics) = (self.batching(case), case.heuristics.clone());
        plan.wakes = wakes(&formulas, self.definitions);
        plan.is_incremental = stays_near(&case.rewrites[anchor].from, &formulas);
        plan.is_local = matches!(plan.batching, Batching::WithOthers | Batching::WithinRule)
            && (plan.batching == Batching::WithOthers || plan.needs.is_empty() && is_about_unused)
            && !calls
            && !formulas.iter().any(|formula| formula.temporal)
            && is_pure_replacement(case);
        Ok(plan)
    }

    /// The plan that finds the solutions of a conjunction, and what it binds.
    fn matches(&mut self, formulas: &[&Formula]) -> Planned<(Plan, Vars)> {
        let (mut conjuncts, mut bound, mut goals, mut segments) = (Vec::new(), Vars::EMPTY, Vec::new(), Vec::new());
        formulas.iter().for_each(|formula| flatten(formula, &mut conjuncts));
        let of_callee = scope::of_callee(conjuncts.iter().copied());
        let requires = of_callee | conjuncts.iter().map(|conjunct| scope::requirement(conjunct)).collect::<Traits>();
        let demands = of_callee | conjuncts.iter().map(|conjunct| scope::demanded(conjunct)).collect::<Traits>();
        let meets =
            conjuncts.iter().map(|conjunct| scope::met(conjunct)).find(|met| met.len() > 1).unwrap_or(Traits::EMPTY);
        let excludes = conjuncts.iter().map(|conjunct| scope::excluded(conjunct)).collect::<Traits>();
        let at = scope::narrowest(conjuncts.iter().copied());
        while !conjuncts.is_empty() {
            if let Err(stuck) = self.advance(&mut conjuncts, &mut bound, &mut goals) {
                self.bind_ahead(&conjuncts, &mut bound, &mut goals).ok_or(stuck)?;
            }
            if let Some(question) = goals.last().and_then(|last| self.as_question(last, true)) {
                goals.pop();
                let kept = registers(bound);
                bound = question
                    .0
                    .check
                    .temporaries
                    .iter()
                    .fold(bound, |bound, temporary| bound | Vars::only(usize::from(*temporary)));
                segments.push(Segment { goals: std::mem::take(&mut goals).into(), kept, question: Some(question) });
            }
        }
        segments.push(Segment { goals: goals.into(), kept: registers(bound), question: None });
        let (batching, needs) = (Batching::OneAtATime, self.needs);
        Ok((
            Plan {
                sort: None,
                operand_sorts: [None; 2],
                demands,
                excludes,
                arity: None,
                opcodes: Vec::new(),
                at,
                requires,
                meets,
                needs,
                segments,
                rewrites: Vec::new(),
                heuristics: Vec::new(),
                batching,
                is_local: false,
                wakes: Changes::ALL,
                is_incremental: false,
            },
            bound,
        ))
    }

    fn as_question(&self, goal: &Goal, answer: bool) -> Option<(Question, bool)> {
        match goal {
            Goal::Check(question) => Some((question.clone(), answer)),
            Goal::Tabled(index, args) => {
                Some((Question { check: self.direct[*index].clone()?, args: args.clone() }, answer))
            }
            Goal::Not(inner) if inner.len() == 1 => self.as_question(&inner[0], !answer),
            _ => None,
        }
    }

    pub(super) fn steps(
        &mut self,
        actions: &[Action],
        replaced: Vars,
        bound: &mut Vars,
        span: Span,
    ) -> Planned<Box<[Step]>> {
        let assigned = |var: usize| Assigned { register: var as Register, replaces: replaced.contains(var) };
        let mut step = |action: &Action| {
            if !action.reads().is_subset(*bound) {
                return Err(Stuck::Unbound(action.reads() & !*bound, span));
            }
            let step = match action {
                Action::Assign(var, value) => Step::Assign(assigned(*var), self.operand(value, bound, span)?),
                Action::Emit(instruction) => {
                    let results =
                        instruction.results.iter().flat_map(|result| result.vars().iter()).map(assigned).collect();
                    Step::Emit(
                        results,
                        self.instruction(&Instruction { results: Vec::new(), ..instruction.clone() }, bound, span)?,
                    )
                }
                Action::Construct(construction) => Step::Construct(*construction),
            };
            *bound |= action.assigns();
            Ok(step)
        };
        actions.iter().map(&mut step).collect()
    }

    fn batching(&self, case: &Case) -> Batching {
        use Predicate::{Flows, Observed, Referenced, Unread, Unused};
        let guards = || case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]).chain([&case.guard]);
        let any = |test: &dyn Fn(&Form) -> bool| guards().any(|guard| guard.contains(&|part| test(&part.form)));
        let is_label =
            |form: &Form| matches!(form, Form::Defined(index, _) if self.definitions[*index].meaning.is_none());
        let looks_elsewhere =
            |form: &Form| matches!(form, Form::Until { .. } | Form::Next(..) | Form::At(..) | Form::Somewhere(_));
        let counts_uses =
            |form: &Form| matches!(form, Form::Primitive(Unused | Unread | Observed | Flows | Referenced, _));
        let rewrite = &case.rewrites[0];
        let drops_call = matches!(&rewrite.from, Pattern::Instruction(from)
            if from.named_opcode() == Some(Opcode::Call) && rewrite.from.results().is_empty());
        let others = inputs_of(&rewrite.to) & !vars_of(rewrite.from.terms());
        let reads_others = others.iter().any(|var| !matches!(case.variables[var].kind, Kind::Constant | Kind::Type));
        match &case.path {
            _ if case.rewrites.len() > 1 => Batching::OneAtATime,
            _ if let [Action::Construct(construction)] = rewrite.to[..]
                && construction != Construction::CallDirectly =>
            {
                match construction {
                    Construction::CopyTarget | Construction::CopyTrip | Construction::CopyLoop => Batching::Reshaping,
                    _ => Batching::WithinCase,
                }
            }
            _ if any(&looks_elsewhere) => Batching::OneAtATime,
            _ if drops_call && (reads_others || case.path.is_some() || any(&counts_uses) || any(&is_label)) => {
                Batching::OneAtATime
            }
            _ if drops_call => Batching::DropsCalls,
            None if rewrite.to.is_empty() && (any(&counts_uses) || any(&is_label)) => Batching::WithinRule,
            _ if any(&counts_uses) || any(&is_label) => Batching::OneAtATime,
            Some(path) if !path.forward => Batching::WithinCase,
            _ if case.compares_edges(self.definitions) => Batching::WithinCase,
            _ => Batching::WithOthers,
        }
    }
}

/// The kind of place that `from` matches. A parameter or slot gets a variable if it has none.
fn site(from: &Pattern, variables: &mut Vec<Variable>, span: Span) -> Planned<(Site, Pattern)> {
    let mut named = |term: &Term, kind| match term {
        Term::Var(var) => Ok(*var),
        Term::Any if variables.len() < MAX_VARIABLES => {
            variables.push(Variable { name: "".into(), kind, span });
            Ok(variables.len() - 1)
        }
        _ => Err(Stuck::Unbound(term.vars(), span)),
    };
    match from {
        Pattern::Skip => Ok((Site::Edge, Pattern::Skip)),
        Pattern::Param(term) => {
            named(term, Kind::Value).map(|var| (Site::Param(var as Register), Pattern::Param(Term::Var(var))))
        }
        Pattern::Decl(term) => {
            named(term, Kind::Slot).map(|var| (Site::Decl(var as Register), Pattern::Decl(Term::Var(var))))
        }
        _ => Ok((Site::Instruction, from.clone())),
    }
}

fn is_pure_replacement(case: &Case) -> bool {
    let is_pure = |action: &Action| match action {
        Action::Assign(_, Term::Var(var)) => case.variables[*var].kind != Kind::Expression,
        Action::Assign(..) => true,
        Action::Emit(instruction) => instruction
            .named_opcode()
            .is_some_and(|opcode| opcode.traits().meets(effects::PURE | effects::JUMP | effects::BRANCH)),
        Action::Construct(_) => false,
    };
    case.rewrites.iter().all(|rewrite| !matches!(rewrite.from, Pattern::Skip) && rewrite.to.iter().all(is_pure))
}

/// Whether `conjunct` says that every path is about to get somewhere.
fn is_promise_of_the_future(conjunct: &Formula) -> bool {
    match &conjunct.form {
        Form::Next(Paths { all: true, past: false }, _) => true,
        form => matches!(form, Form::Until { paths: Paths { all: true, past: false }, weak: false, .. }),
    }
}

/// The statement that a rewrite waits for may be rewritten itself, and wait for another. That must not go on for
/// ever, so the wait may not pass an edge that a run can take for ever. See `docs/soundness.md`.
pub fn without_spinning(conjunct: &Formula) -> Formula {
    let new = |form| Formula::new(form, conjunct.span);
    match &conjunct.form {
        Form::Next(paths @ Paths { all: true, past: false }, inner) => {
            new(Form::Next(*paths, Box::new(without_spinning(inner))))
        }
        Form::Until { paths: paths @ Paths { all: true, past: false }, weak: false, sides } => {
            let ends = new(Form::Primitive(Predicate::MaySpin, Vec::new())).negated();
            let sides = Box::new([Formula::all(vec![ends, sides[0].clone()], sides[0].span), sides[1].clone()]);
            new(Form::Until { paths: *paths, weak: false, sides })
        }
        _ => conjunct.clone(),
    }
}
