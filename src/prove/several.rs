//! Takes a case that rewrites several nodes apart, into steps that each rewrite one. See `docs/soundness.md`.
//!
//! A *hoist* inserts code, and then reuses it at the other nodes. A *sink* inserts code that changes nothing, and then
//! deletes the statement that this has made dead. Rewrites that each leave the state alone need no order at all.

use super::argument::{self, Argument, Witness};
use crate::model::{Kind, shape};
use crate::plan::{Action, Case, Definition, Form, Formula, Instruction, KnownOpcode, Literal, Path, Pattern};
use crate::plan::{Predicate, Rewrite, Term, Var, Vars, inputs_of};
use crate::syntax::{Fault, Span};
use clif_rules_compiler::ir::Trap;
use clif_rules_compiler::promises;

/// A case with one rewrite, and the ways to argue that it is sound.
pub(super) struct Part {
    pub case: Case,
    pub arguments: Vec<Argument>,
}

/// One of the rewrites, with the conjuncts of the guard that hold at its node.
struct Site<'a> {
    rewrite: &'a Rewrite,
    conditions: Vec<Formula>,
}

struct Sites<'a> {
    case: &'a Case,
    definitions: &'a [Definition],
    all: Vec<Site<'a>>,
}

/// The ways to take `case` apart, the likeliest first. There is at least one, and all the parts of one must be proved.
pub(super) fn derivations(case: &Case, definitions: &[Definition]) -> Result<Vec<Vec<Part>>, Fault> {
    let sites = Sites::new(case, definitions)?;
    let ordered: Vec<_> = sites.hoist().into_iter().chain(sites.sink()).collect();
    let fault = || {
        let help = "to reuse at `Q` what is inserted at `P`, write `Q |= past A(G W node(P))`, where `G` keeps it true";
        case.guard.span.fault("the guard does not say what happens between the rewritten nodes").help(help)
    };
    if ordered.is_empty() { sites.apart().map(|parts| vec![parts]).ok_or_else(fault) } else { Ok(ordered) }
}

impl Site<'_> {
    fn inserts(&self) -> bool {
        matches!(self.rewrite.from, Pattern::Skip)
    }

    fn assigns(&self) -> Vars {
        self.rewrite.to.iter().map(Action::assigns).collect()
    }

    fn is_named_by(&self, formula: &Formula) -> bool {
        matches!(&formula.form, Form::Primitive(Predicate::AtNode, args) if Some(&args[0]) == self.rewrite.node.map(Term::Var).as_ref())
    }

    /// What is true of its statement by the text of the function, whether it ever runs or not.
    fn description(&self) -> Formula {
        use Predicate::{AtNode, LearnsEqual, LearnsNonzero, LearnsZero};
        let says_more = |part: &Formula| match &part.form {
            Form::Primitive(AtNode | LearnsEqual | LearnsNonzero | LearnsZero, _) => true,
            Form::Primitive(predicate, _) => predicate.signature().role != crate::plan::Role::General,
            Form::Next(..) | Form::Until { .. } | Form::At(..) | Form::Somewhere(_) | Form::Defined(..) => true,
            _ => false,
        };
        let Rewrite { from, nested, from_span, .. } = self.rewrite;
        let own = [Formula::new(Form::Stmt(from.clone()), *from_span), nested.clone()];
        let conditions = self.conditions.iter().filter(|condition| !condition.contains(&says_more)).cloned();
        Formula::all(own.into_iter().chain(conditions).collect(), *from_span)
    }
}

