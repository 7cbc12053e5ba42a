//! `clif-rules explain`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anstream::AutoStream;
use anstyle::{AnsiColor, Style};
use anyhow::{Result, ensure};
use clif_rules::explain::{History, Outcome, Verdict};
use clif_rules::filetest::ClifFile;
use cranelift_codegen::ir::Function;
use similar::{ChangeTag, TextDiff};

use crate::query::list_bindings;
use crate::selection::Selection;

const HEADING: Style = Style::new().bold();
const ASIDE: Style = Style::new().dimmed();
const ADDED: Style = AnsiColor::Green.on_default();
const REMOVED: Style = AnsiColor::Red.on_default();

/// Each diff optimizes the function again, so diffs end once they have gone over this many of its instructions.
const DIFF_BUDGET: usize = 500_000;
/// A longer path loses its middle.
const LONGEST_PATH: usize = 12;

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to optimize, or `-` for standard input
    #[arg(value_name = "IN.clif")]
    input: PathBuf,
    /// Show only this rule's rewrites, and why it left other statements alone
    #[arg(long, value_name = "RULE")]
    rule: Option<String>,
    /// Show only this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Draw each control-flow graph, for Graphviz
    #[arg(long)]
    dot: bool,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    ensure!(
        !arguments.selection.options(1).inline,
        "`explain` takes one function at a time; run `opt --inline --preset none` first, and explain its output"
    );
    let optimizer = arguments.selection.builder_without_proofs()?.build()?;
    let (file, rule) = (ClifFile::read(&arguments.input)?, arguments.rule.as_deref());
    let wanted = arguments.function.as_deref().map(|name| name.trim_start_matches('%'));
    let is_wanted = |func: &&Function| wanted.is_none_or(|name| func.name.to_string().trim_start_matches('%') == name);
    let functions: Vec<_> = file.functions.iter().filter(is_wanted).collect();
    if let Some(name) = &arguments.function {
        ensure!(!functions.is_empty(), "{} has no function called `{name}`", arguments.input.display());
    }
    let (isa, mut out) = (file.isa(), AutoStream::auto(io::stdout().lock()));
    for (index, func) in functions.into_iter().enumerate() {
        let history = History::record(&optimizer, func, &*isa);
        if arguments.dot {
            out.write_all(history.picture(rule)?.as_bytes())?;
            continue;
        }
        let verdicts = rule.map(|rule| history.why_not(rule)).transpose()?;
        let count = history.steps.iter().filter(|step| rule.is_none_or(|rule| step.rule == rule)).count();
        let (gap, plural) = (if index == 0 { "" } else { "\n" }, if count == 1 { "" } else { "s" });
        let by = rule.map(|rule| format!(" by {rule}")).unwrap_or_default();
        writeln!(out, "{gap}{HEADING}function {}: {count} rewrite{plural}{by}{HEADING:#}", func.name)?;
        write_steps(&mut out, &history, rule, DIFF_BUDGET / func.dfg.num_insts().max(1))?;
        for (rule, limit, _) in history.report.limits() {
            writeln!(out, "\n{rule} reached its limit on {limit}")?;
        }
        if let Some(stop) = history.report.stop() {
            writeln!(out, "\nstopped early: {stop}")?;
        }
        match verdicts.as_deref() {
            Some([]) if count == 0 => writeln!(out, "\nno statement of the optimized function matches its left side")?,
            verdicts => verdicts.into_iter().flatten().try_for_each(|verdict| write_verdict(&mut out, verdict))?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn write_steps(out: &mut impl Write, history: &History<'_>, rule: Option<&str>, most_diffs: usize) -> io::Result<()> {
    let shown = history.steps.iter().enumerate().filter(|(_, step)| rule.is_none_or(|rule| step.rule == rule));
    let mut latest = None;
    for (nth, (index, step)) in shown.enumerate() {
        if nth == most_diffs {
            writeln!(out, "\nthe function is large, so the other rewrites have no diff; `--rule` chooses fewer")?;
        }
        let (rule, source) = (&step.rule, &step.source);
        writeln!(out, "\n{HEADING}{}. {rule}{HEADING:#} at {}  {ASIDE}({source}){ASIDE:#}", index + 1, step.statement)?;
        write_bindings(out, &step.bindings)?;
        if nth < most_diffs {
            let before = latest.take().filter(|(steps, _)| *steps == index);
            let before = before.map_or_else(|| listing(&history.after(index)), |(_, text)| text);
            let after = listing(&history.after(index + 1));
            write_diff(out, &before, &after)?;
            latest = Some((index + 1, after));
        }
    }
    Ok(())
}

/// The function without Cranelift's comments, which would make unchanged lines differ.
fn listing(func: &Function) -> String {
    let text = func.to_string();
    let lines = text.lines().map(|line| line.split("  ;").next().unwrap_or_default().trim_end());
    lines.filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
}

fn write_diff(out: &mut impl Write, before: &str, after: &str) -> io::Result<()> {
    if before == after {
        return writeln!(out, "   the text is unchanged: the rewriter withdrew this edit, or had made it already");
    }
    let diff = TextDiff::from_lines(before, after);
    for (index, hunk) in diff.grouped_ops(1).iter().enumerate() {
        if index > 0 {
            writeln!(out, "     {ASIDE}...{ASIDE:#}")?;
        }
        for change in hunk.iter().flat_map(|op| diff.iter_changes(op)) {
            let style = match change.tag() {
                ChangeTag::Equal => Style::new(),
                ChangeTag::Delete => REMOVED,
                ChangeTag::Insert => ADDED,
            };
            writeln!(out, "   {style}{} {}{style:#}", change.tag(), change.value().trim_end())?;
        }
    }
    Ok(())
}

fn write_bindings(out: &mut impl Write, bindings: &[(String, String)]) -> io::Result<()> {
    if bindings.is_empty() { Ok(()) } else { writeln!(out, "   with {}", list_bindings(bindings)) }
}

fn write_verdict(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    let Verdict { statement, source, path, .. } = verdict;
    writeln!(out, "\n{HEADING}not rewritten:{HEADING:#} {statement}  {ASIDE}({source}){ASIDE:#}")?;
    write_bindings(out, &verdict.bindings)?;
    match &verdict.outcome {
        Outcome::Applies(obstacle) => writeln!(out, "   every condition holds, but {obstacle}")?,
        Outcome::Refused(reason) => writeln!(out, "   because {REMOVED}{reason}{REMOVED:#}")?,
    }
    let left_out = LONGEST_PATH / 2..path.len().saturating_sub(LONGEST_PATH / 2);
    for (index, statement) in path.iter().enumerate() {
        let lead = if index == 0 { "path" } else { "" };
        if !left_out.contains(&index) {
            writeln!(out, "   {lead:4}  {statement}")?;
        } else if index == left_out.start {
            writeln!(out, "         {ASIDE}... {} more{ASIDE:#}", left_out.len())?;
        }
    }
    Ok(())
}
