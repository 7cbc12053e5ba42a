//! Turns temporal formulas and facts into checks: CTL over atoms that answer for many bindings at once.

use std::sync::Arc;

use super::conjuncts::*;
use super::goal::*;
use super::order::{Planned, Planner, registers, searches};
use super::scope;
use crate::builtins::Predicate;
use crate::checked::*;
use crate::ctl::{self, Paths};
use crate::ir::effects;

const ALL_PAST: Paths = Paths { all: true, past: true };

/// A check under construction.
struct Builder {
    vars: Vars,
    atoms: Vec<Atom>,
    untils: usize,
}

impl Planner<'_> {
    pub(super) fn question(&mut self, formula: &Formula) -> Planned<Question> {
        let check = self.check(formula, formula.free)?;
        Ok(Question { args: check.registers.iter().map(|register| Operand::Read(*register)).collect(), check })
    }

    fn check(&mut self, formula: &Formula, vars: Vars) -> Planned<Arc<Check>> {
        let mut builder = Builder { vars, atoms: Vec::new(), untils: 0 };
        let complete = std::mem::replace(&mut self.complete, true);
        let formula = self.connective(formula, &mut builder);
        self.complete = complete;
        let Builder { atoms, .. } = builder;
        let saves =
            atoms.iter().filter_map(|atom| if let Atom::Matched(atom) = atom { Some(&atom.saves) } else { None });
        let temporaries = registers(
            saves.flatten().fold(Vars::EMPTY, |vars, (register, _)| vars | Vars::only(usize::from(*register))),
        );
        Ok(Arc::new(Check { registers: registers(vars), formula: formula?, atoms, temporaries }))
    }

    fn connective(&mut self, formula: &Formula, builder: &mut Builder) -> Planned<ctl::Formula<usize>> {
        let is_fixed = !scope::depends_on_node(formula, self.definitions, None);
        let mut all =
            |parts: &[Formula]| parts.iter().map(|part| self.connective(part, builder)).collect::<Planned<Vec<_>>>();
        Ok(match &formula.form {
            Form::And(parts) if !is_fixed || parts.is_empty() => ctl::Formula::And(all(parts)?),
            Form::Or(parts) if !is_fixed || parts.is_empty() => ctl::Formula::Or(all(parts)?),
            Form::Not(inner) if !is_fixed => ctl::Formula::Not(Box::new(self.connective(inner, builder)?)),
            Form::Next(paths, inner) => ctl::Formula::Next(*paths, Box::new(self.connective(inner, builder)?)),
            Form::Until { paths, weak, sides } => {
                let (hold, goal) = (self.connective(&sides[0], builder)?, self.connective(&sides[1], builder)?);
                builder.untils += 1;
                ctl::Formula::Until(Box::new(ctl::Until {
                    number: builder.untils - 1,
                    paths: *paths,
                    weak: *weak,
                    hold,
                    goal,
                }))
            }
            _ => {
                let atom = self.atom(formula, is_fixed, builder.vars)?;
                let defined = defined_argument(formula, builder.vars).filter(|_| matches!(atom, Atom::Matched(_)));
                let redefines = defined.map(|var| Atom::Redefines(Operand::Read(var as Register)));
                let add = |atom| {
                    builder.atoms.push(atom);
                    ctl::Formula::Atom(builder.atoms.len() - 1)
                };
                let mut parts: Vec<_> = redefines.into_iter().chain([atom]).map(add).collect();
                if parts.len() == 1 { parts.remove(0) } else { ctl::Formula::And(parts) }
            }
        })
    }

    fn atom(&mut self, formula: &Formula, is_fixed: bool, mut vars: Vars) -> Planned<Atom> {
        let span = formula.span;
        Ok(match &formula.form {
            _ if is_fixed => Atom::Fixed(self.goals(formula, &mut vars)?),
            Form::Stmt(Pattern::Skip) => Atom::Class(effects::SKIP),
            Form::Primitive(predicate, _) if let Some(traits) = scope::as_class(*predicate) => {
                self.needs |= predicate.signature().needs;
                Atom::Class(traits)
            }
            Form::Primitive(Predicate::Def | Predicate::Moves, args) => {
                Atom::Redefines(self.operand(&args[0], &mut vars, span)?)
            }
            Form::Primitive(
                predicate @ (Predicate::LoadsFrom
                | Predicate::StoresInto
                | Predicate::ClobbersInto
                | Predicate::ObservesFrom),
                args,
            ) if !scope::term_depends_on_node(&args[0]) => {
                self.needs |= predicate.signature().needs;
                Atom::Overlaps(scope::traits(formula), self.operand(&args[0], &mut vars, span)?)
            }
            _ => Atom::Matched(Box::new(self.matched(formula, vars)?)),
        })
    }

    fn matched(&mut self, formula: &Formula, vars: Vars) -> Planned<MatchedAtom> {
        let (mut body, mut savings) = (formula, Vec::new());
        loop {
            match &body.form {
                Form::Exists(_, inner) => body = inner,
                Form::Saving { body: inner, temporary, value } => {
                    savings.push((*temporary, value));
                    body = inner;
                }
                _ => break,
            }
        }
        let mut conjuncts = Vec::new();
        flatten(body, &mut conjuncts);
        let rooted = same_root(conjuncts.iter().copied(), vars);
        let (mut bound, mut probe, mut rest) = (Vars::EMPTY, Vec::new(), Vec::new());
        while let Some(index) =
            conjuncts.iter().position(|conjunct| self.extend_probe(conjunct, vars, &mut bound, &mut probe))
        {
            conjuncts.remove(index);
        }
        let position = |var: usize| vars.iter().take_while(|own| *own < var).count();
        let key =
            |register: usize, arg, root_only| Key { register: register as Register, arg: position(arg), root_only };
        let is_selective = |var: &usize| self.selective.contains(*var);
        let exact = (bound & vars).iter().find(is_selective).map(|var| key(var, var, false));
        let near = rooted.filter(|(own, _)| bound.contains(*own)).map(|(own, other)| key(own, other, true));
        let probed = (bound & vars).iter().map(position).collect();
        bound |= vars;
        self.conjunction(conjuncts, &mut bound, &mut rest)?;
        let mut saves = Vec::new();
        for (temporary, actions) in savings {
            let mut readable = bound | Vars::only(temporary);
            saves.push((temporary as Register, self.steps(actions, Vars::EMPTY, &mut readable, formula.span)?));
        }
        let (at, is_uniform) = (scope::traits(formula), !body.free.meets(vars));
        let is_access = near.is_some() && exact.is_none()
            || exact.is_some_and(|key| {
                matches!(self.best_index(body, Vars::only(usize::from(key.register))), Some(Nodes::Near(_)))
            });
        let matcher = Matcher::Goals(Probe { is_uniform, first: probe.into(), probed, rest: rest.into() });
        Ok(MatchedAtom { is_access, at, key: exact.or(near), matcher, saves })
    }

    /// Adds `conjunct` to the probe, if it is cheap to run before any binding is chosen.
    fn extend_probe(&mut self, conjunct: &Formula, vars: Vars, bound: &mut Vars, probe: &mut Vec<Goal>) -> bool {
        let binds_argument = !(conjunct.free & vars).is_subset(*bound);
        let reads_the_function =
            matches!(conjunct.form, Form::Is(..)) || scope::depends_on_node(conjunct, self.definitions, None);
        if is_costly(conjunct) || binds_argument && !reads_the_function {
            return false;
        }
        let (mut after, mut own) = (*bound, Vec::new());
        let planned = match conjunct.free.is_subset(after) {
            true => self.test(conjunct, after, &mut own),
            false => self.binder(conjunct, &mut after, &mut own),
        };
        let fits = planned.is_ok() && !searches(&own);
        if fits {
            *bound = after;
            probe.append(&mut own);
        }
        fits
    }

    /// Plans every definition. Those that need no table come first, since guessing asks which they are.
    pub(super) fn plan_definitions(&mut self) -> Result<(), (usize, super::order::Stuck)> {
        let definitions = self.definitions;
        for (index, definition) in definitions.iter().enumerate() {
            self.enter(&definition.variables);
            let calls_group = |part: &Formula| matches!(part.form, Form::Defined(other, _) if definitions[other].group == definition.group);
            let formula = definition.meaning.as_ref().map(|_| dataflow(definition, index, false));
            let direct = formula
                .filter(|formula| !formula.contains(&calls_group))
                .map(|formula| self.check(&formula, params(definition)));
            self.direct.push(direct.transpose().map_err(|stuck| (index, stuck))?);
        }
        for (index, definition) in definitions.iter().enumerate() {
            self.enter(&definition.variables);
            let (optimistic, mut bound) = (definition.meaning.is_some(), params(definition));
            self.complete = true;
            let body = match optimistic {
                true => self.goals(&dataflow(definition, index, true), &mut bound),
                false => self.goals(&definition.clauses[0], &mut bound),
            };
            let depends_on_node = scope::definition_depends_on_node(definitions, index);
            let body = body.map_err(|stuck| (index, stuck))?;
            self.program.definitions.push(DefinitionPlan {
                group: definition.group,
                optimistic,
                depends_on_node,
                body,
            });
        }
        Ok(())
    }
}

