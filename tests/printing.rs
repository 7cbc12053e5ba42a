//! What `opt` prints can be read again, and means the same.
#![cfg(feature = "filetest")]

use clif_rules::filetest::{ClifFile, Options, optimize_functions};
use clif_rules::{Optimizer, Preset, Rules};

/// The text of `file`, after checking that it reads as itself.
fn reprinted(file: &ClifFile) -> String {
    let text = file.to_text();
    let again = ClifFile::parse("printed.clif", &text).unwrap_or_else(|error| panic!("{error}\n{text}")).to_text();
    assert_eq!(again, ClifFile::parse("again.clif", &again).unwrap().to_text());
    again
}

fn function(body: &str) -> ClifFile {
    ClifFile::parse("in.clif", &format!("function %f(i64) -> i64 {{\n{}\n}}", body.replace("; ", "\n"))).unwrap()
}

#[test]
fn symbols_keep_their_names() {
    let file =
        function("fn0 = u2:3(); gv2 = symbol colocated u1:7+8; block0(v0: i64):; v1 = symbol_value.i64 gv2; return v1");
    assert!(reprinted(&file).contains("gv2 = symbol colocated u1:7+8"));
}

#[test]
fn atomics_keep_their_flags() {
    let text = reprinted(&function(
        "block0(v0: i64):; v1 = atomic_rmw.i64 user3 add v0, v0; v2 = atomic_cas notrap big v0, v1, v1; return v2",
    ));
    assert!(text.contains(" user3 add v0, v0") && text.contains("atomic_cas notrap big v0"), "{text}");
}

#[test]
fn dynamic_types_are_declared_and_named() {
    let text = reprinted(&function(
        "gv0 = dyn_scale_target_const.i64x2; dt0 = i64x2*gv0; block0(v0: i64):; v1 = splat.dt0 v0; return v0",
    ));
    assert!(text.contains("dt0 = i64x2*gv0") && text.contains("splat.dt0"), "{text}");
}

#[test]
fn new_blocks_stay_within_the_limit_of_the_reader() {
    let mut file = function("block0(v0: i64):; brif v0, block99999, block99999; block99999:; return v0");
    let rules = Rules::parse("test.rules", "rule copy skip => copy_target filtered through merges").unwrap();
    let optimizer = Optimizer::builder().preset(Preset::None).unproved_rules(rules).build().unwrap();
    let isa = file.isa();
    optimize_functions(&optimizer, &mut file.functions, &*isa, Options::default()).unwrap();
    assert!(file.functions[0].to_string().contains("block100000"));
    assert!(reprinted(&file).contains("brif v0, block1, block2"));
}
