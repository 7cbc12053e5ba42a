//! Tests that need the prover's insides: it notices weakened guards, and its opcodes mean what the JIT computes.

use std::fmt::Write;
use std::time::Duration;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, TrapCode, Type, types};
use fastrand::Rng;

use super::smt::{Answer, Expr, Script, Session, Sort, all};
use super::symbolic::{Choices, Code, Coded, Frame, Operation, Scenario, Symbol};
use super::{Examiner, Item, Prover, Solver, Verdict};
use crate::filetest::{self, Options, run_filetest};
use crate::model::semantics::Bits;
use crate::model::{Kind, shape, typing};
use crate::plan::{Case, Checked, Form, Formula, Rule};
use crate::{Optimizer, Preset, Rules};

/// Conjuncts without which their rule is still proved, which shows that soundness does not rest on them.
const ABOUT_PROFIT: &[(&str, &str)] = &[
    // These bind or choose a type. The engine drops the ill-typed rewrites anyway.
    ("split_slot_access", "T == type(L)"),
    ("split_slot_access", "T in (i16, i32, i64)"),
    ("split_slot_access", "type(L) in (i16, i32, i64)"),
    ("split_slot_access", "H == half(type(L))"),
    ("retype_slot_access", "T == integer(type(L))"),
    ("forward_part", "Ty == type(L)"),
    ("forward_part", "type(L) in (i8, i16, i32)"),
    ("forward_part", "is_integer(type(M))"),
    ("forward_part", "bits(Ty) == bits(type(M))"),
    ("forward_part", "type(L) in (i32, i64, f32, f64)"),
    // These follow from the rest of the guard, or from what the engine checks.
    ("forward_part", "covers(M, L)"),
    ("dead_store", "not observes"),
    ("sink_store", "not readonly(L)"),
    ("reuse_expression", "available(Z)"),
    // These leave out rewrites that would gain nothing.
    ("hoist_expression", "may_trap"),
    ("sink_store", "not clobbers"),
    ("sink_store", "not observes"),
];

/// The formula without each of its conjuncts in turn, and the text of that conjunct. It looks into `or` and `saving`,
/// but not into labels, all of whose parts have the place of the call or lie elsewhere.
fn weakenings(formula: &Formula, text: &str) -> Vec<(Formula, String)> {
    let (span, children) = (formula.span, formula.form.children());
    let is_written_here =
        |part: &Formula| span.start <= part.span.start && part.span.end <= span.end && !part.span.in_prelude;
    let is_conjunction = text[span.range()].contains(" and ") && children.iter().all(|part| part.span != span);
    let with = |parts: Vec<Formula>| {
        let form = match &formula.form {
            Form::And(_) => Form::And(parts),
            Form::Or(_) => Form::Or(parts),
            Form::Exists(vars, _) => Form::Exists(*vars, parts[0].clone().into()),
            Form::Saving { temporary, value, .. } => {
                Form::Saving { body: parts[0].clone().into(), temporary: *temporary, value: value.clone() }
            }
            _ => return None,
        };
        Some(Formula::new(form, span))
    };
    let mut found = Vec::new();
    for (index, part) in children.iter().enumerate().filter(|(_, part)| is_written_here(part)) {
        let inner = match formula.form {
            Form::And(_) if is_conjunction => dropped(part, text),
            _ => weakenings(part, text),
        };
        let replaced = |(new, name)| Some((with([&children[..index], &[new], &children[index + 1..]].concat())?, name));
        found.extend(inner.into_iter().filter_map(replaced));
    }
    found
}

/// As [`weakenings`], but a formula that is no conjunction is dropped whole.
fn dropped(formula: &Formula, text: &str) -> Vec<(Formula, String)> {
    let mut found = weakenings(formula, text);
    let is_true = matches!(&formula.form, Form::And(parts) if parts.is_empty());
    if !is_true && (found.is_empty() || matches!(formula.form, Form::Or(_))) {
        found.push((Formula::all(Vec::new(), formula.span), text[formula.span.range()].into()));
    }
    found
}

fn mutants(case: &Case, text: &str) -> Vec<(Case, String)> {
    let parts: [fn(&mut Case) -> Option<&mut Formula>; 3] = [
        |case| Some(&mut case.guard),
        |case| case.path.as_mut().map(|path| &mut path.enabling),
        |case| case.path.as_mut().map(|path| &mut path.innocuous),
    ];
    let mut found = Vec::new();
    for part in parts {
        for (weaker, name) in part(&mut case.clone()).map(|formula| dropped(formula, text)).unwrap_or_default() {
            let mut mutant = case.clone();
            *part(&mut mutant).unwrap() = weaker;
            found.push((mutant, name));
        }
    }
    found
}

