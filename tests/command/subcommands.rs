//! What each subcommand prints, and how it exits.

use super::{DOUBLE, Folder, SLOT};

const WRONG: &str = "rule wrong X = iadd A, B => X = imul A, B";

#[test]
fn opt_writes_a_filetest() {
    let folder = Folder::with(&[("in.clif", SLOT)]);
    let printed = folder.run("opt - < in.clif").succeeds();
    assert!(printed.starts_with("; Stores a value and loads it back.\ntest run\n") && !printed.contains("= load"));
    assert!(printed.ends_with("}\n; run: %slot(4) == 8\n"));
    assert_eq!(folder.run("opt in.clif -o out.clif").succeeds(), "");
    assert_eq!(folder.read("out.clif"), printed);
    assert!(folder.run("test out.clif").succeeds().ends_with("1 passed, 0 failed, 0 skipped\n"));
}

#[test]
fn opt_leaves_the_output_alone_on_an_error() {
    let folder = Folder::with(&[("in.clif", &format!("{SLOT}function")), ("out.clif", "old")]);
    folder.run("opt in.clif -o out.clif").fails_with("in.clif:14:");
    assert_eq!(folder.read("out.clif"), "old");
    folder.write("in.clif", SLOT);
    folder.run("opt in.clif -o missing/out.clif").fails_with("cannot write missing/out.clif");
    assert_eq!(folder.shell("ls -A").succeeds(), "in.clif\nout.clif\n");
}

#[test]
fn opt_runs_the_chosen_rules() {
    let folder = Folder::with(&[("in.clif", SLOT), ("double.rules", DOUBLE), ("wrong.rules", WRONG)]);
    let loads = |flags: &str| folder.run(&format!("opt in.clif {flags}")).succeeds().contains("= load");
    assert!(loads("--preset none") && loads("--fuel 0") && loads("--preset fast --disable promote_slot"));
    assert!(!loads("--preset fast") && !loads("--preset none --enable promote_slot"));
    assert!(folder.run("opt in.clif --rules double.rules --allow-unproved").succeeds().contains("ishl"));
    folder.run("opt in.clif --rules wrong.rules").fails_with("--allow-unproved");
    folder.run("opt in.clif --enable promote_slto").fails_with("promote_slot");
}

#[test]
fn opt_gives_the_same_output_on_any_number_of_threads() {
    let function = &SLOT[SLOT.find("function").unwrap()..];
    let many: String = (0..200).map(|index| function.replace("%slot", &format!("%slot{index}"))).collect();
    let folder = Folder::with(&[("in.clif", &many)]);
    assert_eq!(folder.run("opt in.clif --jobs 1").succeeds(), folder.run("opt in.clif --jobs 7").succeeds());
}

#[test]
fn opt_reports_what_fired() {
    let folder = Folder::with(&[("in.clif", SLOT)]);
    assert!(folder.run("opt in.clif --stats").stderr.contains("promote_slot"));
    let json = folder.run("opt in.clif -o out.clif --stats --json").succeeds();
    let stats: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(stats["instructions"], serde_json::json!({"before": 5, "after": 2}));
    assert!(
        stats["rules"].as_array().unwrap().iter().any(|rule| rule["name"] == "promote_slot" && rule["rewrites"] == 1)
    );
}

#[test]
fn a_closed_pipe_is_not_an_error_to_report() {
    let folder = Folder::with(&[("in.clif", &format!("{}{SLOT}", "; padding\n".repeat(100_000)))]);
    assert_eq!(folder.shell("$clif opt in.clif | true").stderr, "");
}

#[test]
fn test_counts_files_and_goes_on_after_a_failure() {
    let folder = Folder::with(&[
        ("all/a_wrong.clif", &format!("; preset: none\n; rules: ../wrong.rules\n{SLOT}")),
        ("all/deeper/good.clif", SLOT),
        ("all/foreign.clif", &SLOT.replace("test run", "test run\ntarget riscv64")),
        ("all/notes.txt", "not a test"),
        ("wrong.rules", WRONG),
    ]);
    let run = folder.run("test all");
    assert_eq!(run.status, Some(1));
    assert!(run.stdout.starts_with("FAIL all/a_wrong.clif:15: %slot(4): the original returns 8"), "{}", run.stdout);
    assert!(run.stdout.contains("SKIP all/foreign.clif: ") && run.stdout.ends_with("1 passed, 1 failed, 1 skipped\n"));
    folder.shell("mkdir empty && $clif test empty").fails_with("there is no .clif file in empty");
}

#[test]
fn rules_lists_shipped_and_added_rules() {
    let listing = Folder::with(&[("double.rules", DOUBLE)]).run("rules --preset fast --rules double.rules").succeeds();
    let row = |name: &str| {
        let rows = listing.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        rows.filter(|words| words.first() == Some(&name)).map(|words| words[1..].join(" ")).collect::<String>()
    };
    assert!(row("promote_slot").starts_with("on fast ") && row("hoist_load").starts_with("off full "));
    assert_eq!(row("double"), "on - Doubles by shifting.");
}

#[test]
fn fuzz_writes_a_filetest_that_fails_by_itself() {
    let folder = Folder::with(&[("wrong.rules", WRONG), ("double.rules", DOUBLE)]);
    folder.run("fuzz --preset none --rules wrong.rules -o found.clif").fails_with("mismatch in case");
    assert!(folder.run("test found.clif").stdout.contains("but the optimized code"));
    let summary = folder.run("fuzz --preset none --rules double.rules --cases 30").succeeds();
    assert!(summary.contains("  double") && summary.contains("30 cases") && summary.ends_with("no mismatch\n"));
}

#[test]
fn bench_times_only_versions_that_agree() {
    let folder = Folder::with(&[("kernels/a.clif", SLOT), ("kernels/b.clif", SLOT), ("wrong.rules", WRONG)]);
    assert!(folder.run("bench kernels --rounds 1").succeeds().contains("geometric mean of 2 files"));
    folder.run("bench kernels --rules wrong.rules --allow-unproved").fails_with("a.clif:13: the original returns 8");
    folder.write("idle.clif", SLOT.replace("; run:", ";"));
    folder.run("bench idle.clif").fails_with("no `; run:` line");
}
