//! Writes temporal checks. Each largest part without a temporal operator becomes one function on words of bindings.
//!
//! It asks its atoms in the order that the checker would, and matches them as `Labelling::probe` does. In it `l` is
//! the labelling.

use super::data::{boxed, operand, optional, steps};
use super::goals::{Scope, Writer};
use super::{Output, list, number_of};
use crate::checked::Vars;
use crate::ctl::Formula;
use crate::ir::effects::{ACCESS, ANY};
use crate::plan::goal::*;

fn is_temporal(formula: &Formula<usize>) -> bool {
    match formula {
        Formula::Atom(_) => false,
        Formula::Not(inner) => is_temporal(inner),
        Formula::And(parts) | Formula::Or(parts) => parts.iter().any(is_temporal),
        Formula::Next(..) | Formula::Until(_) => true,
    }
}

/// An expression for `formula`, but for the parts that `replace` has one for.
fn formula(own: &Formula<usize>, replace: &mut dyn FnMut(&Formula<usize>) -> Option<String>) -> String {
    let replaced = replace(own);
    let mut part = |part: &Formula<usize>| formula(part, replace);
    replaced.unwrap_or_else(|| match own {
        Formula::Atom(number) => format!("Formula::Atom({number})"),
        Formula::Not(inner) => format!("Formula::Not(Box::new({}))", part(inner)),
        Formula::And(parts) => format!("Formula::And(vec![{}])", list(parts.iter().map(part))),
        Formula::Or(parts) => format!("Formula::Or(vec![{}])", list(parts.iter().map(part))),
        Formula::Next(paths, inner) => format!("Formula::Next({paths:?}, Box::new({}))", part(inner)),
        Formula::Until(until) => format!(
            "Formula::Until(Box::new(Until {{ number: {}, paths: {:?}, weak: {}, hold: {}, goal: {} }}))",
            until.number,
            until.paths,
            until.weak,
            part(&until.hold),
            part(&until.goal),
        ),
    })
}

/// The registers that `operand` reads.
fn reads(operand: &Operand) -> Vec<Register> {
    match operand {
        Operand::Read(register) => vec![*register],
        Operand::Apply(_, args) => args.iter().flat_map(reads).collect(),
        Operand::Any | Operand::Bind(_) | Operand::Literal(_) => Vec::new(),
    }
}

fn reads_of_step(step: &Step) -> Vec<Register> {
    match step {
        Step::Assign(_, value) => reads(value),
        Step::Emit(_, new) => {
            [&new.opcode].into_iter().chain(&new.ty).chain(&new.prefix).chain(&new.operands).flat_map(reads).collect()
        }
        Step::Construct(_) => Vec::new(),
    }
}

impl Output {
    /// The name of a static with the check.
    pub fn check(&mut self, check: &Check) -> String {
        let Check { registers, formula: whole, atoms, temporaries } = check;
        let mut written: Vec<_> =
            atoms.iter().enumerate().map(|(number, atom)| self.atom(check, number, atom)).collect();
        let whole = formula(whole, &mut |part| {
            (!is_temporal(part)).then(|| {
                let body = format!("let traits = l.search.view.model.traits(node);\n{}", self.word(check, part));
                let function = number_of(&mut self.atoms, body);
                written.push(format!("Atom::Compiled({}, {function})", formula(part, &mut |_| None)));
                format!("Formula::Atom({})", written.len() - 1)
            })
        });
        let check = format!(
            "Check {{ registers: Box::new({registers:?}), formula: {whole}, atoms: vec![{}], temporaries: Box::new({temporaries:?}) }}",
            list(written),
        );
        format!("CHECK{}", number_of(&mut self.checks, check))
    }

    fn atom(&mut self, check: &Check, number: usize, atom: &Atom) -> String {
        match atom {
            Atom::Class(traits) => format!("Atom::Class({traits:?})"),
            Atom::Fixed(goals) => format!("Atom::Fixed({})", self.goals(goals, &[])),
            Atom::Redefines(own) => format!("Atom::Redefines({})", operand(own)),
            Atom::Overlaps(traits, own) => format!("Atom::Overlaps({traits:?}, {})", operand(own)),
            Atom::Matched(atom) => format!(
                "Atom::Matched(Box::new(MatchedAtom {{ at: {:?}, is_access: {}, key: {}, matcher: Matcher::Compiled({}), \
                 saves: Vec::from(*{}) }}))",
                atom.at,
                atom.is_access,
                optional(atom.key, |key| format!("{key:?}")),
                self.matcher(check, number, atom),
                boxed(atom.saves.iter().map(|(register, own)| format!("({register}, {} as Box<[Step]>)", steps(own)))),
            ),
            Atom::Compiled(..) => unreachable!("the planner compiles nothing"),
        }
    }