#[test]
fn each_conjunct_of_a_shipped_guard_is_needed_or_about_profit() {
    let (prover, mut survivors, mut refuted) = (Prover::default().timeout(Duration::from_secs(60)), Vec::new(), 0);
    for file in Rules::shipped() {
        let (checked, mut rules, mut names) = (file.checked(), Vec::new(), Vec::new());
        for rule in &checked.rules {
            for (mutant, name) in rule.cases.iter().flat_map(|case| mutants(case, &file.source().text)) {
                rules.push(Rule { cases: vec![mutant], ..rule.clone() });
                names.push(name);
            }
        }
        let mutated = Checked { rules, ..checked.clone() };
        let mut examiner = Examiner::new(&prover, file.source(), &mutated);
        for (index, conjunct) in names.into_iter().enumerate() {
            let finding = examiner.examine(Item::Rule(index)).unwrap();
            match finding.verdict {
                Verdict::Proved => survivors.push((finding.name, conjunct)),
                _ if finding.states().is_empty() => panic!("without `{conjunct}`: {finding}"),
                _ => refuted += 1,
            }
        }
    }
    println!("{refuted} mutants refuted, {} proved", survivors.len());
    let is_used = |entry: &&(&str, &str)| survivors.iter().any(|(rule, conjunct)| **entry == (rule, conjunct));
    let stale: Vec<_> = ABOUT_PROFIT.iter().filter(|entry| !is_used(entry)).collect();
    assert!(stale.is_empty(), "these are needed or gone, so take them out of ABOUT_PROFIT: {stale:#?}");
    survivors.retain(|(rule, conjunct)| !ABOUT_PROFIT.contains(&(rule, conjunct)));
    assert!(refuted > 50 && survivors.is_empty(), "proved without these, so list them in ABOUT_PROFIT: {survivors:#?}");
}

fn literal(ty: Type, bits: u128) -> String {
    let lane = |index: u32| format!("{:#x}", bits >> (index * ty.lane_bits()) & u128::MAX >> (128 - ty.lane_bits()));
    if ty.is_vector() { format!("[{}]", (0..ty.lane_count()).map(lane).collect::<Vec<_>>().join(" ")) } else { lane(0) }
}

/// Boundary values, and then random ones.
fn arguments(types: &[Type], rng: &mut Rng) -> Vec<Vec<u128>> {
    let picks = [[0, 0], [3, 1], [1, 1], [4, 0], [2, 2], [2, 3], [3, 3], [4, 5], [4, 2], [4, 4], [4, 4]];
    let mut value = |ty: &Type, pick: usize| {
        let (ones, sign) = (u128::MAX >> (128 - ty.bits()), 1 << (ty.bits() - 1));
        [0, ones, 1, sign, rng.u128(..=ones), u128::from(ty.lane_bits()) + 1][pick]
    };
    picks
        .iter()
        .map(|picks| types.iter().zip(picks.iter().cycle()).map(|(ty, pick)| value(ty, *pick)).collect())
        .collect()
}

