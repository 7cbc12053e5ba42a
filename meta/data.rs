//! Writes the parts of a plan that stay data, as expressions that build them.

use crate::model::{Datum, UNTYPED};
use crate::plan::goal::*;
use crate::{Output, list};

pub fn boxed(items: impl IntoIterator<Item = String>) -> String {
    format!("Box::new([{}])", list(items))
}

pub fn optional<T>(value: Option<T>, write: impl FnOnce(T) -> String) -> String {
    value.map_or("None".into(), |value| format!("Some({})", write(value)))
}

pub fn literal(datum: Datum) -> String {
    let ty =
        |ty| if ty == UNTYPED { "types::INVALID".into() } else { format!("types::{}", format!("{ty}").to_uppercase()) };
    match datum {
        Datum::Constant(own, bits) => format!("Datum::Constant({}, {bits})", ty(own)),
        Datum::Type(own) => format!("Datum::Type({})", ty(own)),
        Datum::Opcode(opcode) => format!("Datum::Opcode(Opcode::{opcode:?})"),
        Datum::Condition(condition) => format!("Datum::Condition(IntCC::{condition:?})"),
        Datum::FloatCondition(condition) => format!("Datum::FloatCondition(FloatCC::{condition:?})"),
        Datum::Trap(code) => {
            let raw = code.map_or(0, |code| code.as_raw().get());
            format!("Datum::Trap(std::num::NonZero::new({raw}).map(TrapCode::from_raw))")
        }
        _ => unreachable!("a rule cannot write `{datum}`"),
    }
}

pub fn operand(own: &Operand) -> String {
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
        optional(*known, |known| format!("Opcode::{known:?}")),
        operand(opcode),
        optional(ty.as_ref(), operand),
        optional(prefix.as_ref(), operand),
        operands(given),
        operands(results),
    )
}

pub fn steps(all: &[Step]) -> String {
    boxed(all.iter().map(|step| match step {
        Step::Assign(assigned, value) => format!("Step::Assign({assigned:?}, {})", operand(value)),
        Step::Emit(results, plan) => format!("Step::Emit(Box::new({results:?}), {})", instruction(plan)),
        Step::CopyTarget | Step::MergeTarget => format!("Step::{step:?}"),
    }))
}

fn rewrite(RewritePlan { node, site, steps: own }: &RewritePlan) -> String {
    format!("RewritePlan {{ node: {node:?}, site: Site::{site:?}, steps: {} }}", steps(own))
}

impl Output {
    pub fn plans(&mut self, Plans { program, rules }: &Plans) -> String {
        self.given = program.guesses.iter().map(|guess| guess.given).collect();
        let mut rule = |RulePlan { name, cases }: &RulePlan| {
            let cases = list(cases.iter().map(|plan| format!("\nArc::new({})", self.plan(plan))));
            format!("\nRulePlan {{ name: {name:?}.into(), cases: vec![{cases}] }}")
        };
        let rules = list(rules.iter().map(&mut rule));
        format!("Plans {{ program: {}, rules: vec![{rules}] }}", self.program(program))
    }

    fn program(&mut self, Program { definitions, guesses }: &Program) -> String {
        let definitions = list(definitions.iter().map(|DefinitionPlan { group, optimistic, depends_on_node, body }| {
            let body = self.goals(body, &[]);
            format!("DefinitionPlan {{ group: {group}, optimistic: {optimistic}, depends_on_node: {depends_on_node}, body: {body} }}")
        }));
        let all: Vec<_> = (0..crate::plan::MAX_VARIABLES).map(|var| var as Register).collect();
        let guesses = list(guesses.iter().map(|GuessPlan { given, goals, most }| {
            format!("GuessPlan {{ given: {given}, goals: {}, most: {} }}", self.goals(goals, &all), count(*most))
        }));
        format!("Program {{ definitions: vec![{definitions}], guesses: vec![{guesses}] }}")
    }

    fn plan(&mut self, plan: &Plan) -> String {
        let Plan {
            sort,
            operand_sorts,
            demands,
            excludes,
            meets,
            arity,
            at,
            requires,
            needs,
            phases,
            rewrites,
            heuristics,
            batching,
            is_local,
        } = plan;
        format!(
            "Plan {{ sort: {sort:?}, operand_sorts: {operand_sorts:?}, demands: {demands}, excludes: {excludes}, \
             meets: {meets}, arity: {arity:?}, at: {at}, requires: {requires}, needs: {needs}, \
             phases: vec![{}], rewrites: vec![{}], heuristics: vec![{}], batching: Batching::{batching:?}, \
             is_local: {is_local} }}",
            list(phases.iter().map(|phase| self.phase(phase))),
            list(rewrites.iter().map(rewrite)),
            list(heuristics.iter().map(|name| format!("{name:?}.into()"))),
        )
    }

    fn phase(&mut self, Phase { goals, kept, question }: &Phase) -> String {
        let question = optional(question.as_ref(), |(Question { check, args }, answer)| {
            format!("(Question {{ check: {}.clone(), args: {} }}, {answer})", self.check(check), operands(args))
        });
        format!("Phase {{ goals: {}, kept: Box::new({kept:?}), question: {question} }}", self.goals(goals, kept))
    }
}

/// The target's `usize` may be narrower than this machine's.
pub fn count(most: usize) -> String {
    if most == usize::MAX { "usize::MAX".into() } else { most.to_string() }
}
