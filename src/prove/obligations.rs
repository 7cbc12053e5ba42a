//! What must be shown of a rule or a fact. `docs/soundness.md` says why it is enough.

use cranelift_codegen::ir::Opcode;

use super::argument::{Argument, Difference, Witness};
use super::smt::{Expr, Sort, all, any};
use super::symbolic::{
    Class, Code, Halt, Place, Point, Run, Scenario, State, Step, Symbol, UNDEFINED, is_framed, is_private_byte,
};
use crate::model::Kind;
use crate::model::semantics::Bits;
use crate::plan::KnownOpcode;
use crate::plan::Vars;
use crate::plan::scope;
use crate::plan::{Action, Case, Definition, Formula, Path, Pattern, Term};
use crate::syntax::Span;
use clif_rules_compiler::promises;

pub(super) struct Obligation<'a> {
    /// As in the papers, such as `F2`.
    pub name: &'static str,
    /// The part of the rule that it is about.
    pub span: Span,
    /// What it means if no scenario is possible, unless that is fine.
    pub if_vacuous: Option<&'static str>,
    pub pose: Box<Pose<'a>>,
}

type Pose<'a> = dyn Fn(&mut Scenario<'_>) -> Step<Claim> + 'a;

/// What must hold in one scenario.
pub(super) struct Claim {
    /// The statement that it is about.
    pub point: Point,
    /// Each goal, and what goes wrong if it fails.
    pub goals: Vec<(&'static str, Expr)>,
    /// Terms that help to explain a failure.
    pub shown: Vec<(String, Expr)>,
}

impl Claim {
    pub fn new(point: Point, goals: impl Into<Vec<(&'static str, Expr)>>) -> Claim {
        Claim { point, goals: goals.into(), shown: Vec::new() }
    }
}

pub(super) fn obligation<'a>(
    name: &'static str,
    span: Span,
    pose: impl Fn(&mut Scenario<'_>) -> Step<Claim> + 'a,
) -> Obligation<'a> {
    Obligation { name, span, if_vacuous: None, pose: Box::new(pose) }
}

/// Each clause of a fact makes its meaning true. For an analysis, the two clauses are A1 and A2.
pub(super) fn of_fact<'a>(fact: &'a Definition, number: usize, meaning: &'a Formula) -> Vec<Obligation<'a>> {
    let accessed = promises::accessed_before(fact, number);
    let of_clause = |(index, clause): (usize, &'a Formula)| {
        obligation(if fact.is_analysis { ["A1", "A2"][index.min(1)] } else { "clause" }, clause.span, move |scenario| {
            let point = completed(scenario, clause)?;
            scenario.suppose_accessed(accessed, Vars::ALL, &point.before())?;
            let goal = scenario.witness_goal(meaning, point.after())?;
            Ok(Claim::new(point, [("this can hold at a statement after which the fact's meaning is false", goal)]))
        })
    };
    fact.clauses.iter().enumerate().map(of_clause).collect()
}

/// Any statement that satisfies `guard`, and that control gets past.
pub(super) fn completed(scenario: &mut Scenario<'_>, guard: &Formula) -> Step<Point> {
    let point = scenario.any_statement();
    scenario.suppose_guard(guard, point)?;
    scenario.suppose(point.ending().is(0))?;
    Ok(point)
}

/// The rewritten statement, run in both forms from one state.
pub(super) struct Site {
    point: Point,
    old: Option<Code>,
    new: Run,
}

/// Which run has stopped at the rewritten statement, while the other goes on.
#[derive(Clone, Copy, PartialEq)]
enum Stopped {
    Old,
    New,
}

/// The obligations of one case, under one argument.
#[derive(Clone, Copy)]
pub(super) struct Obligations<'a> {
    pub case: &'a Case,
    pub argument: &'a Argument,
    pub definitions: &'a [Definition],
}