/// A function that runs one instruction, with what the solver expects of it. Nothing if the opcode is uninterpreted.
fn filetest_of(
    session: &mut Session,
    opcode: Opcode,
    condition: Option<IntCC>,
    typing: &typing::Typing,
) -> Option<String> {
    let (rules, mut choices) = (Rules::parse("", "rule any X = bnot A => X = A").unwrap(), Choices::default());
    let mut scenario =
        Scenario::new(&[], Frame::of_case(&rules.checked().rules[0].cases[0], &[]), Default::default(), &mut choices);
    let (state, trap) =
        (scenario.any_statement().before(), TrapCode::user(3).filter(|_| shape(opcode).operands.contains(&Kind::Trap)));
    let (calls, mut given, mut shown) =
        (arguments(&typing.operands, &mut Rng::with_seed(opcode as u64)), Vec::new(), Vec::new());
    for call in &calls {
        // Unknowns, so that the solver computes the result and the prover's own folding does not.
        let unknowns: Vec<_> =
            typing.operands.iter().map(|ty| scenario.fresh("argument", Sort::Bits(ty.bits()))).collect();
        given.extend(
            unknowns.iter().zip(call).map(|(unknown, bits)| unknown.equals(&Expr::constant(*bits, unknown.width()))),
        );
        let operands = typing.operands.iter().zip(unknowns).map(|(ty, bits)| Symbol::data(*ty, bits));
        let operands = operands.chain(trap.map(|code| Symbol::Atom(Some(code).code()))).collect();
        let operation =
            Operation { opcode, prefix: condition.map(Coded::code), operands, results: typing.results.to_vec() };
        let effect = scenario.execute(&Code::Operation(operation), &state).unwrap();
        shown.extend([effect.ending].into_iter().chain(effect.results));
    }
    let script = Some(Script::exact(&all(given), &shown)).filter(|script| !script.text.contains("clif."))?;
    let Ok(Answer::Satisfiable(values)) = session.check(&script) else { panic!("no model for {opcode}") };

    let list = |count: usize, show: &dyn Fn(usize) -> String| (0..count).map(show).collect::<Vec<_>>().join(", ");
    let (inputs, outputs) = (&typing.operands, &typing.results);
    let [params, returns] = [&inputs[..], &outputs[..]].map(|types| list(types.len(), &|at| types[at].to_string()));
    let (args, results) = (list(inputs.len(), &|at| format!("v{at}")), list(outputs.len(), &|at| format!("v1{at}")));
    let (prefix, suffix) = (condition.map(|own| own.to_string()), trap.map(|code| format!(", {code}")));
    let mut text = format!(
        "function %f({params}) -> {returns} {{\nblock0({}):\n{results} = {opcode}.{} {} {args}{}\nreturn {results}\n}}\n",
        list(inputs.len(), &|at| format!("v{at}: {}", inputs[at])),
        typing.control,
        prefix.unwrap_or_default(),
        suffix.unwrap_or_default(),
    );
    for (call, values) in calls.iter().zip(values.chunks(1 + outputs.len())) {
        let expected = match (
            std::num::NonZeroU8::new(values[0] as u8),
            list(outputs.len(), &|at| literal(outputs[at], values[at + 1])),
        ) {
            (Some(code), _) => format!("traps {}", TrapCode::from_raw(code)),
            (None, results) if outputs.len() > 1 => format!("== [{results}]"),
            (None, result) => format!("== {result}"),
        };
        writeln!(text, "; run: %f({}) {expected}", list(inputs.len(), &|at| literal(inputs[at], call[at]))).unwrap();
    }
    Some(text)
}

#[test]
fn modelled_opcodes_mean_what_the_jit_computes() {
    use types::*;
    let (mut session, folder) =
        (Session::new(Solver::default(), Duration::from_secs(60)), tempfile::tempdir().unwrap());
    let (builder, path) = (Optimizer::builder().preset(Preset::None), folder.path().join("opcode.clif"));
    let (mut compared, mut opcodes) = (0, Vec::new());
    let computes = |opcode: &&Opcode| {
        let is_plain = shape(**opcode).operands.iter().all(|kind| matches!(kind, Kind::Value | Kind::Trap));
        shape(**opcode).emittable
            && is_plain
            && opcode.constraints().num_fixed_results() > 0
            && **opcode != Opcode::Fcmp
    };
    for &opcode in Opcode::all().iter().filter(computes) {
        let conditions: Vec<_> =
            if opcode == Opcode::Icmp { IntCC::all().iter().copied().map(Some).collect() } else { vec![None] };
        let count = opcode.constraints().num_fixed_value_arguments();
        for control in [I8, I16, I32, I64, I128, I16X8, I32X4] {
            // The other operands are of the same type if they can be, and otherwise of the first type that fits.
            let typed = |other| typing::resolve(opcode, Some(control), &vec![other; count], None);
            let mixed = || {
                typing::resolve(
                    opcode,
                    Some(control),
                    &[[control, I8, I8], [I8, control, control]][count / 3][..count],
                    None,
                )
            };
            let Some(typing) = mixed().or_else(|| [control, I16, I8, I128].into_iter().find_map(typed)) else {
                continue;
            };
            for text in conditions.iter().filter_map(|condition| filetest_of(&mut session, opcode, *condition, &typing))
            {
                std::fs::write(&path, format!("test run\nset enable_llvm_abi_extensions\n{text}")).unwrap();
                match run_filetest(&path, &builder, Options::default()) {
                    filetest::Verdict::Failed(cause) => panic!("{cause}\n{text}"),
                    filetest::Verdict::Skipped(cause) => println!("skipped {opcode}.{control}: {cause}"),
                    _ => {
                        compared += 1;
                        opcodes.push(opcode);
                    }
                }
            }
        }
    }
    opcodes.dedup();
    println!("{compared} instructions of {} opcodes agree: {opcodes:?}", opcodes.len());
    assert!(opcodes.len() >= 36, "{opcodes:?}");
}
