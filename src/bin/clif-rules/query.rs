//! `clif-rules query`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clif_rules::filetest::{ClifFile, read_rules};
use clif_rules::{Answer, Query};
use serde_json::{Map, Value, json};

#[derive(clap::Args)]
pub struct Arguments {
    /// A formula of the rule language, such as 'stmt(X = load L) and private(L)'
    #[arg(value_name = "FORMULA")]
    formula: String,
    /// The file to search, or `-` for standard input
    #[arg(value_name = "IN.clif")]
    input: PathBuf,
    /// Let the formula use the labels and facts of this rule file
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// List the answers as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let query = match &arguments.rules {
        Some(path) => Query::parse_with(&arguments.formula, &read_rules(path)?)?,
        None => Query::parse(&arguments.formula)?,
    };
    let file = ClifFile::read(&arguments.input)?;
    let (isa, mut answers) = (file.isa(), Vec::new());
    for func in &file.functions {
        let too_costly = || format!("answering this for {} takes more work than a rule may do", func.name);
        let found = query.answers(func, &*isa).with_context(too_costly)?;
        answers.extend(found.into_iter().map(|answer| (func.name.to_string(), answer)));
    }
    let mut out = io::stdout().lock();
    if arguments.json {
        writeln!(out, "{:#}", answers.iter().map(to_json).collect::<Value>())?;
        return Ok(ExitCode::SUCCESS);
    }
    for (function, Answer { statement, bindings, .. }) in &answers {
        let with = if bindings.is_empty() { "" } else { "  with " };
        writeln!(out, "{function} {statement}{with}{}", list_bindings(bindings))?;
    }
    writeln!(out, "{} answer{}", answers.len(), if answers.len() == 1 { "" } else { "s" })?;
    Ok(ExitCode::SUCCESS)
}

/// `X = v1, K = 3`
pub fn list_bindings(bindings: &[(String, String)]) -> String {
    bindings.iter().map(|(variable, datum)| format!("{variable} = {datum}")).collect::<Vec<_>>().join(", ")
}

fn to_json((function, answer): &(String, Answer)) -> Value {
    let bindings: Map<_, _> = answer.bindings.iter().map(|(name, datum)| (name.clone(), json!(datum))).collect();
    json!({"function": function, "node": answer.node, "statement": answer.statement, "bindings": bindings})
}
