//! What `opt --stats` prints.

use std::io::{self, Write};
use std::time::Duration;

use clif_rules::{Limit, Report, Stop, StopReason};
use cranelift_codegen::ir::Function;
use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub struct Size {
    instructions: usize,
    blocks: usize,
}

impl Size {
    pub fn of(functions: &[Function]) -> Size {
        let block_sizes = || {
            let layouts = functions.iter().map(|function| &function.layout);
            layouts.flat_map(|layout| layout.blocks().map(|block| layout.block_insts(block).count()))
        };
        Size { instructions: block_sizes().sum(), blocks: block_sizes().count() }
    }
}

pub struct Stats {
    functions: usize,
    before: Size,
    after: Size,
    total: Report,
    /// Each function that was not optimized to the end.
    stops: Vec<(String, Stop)>,
}

impl Stats {
    pub fn new(before: Size, optimized: &[Function], reports: &[Report]) -> Stats {
        let mut total = Report::default();
        reports.iter().for_each(|report| total.merge(report));
        let stop = |(function, report): (&Function, &Report)| Some((function.name.to_string(), report.stop()?.clone()));
        let mut stops: Vec<_> = optimized.iter().zip(reports).filter_map(stop).collect();
        // Once the fuel is gone, it is gone for every later function.
        stops.dedup_by(|(_, later), (_, earlier)| later.reason == StopReason::Fuel && earlier.reason == later.reason);
        Stats { functions: optimized.len(), before, after: Size::of(optimized), total, stops }
    }

    /// Each rule and part of the engine with its rewrites and time, slowest first.
    fn rows(&self) -> Vec<(&str, u64, Duration)> {
        let mut rows: Vec<_> = self.total.timings().map(|(name, time)| (name, self.total.count(name), time)).collect();
        let untimed = self.total.fired().filter(|(name, _)| self.total.timings().all(|(timed, _)| timed != *name));
        rows.extend(untimed.map(|(name, count)| (name, count, Duration::ZERO)));
        rows.sort_by_key(|(_, _, time)| std::cmp::Reverse(*time));
        rows
    }

    pub fn write_warnings(&self, out: &mut impl Write) -> io::Result<()> {
        self.stops.iter().try_for_each(|(function, stop)| writeln!(out, "warning: stopped early in {function}: {stop}"))
    }

    pub fn write_table(&self, out: &mut impl Write) -> io::Result<()> {
        let Stats { functions, before, after, .. } = self;
        writeln!(out, "functions     {functions}")?;
        writeln!(out, "instructions  {} -> {}", before.instructions, after.instructions)?;
        writeln!(out, "blocks        {} -> {}\n", before.blocks, after.blocks)?;
        let mut rows = self.rows();
        rows.push(("total", self.total.total(), rows.iter().map(|(_, _, time)| *time).sum()));
        let width = rows.iter().map(|(name, ..)| name.len()).max().unwrap_or(0);
        writeln!(out, "{:width$}  {:>9}  {:>10}", "rule", "rewrites", "ms")?;
        for (name, count, time) in rows {
            writeln!(out, "{name:width$}  {count:>9}  {:>10.3}", time.as_secs_f64() * 1e3)?;
        }
        for (rule, limit, count) in self.total.limits() {
            writeln!(
                out,
                "{rule} reached its limit on {limit} in {count} function{}",
                if count == 1 { "" } else { "s" }
            )?;
        }
        Ok(())
    }

    pub fn to_json(&self) -> Value {
        let row = |(name, count, time): (_, _, Duration)| json!({"name": name, "rewrites": count, "seconds": time.as_secs_f64()});
        let stop = |(function, stop): &(String, Stop)| json!({"function": function, "rule": stop.rule, "cause": stop.to_string()});
        let limit =
            |(rule, limit, count): (_, Limit, _)| json!({"rule": rule, "limit": limit.to_string(), "functions": count});
        json!({
        "functions": self.functions,
            "instructions": {"before": self.before.instructions, "after": self.after.instructions},
            "blocks": {"before": self.before.blocks, "after": self.after.blocks},
            "rewrites": self.total.total(),
            "rules": self.rows().into_iter().map(row).collect::<Vec<_>>(),
            "limits": self.total.limits().map(limit).collect::<Vec<_>>(),
        "stops": self.stops.iter().map(stop).collect::<Vec<_>>(),
        })
    }
}
