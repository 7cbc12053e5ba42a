//! Loads the rule files named by `--rules`.

use std::path::Path;

use anyhow::{Result, ensure};
use clif_rules::Builder;
use clif_rules::filetest::read_rules;

/// Adds the rules at `path` to `builder`. Rules without a proof are refused unless `allow_unproved` is set.
pub fn add(builder: Builder, path: &Path, allow_unproved: bool) -> Result<Builder> {
    let rules = read_rules(path)?;
    ensure!(allow_unproved, "the rules in {} are not proved; pass --allow-unproved to run them anyway", path.display());
    Ok(builder.unproved_rules(rules))
}
