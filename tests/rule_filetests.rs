//! The shipped rules against `filetests/`.
#![cfg(feature = "filetest")]

use std::fs;
use std::path::{Path, PathBuf};

use clif_rules::filetest::{ClifFile, Options, Verdict, clif_files, optimize_functions, run_filetest};
use clif_rules::{Optimizer, Preset};
use cranelift_codegen::ir::{InstructionData, JumpTable};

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
        let is_kept = |line: &&str| !line.starts_with(';') || line.starts_with("; run:") || line.starts_with("; data:");
        let copy = folder.path().join(path.file_name().unwrap());
        fs::write(&copy, text.split_inclusive('\n').filter(is_kept).collect::<String>()).unwrap();
        match run_filetest(&copy, &builder, Options::default()) {
            Verdict::Failed(cause) => panic!("{}: {cause}", path.display()),
            Verdict::Skipped(reason) => eprintln!("skipped {reason}"),
            Verdict::Passed { .. } => {}
        }
    }
}

/// The text format cannot say this, but a front end can, and the verifier does not mind.
#[test]
fn two_branches_can_share_a_jump_table() {
    let text = "function %shared(i32, i32) -> i32 {
        ss0 = explicit_slot 4
    block0(v0: i32, v1: i32):
        v2 = stack_addr.i64 ss0
        store v0, v2
        brif v0, block1, block2
    block1:
        br_table v1, block3, [block3]
    block2:
        store v1, v2
        br_table v1, block3, [block3]
    block3:
        v3 = load.i32 v2
        return v3
    }";
    let mut file = ClifFile::parse("shared.clif", text).unwrap();
    let (isa, func) = (file.isa(), &mut file.functions[0]);
    let terminators: Vec<_> = func.layout.blocks().filter_map(|block| func.layout.last_inst(block)).collect();
    for inst in terminators {
        if let InstructionData::BranchTable { table, .. } = &mut func.dfg.insts[inst] {
            *table = JumpTable::from_u32(0);
        }
    }
    optimize_functions(&Optimizer::new(Preset::Fast), &mut file.functions, &*isa, Options::default()).unwrap();
    let text = file.to_text();
    assert!(text.contains("block3(v0), [block3(v0)]") && text.contains("block3(v1), [block3(v1)]"), "{text}");
}
