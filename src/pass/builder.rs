//! Chooses an optimizer's rules.

use cranelift_codegen::ir::UserFuncName;
use rustc_hash::FxHashSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::heuristics::Heuristic;
use super::schedule::{self, Entry};
use super::{Candidate, Optimizer, Preset, ProvedRules, Rules, environment, library};
use crate::model::{Assumptions, Callee, ReadOnlyData, Summary, Volatile};
use crate::plan::{Contract, Promise};
use crate::syntax::nearest;

/// Builds an [`Optimizer`].
#[derive(Clone, Default)]
#[must_use]
pub struct Builder {
    preset: Preset,
    added: Vec<Rules>,
    switches: Vec<(String, bool)>,
    heuristics: Vec<(String, Heuristic)>,
    fuel: Option<u64>,
    assumed: Assumptions,
    timed: bool,
    variable: Option<String>,
}

/// Why an optimizer could not be built.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// No rule has the name that was enabled or disabled.
    #[non_exhaustive]
    UnknownRule {
        /// The name as it was given.
        name: String,
        /// The rule that was perhaps meant.
        nearest: Option<String>,
    },
    /// An enabled rule is `filtered through host(name)`, and no heuristic has that name.
    #[non_exhaustive]
    UnknownHeuristic {
        /// The rule's name.
        rule: String,
        /// The heuristic's name.
        name: String,
    },
    /// Two added rules have one name.
    #[non_exhaustive]
    DuplicateRule {
        /// That name.
        name: String,
        /// The file of the second.
        file: String,
    },
    /// The variable given to [`Builder::environment`] holds something that cannot be followed.
    #[non_exhaustive]
    Environment {
        /// The variable's name.
        variable: String,
        /// What is wrong with its value.
        problem: String,
    },
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            BuildError::UnknownRule { name, nearest: None } => write!(f, "there is no rule called `{name}`"),
            BuildError::UnknownRule { name, nearest: Some(near) } => {
                write!(f, "there is no rule called `{name}`; did you mean `{near}`?")
            }
            BuildError::UnknownHeuristic { rule, name } => {
                write!(f, "rule `{rule}` needs a host heuristic called `{name}`")
            }
            BuildError::DuplicateRule { name, file } => {
                write!(f, "{file}: another added file also has a rule called `{name}`")
            }
            BuildError::Environment { variable, problem } => write!(f, "environment variable {variable}: {problem}"),
        }
    }
}

impl std::error::Error for BuildError {}

impl Builder {
    /// The shipped rules to start from. The default is [`Preset::Full`].
    pub fn preset(self, preset: Preset) -> Builder {
        Builder { preset, ..self }
    }

    /// Adds rules that the prover has proved. One that names no phase runs after the preset's main rules and before
    /// its clean-up. One with the name of a shipped rule takes its place.
    pub fn proved_rules(self, rules: ProvedRules) -> Builder {
        self.unproved_rules(rules.0)
    }

    /// Adds rules without proof. A wrong one miscompiles, so prove them elsewhere, as in the host's own tests.
    pub fn unproved_rules(mut self, rules: Rules) -> Builder {
        self.added.push(rules);
        self
    }

    /// Runs a rule that the preset leaves out.
    pub fn enable(mut self, rule: &str) -> Builder {
        self.switches.push((rule.into(), true));
        self
    }

    /// Leaves a rule out.
    pub fn disable(mut self, rule: &str) -> Builder {
        self.switches.push((rule.into(), false));
        self
    }

