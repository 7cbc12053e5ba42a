//! What the commands that hunt for faults say when they find one, or have checked nothing.

use crate::{Folder, SLOT};

#[test]
fn test_warns_when_it_has_skipped_everything() {
    let foreign = SLOT.replace("test run", "test run\ntarget s390x");
    let folder = Folder::with(&[("foreign.clif", &foreign), ("slot.clif", SLOT)]);
    let warns = |files: &str| folder.run(&format!("test {files}")).stderr.contains("every file was skipped");
    assert_eq!(["foreign.clif", "foreign.clif slot.clif"].map(warns), [true, false]);
}

#[test]
fn fuzz_rules_names_what_it_cannot_use() {
    let folder = Folder::with(&[("bad.rules", "rule bad X = iplus A => X = A")]);
    folder.run("fuzz-rules --rules bad.rules").fails_with("iplus");
    folder.run("fuzz-rules --solver no-such-solver --jobs 1").fails_with("`no-such-solver` was not found");
}