impl<'a> Sites<'a> {
    fn new(case: &'a Case, definitions: &'a [Definition]) -> Result<Sites<'a>, Fault> {
        let is_odd = |rewrite: &&Rewrite| {
            matches!(rewrite.from, Pattern::Decl(_))
                || rewrite.to.iter().any(|action| matches!(action, Action::Construct(_)))
        };
        if let Some(odd) = case.rewrites.iter().find(is_odd) {
            return Err(odd
                .from_span
                .fault("one of several rewrites cannot remove a slot, or be one that is correct by construction"));
        }
        if !case.temporaries.is_empty() {
            return Err(case.span.fault("a rule that rewrites several nodes cannot have temporaries"));
        }
        let all = case.rewrites.iter().map(|rewrite| Site { rewrite, conditions: Vec::new() }).collect();
        let mut sites = Sites { case, definitions, all };
        case.path.iter().map(Path::formula).chain([case.guard.clone()]).for_each(|guard| sites.share_out(&guard, 0));
        Ok(sites)
    }

    fn site_of(&self, node: &Term) -> Option<usize> {
        self.all.iter().position(|site| site.rewrite.node.map(Term::Var).as_ref() == Some(node))
    }

    fn share_out(&mut self, guard: &Formula, site: usize) {
        guard.for_conjuncts(&mut |conjunct| match &conjunct.form {
            Form::At(node, inner) if let Some(other) = self.site_of(node) => self.share_out(inner, other),
            _ => self.all[site].conditions.push(conjunct.clone()),
        });
    }

    /// A formula that follows from `formula`, or implies it if it is not `positive`, and has no `node(N)`.
    fn without_nodes(&self, formula: &Formula, positive: bool) -> Formula {
        let inner = |part: &Formula| self.without_nodes(part, positive);
        let form = match &formula.form {
            Form::Primitive(Predicate::AtNode, args) if let Some(site) = self.site_of(&args[0]) => match positive {
                true => self.all[site].description().form,
                false => Form::Or(Vec::new()),
            },
            Form::Not(body) => Form::Not(self.without_nodes(body, !positive).into()),
            Form::And(parts) => Form::And(parts.iter().map(inner).collect()),
            Form::Or(parts) => Form::Or(parts.iter().map(inner).collect()),
            Form::Exists(vars, body) => Form::Exists(*vars, inner(body).into()),
            Form::Next(paths, body) => Form::Next(*paths, inner(body).into()),
            Form::Until { paths, weak, sides } => {
                Form::Until { paths: *paths, weak: *weak, sides: sides.each_ref().map(inner).into() }
            }
            _ => return formula.clone(),
        };
        Formula::new(form, formula.span)
    }

    /// The rewrite of one site on its own. A `path` stands in for the temporal part of its conditions.
    fn part(&self, index: usize, path: Option<Path>, witness: Option<Formula>) -> Part {
        let (site, span) = (&self.all[index], self.case.guard.span);
        let conditions = site.conditions.iter().filter(|own| path.is_none() || !own.temporal);
        let guard = Formula::all(conditions.map(|own| self.without_nodes(own, true)).collect(), span);
        let case = Case { rewrites: vec![site.rewrite.clone()], path, guard, witness, ..self.case.clone() };
        let others = self.all.iter().enumerate().filter(|(other, _)| *other != index);
        let elsewhere: Vec<_> = others.map(|(_, other)| other.description()).collect();
        let moved = self.case.rewrites.iter().map(|rewrite| rewrite.from.results()).collect();
        let in_context = |argument| Argument { elsewhere: elsewhere.clone(), moved, ..argument };
        Part { arguments: argument::arguments(&case).into_iter().map(in_context).collect(), case }
    }

    /// The same, with only the arguments by which the rewrite changes no state.
    fn harmless_part(&self, index: usize) -> Option<Part> {
        let witness = self.case.witness.clone().filter(|own| argument::written_difference(own).is_none());
        let mut part = self.part(index, None, witness);
        part.arguments.retain(|own| {
            matches!(own.witness, Witness::State(_)) && own.path.as_ref().is_none_or(|path| path.forward)
        });
        (!part.arguments.is_empty()).then_some(part)
    }

    /// Whether each rewrite keeps to its own results and variables, but for what the one at `shared` assigns.
    fn are_separate(&self, shared: Option<usize>) -> bool {
        self.all.iter().enumerate().filter(|(index, _)| Some(*index) != shared).all(|(index, site)| {
            let mut others = self.all.iter().enumerate().filter(|(other, _)| *other != index);
            others.all(|(_, other)| !site.assigns().meets(other.rewrite.from.results() | inputs_of(&other.rewrite.to)))
        })
    }

    fn apart(&self) -> Option<Vec<Part>> {
        self.are_separate(None).then_some(())?;
        (0..self.all.len()).map(|index| self.harmless_part(index)).collect()
    }

    fn hoist(&self) -> Option<Vec<Part>> {
        let (insertions, reuses): (Vec<_>, Vec<_>) = (0..self.all.len()).partition(|index| self.all[*index].inserts());
        let (&[first], true) = (&insertions[..], self.are_separate(insertions.first().copied())) else { return None };
        let mut parts = vec![self.part(first, None, None)];
        for index in reuses {
            let paths = self.all[index].conditions.iter().filter_map(argument::recognise);
            let (path, _) =
                paths.into_iter().find(|(path, _)| path.forward && self.all[first].is_named_by(&path.enabling))?;
            let (enabling, innocuous) = (skip(path.enabling.span), self.without_nodes(&path.innocuous, true));
            let anything = Formula::all(Vec::new(), enabling.span);
            let mut part = self.part(index, Some(Path { enabling, innocuous, ..path }), Some(anything));
            part.arguments
                .iter_mut()
                .for_each(|own| own.witness = Witness::Redundant(self.all[first].rewrite.to.clone()));
            parts.push(part);
        }
        Some(parts)
    }

    fn sink(&self) -> Option<Vec<Part>> {
        let (insertions, others): (Vec<_>, Vec<_>) = (0..self.all.len()).partition(|index| self.all[*index].inserts());
        let (&[source], true) = (&others[..], self.are_separate(None) && !self.counts_uses()) else { return None };
        let mut paths = self.all[source].conditions.iter().filter_map(argument::recognise);
        let path = paths
            .find_map(|(path, counts_itself)| self.path_to_insertions(source, &insertions, path, counts_itself))?;
        let witness = self.case.witness.clone().filter(|own| argument::written_difference(own).is_some());
        let insertions = insertions.iter().map(|index| self.harmless_part(*index));
        insertions.chain([Some(self.part(source, Some(path), witness))]).collect()
    }

    /// Whether the guard says something about all uses or accesses, which an insertion could make false.
    fn counts_uses(&self) -> bool {
        use Predicate::{Flows, Observed, Referenced, Unread, Unused};
        let counts = |part: &Formula| match part.form {
            Form::Defined(index, _) => self.definitions[index].meaning.is_none(),
            _ => matches!(part.form, Form::Primitive(Unused | Unread | Observed | Flows | Referenced, _)),
        };
        self.all.iter().flat_map(|site| &site.conditions).any(|condition| condition.contains(&counts))
    }

    /// What `path` says once the insertions have been made, if it stops at each of them.
    fn path_to_insertions(&self, source: usize, insertions: &[usize], path: Path, counts_itself: bool) -> Option<Path> {
        let (mut ends, span) = (Vec::new(), path.enabling.span);
        add_disjuncts(&path.enabling, &mut ends);
        let (mut enabling, accessed) = (Vec::new(), promises::accessed_by(&self.all[source].rewrite.from));
        for site in insertions.iter().map(|index| &self.all[*index]) {
            ends.remove(ends.iter().position(|end| site.is_named_by(end))?);
            enabling.push(self.inserted(site.rewrite, accessed)?);
        }
        // Any other end could be the source itself: at once, or on every round of an endless loop.
        let is_exit = |end: &&Formula| has_conjunct(end, &|form| matches!(form, Form::Primitive(Predicate::Exit, _)));
        let is_spin = |inner: &Formula| matches!(inner.form, Form::Primitive(Predicate::MaySpin, _));
        let may_spin = !has_conjunct(&path.innocuous, &|form| matches!(form, Form::Not(inner) if is_spin(inner)));
        (!path.forward && (ends.iter().all(is_exit) || !(counts_itself || path.strict && may_spin))).then_some(())?;
        enabling.extend(ends.into_iter().map(|end| self.without_nodes(end, true)));
        // The edges themselves still come before the code on them. They move no location.
        let stays = |var| Formula::new(Form::Primitive(Predicate::Moves, vec![Term::Var(var)]), span).negated();
        let edge = Formula::all(accessed.iter().map(stays).chain([skip(span)]).collect(), span);
        let innocuous = Form::Or(vec![self.without_nodes(&path.innocuous, true), edge]);
        let [enabling, innocuous] =
            [Formula::new(Form::Or(enabling), span), Formula::new(innocuous, path.innocuous.span)];
        Some(Path { enabling, innocuous, ..path })
    }

    /// What the one instruction that `rewrite` inserts satisfies. If it is an access, it must be to one of `accessed`.
    fn inserted(&self, rewrite: &Rewrite, accessed: Vars) -> Option<Formula> {
        let ([Action::Emit(emitted)], span) = (&rewrite.to[..], rewrite.to_span) else { return None };
        let (kinds, mut location) = (shape(emitted.known_opcode().filter(|own| !own.is_call())?).operands, None::<Var>);
        let mut operands = Vec::new();
        for (operand, kind) in emitted.operands.iter().zip(kinds) {
            operands.push(match (operand, kind) {
                (Term::Var(var), Kind::Location) if accessed.contains(*var) => Term::Var(*location.insert(*var)),
                (Term::Var(var), Kind::Value) if self.case.variables[*var].kind == Kind::Value => operand.clone(),
                (_, Kind::Value) => Term::Any,
                (_, Kind::Trap) => operand.clone(),
                _ => return None,
            });
        }
        let with_prefix = |prefix| {
            // A type that means nothing to an emitted instruction would keep the pattern from ever matching.
            let pattern =
                Instruction { results: Vec::new(), operands: operands.clone(), prefix, ty: None, ..emitted.clone() };
            Formula::new(Form::Stmt(Pattern::Instruction(pattern)), span)
        };
        let Some(location) = location else { return Some(with_prefix(emitted.prefix.clone())) };
        // Inside a slot it matches as `notrap`, whatever its flag.
        let flag = emitted.prefix.clone().or_else(|| Literal::parse("heap_oob", Kind::Trap).map(Term::Literal));
        let in_slot = Formula::new(Form::Primitive(Predicate::InSlot, vec![Term::Var(location)]), span);
        let never = with_prefix(Some(Term::Literal(Literal::Trap(Trap::Never))));
        Some(Formula::new(Form::Or(vec![with_prefix(flag), Formula::all(vec![never, in_slot], span)]), span))
    }
}

fn skip(span: Span) -> Formula {
    Formula::new(Form::Stmt(Pattern::Skip), span)
}

fn add_disjuncts<'f>(formula: &'f Formula, disjuncts: &mut Vec<&'f Formula>) {
    match &formula.form {
        Form::Or(parts) => parts.iter().for_each(|part| add_disjuncts(part, disjuncts)),
        _ => disjuncts.push(formula),
    }
}

fn has_conjunct(formula: &Formula, test: &impl Fn(&Form) -> bool) -> bool {
    let mut found = false;
    formula.for_conjuncts(&mut |conjunct| found |= test(&conjunct.form));
    found
}
