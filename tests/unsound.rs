//! Rules on which the prover and the engine once had different ideas. Each is refused, or its program runs right.
#![cfg(all(feature = "filetest", feature = "prove"))]

use std::path::Path;

use clif_rules::filetest::{Options, Verdict, clif_files, read_rules, run_filetest};
use clif_rules::prove::{ProveError, Prover};
use clif_rules::{Optimizer, Preset};

#[test]
fn a_rule_that_is_proved_leaves_its_program_right() {
    let mut proved = Vec::new();
    for program in clif_files(&[Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/unsound")]).unwrap() {
        let rules = read_rules(&program.with_extension("rules")).unwrap();
        let builder = Optimizer::builder().preset(Preset::None).unproved_rules(rules.clone());
        let (name, verdict) = (program.file_stem().unwrap(), run_filetest(&program, &builder, Options::default()));
        match (Prover::default().prove(&rules), verdict) {
            (Ok(_), Verdict::Passed { .. }) => proved.push(name.to_owned()),
            (Err(ProveError::NotProved(_)), Verdict::Failed(_)) => {}
            (proof, verdict) => panic!("{name:?}: {proof:?}, and yet {verdict:?}"),
        }
    }
    assert_eq!(proved, ["bare_temp_i128", "loop_trap", "merge_store_region", "stale_anchor", "temp_two_types"]);
}
