//! The fuzzer finds nothing wrong with the shipped rules, and does find what is wrong with others.
#![cfg(feature = "filetest")]

use clif_rules::filetest::{Findings, Options, Verdict, fuzz, run_filetest};
use clif_rules::{Builder, Optimizer, Preset, Report, Rules};

fn run(builder: &Builder, seed: u64, cases: u64, jobs: usize) -> Findings {
    let mut options = Options::default();
    options.jobs = jobs;
    fuzz(&builder.clone().build().unwrap(), seed, cases, options, |_| {}).unwrap()
}

#[test]
fn every_preset_rule_fires_and_nothing_differs() {
    let mut fired = Report::default();
    for (inline, cases) in [(false, 1000), (true, 400)] {
        let mut options = Options::default();
        (options.inline, options.jobs) = (inline, 2);
        let findings = fuzz(&Optimizer::new(Preset::Full), inline.into(), cases, options, |_| {}).unwrap();
        if let Some(failure) = findings.failure {
            panic!("{}\n{}", failure.difference, failure.filetest);
        }
        assert_eq!(findings.cases, cases);
        assert!(findings.inconclusive < 100, "stock Cranelift gets {} programs wrong", findings.inconclusive);
        fired.merge(&findings.report);
    }
    let mut idle = Optimizer::new(Preset::Full).rules();
    idle.retain(|rule| rule.enabled && fired.count(&rule.name) == 0);
    assert!(idle.is_empty() && fired.count("(inline)") > 0, "the generator does not provoke {idle:#?}");
}

#[test]
fn the_seed_alone_decides_the_programs() {
    let builder = Optimizer::builder().preset(Preset::Fast);
    let rewrites = |seed, jobs| run(&builder, seed, 120, jobs).report.total();
    assert_eq!(rewrites(1, 1), rewrites(1, 2));
    assert_ne!(rewrites(1, 1), rewrites(2, 1));
}

/// Fuzzes a wrong rule alone, and checks that the filetest of its failure is short and blames it.
fn assert_caught(rule: &str) {
    let without = Optimizer::builder().preset(Preset::None);
    let with = without.clone().unproved_rules(Rules::parse("wrong.rules", &format!("rule wrong {rule}")).unwrap());
    let findings = run(&with, 0, 2000, 1);
    let failure = findings.failure.unwrap_or_else(|| panic!("it fired {} times unnoticed", findings.report.total()));
    println!("case {}: {}\n{}", findings.cases, failure.difference, failure.filetest);
    assert!(failure.filetest.lines().count() < 120);

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &failure.filetest).unwrap();
    let verdicts = [without, with].map(|builder| run_filetest(file.path(), &builder, Options::default()));
    assert!(matches!(verdicts, [Verdict::Passed { .. }, Verdict::Failed(_)]), "{verdicts:#?}");
}

macro_rules! wrong_rules {
    ($($name:ident: $rule:literal,)+) => {$(
        #[test]
        fn $name() {
            assert_caught($rule);
        }
    )+};
}

wrong_rules! {
    forwarding_past_an_aliasing_store:
        "stmt(store V, L) saving T := V
         followed by not moves(L) and not clobbers and not (exists M: stores and accesses(M) and overlaps(M, L))
         until X = load L => X = T",
    forwarding_past_an_overlapping_store:
        "stmt(store V, L) saving T := V followed by not stmt(store _, L) until X = load L => X = T if private(L)",
    forwarding_past_a_call:
        "stmt(store V, L) saving T := V
         followed by not moves(L) and (unchanged(L) or stmt(_ = call ...))
         until X = load L => X = T",
    forwarding_past_an_atomic:
        "stmt(store V, L) saving T := V
         followed by not moves(L) and (unchanged(L) or stmt(_ = atomic_rmw ...) or stmt(atomic_store ...))
         until X = load L => X = T",
    forwarding_from_a_slot_that_has_escaped:
        "stmt(store V, L) saving T := V
         followed by not moves(L) and not (exists M: stores and accesses(M) and overlaps(M, L))
         until X = load L => X = T if in_slot(L)",
    deleting_a_store_before_a_trap:
        "stmt(store notrap _, L)
         strictly preceded by not moves(L) and (not may_read(L) or stmt(trapz _, _) or stmt(trapnz _, _))
         until store notrap _, L => skip",
    deleting_a_store_before_a_call:
        "stmt(store notrap _, L)
         strictly preceded by not moves(L) and (not may_read(L) or stmt(_ = call ...))
         until store notrap _, L => skip",
    deleting_a_store_that_is_only_partly_overwritten:
        "exit or stmt(store _, M) and overlaps(M, L) preceded by not may_read(L) until store _, L => skip if private(L)",
    deleting_a_load_that_may_trap: "X = load L => skip if unused(X)",
    deleting_a_call_whose_result_is_unused: "X = call ... => skip if unused(X)",
    hoisting_a_load_out_of_its_null_check:
        "skip => load notrap L if EX E(not moves(L) U stmt(load notrap L)) and AX stmt(brif _, _, _)",
    extending_with_the_wrong_sign: "X = sload8 L => X = uextend (load notrap L) if private(L)",
    mixing_signed_and_unsigned: "X = icmp slt A, B => X = icmp ult A, B",
    deleting_a_division_that_may_trap: "X = sdiv _, _ => skip if unused(X)",
    ignoring_the_arguments_of_twin_edges: "param P => P = A if past EX passes(A, P) and available(A)",
    trusting_a_check_on_only_one_path: "trapz X, _ => skip if past EF learns_nonzero(X)",
}
