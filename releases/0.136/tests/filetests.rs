//! The filetests and kernels, on a later release of Cranelift.

use std::fs;
use std::path::Path;

use clif_rules::Optimizer;
use clif_rules::filetest::{Options, Verdict, clif_files, run_filetest};

#[test]
fn the_filetests_pass() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut passed = 0;
    for path in clif_files(&[top.join("filetests"), top.join("benches/kernels")]).unwrap() {
        if fs::read_to_string(&path).unwrap().contains("target pulley") {
            println!("skipped {}: this package builds only the host's back end", path.display());
            continue;
        }
        match run_filetest(&path, &Optimizer::builder(), Options::default()) {
            Verdict::Passed { .. } => passed += 1,
            Verdict::Skipped(reason) => println!("skipped {reason}"),
            Verdict::Failed(cause) => panic!("{cause}"),
        }
    }
    assert!(passed > 90, "only {passed} ran");
}
