//! The prover, through the library. These tests need z3, and one needs cvc5.
#![cfg(all(feature = "prove", feature = "filetest"))]

mod contracts;
mod machine;
mod solvers;

use std::time::Duration;

use clif_rules::Rules;
use clif_rules::filetest::{read_rules, refute};
use clif_rules::prove::{Finding, Prover, Verdict};

fn examine(prover: &Prover, rules: &Rules) -> Vec<Finding> {
    prover.examine(rules).collect::<Result<_, _>>().unwrap()
}

/// The finding about the last rule of `text`.
fn finding(text: &str) -> Finding {
    examine(&Prover::default(), &Rules::parse("test.rules", text).unwrap()).pop().unwrap()
}

#[track_caller]
fn assert_unknown(text: &str, reason: &str) {
    let finding = finding(text);
    assert!(finding.verdict == Verdict::Unknown && finding.reason.contains(reason), "{finding}");
}

#[test]
fn the_shipped_rules_are_proved() {
    let prover = Prover::default().timeout(Duration::from_secs(60));
    Rules::shipped().iter().for_each(|rules| drop(prover.prove(rules).unwrap()));
}

#[test]
fn the_rules_of_the_papers_are_proved() {
    for name in ["lacey", "lacey_motion", "frederiksen", "cobalt"] {
        let rules = read_rules(format!("rules/papers/{name}.rules").as_ref()).unwrap();
        Prover::default().timeout(Duration::from_secs(60)).prove(&rules).unwrap();
    }
}

#[test]
fn the_examples_are_proved() {
    for entry in std::fs::read_dir("rules/examples").unwrap() {
        let rules = read_rules(&entry.unwrap().path()).unwrap();
        Prover::default().timeout(Duration::from_secs(60)).prove(&rules).unwrap();
    }
}

#[test]
fn a_verdict_lists_the_contracts_that_it_assumes() {
    let findings = examine(&Prover::default(), &read_rules("rules/examples/calls.rules".as_ref()).unwrap());
    assert!(findings.iter().all(|finding| finding.verdict == Verdict::Proved), "{findings:#?}");
    assert_eq!(findings[1].reason, "assumes the contract of %FloorF64");
    assert_eq!(findings[3].reason, "assumes the contract of %retain, %release");
    let without_contract = finding("rule r X = call %page_size() => X = 4096");
    let against_it = finding("contract X = call %page_size() => X = 8192 rule r X = call %page_size() => X = 4096");
    assert!(without_contract.verdict != Verdict::Proved && against_it.verdict != Verdict::Proved);
}

#[test]
fn every_wrong_rule_is_refuted_with_a_program() {
    let rules = Rules::parse("wrong.rules", include_str!("wrong.rules")).unwrap();
    let findings = examine(&Prover::default(), &rules);
    assert!(findings.len() >= 39);
    assert!(findings.iter().all(|finding| !finding.states().is_empty()), "{findings:#?}");
    let unrefuted = findings.iter().filter(|finding| finding.verdict != Verdict::Refuted);
    // These are outside the provable fragment, so only their programs refute them.
    let outside = ["trapping_load_hoisted_over_branch", "copy_on_some_edge"];
    assert_eq!(unrefuted.map(|finding| &finding.name).collect::<Vec<_>>(), outside);
    let without = findings.iter().filter(|finding| refute(&rules, finding).unwrap().is_none());
    // The back ends that can run here have no big-endian accesses.
    assert_eq!(without.map(|finding| &finding.name).collect::<Vec<_>>(), ["mixed_byte_order"]);
}

#[test]
fn a_table_may_have_more_than_its_first_range() {
    let text = "rule first br_table _, Table => jump arm(Table, 0)  if last_alike(Table, 0) >u 1";
    let findings = examine(&Prover::default(), &Rules::parse("first.rules", text).unwrap());
    assert_eq!(findings[0].verdict, Verdict::Refuted);
}

#[test]
fn an_address_beyond_its_slot_may_wrap() {
    let text = "rule beyond X = icmp ult (iadd A@(stack_addr.i64 S, 0), (iconst K)), A => X = 0  if K <=u size(S) + 1";
    let findings = examine(&Prover::default(), &Rules::parse("beyond.rules", text).unwrap());
    assert_eq!(findings[0].verdict, Verdict::Refuted);
}

#[test]
fn witnesses_are_inferred() {
    for rule in [
        "stmt(store V, L) followed by unchanged(L) and not def(V) until X = load L => X = V",
        "stmt(V = iconst K) followed by not def(V) until X = bnot V => X = fold(bnot, type(X), K)",
        "learns_nonzero(V) followed by not def(V) until trapz V, _ => skip",
        "stmt(store notrap _, L) strictly preceded by not may_read(L) and not moves(L) until store notrap _, L => skip",
        "X = E => skip  if pure and unused(X)",
        "X = E => skip  if pure and AX A(not use(X) W def(X) and not use(X))",
    ] {
        let finding = finding(&format!("rule inferred {rule}"));
        assert_eq!(finding.verdict, Verdict::Proved, "{finding}");
    }
}

