//! What the optimizer did to a function.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// What fired, and why the optimizer stopped early if it did.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(super) fired: Vec<(Arc<str>, u64)>,
    timings: Vec<(Arc<str>, Duration)>,
    stop: Option<Stop>,
    /// Each rule that a limit has cut short, and in how many functions.
    limits: Vec<(Arc<str>, Limit, u64)>,
    pub(super) is_unused: bool,
}

/// An early stop. The function is still correct, only less optimized.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stop {
    /// Which limit was reached.
    pub reason: StopReason,
    /// The rule that was running.
    pub rule: String,
}

/// A limit that ends optimization early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The rewrites that the host allowed are used up.
    Fuel,
    /// A rule was still rewriting in the last round, as rules that undo each other are.
    Rounds,
    /// A rule did more work than a function of this size allows.
    Work,
}

/// A limit that trades some rewrites for compile time or code size. Unlike a [`Stop`], it is reached by design.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// The `runs` of the rule's phase.
    Runs,
    /// The `steps` of the rule's phase.
    Steps,
    /// The `arguments` of the rule's phase, or the block arguments that any rules may add.
    Arguments,
    /// The code that may be copied.
    Copies,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Limit::Runs => "runs",
            Limit::Steps => "steps",
            Limit::Arguments => "block arguments",
            Limit::Copies => "copied code",
        })
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match self.reason {
            StopReason::Fuel => "ran out of fuel",
            StopReason::Rounds => "was still rewriting in the last round",
            StopReason::Work => "used up its budget of work",
        };
        write!(f, "rule `{}` {cause}", self.rule)
    }
}

/// A line with the total, and then one for each rule with the busiest first, for each limit, and for an early stop.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        let (total, mut fired) = (self.total(), self.fired().collect::<Vec<_>>());
        write!(f, "{total} rewrite{}", plural(total))?;
        fired.sort_by_key(|&(rule, count)| (std::cmp::Reverse(count), rule));
        let width = total.to_string().len();
        fired.iter().try_for_each(|(rule, count)| write!(f, "\n  {count:width$} {rule}"))?;
        for (rule, limit, count) in self.limits() {
            write!(f, "\n{rule} reached its limit on {limit} in {count} function{}", plural(count))?;
        }
        self.timings().try_for_each(|(part, time)| write!(f, "\n{part} took {time:.1?}"))?;
        self.stop.iter().try_for_each(|stop| write!(f, "\nstopped early: {stop}"))
    }
}

fn add<T: std::ops::AddAssign>(totals: &mut Vec<(Arc<str>, T)>, name: &Arc<str>, amount: T) {
    match totals.iter_mut().find(|(known, _)| known == name) {
        Some((_, total)) => *total += amount,
        None => totals.push((name.clone(), amount)),
    }
}

impl Report {
    /// Each rule that fired, with the number of its rewrites.
    pub fn fired(&self) -> impl Iterator<Item = (&str, u64)> {
        self.fired.iter().map(|(name, count)| (&**name, *count))
    }

    /// The number of rewrites by the rule called `rule`.
    pub fn count(&self, rule: &str) -> u64 {
        self.fired().find(|(name, _)| *name == rule).map_or(0, |(_, count)| count)
    }

    /// The number of rewrites by all rules.
    pub fn total(&self) -> u64 {
        self.fired().map(|(_, count)| count).sum()
    }

    /// The time taken by `(model)`, `(rewriter)` and each rule. Empty unless
    /// [`Builder::timed`](crate::Builder::timed) asked for it.
    pub fn timings(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.timings.iter().map(|(name, time)| (&**name, *time))
    }

    /// Each rule that a limit has cut short, with that limit and the number of functions in which it did.
    pub fn limits(&self) -> impl Iterator<Item = (&str, Limit, u64)> {
        self.limits.iter().map(|(rule, limit, count)| (&**rule, *limit, *count))
    }

    /// The first early stop, if any.
    pub fn stop(&self) -> Option<&Stop> {
        self.stop.as_ref()
    }

    /// Whether this is a [local](crate::ModuleOptions::local) function that no other still needs. Drop it, and do not
    /// run it: it has not been made ready for Cranelift. [`Report::merge`] leaves this as it is.
    pub fn is_unused(&self) -> bool {
        self.is_unused
    }

    /// Adds the counts and times of `other`, to report on many functions at once.
    pub fn merge(&mut self, other: &Report) {
        other.fired.iter().for_each(|(name, count)| self.add_fired(name, *count));
        other.timings.iter().for_each(|(name, time)| self.add_time(name, *time));
        other.limits.iter().for_each(|(rule, limit, count)| *self.count_of(rule, *limit) += count);
        self.stop = self.stop.take().or_else(|| other.stop.clone());
    }

    /// Adds another run over the same function, in which a limit still counts once.
    pub(super) fn merge_run(&mut self, other: &Report) {
        self.merge(other);
        self.limits.iter_mut().for_each(|(_, _, count)| *count = 1);
    }

    pub(crate) fn add_fired(&mut self, rule: &Arc<str>, count: u64) {
        add(&mut self.fired, rule, count);
    }

    pub(crate) fn add_time(&mut self, part: &Arc<str>, time: Duration) {
        add(&mut self.timings, part, time);
    }

    fn count_of(&mut self, rule: &Arc<str>, limit: Limit) -> &mut u64 {
        let known = self.limits.iter().position(|own| (&own.0, own.1) == (rule, limit));
        let index = known.unwrap_or(self.limits.len());
        self.limits.extend(known.is_none().then(|| (rule.clone(), limit, 0)));
        &mut self.limits[index].2
    }

    pub(crate) fn note_limit(&mut self, rule: &Arc<str>, limit: Limit) {
        *self.count_of(rule, limit) = 1;
    }

    pub(crate) fn note_stop(&mut self, reason: StopReason, rule: &str) {
        self.stop.get_or_insert_with(|| Stop { reason, rule: rule.into() });
    }
}