/// One of `arguments` that a statement defines wherever `formula` holds. Few nodes do, so that is asked first.
fn defined_argument(formula: &Formula, arguments: Vars) -> Option<usize> {
    let defined = match &formula.form {
        Form::Stmt(Pattern::Param(_)) => Vars::EMPTY,
        Form::Stmt(pattern) => pattern.results(),
        Form::Primitive(Predicate::Passes, args) => args[1].vars() & !args[1].inputs(),
        Form::And(_) | Form::Exists(..) => {
            return formula.form.children().iter().find_map(|part| defined_argument(part, arguments));
        }
        Form::Or(parts) => {
            let own = defined_argument(parts.first()?, arguments);
            return own.filter(|_| parts.iter().all(|part| defined_argument(part, arguments) == own));
        }
        _ => Vars::EMPTY,
    };
    (defined & arguments).iter().next()
}

fn params(definition: &Definition) -> Vars {
    (0..definition.params).collect::<Vars>()
}

/// A fact as `past AX past A(carried W established)`. With a table, each walk stops at a merge and asks about that.
fn dataflow(definition: &Definition, index: usize, tabled: bool) -> Formula {
    let new = |form| Formula::new(form, definition.span);
    let (mut keeps, mut establishes) = (Vec::new(), Vec::new());
    for clause in &definition.clauses {
        match carried(clause, index) {
            Some(rest) => keeps.push(rest),
            None => establishes.push(clause.clone()),
        }
    }
    let mut hold = new(Form::Or(keeps));
    if tabled {
        let merge = new(Form::Primitive(Predicate::Merge, Vec::new()));
        let before = new(Form::Defined(index, (0..definition.params).map(Term::Var).collect()));
        establishes.push(new(Form::And(vec![merge.clone(), hold.clone(), before])));
        hold = new(Form::And(vec![merge.negated(), hold]));
    }
    let until = Form::Until { paths: ALL_PAST, weak: true, sides: Box::new([hold, new(Form::Or(establishes))]) };
    new(Form::Next(ALL_PAST, Box::new(new(until))))
}
