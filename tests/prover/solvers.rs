//! Other solvers, broken solvers, and the cache that spares running one.

use std::fs;
use std::time::Duration;

use clif_rules::Rules;
use clif_rules::prove::{ProveError, Prover, Solver, Verdict};

use crate::examine;

fn double(shift: u32) -> Rules {
    Rules::parse("double.rules", &format!("rule double X = iadd A, A => X = ishl A, {shift}  if type(X) == i32"))
        .unwrap()
}

fn without_solver(prover: Prover) -> Prover {
    prover.solver(Solver::new("no-such-solver"))
}

#[test]
fn cvc5_gives_the_same_verdicts() {
    let prover = Prover::default().solver(Solver::new("cvc5"));
    assert_eq!([1, 2].map(|shift| examine(&prover, &double(shift))[0].verdict), [Verdict::Proved, Verdict::Refuted]);
}

#[test]
fn a_missing_solver_is_named() {
    let error = without_solver(Prover::default()).prove(&double(1)).unwrap_err();
    assert!(matches!(&error, ProveError::Environment(cause) if cause.contains("`no-such-solver` was not found")));
}

#[cfg(target_os = "linux")]
#[test]
fn a_broken_solver_proves_nothing_and_is_ended() {
    use std::path::Path;
    use std::process::Command;

    let folder = tempfile::tempdir().unwrap();
    let (script, id) = (folder.path().join("solver"), folder.path().join("id"));
    let behaviours = [
        ("exit 3", "ended without an answer"),
        ("exec sleep 600", "no answer in"),
        ("echo unknown; exec sleep 600", "gave up"),
        ("echo '(error \"no\")'; echo unsat; exec sleep 600", "unexpected reply"),
    ];
    for (behaviour, reason) in behaviours {
        // A child process writes it, since a file that any fork of this one holds open for writing cannot be run.
        let text = format!("#!/bin/sh\necho $$ > {}\n{behaviour}\n", id.display());
        let write = Command::new("sh")
            .args(["-c", "printf %s \"$0\" > \"$1\" && chmod +x \"$1\"", &text])
            .arg(&script)
            .status();
        assert!(write.unwrap().success());
        let prover = Prover::default().solver(Solver::new(&script)).timeout(Duration::from_secs(2));
        let finding = examine(&prover, &double(1)).remove(0);
        assert!(finding.verdict == Verdict::Unknown && finding.reason.contains(reason), "{finding}");
        assert!(!Path::new("/proc").join(fs::read_to_string(&id).unwrap().trim()).exists());
    }
}

#[test]
fn the_cache_holds_only_proved_texts() {
    let folder = tempfile::tempdir().unwrap();
    let prover = Prover::default().cache(folder.path());
    assert!(prover.prove(&double(1)).is_ok() && prover.prove(&double(2)).is_err());
    let prover = without_solver(prover);
    assert!(prover.prove(&double(1)).is_ok() && prover.prove(&double(2)).is_err());

    let entries: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(entries.len(), 1);
    fs::write(&entries[0], "clif-rules proof 0\n").unwrap();
    assert!(prover.prove(&double(1)).is_err());
}

#[test]
fn emitted_queries_stand_alone() {
    let folder = tempfile::tempdir().unwrap();
    let queries = examine(&Prover::default().emit_smt(folder.path()), &double(2))[0].queries;
    let files: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(queries > 0 && files.len() == queries);
    for file in files {
        let answer = String::from_utf8(std::process::Command::new("z3").arg(&file).output().unwrap().stdout).unwrap();
        assert!(fs::read_to_string(file).unwrap().starts_with(&format!("; answered: {answer}")));
    }
}
