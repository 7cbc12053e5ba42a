//! The prover notices when a shipped guard is weakened.

use std::time::Duration;

use super::{Examiner, Item, Prover, Verdict};
use crate::Rules;
use crate::plan::{Case, Checked, Form, Formula, Rule};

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
    ("unpack_field", "bits(type(X)) <u bits(type(Y))"),
    ("unpack_field", "bits(type(X)) >u bits(type(Y))"),
    ("narrow_comparison", "type(A) == type(B)"),
    ("widen_load", "bits(type(X)) <=u bits(type(Z))"),
    ("widen_load", "type(Z) == type(X)"),
    ("test_ordering", "type(Y) == i8"),
    ("widen_counter", "type(I) == i32"),
    // These follow from the rest of the guard, or from what the engine checks.
    ("forward_part", "covers(M, L)"),
    ("sink_store", "not readonly(L)"),
    ("reuse_expression", "available(Z)"),
    ("share_base", "available(Z)"),
    ("forward_copy", "B == span(From, N)"),
    ("unpack_field", "K <=u bits(type(X)) - bits(type(A))"),
    // These keep a search or a proof short.
    ("end_after_call", "not merge"),
    ("unpack_field", "is_field_place(K, A)"),
    // These leave out rewrites that would gain nothing.
    ("hoist_expression", "may_trap"),
    ("known_operand", "Op in (udiv, sdiv, urem, srem)"),
    ("widen_counter", "not A is iadd I, _"),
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
#[ignore = "it proves hundreds of mutants, which takes minutes; scripts/fuzz-long runs it"]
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
                // The prover needs the conjunct to make sense of the right side.
                _ if finding.reason.contains("an emitted call needs a callee") => {}
                _ if finding.states().is_empty() => panic!("without `{conjunct}`: {finding}"),
                _ => refuted += 1,
            }
        }
    }
    println!("{refuted} mutants refuted, {} proved", survivors.len());
    let is_used = |entry: &&(&str, &str)| survivors.iter().any(|(rule, conjunct)| **entry == (rule, conjunct));
    let stale: Vec<_> = ABOUT_PROFIT.iter().filter(|entry| !is_used(entry)).collect();
    survivors.retain(|(rule, conjunct)| !ABOUT_PROFIT.contains(&(rule, conjunct)));
    assert!(
        refuted > 50 && stale.is_empty() && survivors.is_empty(),
        "take out of ABOUT_PROFIT, as needed or gone: {stale:#?}\nadd, as proved without them: {survivors:#?}"
    );
}
