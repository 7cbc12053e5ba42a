//! A solver in a child process, which is ended when it is too slow or no longer needed.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use super::Script;

/// A query that is only one way to the answer gets this part of the time.
const GAMBLES_IN_A_QUERY: u32 = 8;

/// The SMT solver to run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Solver {
    program: PathBuf,
}

impl Solver {
    /// The program with this name or path. It is run as cvc5 if its file name says so, and otherwise as z3.
    pub fn new(program: impl Into<PathBuf>) -> Solver {
        Solver { program: program.into() }
    }

    fn is_cvc5(&self) -> bool {
        self.program.file_name().is_some_and(|name| name.to_string_lossy().contains("cvc5"))
    }

    /// Left to itself, z3 is far slower on floats that are mixed with unknown functions.
    fn command_for(&self, script: &Script) -> &'static str {
        match script.has_floats && !self.is_cvc5() {
            true => "(check-sat-using (then simplify solve-eqs fpa2bv simplify bit-blast smt))",
            false => "(check-sat)",
        }
    }

    /// The solver also gets a limit of its own, so that it stops even if this process is killed.
    fn arguments(&self, limit: Duration) -> Vec<String> {
        let milliseconds = limit.as_millis().saturating_add(1000).min(u32::MAX.into());
        match self.is_cvc5() {
            true => vec!["--lang=smt2".into(), "--incremental".into(), format!("--tlimit-per={milliseconds}")],
            // The older arithmetic solver is far faster on sums of addresses.
            false => vec!["-smt2".into(), "-in".into(), "smt.arith.solver=2".into(), format!("-t:{milliseconds}")],
        }
    }
}

impl Default for Solver {
    fn default() -> Solver {
        Solver::new("z3")
    }
}

impl fmt::Display for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.program.display().fmt(f)
    }
}

pub(crate) enum Answer {
    Unsatisfiable,
    /// With the values of the terms that the script shows.
    Satisfiable(Vec<u128>),
}

/// Why there is no answer.
#[derive(Debug)]
pub(crate) enum Trouble {
    /// No other query would fare better.
    Fatal(String),
    Undecided(String),
}

pub(crate) struct Session {
    solver: Solver,
    limit: Duration,
    process: Option<Process>,
}

/// Both pipes have threads, so that a solver that neither reads nor writes cannot block the caller.
struct Process {
    child: Child,
    input: Sender<String>,
    output: Receiver<String>,
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Session {
    pub const PREAMBLE: &str = "(set-option :produce-models true)\n(set-logic ALL)\n";

    /// The solver starts with the first query, and each query may take up to `limit`.
    pub fn new(solver: Solver, limit: Duration) -> Session {
        Session { solver, limit, process: None }
    }

    pub fn check(&mut self, script: &Script) -> Result<Answer, Trouble> {
        let limit = if script.is_gamble { self.limit / GAMBLES_IN_A_QUERY } else { self.limit };
        let process = self.process.take().map_or_else(|| self.start(), Ok)?;
        let afresh = format!("(reset)\n{}", Self::PREAMBLE);
        let (start, end) = if script.is_hard { (&*afresh, &*afresh) } else { ("(push 1)\n", "(pop 1)\n") };
        let answer = match self
            .ask(&process, format!("{start}{}{}\n", script.text, self.solver.command_for(script)), limit)?
            .trim()
        {
            "unsat" => Answer::Unsatisfiable,
            "sat" if script.shown == 0 => Answer::Satisfiable(Vec::new()),
            "sat" => {
                let names: Vec<_> = (0..script.shown).map(|index| format!("shown{index}")).collect();
                let reply = self.ask(&process, format!("(get-value ({}))\n", names.join(" ")), limit)?;
                let values = reply.split("shown").skip(1).map(parse_value).collect::<Option<Vec<_>>>();
                Answer::Satisfiable(values.filter(|all| all.len() == names.len()).ok_or_else(|| self.odd(&reply))?)
            }
            "unknown" | "timeout" => return Err(Trouble::Undecided(format!("`{}` gave up", self.solver))),
            reply => return Err(self.odd(reply)),
        };
        self.process = process.input.send(end.into()).is_ok().then_some(process);
        Ok(answer)
    }

    fn odd(&self, reply: &str) -> Trouble {
        let reply: String = reply.trim().chars().take(200).collect();
        Trouble::Undecided(format!("`{}` gave an unexpected reply: {reply}", self.solver))
    }

    fn start(&self) -> Result<Process, Trouble> {
        let mut command = Command::new(&self.solver.program);
        command.args(self.solver.arguments(self.limit));
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut child = spawned.map_err(|error| {
            Trouble::Fatal(match error.kind() {
                ErrorKind::NotFound => format!("the solver `{}` was not found; proofs need z3 or cvc5", self.solver),
                _ => format!("cannot run the solver `{}`: {error}", self.solver),
            })
        })?;
        let (mut stdin, stdout) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let ((input, requests), (replies, output)) = (mpsc::channel::<String>(), mpsc::channel());
        thread::spawn(move || {
            std::iter::once(Self::PREAMBLE.into()).chain(requests).try_for_each(|text| stdin.write_all(text.as_bytes()))
        });
        thread::spawn(move || {
            BufReader::new(stdout).lines().map_while(Result::ok).try_for_each(|line| replies.send(line))
        });
        Ok(Process { child, input, output })
    }

    /// Sends `request`, and reads lines until their parentheses balance.
    fn ask(&self, process: &Process, request: String, limit: Duration) -> Result<String, Trouble> {
        let crashed = || Trouble::Undecided(format!("`{}` ended without an answer", self.solver));
        process.input.send(request).map_err(|_| crashed())?;
        let (start, mut reply) = (Instant::now(), String::new());
        while reply.trim().is_empty() || reply.matches('(').count() > reply.matches(')').count() {
            let left = limit.checked_sub(start.elapsed()).ok_or(RecvTimeoutError::Timeout);
            match left.and_then(|left| process.output.recv_timeout(left)) {
                Ok(line) => reply += &format!("{line} "),
                Err(RecvTimeoutError::Disconnected) => return Err(crashed()),
                Err(RecvTimeoutError::Timeout) => {
                    return Err(Trouble::Undecided(format!("`{}` gave no answer in {limit:?}", self.solver)));
                }
            }
        }
        Ok(reply)
    }
}

/// The value in text such as `3 (- 1)) (`, which starts with the number of its name.
fn parse_value(text: &str) -> Option<u128> {
    let words: Vec<_> = text.split(['(', ')', ' ']).filter(|word| !word.is_empty()).skip(1).collect();
    match words[..] {
        ["true"] => Some(1),
        ["false"] => Some(0),
        ["-", number] => number.parse().ok().map(u128::wrapping_neg),
        [word] if let Some(digits) = word.strip_prefix("#x") => u128::from_str_radix(digits, 16).ok(),
        [word] if let Some(digits) = word.strip_prefix("#b") => u128::from_str_radix(digits, 2).ok(),
        [number] => number.parse().ok(),
        _ => None,
    }
}
