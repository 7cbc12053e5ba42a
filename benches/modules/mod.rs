//! What it costs to optimize a program as one module, with inlining, and with only its entry points exported.

use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use clif_rules::{ModuleOptions, Optimizer, Workspace};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;

use super::{
    PROGRAMS, ROUNDS, RUST_PROGRAMS, Variant, Words, cbench_file, measure, milliseconds, real_functions, time,
};

struct Program {
    name: &'static str,
    functions: Vec<Function>,
    options: ModuleOptions,
}

/// In the `slots` shape.
fn programs(words: &Words) -> Result<Vec<Program>> {
    let mut programs = Vec::new();
    for name in words.among(&[&PROGRAMS[..], &RUST_PROGRAMS].concat()) {
        let functions = real_functions(&[name], "slots")?;
        if !functions.is_empty() {
            let exports = std::fs::read_to_string(cbench_file(name, "slots.exports"))?;
            let names = || functions.iter().map(|func| func.name.clone());
            let local = names().filter(|name| !exports.split(',').any(|export| name.to_string()[1..] == *export));
            programs.push(Program { name, options: ModuleOptions::default().seal(names()).local(local), functions });
        }
    }
    Ok(programs)
}

impl Program {
    /// The functions that are left, and the best time.
    fn optimize(&self, isa: &dyn TargetIsa, threads: usize) -> (Vec<Function>, f64) {
        let (optimizer, mut workspace) = (Optimizer::default(), Workspace::default());
        let (options, mut best, mut left) = (self.options.clone().threads(threads), Duration::MAX, Vec::new());
        for _ in 0..ROUNDS {
            let mut functions = self.functions.clone();
            let (reports, spent) = time(|| optimizer.optimize_module(&mut functions, isa, &options, &mut workspace));
            best = best.min(spent);
            left = functions.into_iter().zip(reports).filter(|own| !own.1.is_unused()).map(|own| own.0).collect();
        }
        (left, milliseconds(best))
    }

    /// One run of LLVM's mid-end, less the time that it takes to read the same file.
    fn llvm_time(&self) -> Result<f64> {
        let run = |passes: &str| {
            let mut command = Command::new("opt-22");
            command.args([passes, "-disable-output", "-disable-verify"]).arg(cbench_file(self.name, "slots.ll"));
            let (status, spent) = time(|| command.status());
            ensure!(status?.success(), "LLVM's opt failed on {}", self.name);
            Ok(milliseconds(spent))
        };
        Ok(run("-passes=default<O2>")? - run("-passes=no-op-module")?)
    }
}

pub fn print_inlining(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    println!("program   functions   left  stock ms   pass ms  pass alone  pass plus compile  opt -O2 alone");
    for program in programs(words)? {
        let (left, pass) = program.optimize(isa, 1);
        let mut compile = [0.0; 2];
        for (functions, total) in [&program.functions, &left].into_iter().zip(&mut compile) {
            let mut variant = [Variant::new(functions, None)];
            measure(&mut variant, isa)?;
            *total = variant[0].totals()[1];
        }
        let (name, count, left, stock) = (program.name, program.functions.len(), left.len(), compile[0]);
        let [alone, both, llvm] = [pass, pass + compile[1], program.llvm_time()?].map(|spent| spent / stock);
        println!("{name:10}{count:9}{left:7}{stock:10.2}{pass:10.2}{alone:12.3}{both:19.3}{llvm:15.3}");
    }
    Ok(())
}

pub fn print_threads(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    for program in programs(words)? {
        let [one, two] = [1, 2].map(|threads| program.optimize(isa, threads).1);
        println!("{}: {one:.2} ms on one thread, {two:.2} ms on two, {:.2} times faster", program.name, one / two);
    }
    Ok(())
}
