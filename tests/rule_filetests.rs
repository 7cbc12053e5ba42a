//! The shipped rules against `filetests/`.
#![cfg(feature = "filetest")]

use std::fs;
use std::path::{Path, PathBuf};

use clif_rules::Optimizer;
use clif_rules::filetest::{Options, Verdict, clif_files, run_filetest};

fn filetests() -> Vec<(PathBuf, String)> {
    let paths = clif_files(&[Path::new(env!("CARGO_MANIFEST_DIR")).join("filetests")]).unwrap();
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn each_rule_has_a_test_where_it_fires_and_one_where_it_must_not() {
    let (files, mut missing) = (filetests(), Vec::new());
    for rule in Optimizer::default().rules() {
        for directive in ["; fires:", "; never:"] {
            let lines = files.iter().flat_map(|(_, text)| text.lines());
            let mut named = lines.filter_map(|line| line.strip_prefix(directive)).flat_map(str::split_whitespace);
            if !named.any(|name| name == rule.name) {
                missing.push(format!("{directive} {}", rule.name));
            }
        }
    }
    assert!(missing.is_empty(), "no filetest says:\n{}", missing.join("\n"));
}

/// Most filetests try one rule alone. Their runs must also hold when all rules work on each other's output.
#[test]
fn the_runs_hold_with_every_rule_at_once() {
    let rules = Optimizer::default().rules();
    let builder = rules.iter().fold(Optimizer::builder(), |builder, rule| builder.enable(&rule.name));
    let folder = tempfile::tempdir().unwrap();
    for (path, text) in filetests().iter().filter(|(_, text)| text.contains("; preset: none")) {
        let is_kept = |line: &&str| !line.starts_with(';') || line.starts_with("; run:");
        let copy = folder.path().join(path.file_name().unwrap());
        fs::write(&copy, text.split_inclusive('\n').filter(is_kept).collect::<String>()).unwrap();
        match run_filetest(&copy, &builder, Options::default()) {
            Verdict::Failed(cause) => panic!("{}: {cause}", path.display()),
            Verdict::Skipped(reason) => eprintln!("skipped {reason}"),
            Verdict::Passed { .. } => {}
        }
    }
}