    /// Registers the heuristic that rules call as `filtered through host(name)`. It says whether to make a rewrite.
    pub fn heuristic(
        mut self,
        name: &str,
        accepts: impl Fn(&Candidate<'_>) -> bool + Send + Sync + 'static,
    ) -> Builder {
        self.heuristics.push((name.into(), Arc::new(accepts)));
        self
    }

    /// Keeps these loads and stores exactly as they are: none is deleted, repeated, resized or moved, and nothing
    /// that can be seen moves across one. Each call adds to the earlier ones.
    ///
    /// Up to 0.137, CLIF has no flag for this, and a front end's volatile accesses look like any others.
    pub fn volatile(mut self, accesses: Volatile) -> Builder {
        self.assumed.volatile.insert(accesses);
        self
    }

    /// Promises that a libcall, or the callee of an indirect call, behaves as `summary` says. This is not checked.
    pub fn assume(mut self, callee: Callee, summary: Summary) -> Builder {
        self.assumed.callees.push((callee, summary));
        self
    }

    /// Promises that the symbol called `name` always holds `data`. Loads from it become constants, and calls through it
    /// direct. An `OptimizingModule` finds such data by itself.
    pub fn read_only_data(mut self, name: UserFuncName, data: ReadOnlyData) -> Builder {
        self.assumed.data.insert(name, data.into());
        self
    }

    /// Allows only so many rewrites, over all functions and threads, to bisect a suspected miscompile.
    pub fn fuel(self, rewrites: u64) -> Builder {
        Builder { fuel: Some(rewrites), ..self }
    }

    /// Whether reports say where the time went.
    pub fn timed(self, timed: bool) -> Builder {
        Builder { timed, ..self }
    }

    /// Lets the environment variable of this name, if it is set when the optimizer is built, override the other
    /// choices. It holds any of `preset=none|fast|full`, `fuel=N`, `disable=RULE` and `dump=FOLDER`, with commas
    /// between them. The folder gets the CLIF before and after optimization.
    pub fn environment(self, variable: &str) -> Builder {
        Builder { variable: Some(variable.into()), ..self }
    }

    /// Makes the optimizer.
    pub fn build(mut self) -> Result<Optimizer, BuildError> {
        if let Some(variable) = self.variable.take()
            && let Some(value) = std::env::var_os(&variable)
        {
            let text = value.to_str().ok_or_else(|| "its value is not UTF-8".to_string());
            let (builder, dump) = text
                .and_then(|text| environment::apply(self, text))
                .map_err(|problem| BuildError::Environment { variable, problem })?;
            return Ok(Optimizer { dump: dump.map(Arc::new), ..builder.build()? });
        }
        let mut entries = self.entries(library::shipped())?;
        for (name, enabled) in &self.switches {
            let index = position_of(name, &entries)?;
            entries[index].enabled = *enabled;
        }
        let contracts = self.added.iter().flat_map(|file| &file.checked().contracts);
        self.assumed
            .contracts
            .extend(contracts.map(|own| (own.callee, summary_of(own))).filter(|own| own.1 != Summary::default()));
        let phases = schedule::phases(&entries, &self.heuristics)?.into();
        Ok(Optimizer {
            rules: entries.into(),
            phases,
            scope: super::agenda::Scope::Whole,
            fuel: self.fuel.map(|fuel| Arc::new(AtomicU64::new(fuel))),
            assumed: self.assumed.into(),
            timed: self.timed,
            dump: None,
            observer: None,
        })
    }

    /// The shipped rules, file by file, and then the added ones.
    fn entries(&self, shipped: &[Rules]) -> Result<Vec<Entry>, BuildError> {
        let of_file =
            |file: &Rules| (0..file.plans().rules.len()).map(|index| Entry::new(file, index)).collect::<Vec<_>>();
        let mut entries: Vec<_> = shipped.iter().flat_map(of_file).collect();
        entries.iter_mut().for_each(|entry| entry.enabled = self.preset.includes(entry.preset));
        // Whoever adds a file to no preset wants to run it.
        let preset = if self.preset == Preset::None { Preset::default() } else { self.preset };
        let mut added = FxHashSet::default();
        for mut entry in self.added.iter().flat_map(of_file) {
            if !added.insert(entry.name.clone()) {
                return Err(BuildError::DuplicateRule {
                    name: entry.name.to_string(),
                    file: entry.file.source().name.clone(),
                });
            }
            entry.enabled = entry.timing().preset.is_none() || preset.includes(entry.preset);
            match entries.iter().position(|shipped| shipped.name == entry.name) {
                Some(place) if entry.timing().names_phase => entries[place] = entry,
                place => {
                    place.map(|place| entries.remove(place));
                    entries.push(entry);
                }
            }
        }
        Ok(entries)
    }
}

pub(super) fn position_of(rule: &str, entries: &[Entry]) -> Result<usize, BuildError> {
    let names = || entries.iter().map(|entry| &*entry.name);
    let unknown = || BuildError::UnknownRule { name: rule.into(), nearest: nearest(rule, names()).map(Into::into) };
    names().position(|name| name == rule).ok_or_else(unknown)
}

/// What all rules can make use of. That a callee is pure, or equals some code, is for the rules that name it.
fn summary_of(contract: &Contract) -> Summary {
    contract.promises.iter().fold(Summary::default(), |summary, promise| match *promise {
        Promise::Pure => summary,
        Promise::NeverReturns => summary.never_returns(),
        Promise::Returns(bits) => summary.returns_constant(bits),
        Promise::Reads { bytes, argument } => summary.reads_only(argument, bytes),
        Promise::Writes { bytes, argument } => summary.writes_only(argument, bytes),
    })
}
