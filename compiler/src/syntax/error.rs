//! Errors in rule text, shown with the line that they point at.

use std::fmt;
use std::ops::Range;

use codespan_reporting::diagnostic::{Diagnostic, Label};
use codespan_reporting::files::SimpleFile;
use codespan_reporting::term;

/// A range of bytes in a rule file, or in the prelude.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
    pub in_prelude: bool,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault { span: self, message: message.into(), help: None }
    }
}

/// One mistake, before it is tied to a file.
#[derive(Clone, Debug)]
pub struct Fault {
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

impl Fault {
    pub fn help(mut self, help: impl Into<String>) -> Fault {
        self.help = Some(help.into());
        self
    }

    /// Suggests the one of `known` that `name` is most likely a slip for.
    pub fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Fault {
        match nearest(name, known) {
            Some(near) => self.help(format!("did you mean `{near}`?")),
            None => self,
        }
    }
}

pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing is quadratic, and no slip of the hand is this long.
    if name.len() > 64 {
        return None;
    }
    let scored = known.into_iter().filter(|near| *near != name).map(|near| (strsim::osa_distance(name, near), near));
    scored.min().filter(|(distance, _)| *distance <= name.len().div_ceil(3)).map(|(_, near)| near)
}

/// The name and text of a rule file.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn line(&self, span: Span) -> usize {
        1 + self.text.bytes().take(span.start as usize).filter(|byte| *byte == b'\n').count()
    }

    /// Shows `fault` under its line.
    pub fn render(&self, fault: &Fault) -> String {
        let line = self.line(fault.span);
        let plain = || format!("error: {}:{line}: {}\n", self.name, fault.message);
        if self.text.lines().nth(line - 1).is_some_and(|text| text.len() > 1000) {
            return plain();
        }
        let diagnostic = Diagnostic::error()
            .with_message(&fault.message)
            .with_label(Label::primary((), fault.span.range()))
            .with_notes(fault.help.iter().map(|help| format!("help: {help}")).collect());
        let file = SimpleFile::new(&self.name, &self.text);
        term::emit_into_string(&term::Config::default(), &file, &diagnostic).unwrap_or_else(|_| plain())
    }
}

/// What is wrong with a rule file or a formula. Its `Display` shows each mistake under its source line.
#[derive(Clone)]
pub struct RuleError {
    line: usize,
    message: String,
    rendered: String,
}

impl RuleError {
    const MOST_SHOWN: usize = 20;

    #[doc(hidden)]
    pub fn new(source: &Source, faults: &[Fault]) -> RuleError {
        let mut shown: Vec<_> = faults.iter().take(Self::MOST_SHOWN).map(|fault| source.render(fault)).collect();
        shown.dedup();
        RuleError {
            line: faults.first().map_or(1, |fault| source.line(fault.span)),
            message: faults.first().map(|fault| fault.message.clone()).unwrap_or_default(),
            rendered: shown.concat(),
        }
    }

    /// The line of the first mistake, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The cause of the first mistake, without its source line.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for RuleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.rendered.trim_end())
    }
}

// `unwrap` and `?` in `main` print this, and the source line is what helps there too.
impl fmt::Debug for RuleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for RuleError {}
