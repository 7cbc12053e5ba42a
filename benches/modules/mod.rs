//! What it costs to optimize a program as one module, with inlining, and with only its entry points exported.

use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use clif_rules::{ModuleOptions, Optimizer, Preset, Workspace};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;

use super::{
    PROGRAMS, ROUNDS, RUST_PROGRAMS, Variant, Words, cbench_file, measure, milliseconds, real_functions, time,
};

/// The rule files that each point of the curve adds to the one before, starting from `fast`.
const CURVE: [&[&str]; 6] = [
    &[],
    &["values", "dead"],
    &["blocks", "branches"],
    &["memory", "arithmetic"],
    &["ranges", "words", "long_copies"],
    &["motion", "calls", "conditions", "data"],
];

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
    fn optimize(&self, optimizer: &Optimizer, isa: &dyn TargetIsa, threads: usize) -> (Vec<Function>, f64) {
        let mut workspace = Workspace::default();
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

fn compile_time(functions: &[Function], isa: &dyn TargetIsa) -> Result<f64> {
    let mut variant = [Variant::new(functions, None)];
    measure(&mut variant, isa)?;
    Ok(variant[0].totals()[1])
}

pub fn print_inlining(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    println!("program   functions   left  stock ms   pass ms  pass alone  pass plus compile  opt -O2 alone");
    for program in programs(words)? {
        let (left, pass) = program.optimize(&Optimizer::default(), isa, 1);
        let compile = [compile_time(&program.functions, isa)?, compile_time(&left, isa)?];
        let (name, count, left, stock) = (program.name, program.functions.len(), left.len(), compile[0]);
        let [alone, both, llvm] = [pass, pass + compile[1], program.llvm_time()?].map(|spent| spent / stock);
        println!("{name:10}{count:9}{left:7}{stock:10.2}{pass:10.2}{alone:12.3}{both:19.3}{llvm:15.3}");
    }
    Ok(())
}

pub fn print_threads(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    for program in programs(words)? {
        let [one, two] = [1, 2].map(|threads| program.optimize(&Optimizer::default(), isa, threads).1);
        println!("{}: {one:.2} ms on one thread, {two:.2} ms on two, {:.2} times faster", program.name, one / two);
    }
    Ok(())
}

/// What more and more of the rules cost. With the options that it prints, cbench says what they gain.
pub fn print_curve(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    let (programs, all, mut enabled) = (programs(words)?, Optimizer::default().rules(), Vec::new());
    let stock = programs.iter().map(|program| compile_time(&program.functions, isa)).collect::<Result<Vec<_>>>()?;
    for files in CURVE {
        let is_added = |file: &str| files.iter().any(|own| file == format!("rules/{own}.rules"));
        enabled.extend(all.iter().filter(|rule| rule.enabled && is_added(&rule.file)).map(|rule| &rule.name));
        let fast = Optimizer::builder().preset(Preset::Fast);
        let optimizer = enabled.iter().fold(fast, |builder, name| builder.enable(name)).build()?;
        println!("--preset fast{}", enabled.iter().map(|name| format!(" --enable {name}")).collect::<String>());
        for (program, stock) in programs.iter().zip(&stock) {
            let (left, pass) = program.optimize(&optimizer, isa, 1);
            println!("  {:10} pass plus compile {:.3}", program.name, (pass + compile_time(&left, isa)?) / stock);
        }
    }
    Ok(())
}
