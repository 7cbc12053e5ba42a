//! `prove`, and the proof that `--rules` asks for.

use crate::{DOUBLE, Folder, SLOT};

const TRIPLE: &str = "rule triple\n    X = iadd A, A => X = imul A, 3\n";

#[test]
fn prove_counts_verdicts_and_writes_a_failing_filetest() {
    let folder = Folder::with(&[("double.rules", DOUBLE), ("triple.rules", TRIPLE)]);
    assert!(folder.run("prove double.rules --emit-smt smt").succeeds().ends_with("1 proved, 0 refuted, 0 unknown\n"));
    assert!(folder.shell("cat smt/double-*").succeeds().contains("(check-sat)"));

    let run = folder.run("prove double.rules triple.rules --counterexamples found");
    assert_eq!(run.status, Some(1));
    assert!(run.stdout.contains("triple.rules:2:5") && run.stdout.ends_with("1 proved, 1 refuted, 0 unknown\n"));
    assert!(folder.run("test found/triple.clif").stdout.ends_with("0 passed, 1 failed, 0 skipped\n"));
    folder.write("triple.rules", DOUBLE);
    folder.run("test found/triple.clif").succeeds();
}

#[test]
fn prove_speaks_json() {
    let run = Folder::with(&[("triple.rules", TRIPLE)]).run("prove triple.rules --json");
    let lines: Vec<serde_json::Value> = run.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines[0]["verdict"] == "refuted" && lines[0]["counterexample"]["filetest"].is_string());
    assert_eq!(lines[1]["refuted"], 1);
}

#[test]
fn added_rules_are_proved_once() {
    let folder = Folder::with(&[("in.clif", SLOT), ("double.rules", DOUBLE)]);
    let opt = |solver| folder.shell(&format!("CLIF_RULES_SOLVER={solver} $clif opt in.clif --rules double.rules"));
    opt("absent").fails_with("`absent` was not found");
    assert!(opt("z3").succeeds().contains("ishl") && opt("absent").succeeds().contains("ishl"));
    folder.write("double.rules", TRIPLE);
    opt("z3").fails_with("`triple` is not proved");
}
