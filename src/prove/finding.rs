//! What the prover reports.

use std::fmt;
use std::time::Duration;

use super::discharge::Failure;
use super::explain::Countermodel;
use crate::syntax::{Source, Span};

/// The outcome for one rule, fact or analysis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It is sound in every program.
    Proved,
    /// An obligation is false. Either the rule is wrong, or its witness is too weak.
    Refuted,
    /// It is outside the provable fragment, can never apply, rests on an unproved fact, or defeated the solver.
    Unknown,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Verdict::Proved => "proved",
            Verdict::Refuted => "refuted",
            Verdict::Unknown => "unknown",
        })
    }
}

/// What the prover found out about one rule, fact or analysis. Its `Display` explains any failure.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The name after `rule`, `fact` or `defines`.
    pub name: String,
    /// Whether it is proved.
    pub verdict: Verdict,
    /// Why it is not proved, in one line. For a proof, a remark or nothing.
    pub reason: String,
    /// The line of the part that failed, or else of the name.
    pub line: usize,
    /// The number of queries that the solver was asked.
    pub queries: usize,
    /// The time taken.
    pub elapsed: Duration,
    /// The reason, under the part of the rule that it is about.
    pub(super) rendered: String,
    pub(crate) countermodel: Option<Box<Countermodel>>,
    /// The rule and the case that failed, by their numbers.
    pub(crate) case: Option<(usize, usize)>,
}

impl Finding {
    /// What to report of the fact or rule whose name is at `span`.
    pub(super) fn new(
        source: &Source,
        name: &str,
        span: Span,
        outcome: Result<(), Failure>,
    ) -> Result<Finding, ProveError> {
        let (verdict, mut fault, countermodel) = match outcome {
            Ok(()) => (Verdict::Proved, span.fault(""), None),
            Err(Failure::Refuted(fault, countermodel)) => (Verdict::Refuted, fault, Some(countermodel)),
            Err(Failure::Unknown(fault, countermodel)) => (Verdict::Unknown, fault, countermodel),
            Err(Failure::Fatal(message)) => return Err(ProveError::Environment(message)),
        };
        let reason = fault.message.clone();
        fault.span = if fault.span.in_prelude { span } else { fault.span };
        fault.message = format!("`{name}` is not proved: {reason}");
        let (line, rendered, elapsed) = (source.line(fault.span), source.render(&fault), Duration::ZERO);
        Ok(Finding {
            name: name.into(),
            verdict,
            reason,
            line,
            queries: 0,
            elapsed,
            rendered,
            countermodel,
            case: None,
        })
    }

    /// The statement and the states on which an obligation fails, a line for each part.
    pub fn states(&self) -> &[String] {
        self.countermodel.as_ref().map_or(&[], |countermodel| &countermodel.lines)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.verdict == Verdict::Proved {
            return write!(f, "`{}` is proved", self.name);
        }
        f.write_str(self.rendered.trim_end())?;
        self.states().iter().try_for_each(|line| write!(f, "\n    {line}"))
    }
}

/// Why rules were not proved.
#[derive(Clone)]
#[non_exhaustive]
pub enum ProveError {
    /// The solver cannot be started, or its queries cannot be written.
    Environment(String),
    /// These are refuted or unknown.
    NotProved(Vec<Finding>),
}

impl fmt::Display for ProveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ProveError::Environment(message) => f.write_str(message),
            ProveError::NotProved(findings) => {
                f.write_str(&findings.iter().map(Finding::to_string).collect::<Vec<_>>().join("\n\n"))
            }
        }
    }
}

// `unwrap` and `?` in a test print this.
impl fmt::Debug for ProveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ProveError {}
