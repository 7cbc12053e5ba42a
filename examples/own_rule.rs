//! A host with a rule and a heuristic of its own. It proves the rule in its tests, and ships without a solver.
//!
//!     cargo run --example own_rule

use anyhow::{Result, anyhow};
use clif_rules::{Optimizer, RuleError, Rules, Workspace};
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings;

/// Both blocks tag and untag, but only the first is worth a rewrite to this host.
const FUNCTION: &str = "
function %retag(i64) -> i64 {
block0(v0: i64):
    v1 = iconst.i64 1
    v2 = ishl v0, v1
    v3 = bor v2, v1
    v4 = ushr v3, v1
    brif v4, block1, block2
block1:
    return v4
block2 cold:
    v5 = bnot v0
    v6 = ishl v5, v1
    v7 = bor v6, v1
    v8 = ushr v7, v1
    return v8
}";

fn host_rules() -> Result<Rules, RuleError> {
    Rules::parse("host.rules", include_str!("host.rules"))
}

fn optimize() -> Result<(Function, u64)> {
    let optimizer = Optimizer::builder()
        .unproved_rules(host_rules()?)
        // A heuristic can only decline a rewrite, so no mistake in it can miscompile.
        .heuristic("is_hot", |candidate| !candidate.function().layout.is_cold(candidate.block()))
        .build()?;

    let flags = settings::Flags::new(settings::builder());
    let isa = cranelift_native::builder().map_err(|reason| anyhow!(reason))?.finish(flags)?;
    let mut func = cranelift_reader::parse_functions(FUNCTION)?.remove(0);
    let report = optimizer.optimize(&mut func, &*isa, &mut Workspace::default());
    Ok((func, report.count("untag_tagged")))
}

fn main() -> Result<()> {
    let (func, rewrites) = optimize()?;
    println!("{func}rewrites by untag_tagged: {rewrites}");
    Ok(())
}

#[test]
fn the_rule_fires_only_where_the_heuristic_agrees() -> Result<()> {
    let (func, rewrites) = optimize()?;
    let text = func.to_string();
    let (hot, cold) = text.split_once("cold:").expect("the cold block stays");
    assert_eq!(rewrites, 1);
    assert!(!hot.contains("ushr") && cold.contains("ushr"), "{text}");
    Ok(())
}

#[cfg(feature = "prove")]
#[test]
fn the_rules_are_proved() -> Result<()> {
    clif_rules::prove::Prover::default().prove(&host_rules()?)?;
    Ok(())
}
