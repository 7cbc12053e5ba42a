//! Loads the rule files named by `--rules`.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clif_rules::Builder;
use clif_rules::filetest::read_rules;
use clif_rules::prove::{Prover, Solver};

/// Adds the rules at `path` to `builder`. They are proved first, unless `allow_unproved` is set.
pub fn add(builder: Builder, path: &Path, allow_unproved: bool) -> Result<Builder> {
    let rules = read_rules(path)?;
    if allow_unproved {
        return Ok(builder.unproved_rules(rules));
    }
    let prover = cache_folder().into_iter().fold(Prover::default().solver(default_solver()), Prover::cache);
    let proved = prover.prove(&rules).map_err(|error| {
        anyhow!("{error}\n\nthe rules in {} are not proved; pass --allow-unproved to run them anyway", path.display())
    })?;
    Ok(builder.proved_rules(proved))
}

pub fn default_solver() -> Solver {
    path_in("CLIF_RULES_SOLVER").map(Solver::new).unwrap_or_default()
}

fn cache_folder() -> Option<PathBuf> {
    let shared = || path_in("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    path_in("CLIF_RULES_CACHE").or_else(|| Some(shared()?.join("clif-rules")))
}

fn path_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}
