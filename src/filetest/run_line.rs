//! `; run:` lines: those of `clif-util`, with pointers into the buffer and two more endings.
//!
//! ```text
//! ; run: %f(mem+8, 3) == 7
//! ; run: %f(mem, 0) traps int_divz
//! ; run: %f(mem, -1) loops
//! ```

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Function, Signature, TrapCode};
use cranelift_reader::{Comparison, RunCommand, parse_run_command};

use super::clif_file::ClifFile;
use super::directive::{Directive, Topic};
use super::jit::{BUFFER, Call, Ending, Values};
use super::panics::catch_panic;

/// The processor time after which a call that should end counts as endless.
const TIME_LIMIT: Duration = Duration::from_secs(10);
/// How long a call that should never end must keep going.
const LOOP_TIME: Duration = Duration::from_millis(100);

/// A call, and how it must end.
pub(super) struct RunLine {
    pub line: usize,
    pub call: Call,
    pub expectation: Expectation,
}

pub(super) enum Expectation {
    Ends(Ending),
    ReturnsOtherThan(Vec<DataValue>),
    /// A `; print:` line: any result or trap will do.
    Anything,
}

impl Expectation {
    pub fn is_met_by(&self, ending: &Ending) -> bool {
        match (self, ending) {
            (Expectation::Ends(expected), _) => expected == ending,
            (Expectation::ReturnsOtherThan(values), Ending::Returned(_)) => *ending != Ending::Returned(values.clone()),
            (Expectation::Anything, Ending::Returned(_) | Ending::Trapped(_)) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expectation::Ends(ending) => ending.fmt(f),
            Expectation::ReturnsOtherThan(values) => write!(f, "returns something other than {}", Values(values)),
            Expectation::Anything => f.write_str("returns or traps"),
        }
    }
}

/// All run lines of `file`.
pub(super) fn run_lines(file: &ClifFile) -> Result<Vec<RunLine>> {
    let mut lines = Vec::new();
    for (owner, directives) in file.directives.iter().enumerate() {
        for directive in directives.iter().filter(|directive| directive.topic == Topic::Run) {
            let name = directive.text.split('(').next().unwrap_or_default().trim();
            let is_named = |index: &usize| file.functions[*index].name.to_string() == name;
            let named = (0..file.functions.len()).find(is_named).unwrap_or(owner);
            let parse_for =
                |index: usize| catch_panic(|| parse(directive, index, &file.functions[index].signature)).flatten();
            // `clif-util` ignores the name, so it counts only if the line does not fit the function that it follows.
            let line = parse_for(owner).or_else(|cause| parse_for(named).map_err(|_| cause));
            lines.push(line.map_err(|cause| file.error_at(directive.line, format!("bad run line: {cause}")))?);
        }
    }
    Ok(lines)
}

fn parse(directive: &Directive, function: usize, signature: &Signature) -> Result<RunLine, String> {
    let (_, rest) = directive.text.split_once('(').unwrap_or_default();
    let rest = if directive.text.is_empty() { ")".into() } else { expand_pointers(rest)? };
    let (arguments, ending) = rest.split_once(')').ok_or("expected a call, such as `%f(1, 2)`")?;
    let read = |text: String| parse_run_command(&text, signature).map_err(|error| error.message);
    let Some(RunCommand::Print(invocation)) = read(format!("print: %f({arguments})"))? else {
        unreachable!("the text starts with `print`")
    };
    let words: Vec<&str> = ending.split_whitespace().take_while(|word| !word.starts_with(';')).collect();
    let expectation = match words[..] {
        _ if directive.keyword == "print" => Expectation::Anything,
        _ if directive.text.is_empty() => {
            let zero = match &signature.returns[..] {
                [result] => DataValue::from_integer(0, result.value_type).ok(),
                _ => None,
            };
            Expectation::ReturnsOtherThan(vec![zero.ok_or("a bare `; run` needs one integer result")?])
        }
        ["loops"] => Expectation::Ends(Ending::Endless),
        ["traps", code] => {
            let code: TrapCode = code.parse().map_err(|()| format!("`{code}` is not a trap code"))?;
            Expectation::Ends(Ending::Trapped(code))
        }
        [first, ..] if first.starts_with(['=', '!']) => match read(format!("run: %f({arguments}) {ending}"))? {
            Some(RunCommand::Run(_, Comparison::Equals, values)) => Expectation::Ends(Ending::Returned(values)),
            Some(RunCommand::Run(_, Comparison::NotEquals, values)) => Expectation::ReturnsOtherThan(values),
            _ => unreachable!("the text starts with `run`"),
        },
        _ => return Err("expected `== RESULT`, `!= RESULT`, `traps CODE` or `loops` after the call".into()),
    };
    let time_limit = if matches!(expectation, Expectation::Ends(Ending::Endless)) { LOOP_TIME } else { TIME_LIMIT };
    Ok(RunLine { line: directive.line, call: Call::new(function, invocation.args, time_limit), expectation })
}

/// Replaces `mem` and `mem+N` by the addresses that they stand for.
fn expand_pointers(text: &str) -> Result<String, String> {
    let mut pieces = text.split(';').next().unwrap_or_default().split("mem");
    let mut expanded = pieces.next().unwrap_or_default().to_string();
    for piece in pieces {
        let (offset, rest) = piece.split_at(piece.find([',', ')', ']']).unwrap_or(piece.len()));
        let bytes = match offset.trim().strip_prefix('+') {
            Some(number) => number.trim().parse::<u32>().ok(),
            None => offset.trim().is_empty().then_some(0),
        };
        let bytes = bytes.ok_or_else(|| format!("expected `mem` or `mem+N` with a decimal N, found `mem{offset}`"))?;
        expanded += &format!("{}{rest}", BUFFER.start + u64::from(bytes));
    }
    Ok(expanded)
}

/// The call as a run line spells it.
pub(super) fn spell_call(functions: &[Function], call: &Call) -> String {
    let arguments: Vec<_> = call.arguments.chunks(1).map(|argument| Values(argument).to_string()).collect();
    format!("{}({})", functions[call.function].name, arguments.join(", "))
}

/// The directive that expects `call` to end in `ending`.
pub(super) fn expecting(functions: &[Function], call: &Call, ending: &Ending) -> Directive {
    let call = spell_call(functions, call);
    let (keyword, text) = match ending {
        Ending::Returned(values) if !ending.returns_masked_address() => {
            ("run", format!("{call} == {}", Values(values)))
        }
        Ending::Trapped(code) => ("run", format!("{call} traps {code}")),
        Ending::Endless => ("run", format!("{call} loops")),
        _ => ("print", call),
    };
    Directive { line: 0, topic: Topic::Run, keyword: keyword.into(), text }
}
