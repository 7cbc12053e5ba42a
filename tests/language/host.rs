//! `filtered through host(name)`

use clif_rules::filetest::ClifFile;
use clif_rules::{Builder, Optimizer, Preset, Rules, Workspace};
use libtest_mimic::Failed;

const RULE: &str = "rule negate  X = imul A, (iconst K) => X = ineg (imul A, (0 - K))  filtered through host(wanted)";

const PRODUCTS: &str = "function %products(i32) -> i32 {
block0(v0: i32):
    v1 = iconst.i32 -3
    v2 = iconst.i32 5
    v3 = imul v0, v1
    v4 = imul v3, v2
    return v4
}";

fn builder() -> Result<Builder, Failed> {
    let rules = Rules::parse("host.rules", RULE)?;
    Ok(Optimizer::builder().preset(Preset::None).unproved_rules(rules))
}

pub fn a_heuristic_only_drops_matches() -> Result<(), Failed> {
    let optimizer = builder()?.heuristic("wanted", |candidate| candidate.constant("K").unwrap() < 0).build()?;
    let mut file = ClifFile::parse("products.clif", PRODUCTS)?;
    let isa = file.isa();
    let report = optimizer.optimize(&mut file.functions[0], &*isa, &mut Workspace::default());
    assert_eq!(report.count("negate"), 1);
    let text = file.to_text();
    assert!(text.contains("iconst.i32 3") && text.contains("ineg") && !text.contains("iconst.i32 -5"), "{text}");
    Ok(())
}

pub fn a_missing_heuristic_is_an_error() -> Result<(), Failed> {
    let error = builder()?.heuristic("other", |_| true).build().err().ok_or("the optimizer was built")?;
    assert_eq!(error.to_string(), "rule `negate` needs a host heuristic called `wanted`");
    Ok(())
}
