//! The rule fuzzer finds no fault in the prover or the engine, and does find one in a prover that believes anything.
//! These tests need z3.
#![cfg(all(feature = "prove", feature = "filetest"))]

use std::ops::ControlFlow;
use std::time::Duration;

use clif_rules::Rules;
use clif_rules::filetest::{RuleFindings, fuzz_rules};
use clif_rules::prove::{Prover, Solver};

fn run_until(prover: Prover, jobs: usize, is_done: impl Fn(&RuleFindings) -> bool) -> anyhow::Result<RuleFindings> {
    let progress = |findings: &_| if is_done(findings) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    fuzz_rules(&prover.timeout(Duration::from_millis(500)), &[], 0, jobs, progress)
}

#[test]
fn proved_mutants_break_no_program() {
    let findings = run_until(Prover::default(), 2, |findings| findings.tested() >= 20).unwrap();
    if let Some(fault) = findings.faults.first() {
        panic!("{}\n{}\n{}", fault.cause, fault.rules, fault.filetest.as_deref().unwrap_or_default());
    }
    assert!(findings.programs > 5 * findings.tested() && findings.fired > findings.tested(), "{findings:?}");
}

#[test]
fn its_own_examples_are_right() {
    let rules = Rules::parse("examples.rules", include_str!("../src/filetest/fuzz_rules/examples.rules")).unwrap();
    Prover::default().prove(&rules).unwrap();
}

#[test]
fn a_missing_solver_is_an_error() {
    let error = run_until(Prover::default().solver(Solver::new("no-such-solver")), 1, |_| false).unwrap_err();
    assert!(error.to_string().contains("`no-such-solver` was not found"), "{error}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_wrong_proof_is_found_and_written_as_a_filetest() {
    use std::process::Command;

    use clif_rules::Optimizer;
    use clif_rules::filetest::{Options, Verdict, run_filetest};

    // It denies each query that asks for a counterexample, and grants the others, such as whether a rule can apply.
    let script = "#!/bin/sh
        answer=sat
        while read -r line; do
            case $line in *shown0*) answer=unsat ;; '(check-sat)') echo $answer; answer=sat ;; esac
        done";
    let folder = tempfile::tempdir().unwrap();
    let (solver, filetest) = (folder.path().join("solver"), folder.path().join("fault.clif"));
    // A child process writes it, since a file that any fork of this one holds open for writing cannot be run.
    let write =
        Command::new("sh").args(["-c", "printf %s \"$0\" > \"$1\" && chmod +x \"$1\"", script]).arg(&solver).status();
    assert!(write.unwrap().success());

    let is_done = |findings: &RuleFindings| !findings.faults.is_empty() || findings.generated > 1000;
    let fault = run_until(Prover::default().solver(Solver::new(&solver)), 1, is_done).unwrap().faults.remove(0);
    std::fs::write(&filetest, fault.filetest.unwrap()).unwrap();
    let with = Optimizer::builder().unproved_rules(Rules::parse("fault.rules", &fault.rules).unwrap());
    let verdicts = [Optimizer::builder(), with].map(|builder| run_filetest(&filetest, &builder, Options::default()));
    assert!(matches!(verdicts, [Verdict::Passed { .. }, Verdict::Failed(_)]), "{verdicts:#?}");
}
