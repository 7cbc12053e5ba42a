//! `clif-rules explain`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anstream::AutoStream;
use anstyle::{AnsiColor, Style};
use anyhow::{Result, ensure};
use clif_rules::explain::{Call, History, Outcome, Verdict, rounds};
use clif_rules::filetest::ClifFile;
use cranelift_codegen::ir::{Function, UserFuncName};
use similar::{ChangeTag, TextDiff};

use crate::exports::{Exports, is_called};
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
    exports: Exports,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let optimizer = arguments.selection.builder_without_proofs()?.build()?;
    let (file, rule) = (ClifFile::read(&arguments.input)?, arguments.rule.as_deref());
    let optimizer = file.inform(&optimizer)?;
    let is_wanted = |name: &UserFuncName| arguments.function.as_ref().is_none_or(|wanted| is_called(name, wanted));
    if let Some(name) = &arguments.function {
        let is_there = file.functions.iter().any(|func| is_wanted(&func.name));
        ensure!(is_there, "{} has no function called `{name}`", arguments.input.display());
    }
    let (isa, mut out) = (file.isa(), AutoStream::auto(io::stdout().lock()));
    let mut module = Vec::new();
    if arguments.selection.options(1).inline {
        module = rounds(&optimizer, &file.functions, &*isa, &arguments.exports.options(&file.functions)?, is_wanted);
    }
    let wanted = file.functions.iter().enumerate().filter(|(_, func)| is_wanted(&func.name));
    for (nth, (index, func)) in wanted.enumerate() {
        let parts: Vec<Part<'_>> = match module.get(index) {
            None => vec![(History::record(&optimizer, func, &*isa), &[])],
            Some((_, rounds)) => {
                rounds.iter().map(|round| (History::of_round(&optimizer, round, &*isa), &*round.calls)).collect()
            }
        };
        if arguments.dot {
            let first_change = parts.iter().find(|(history, _)| rule.is_none() || count(history, rule) > 0);
            if let Some((history, _)) = first_change.or(parts.last()) {
                out.write_all(history.picture(rule)?.as_bytes())?;
            }
            continue;
        }
        let verdicts = rule.zip(parts.last()).map(|(rule, (history, _))| history.why_not(rule)).transpose()?;
        let count: usize = parts.iter().map(|(history, _)| count(history, rule)).sum();
        let (gap, plural) = (if nth == 0 { "" } else { "\n" }, if count == 1 { "" } else { "s" });
        let by = rule.map(|rule| format!(" by {rule}")).unwrap_or_default();
        writeln!(out, "{gap}{HEADING}function {}: {count} rewrite{plural}{by}{HEADING:#}", func.name)?;
        write_parts(&mut out, &parts, rule)?;
        match verdicts.as_deref() {
            Some([]) if count == 0 => writeln!(out, "\nno statement of the optimized function matches its left side")?,
            verdicts => verdicts.into_iter().flatten().try_for_each(|verdict| write_verdict(&mut out, verdict))?,
        }
        if module.get(index).is_some_and(|(report, _)| report.is_unused()) {
            writeln!(out, "\nleft out: no exported function needs it")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// One run of the rules, and what became of the calls after it.
type Part<'a> = (History<'a>, &'a [Call]);

fn count(history: &History<'_>, rule: Option<&str>) -> usize {
    history.steps.iter().filter(|step| rule.is_none_or(|rule| step.rule == rule)).count()
}

fn write_parts(out: &mut impl Write, parts: &[Part<'_>], rule: Option<&str>) -> io::Result<()> {
    let mut earlier = 0;
    for (history, calls) in parts {
        write_steps(out, history, rule, earlier, DIFF_BUDGET / parts.len() / history.size().max(1))?;
        earlier += history.steps.len();
        for (rule, limit, _) in history.report.limits() {
            writeln!(out, "\n{rule} reached its limit on {limit}")?;
        }
        if let Some(stop) = history.report.stop() {
            writeln!(out, "\nstopped early: {stop}")?;
        }
        for Call { statement, callee, is_inlined, reason, .. } in *calls {
            let (verdict, style) = if *is_inlined { ("inlined", ADDED) } else { ("not inlined", REMOVED) };
            let callee = callee.as_ref().map(|name| format!("  {ASIDE}({name}){ASIDE:#}")).unwrap_or_default();
            writeln!(out, "\n{HEADING}{verdict}:{HEADING:#} {statement}{callee}")?;
            writeln!(out, "   because {style}{reason}{style:#}")?;
        }
    }
    Ok(())
}

/// Numbers the steps on from the `earlier` ones.
fn write_steps(
    out: &mut impl Write,
    history: &History<'_>,
    rule: Option<&str>,
    earlier: usize,
    most_diffs: usize,
) -> io::Result<()> {
    let shown = history.steps.iter().enumerate().filter(|(_, step)| rule.is_none_or(|rule| step.rule == rule));
    let mut latest = None;
    for (nth, (index, step)) in shown.enumerate() {
        if nth == most_diffs {
            writeln!(out, "\nthe function is large, so the other rewrites have no diff; `--rule` chooses fewer")?;
        }
        let (rule, source) = (&step.rule, &step.source);
        writeln!(
            out,
            "\n{HEADING}{}. {rule}{HEADING:#} at {}  {ASIDE}({source}){ASIDE:#}",
            earlier + index + 1,
            step.statement
        )?;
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