const NEVER_MATCHES: Option<&str> = Some("no statement can match this rule and satisfy its guard");
const NEVER_ENABLED: Option<&str> = Some("no statement can enable this rule");

impl<'a> Obligations<'a> {
    pub fn list(self) -> Vec<Obligation<'a>> {
        let mut list = match (&self.argument.witness, &self.argument.path) {
            (Witness::Difference(difference), Some(path)) => self.backward(difference, path),
            (Witness::State(witness), Some(path)) if path.forward => self.forward(witness, path),
            (Witness::Redundant(code), Some(path)) => {
                let suffices = Obligation { if_vacuous: NEVER_MATCHES, ..self.same_effect(None, None) };
                self.stays_redundant(code, path).into_iter().chain([suffices]).collect()
            }
            (Witness::State(witness), Some(_)) => vec![obligation("B1", witness.span, |_| {
                let reason = "the witness of a rule that looks ahead must say how the two runs differ";
                Err(Halt::Outside(witness.span.fault(reason).help("write `same_except(X)` or `same_except_memory(L)`")))
            })],
            // Nothing could establish a witness here.
            (_, None) => vec![Obligation { if_vacuous: NEVER_MATCHES, ..self.same_effect(None, None) }],
        };
        if let Some(path) = self.argument.path.as_ref().filter(|_| self.argument.may_enable_itself) {
            list.push(self.same_effect(None, Some(&path.enabling)));
        }
        list
    }

    fn rewrite_span(self) -> Span {
        self.case.rewrites[0].from_span.to(self.case.rewrites[0].to_span)
    }

    /// Every obligation starts with this, since the rule's variables have whatever types and properties it gives them.
    fn site(self, scenario: &mut Scenario<'_>, witness: Option<&Formula>, guard: Option<&Formula>) -> Step<Site> {
        let (rewrite, point) = (&self.case.rewrites[0], scenario.any_statement());
        scenario.has_invariants = match &self.argument.witness {
            Witness::State(_) => true,
            Witness::Redundant(code) => !code.iter().any(may_store),
            // An insertion that changes no state leaves the original's invariants alone.
            Witness::Difference(Difference { values, locations, unneeded, .. }) => {
                matches!(rewrite.from, Pattern::Skip) && values.is_empty() && locations.is_empty() && !unneeded
            }
        };
        scenario.keeps_values =
            matches!(&self.argument.witness, Witness::Difference(own) if own.values.is_empty() && !own.unneeded);
        let old = scenario.suppose_statement(&rewrite.from, point)?;
        for condition in [&rewrite.nested].into_iter().chain(&self.argument.conditions).chain(guard) {
            scenario.suppose_guard(condition, point)?;
        }
        self.argument.elsewhere.iter().try_for_each(|other| scenario.suppose_elsewhere(other))?;
        let path = self.argument.path.as_ref();
        let here = self.argument.conditions.iter().map(|own| promises::accessed(own) & own.free).collect::<Vars>();
        let accessed = here | promises::accessed_by(&rewrite.from) | path.map_or(Vars::EMPTY, promises::accessed_on);
        let unmoved = path.map_or(Vars::ALL, |path| promises::unmoved(&path.innocuous));
        scenario.suppose_accessed(accessed, unmoved, &point.before())?;
        // The right side comes first, since it ties together types that the witness would choose apart.
        let new = self.replacement(scenario, point.before())?;
        witness.map_or(Ok(()), |witness| scenario.suppose_witness(witness, point.before()))?;
        scenario.suppose(all(new.availability.iter().cloned()) & !point.ending().is(UNDEFINED))?;
        Ok(Site { point, old, new })
    }

    /// The site, for an obligation about some other statement.
    pub(super) fn distant_site(self, scenario: &mut Scenario<'_>) -> Step<Site> {
        scenario.follows_bytes = false;
        self.site(scenario, None, None)
    }

    fn replacement(self, scenario: &mut Scenario<'_>, state: State) -> Step<Run> {
        let rewrite = &self.case.rewrites[0];
        let replaced = rewrite.from.results() | self.argument.moved;
        let Witness::Redundant(code) = &self.argument.witness else {
            return scenario.perform(&rewrite.to, replaced, state);
        };
        self.suppose_witness_of_reuse(scenario, code, state.clone())?;
        scenario.with_the_same_nans(|scenario| scenario.perform(&[&code[..], &rewrite.to].concat(), replaced, state))
    }

    fn recall(self, scenario: &mut Scenario<'_>) -> Step {
        let path = self.argument.path.as_ref().filter(|_| self.argument.recalls_enabling);
        path.map_or(Ok(()), |path| scenario.recall(&path.enabling))
    }

    fn forward(self, witness: &'a Formula, path: &'a Path) -> Vec<Obligation<'a>> {
        let establishes = obligation("F1", path.enabling.span, move |scenario| {
            let site = self.distant_site(scenario)?;
            scenario.follows_bytes = true;
            // Only a load may be told what unwritten bytes hold: any other rewrite would rely on their really being zero.
            scenario.starts_zeroed = matches!(&site.old, Some(Code::Operation(old)) if Class::of(old.opcode) == Class::Load)
                && self.case.rewrites[0].to.iter().all(is_pure);
            let point = completed(scenario, &path.enabling)?;
            let goal = scenario.witness_goal(witness, point.after())?;
            Ok(Claim::new(point, [("the enabling statement does not establish the witness", goal)]))
        });
        let preserves = obligation("F2", path.innocuous.span, move |scenario| {
            self.distant_site(scenario)?;
            self.recall(scenario)?;
            scenario.follows_bytes = true;
            // The witness is read first, since the statement may assign a temporary.
            let point = scenario.any_statement();
            scenario.suppose_witness(witness, point.before())?;
            scenario.suppose_guard(&path.innocuous, point)?;
            scenario.suppose(point.ending().is(0))?;
            let goal = scenario.witness_goal(witness, point.after())?;
            Ok(Claim::new(point, [("a statement that this lets through can break the witness", goal)]))
        });
        // With the witness `false`, the rule means to say that no run gets there.
        let [never_enabled, never_matches] =
            [NEVER_ENABLED, NEVER_MATCHES].map(|message| message.filter(|_| !witness.is_false()));
        let suffices = Obligation { if_vacuous: never_matches, ..self.same_effect(Some(witness), None) };
        vec![Obligation { if_vacuous: never_enabled, ..establishes }, preserves, suffices]
    }

    fn same_effect(self, witness: Option<&'a Formula>, guard: Option<&'a Formula>) -> Obligation<'a> {
        obligation("F3", self.rewrite_span(), move |scenario| {
            let site = self.site(scenario, witness, guard)?;
            witness.map_or(Ok(()), |_| self.recall(scenario))?;
            self.compare(scenario, &site, &Difference::default())
        })
    }

    /// The two forms of the statement differ by no more than `difference`.
    fn compare(self, scenario: &mut Scenario<'_>, site: &Site, difference: &Difference) -> Step<Claim> {
        let (point, new, before, after) = (site.point, &site.new, site.point.before(), site.point.after());
        let (old_goes_on, new_goes_on) = (point.ending().is(0), new.ending.is(0));
        let both_go_on = old_goes_on.clone() & new_goes_on.clone();
        let mut shown =
            vec![("the original ends".into(), point.ending()), ("the rewrite ends".into(), new.ending.clone())];

        let (value, from) = (scenario.fresh_value("any"), &self.case.rewrites[0].from);
        let (mut is_removed, mut is_kept, mut frees_used_slot) = (point.defines(&value), Vec::new(), false.into());
        match from {
            Pattern::Param(param) => is_removed = self.subject(scenario, param, &before)?.equals(&value),
            Pattern::Decl(slot) => {
                is_removed = false.into();
                frees_used_slot = Expr::unknown("referenced", &[&self.subject(scenario, slot, &before)?], Sort::Bool);
            }
            // The engine leaves a call alone rather than lose a result that is in use.
            Pattern::Instruction(own)
                if own.known_opcode() == Some(Opcode::Call)
                    && scenario.is_understood(point)
                    && own.results.is_empty() =>
            {
                is_removed = false.into()
            }
            _ => {}
        }
        for (var, symbol) in new.assigned.iter().filter(|(var, _)| from.results().contains(*var)) {
            let Symbol::Value(result) = scenario.variable(*var, &before)? else { continue };
            let (_, bits) = scenario.bits(symbol, &before)?;
            // The original's NaN is ours to choose, so the new one need only be among those allowed.
            let is_allowed = scenario.can_give(site.old.as_ref(), &before, &bits)?;
            let is_same = is_allowed.unwrap_or_else(|| after.bits(&result, bits.width()).equals(&bits));
            is_kept.push(result.equals(&value) & is_same);
            shown.push((format!("{} after the rewrite", self.case.variables[*var].name), bits));
        }
        let keeps_value = !is_removed | any(is_kept) | self.may_differ(scenario, difference, &value, point)?;

        let byte = scenario.fresh("byte", Sort::Int);
        let [first, old_byte, new_byte] = [&before, &after, &new.state].map(|state| scenario.byte(&byte, state));
        let places = self.places(scenario, difference, &after)?;
        let is_excused =
            both_go_on.pick(&any(places.iter().map(|own| own.reaches(&byte, &after))), &is_private_byte(&byte));
        let writes_nothing = old_byte.equals(&first) & new_byte.equals(&first);
        let is_deferred = Expr::from(difference.in_traps && (site.old.is_some() || matches!(from, Pattern::Skip)))
            & (old_goes_on | new_goes_on)
            & writes_nothing;
        let goals = [
            (
                "the rewrite removes a call, return, atomic or fence",
                !point.is(Class::Barrier) | scenario.is_understood(point).into(),
            ),
            ("the two sides do not trap alike", point.ending().equals(&new.ending) | is_deferred),
            ("the two sides can branch to different places", both_go_on.implies(point.target().equals(&new.target))),
            ("the two sides can give a result different values", both_go_on.implies(keeps_value)),
            ("the two sides can leave different bytes in memory", old_byte.equals(&new_byte) | is_excused),
            ("the slot may still be in use", !frees_used_slot),
        ];
        Ok(Claim { shown, ..Claim::new(point, goals) })
    }

    /// The parameter or slot that a pattern names, which is any if it is `_`.
    fn subject(self, scenario: &mut Scenario<'_>, term: &Term, state: &State) -> Step<Expr> {
        match term {
            Term::Any => Ok(scenario.fresh_value("subject")),
            _ => scenario.defined_term(term, state)?.name().cloned().ok_or(Halt::Impossible),
        }
    }

    fn may_differ(
        self,
        scenario: &mut Scenario<'_>,
        difference: &Difference,
        value: &Expr,
        point: Point,
    ) -> Step<Expr> {
        let mut ways = Vec::new();
        for term in &difference.values {
            ways.extend(self.witnessed(scenario, term, &point.before())?.name().map(|name| name.equals(value)));
        }
        if difference.unneeded {
            let is_usable = |(index, label): &(usize, &Definition)| {
                let is_label = &*label.name == "needed" && label.params == 1 && label.meaning.is_none();
                is_label
                    && label.variables[0].kind == Kind::Value
                    && !scope::definition_depends_on_node(self.definitions, *index)
            };
            let reason = "`same_where_needed` needs a recursive label `needed(X)` that does not depend on the node";
            let found = self.definitions.iter().enumerate().find(is_usable);
            let (index, _) = found.ok_or_else(|| Halt::Outside(self.case.span.fault(reason)))?;
            ways.push(!scenario.unfolded_label(index, value, point)?);
        }
        Ok(any(ways))
    }

    /// A term of a witness is not known to be defined, so only variables will do.
    fn witnessed(self, scenario: &mut Scenario<'_>, term: &Term, state: &State) -> Step<Symbol> {
        match term {
            Term::Var(var) => scenario.variable(*var, state),
            _ => Err(Halt::Outside(self.case.span.fault("`same_except` and `same_except_memory` take a variable"))),
        }
    }

    fn places(self, scenario: &mut Scenario<'_>, difference: &Difference, state: &State) -> Step<Vec<Place>> {
        let symbols = difference.locations.iter().map(|term| self.witnessed(scenario, term, state));
        Ok(symbols.collect::<Step<Vec<_>>>()?.iter().filter_map(Symbol::place).cloned().collect())
    }

    fn are_writable(self, scenario: &mut Scenario<'_>, difference: &Difference, state: &State) -> Step<Expr> {
        let places = if difference.writable { self.places(scenario, difference, state)? } else { Vec::new() };
        Ok(all(places.iter().map(|place| scenario.is_accessible(place, state, true))))
    }

    fn backward(self, difference: &'a Difference, path: &'a Path) -> Vec<Obligation<'a>> {
        let starts = obligation("B1", self.rewrite_span(), move |scenario| {
            let site = self.site(scenario, None, None)?;
            let (mut claim, after) = (self.compare(scenario, &site, difference)?, site.point.after());
            let is_hidden = all(self.places(scenario, difference, &after)?.iter().map(Place::is_private));
            let is_writable = site.point.ending().is(0).implies(self.are_writable(scenario, difference, &after)?);
            claim.goals.extend([
                (
                    "shared memory would differ for ever in an endless loop; write `strictly`",
                    is_hidden | path.strict.into(),
                ),
                ("the location may not be writable", is_writable),
            ]);
            Ok(claim)
        });
        let hides = obligation("B2", path.innocuous.span, move |scenario| {
            self.step(scenario, difference, &path.innocuous, false)
        });
        let ends =
            obligation("B3", path.enabling.span, move |scenario| self.step(scenario, difference, &path.enabling, true));
        let mut list = vec![
            Obligation { if_vacuous: NEVER_MATCHES, ..starts },
            hides,
            Obligation { if_vacuous: NEVER_ENABLED, ..ends },
        ];
        for stopped in [Stopped::Old, Stopped::New].into_iter().filter(|_| difference.in_traps) {
            for (name, guard, is_last) in [("B2'", &path.innocuous, false), ("B3'", &path.enabling, true)] {
                list.push(obligation(name, guard.span, move |scenario| {
                    self.catch_up(scenario, stopped, guard, is_last)
                }));
            }
        }
        list
    }

    /// Both runs execute a statement that satisfies `guard`. It cannot tell them apart, and if it `is_last` it joins them.
    fn step(self, scenario: &mut Scenario<'_>, difference: &Difference, guard: &Formula, is_last: bool) -> Step<Claim> {
        self.distant_site(scenario)?;
        let (point, operand, result) =
            (scenario.any_statement(), scenario.fresh_value("used"), scenario.fresh_value("any"));
        let (before, after, goes_on) = (point.before(), point.after(), point.ending().is(0));
        scenario.suppose_guard(guard, point)?;
        let was_writable = self.are_writable(scenario, difference, &before)?;
        scenario
            .suppose(was_writable & !point.ending().is(UNDEFINED) & (Expr::from(is_last) | !point.is(Class::Exit)))?;

        let reads_difference = point.uses(&operand) & self.may_differ(scenario, difference, &operand, point)?;
        let result_may_differ = self.may_differ(scenario, difference, &result, point)?;
        let (byte, places) = (scenario.fresh("byte", Sort::Int), self.places(scenario, difference, &before)?);
        scenario.watch(&byte, &before);
        let byte_may_differ = |state| any(places.iter().map(|place| place.reaches(&byte, state)));
        let is_overwritten =
            point.touches(Class::Store, &byte) | scenario.is_in_written_range(point, &byte) | !goes_on.clone();
        let mut goals = vec![(
            "a statement that this lets through can read or show memory in which the two runs differ",
            !(byte_may_differ(&before) & point.sees(&byte)),
        )];
        const USES: &str = "a statement that this lets through can use a value in which the two runs differ";
        if is_last {
            let is_gone = point.is(Class::Exit) & is_framed(&byte);
            let is_redefined = point.defines(&result) | point.is(Class::Exit);
            goals.extend([
                (USES, !reads_difference),
                ("a value can still differ after the enabling statement", result_may_differ.implies(is_redefined)),
                (
                    "memory can still differ after the enabling statement",
                    byte_may_differ(&before).implies(is_overwritten | is_gone),
                ),
            ]);
        } else {
            let is_contained =
                point.is_among(&[Class::Pure, Class::Copy]) & point.feeds(&operand, &result).implies(result_may_differ);
            goals.extend([
                (USES, reads_difference.implies(is_contained)),
                (
                    "a statement that this lets through can move the location",
                    byte_may_differ(&before).implies(is_overwritten | byte_may_differ(&after)),
                ),
                (
                    "the location may cease to be writable",
                    goes_on.implies(self.are_writable(scenario, difference, &after)?),
                ),
            ]);
        }
        Ok(Claim::new(point, goals))
    }

    /// One run has stopped at the rewritten statement. The other does nothing visible, and then stops in the same way.
    fn catch_up(self, scenario: &mut Scenario<'_>, stopped: Stopped, guard: &Formula, is_last: bool) -> Step<Claim> {
        let site = self.distant_site(scenario)?;
        let (code, other) = match stopped {
            Stopped::Old => (site.point.ending(), site.new.ending.clone()),
            Stopped::New => (site.new.ending.clone(), site.point.ending()),
        };
        scenario.suppose(!code.is(0) & other.is(0))?;
        let would_stop = |scenario: &mut Scenario<'_>, state: State| -> Step<Expr> {
            Ok(code.equals(&match stopped {
                Stopped::Old => scenario.execute(site.old.as_ref().ok_or(Halt::Impossible)?, &state)?.ending,
                Stopped::New => self.replacement(scenario, state)?.ending,
            }))
        };
        let point = scenario.any_statement();
        scenario.suppose_guard(guard, point)?;
        let is_doomed = would_stop(scenario, point.before())?;
        // Only the original is known to keep its `notrap` promises.
        scenario.suppose(is_doomed & (Expr::from(stopped == Stopped::Old) | !point.ending().is(UNDEFINED)))?;
        if is_last {
            let goal = point.ending().equals(&code) & !point.is(Class::Barrier);
            return Ok(Claim::new(point, [("the enabling statement need not trap as the rewritten one does", goal)]));
        }
        let is_quiet = point.ending().is(0) & !point.shows_memory() & !point.clobbers();
        let shares = point.is(Class::Store) & !point.access().is_private();
        let goals = [
            ("a trap moves past a statement that can trap, fault or be seen", is_quiet),
            ("a trap moves past a store to shared memory", code.is(UNDEFINED) | !shares),
            (
                "a statement that this lets through can change whether the trap happens",
                would_stop(scenario, point.after())?,
            ),
        ];
        Ok(Claim::new(point, goals))
    }
}

fn may_store(action: &Action) -> bool {
    matches!(action, Action::Emit(instruction) if instruction.known_opcode().is_some_and(|opcode| opcode.can_store() || opcode.is_call()))
}

fn is_pure(action: &Action) -> bool {
    match action {
        Action::Emit(instruction) => instruction.known_opcode().is_some_and(|opcode| Class::of(opcode) == Class::Pure),
        _ => true,
    }
}