#[test]
fn right_rules_fall_into_no_trap() {
    for text in [
        "rule typed stmt(_ = iadd.i8 A, _) followed by true until X = band A, 255 => X = A",
        "rule one_sided (stmt(store V, L) or stmt(store V, M) and M == L) saving T := V
            followed by unchanged(L) until X = load L => X = T if type(L) == i8",
        "fact small(X) means X >=s 0  if stmt(X = uextend _) then small(X)
            rule sign X = sshr.i128 A, 127 => X = 0  if small(A)",
    ] {
        let finding = finding(text);
        assert_eq!(finding.verdict, Verdict::Proved, "{finding}");
    }
}

#[test]
fn a_nan_may_only_be_narrowed_down() {
    for (rule, verdict) in [
        ("X = fadd.f32 A, B => X = fadd B, A", Verdict::Proved),
        ("X = floor.f32 Y@(floor _) => X = Y", Verdict::Proved),
        ("X = fcmp lt (fpromote.f64 A), (fpromote.f64 B) => X = fcmp lt A, B if type(A) == f32", Verdict::Proved),
        // A signalling NaN would stay one.
        ("X = fmul.f32 A, 1.0 => X = A", Verdict::Refuted),
        ("X = fneg.f32 A => X = fsub -0.0, A", Verdict::Refuted),
        ("X = bxor.f32 (fadd A, B), (fadd A, B) => X = 0", Verdict::Refuted),
    ] {
        let finding = finding(&format!("rule nan {rule}"));
        assert_eq!(finding.verdict, verdict, "{rule}: {finding}");
    }
}

#[test]
fn a_weak_witness_is_refuted_with_states_and_no_program() {
    let text = "rule weak\n stmt(store V, L) followed by false\n until X = load L => X = V with witness V == V";
    let finding = finding(text);
    assert_eq!((finding.verdict, finding.line), (Verdict::Refuted, 3));
    assert!(finding.reason.starts_with("F3") && finding.states()[0].contains("a load"), "{finding}");
    assert!(refute(&Rules::parse("test.rules", text).unwrap(), &finding).unwrap().is_none());
}

#[test]
fn what_can_never_apply_is_not_counted_as_proved() {
    assert_unknown("rule never X = iadd A, (iconst K) => X = A  if K == 1 and K == 2", "no statement can match");
    assert_unknown("rule never X = iadd A, _ => X = A  if stores", "no statement can match");
    assert_unknown(
        "rule never loads and stores followed by true until X = bnot (bnot A) => X = A",
        "no statement can enable",
    );
}

#[test]
fn what_is_outside_the_fragment_says_why() {
    assert_unknown("rule some_path X = E => skip  if pure and EX EF exit", "does not have the shape");
    assert_unknown(
        "rule guarded X = select_spectre_guard C, A, B => X = select C, A, B",
        "what `select_spectre_guard` computes",
    );
    assert_unknown("rule untied P: skip => X = ineg A  Q: X = ineg A => skip", "between the rewritten nodes");
    assert_unknown("rule guess X = iadd A, _ => X = A  if cold", "`cold` has no contract");
    assert_unknown(
        "rule mixed stmt(X = E) followed by true until X = E => skip with witness same_except(X)",
        "two runs",
    );
}

#[test]
fn a_rule_falls_with_the_facts_that_it_reads() {
    let facts = "fact stale(X) means X == 0  if learns_zero(X) then stale(X)  if stale(X) then stale(X)
        fact derived(X) means X == 0  if stale(X) and not def(X) then derived(X)";
    assert_unknown(&format!("{facts} rule user trapnz X, _ => skip  if derived(X)"), "rests on `derived`");
}

#[test]
fn only_a_load_may_take_unwritten_bytes_for_zero() {
    let start = "rule zero entry followed by not may_write(L) until";
    let witness = "if private(L) with witness memory(L) == 0";
    assert_eq!(finding(&format!("{start} X = load L => X = 0 {witness}")).verdict, Verdict::Proved);
    assert_eq!(finding(&format!("{start} store 0, L => skip {witness}")).verdict, Verdict::Refuted);
}

#[test]
fn a_bare_number_is_not_taken_for_a_constant_of_some_type() {
    // 300 matches the `i8` 44, but is not less than 100.
    let rule = "rule bare X = icmp ugt V, 100 => X = 1  if K == 300 and V is iconst K and K >u 100";
    assert_eq!(finding(rule).verdict, Verdict::Refuted);
}
