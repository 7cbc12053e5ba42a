//! Writes the parts of a plan that stay data, as expressions that build them.

use super::{Output, list};
use crate::ir::Literal;
use crate::ir::effects::Sort;
use crate::phases::Timing;
use crate::plan::goal::*;

pub(super) fn boxed(items: impl IntoIterator<Item = String>) -> String {
    format!("Box::new([{}])", list(items))
}

pub(super) fn optional<T>(value: Option<T>, write: impl FnOnce(T) -> String) -> String {
    value.map_or("None".into(), |value| format!("Some({})", write(value)))
}

pub(super) fn literal(own: Literal) -> String {
    match own {
        Literal::Opcode(opcode) => format!("Literal::Opcode(Named::{opcode:?})"),
        Literal::Trap(trap) => format!("Literal::Trap(Trap::{trap:?})"),
        Literal::Name(name) => format!("Literal::Name(clif_rules_compiler::ir::Name(&{:?}))", name.0),
        Literal::Onward(arm) => format!("Literal::Onward(clif_rules_compiler::ir::Onward::{arm:?})"),
        _ => format!("Literal::{own:?}"),
    }
}

fn sort(own: Sort) -> String {
    match own {
        Sort::Instruction(opcode) => format!("Sort::Instruction(Named::{opcode:?})"),
        _ => format!("Sort::{own:?}"),
    }
}

pub(super) fn operand(own: &Operand) -> String {
    match own {
        Operand::Literal(datum) => format!("Operand::Literal({})", literal(*datum)),
        Operand::Apply(function, args) => format!("Operand::Apply(Function::{function:?}, {})", operands(args)),
        Operand::Any | Operand::Bind(_) | Operand::Read(_) => format!("Operand::{own:?}"),
    }
}

fn operands(all: &[Operand]) -> String {
    boxed(all.iter().map(operand))
}

fn instruction(
    InstructionPlan { known, opcode, ty, prefix, operands: given, open, results }: &InstructionPlan,
) -> String {
    format!(
        "InstructionPlan {{ known: {}, opcode: {}, ty: {}, prefix: {}, operands: {}, open: {open}, results: {} }}",
        optional(*known, |known| format!("Named::{known:?}")),
        operand(opcode),
        optional(ty.as_ref(), operand),
        optional(prefix.as_ref(), operand),
        operands(given),
        operands(results),
    )
}

pub(super) fn steps(all: &[Step]) -> String {
    boxed(all.iter().map(|step| match step {
        Step::Assign(assigned, value) => format!("Step::Assign({assigned:?}, {})", operand(value)),
        Step::Emit(results, plan) => format!("Step::Emit(Box::new({results:?}), {})", instruction(plan)),
        Step::Construct(construction) => format!("Step::Construct(Construction::{construction:?})"),
    }))
}

fn rewrite(RewritePlan { node, site, steps: own, promised, awaits }: &RewritePlan) -> String {
    format!(
        "RewritePlan {{ node: {node:?}, site: Site::{site:?}, steps: {}, promised: {promised:?}, awaits: {awaits} }}",
        steps(own)
    )
}

impl Output {
    pub fn plans(&mut self, Plans { program, rules }: &Plans) -> String {
        self.given = program.guesses.iter().map(|guess| guess.given).collect();
        let mut rule = |RulePlan { name, timing, cases }: &RulePlan| {
            let cases = list(cases.iter().map(|plan| format!("\nArc::new({})", self.plan(plan))));
            let Timing { phase, names_phase, preset } = timing;
            let preset = optional(*preset, |preset| format!("Membership::{preset:?}"));
            let phase = format!("{phase:?}").replace("turn: ", "turn: Turn::");
            let timing = format!("Timing {{ phase: {phase}, names_phase: {names_phase}, preset: {preset} }}");
            format!("\nRulePlan {{ name: {name:?}.into(), timing: {timing}, cases: vec![{cases}] }}")
        };
        let rules = list(rules.iter().map(&mut rule));
        format!("Plans {{ program: {}, rules: vec![{rules}] }}", self.program(program))
    }

    fn program(&mut self, Program { definitions, guesses }: &Program) -> String {
        let definitions = list(definitions.iter().map(|DefinitionPlan { group, optimistic, depends_on_node, body }| {
            let body = self.goals(body, &[]);
            format!("DefinitionPlan {{ group: {group}, optimistic: {optimistic}, depends_on_node: {depends_on_node}, body: {body} }}")
        }));
        let all: Vec<_> = (0..crate::checked::MAX_VARIABLES).map(|var| var as Register).collect();
        let guesses = list(guesses.iter().map(|GuessPlan { given, goals, most }| {
            format!("GuessPlan {{ given: {given:?}, goals: {}, most: {} }}", self.goals(goals, &all), count(*most))
        }));
        format!("Program {{ definitions: vec![{definitions}], guesses: vec![{guesses}] }}")
    }

    fn plan(&mut self, plan: &Plan) -> String {
        let Plan {
            sort: own_sort,
            operand_sorts,
            demands,
            excludes,
            meets,
            arity,
            opcodes,
            at,
            requires,
            needs,
            segments,
            rewrites,
            heuristics,
            batching,
            is_local,
            wakes,
            is_incremental,
        } = plan;
        let opcodes = list(opcodes.iter().map(|opcode| format!("Named::{opcode:?}")));
        format!(
            "Plan {{ sort: {}, operand_sorts: [{}], demands: {demands:?}, excludes: {excludes:?}, \
             meets: {meets:?}, arity: {arity:?}, opcodes: vec![{opcodes}],\
             at: {at:?}, requires: {requires:?}, needs: {needs:?}, \
             segments: vec![{}], rewrites: vec![{}], heuristics: vec![{}], batching: Batching::{batching:?}, \
             is_local: {is_local}, wakes: {wakes:?}, is_incremental: {is_incremental} }}",
            optional(*own_sort, sort),
            list(operand_sorts.map(|own| optional(own, |opcode| format!("Named::{opcode:?}")))),
            list(segments.iter().map(|segment| self.segment(segment))),
            list(rewrites.iter().map(rewrite)),
            list(heuristics.iter().map(|name| format!("{name:?}.into()"))),
        )
    }

    fn segment(&mut self, Segment { goals, kept, question }: &Segment) -> String {
        let question = optional(question.as_ref(), |(Question { check, args }, answer)| {
            format!("(Question {{ check: {}.clone(), args: {} }}, {answer})", self.check(check), operands(args))
        });
        format!("Segment {{ goals: {}, kept: Box::new({kept:?}), question: {question} }}", self.goals(goals, kept))
    }
}

/// The target's `usize` may be narrower than this machine's.
pub(super) fn count(most: usize) -> String {
    if most == usize::MAX { "usize::MAX".into() } else { most.to_string() }
}
