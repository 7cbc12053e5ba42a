//! The filetests and kernels, on a later release of Cranelift.

use std::fs;
use std::path::Path;

use clif_rules::Optimizer;
use clif_rules::filetest::{Options, Verdict, clif_files, run_filetest};

/// What a filetest may ask for in vain, and why.
const LACKING: [(&str, &str); 2] = [
    ("target pulley", "this package builds only the host's back end"),
    ("enable_licm", "this release lacks that setting"),
];

#[test]
fn the_filetests_pass() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let (mut passed, mut failures) = (0, Vec::new());
    for path in clif_files(&[top.join("filetests"), top.join("benches/kernels")]).unwrap() {
        let text = fs::read_to_string(&path).unwrap();
        if let Some((_, reason)) = LACKING.iter().find(|(mark, _)| text.contains(mark)) {
            println!("skipped {}: {reason}", path.display());
            continue;
        }
        match run_filetest(&path, &Optimizer::builder(), Options::default()) {
            Verdict::Passed { .. } => passed += 1,
            Verdict::Skipped(reason) => println!("skipped {reason}"),
            Verdict::Failed(cause) => failures.push(cause),
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(passed > 90, "only {passed} ran");
}