    /// An expression for the bindings among `wanted`, which has some, under which `formula` holds.
    fn word(&mut self, check: &Check, formula: &Formula<usize>) -> String {
        let mut each = |parts: &[Formula<usize>], step: &dyn Fn(String) -> String| {
            parts.iter().map(|part| step(self.word(check, part))).collect::<String>()
        };
        match formula {
            Formula::Atom(number) => format!("(wanted & {})", self.word_of_atom(check, *number)),
            Formula::Not(inner) => format!("(wanted & !{})", self.word(check, inner)),
            Formula::And(parts) => {
                let narrow = |part| format!("if wanted != 0 {{ wanted = {part}; }}\n");
                format!("({{ let mut wanted = wanted;\n{}wanted }})", each(parts, &narrow))
            }
            Formula::Or(parts) => {
                let widen = |part| format!("if wanted != 0 {{ wanted &= !{part}; }}\n");
                format!("(wanted & !{{ let mut wanted = wanted;\n{}wanted }})", each(parts, &widen))
            }
            Formula::Next(..) | Formula::Until(_) => unreachable!("the checker keeps these"),
        }
    }

    fn word_of_atom(&mut self, check: &Check, number: usize) -> String {
        let (at, answer) = match &check.atoms[number] {
            Atom::Class(at) => (Some(*at), "wanted".into()),
            Atom::Fixed(_) => (None, format!("l.fixed({number})")),
            Atom::Redefines(_) => (None, format!("l.redefined({number}, node, wanted)")),
            Atom::Overlaps(at, _) if at.meets(ACCESS) => (Some(*at), format!("l.overlapping({number}, node, wanted)")),
            Atom::Overlaps(at, _) => (Some(*at), format!("l.reached({number}, {at:?}, node, wanted)")),
            Atom::Matched(atom) => {
                let call = format!("atom{}(l, node, wanted)", self.matcher(check, number, atom));
                let noted = format!("{{ let answer = {call}; l.enable({number}, node, answer) }}");
                (Some(atom.at).filter(|at| *at != ANY), if atom.saves.is_empty() { call } else { noted })
            }
            Atom::Compiled(..) => unreachable!("the planner compiles nothing"),
        };
        at.map_or(answer.clone(), |at| format!("if traits.meets({at:?}) {{ {answer} }} else {{ 0 }}"))
    }

    fn matcher(&mut self, check: &Check, number: usize, atom: &MatchedAtom) -> usize {
        let Matcher::Goals(probe) = &atom.matcher else { unreachable!("the planner compiles nothing") };
        let saved: Vec<_> = atom.saves.iter().flat_map(|(_, steps)| steps).flat_map(reads_of_step).collect();
        let leave_bound = |scope: &Scope| scope.store(saved.iter().copied());
        let keyed = atom
            .key
            .map_or("Word::MAX".into(), |key| format!("state.keyed({number}, r{}, {})", key.register, key.root_only));
        let mut writer = Writer::new(self);
        let body = writer.goals(&probe.first, Scope::new("break 'probe"), &|writer, scope| {
            let answer = if probe.is_uniform {
                format!(
                    "if {keyed} & wanted != 0 && {} {{ answer = wanted; }}",
                    writer.holds(&probe.rest, &scope, &leave_bound)
                )
            } else {
                let agrees =
                    probe.probed.iter().map(|arg| format!(" && r{}.same(binding[{arg}])", check.registers[*arg]));
                let bind =
                    (0..).zip(&check.registers).map(|(arg, register)| format!(" && let r{register} = binding[{arg}]"));
                let bound = check
                    .registers
                    .iter()
                    .fold(scope.bound, |bound, register| bound | Vars::only(usize::from(*register)));
                format!(
                    "for bit in bits({keyed} & wanted & !answer) {{\ns.state.work += 1;\n\
                     if let binding = &bindings[bit * {width}..][..{width}]{}{} && {} {{ answer |= 1 << bit; }}\n}}",
                    agrees.collect::<String>(),
                    bind.collect::<String>(),
                    writer.holds(&probe.rest, &Scope { bound, ..scope.clone() }, &leave_bound),
                    width = check.registers.len(),
                )
            };
            format!("{answer}\nif answer == wanted {{ {} }}", scope.exit)
        });
        assert!(writer.is_closed(), "an atom reads only its check's arguments");
        let parts = "let (view, bindings, state, mut answer) = (l.search.view, l.bindings, &*l.state, 0);\nlet s = &mut *l.search;";
        number_of(&mut self.atoms, format!("{parts}\n'probe: {{\n{body}\n}}\nanswer"))
    }
}
