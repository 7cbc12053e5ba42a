//! What the pass costs, as ratios to stock Cranelift at `opt_level=speed`, on one thread with the verifier off.
//!
//!     cargo bench --bench compile_time -- [WORD]...
//!
//! Words narrow the run: `ratios slots fast` is one row, `rules lua ssa` one breakdown, `scaling diamonds` one shape.
//! The real programs are those that `benches/cbench/cbench` leaves in the temporary folder.

mod modules;
mod synthetic;

use std::hint::black_box;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, ensure};
use clif_rules::{Optimizer, Preset, Report, Rules, Workspace};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, verify_function};

const PARTS: [&str; 9] = ["build", "ratios", "loaded", "inline", "curve", "threads", "rules", "scaling", "million"];
const PRESETS: [(&str, Preset); 2] = [("fast", Preset::Fast), ("full", Preset::Full)];
const SHAPES: [&str; 3] = ["slots", "ssa", "llvm"];
/// `small` is the C programs' functions of about 20 instructions, and `tiny` is generated ones of exactly 20.
const SIZES: [&str; 3] = ["whole", "small", "tiny"];
const PROGRAMS: [&str; 3] = ["bzip2", "zlib", "lua"];
const RUST_PROGRAMS: [&str; 7] = ["json", "regex", "deflate", "markdown", "graph", "diff", "decimal"];
/// Each function counts with its best time, which a busy machine disturbs least.
const ROUNDS: usize = 7;
const FUNCTIONS_IN_A_TURN: usize = 50;
/// Marks the run of one large function in a process of its own, whose peak memory is then that function's.
const ALONE: &str = "--alone";

/// The command line. A list of choices that no word names is taken whole.
struct Words(Vec<String>);

impl Words {
    fn choose<T: Copy>(&self, choices: &[T], name: impl Fn(T) -> &'static str) -> Vec<T> {
        let named: Vec<T> =
            choices.iter().copied().filter(|&one| self.0.iter().any(|word| word == name(one))).collect();
        if named.is_empty() { choices.to_vec() } else { named }
    }

    fn among(&self, choices: &[&'static str]) -> Vec<&'static str> {
        self.choose(choices, |name| name)
    }

    fn presets(&self) -> Vec<(&'static str, Preset)> {
        self.choose(&PRESETS, |(name, _)| name)
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments.is_empty() {
        println!("skipped: this is a benchmark, so run it with `cargo bench`");
        return Ok(());
    }
    let isa = &*host_isa()?;
    if let [flag, shape, size, preset] = &arguments[..]
        && flag == ALONE
    {
        return optimize_alone(isa, shape, size.parse()?, preset);
    }
    let words = Words(arguments.into_iter().filter(|word| word != "--bench").collect());
    let (presets, large) = (PRESETS.map(|(name, _)| name), synthetic::LARGE.map(|(name, _)| name));
    let known = [&PARTS[..], &presets, &SHAPES, &SIZES, &PROGRAMS, &RUST_PROGRAMS, &large].concat();
    for word in &words.0 {
        ensure!(known.contains(&word.as_str()), "`{word}` is not one of: {}", known.join(" "));
    }
    for part in words.among(&PARTS) {
        match part {
            "build" => print_build_time(&words),
            "ratios" => print_ratios(isa, &words)?,
            "loaded" => print_loaded(isa, &words)?,
            "inline" => modules::print_inlining(isa, &words)?,
            "curve" => modules::print_curve(isa, &words)?,
            "threads" => modules::print_threads(isa, &words)?,
            "rules" => print_breakdown(isa, &words)?,
            "scaling" => print_scaling(&words)?,
            _ => print_million(&words)?,
        }
        println!();
    }
    Ok(())
}

fn host_isa() -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    flags.set("enable_verifier", "false")?;
    // The Rust programs pass `i128`s.
    flags.set("enable_llvm_abi_extensions", "true")?;
    Ok(cranelift_native::builder().map_err(|reason| anyhow!(reason))?.finish(settings::Flags::new(flags))?)
}

fn time<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (black_box(work()), start.elapsed())
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

fn instructions(func: &Function) -> usize {
    func.layout.blocks().map(|block| func.layout.block_insts(block).count()).sum()
}

fn print_build_time(words: &Words) {
    // The default comes first, so that nothing it needs is warm.
    for (name, preset) in words.presets().into_iter().rev() {
        let times: Vec<f64> = (0..20).map(|_| milliseconds(time(|| Optimizer::new(preset)).1)).collect();
        let best = times.iter().copied().fold(f64::INFINITY, f64::min);
        println!("building `{name}`: {:.3} ms the first time, {best:.3} ms at best", times[0]);
    }
}

/// The chosen sets of functions, with their names.
fn inputs(words: &Words) -> Result<Vec<(String, Vec<Function>)>> {
    let mut inputs = Vec::new();
    for shape in words.among(&SHAPES) {
        let sizes = words.among(&SIZES);
        let real = if sizes == ["tiny"] { Vec::new() } else { real_functions(&words.among(&PROGRAMS), shape)? };
        for size in sizes {
            let functions = match size {
                "whole" => real.clone(),
                "small" => real.iter().filter(|func| (15..=25).contains(&instructions(func))).cloned().collect(),
                _ => synthetic::tiny(shape)?,
            };
            if !functions.is_empty() {
                inputs.push((format!("{shape} {size}"), functions));
            }
        }
    }
    Ok(inputs)
}

fn cbench_file(program: &str, name: &str) -> PathBuf {
    std::env::temp_dir().join(format!("cbench/{}/{program}/{name}", std::env::consts::ARCH))
}

fn real_functions(programs: &[&str], shape: &str) -> Result<Vec<Function>> {
    let mut functions = Vec::new();
    for program in programs {
        let path = cbench_file(program, &format!("{shape}.clif"));
        match std::fs::read_to_string(&path) {
            Ok(text) => functions.extend(cranelift_reader::parse_functions(&text)?),
            Err(error) => eprintln!("skipped {}: {error}; `benches/cbench/cbench --runs 0` makes it", path.display()),
        }
    }
    Ok(functions)
}

/// Functions to compile, after a pass or without one, and the best times so far of each in the two phases.
struct Variant<'a> {
    functions: &'a [Function],
    optimizer: Option<Optimizer>,
    best: Vec<[Duration; 2]>,
}

impl Variant<'_> {
    fn new(functions: &[Function], preset: Option<Preset>) -> Variant<'_> {
        Variant { functions, optimizer: preset.map(Optimizer::new), best: vec![[Duration::MAX; 2]; functions.len()] }
    }

    fn totals(&self) -> [f64; 2] {
        [0, 1].map(|phase| milliseconds(self.best.iter().map(|best| best[phase]).sum()))
    }
}

/// The variants take turns, a few functions at a time, so that the machine's drift meets all of them alike.
fn measure(variants: &mut [Variant<'_>], isa: &dyn TargetIsa) -> Result<()> {
    let (mut context, mut workspace) = (Context::new(), Workspace::default());
    for _ in 0..ROUNDS {
        for first in (0..variants[0].functions.len()).step_by(FUNCTIONS_IN_A_TURN) {
            for Variant { functions, optimizer, best } in &mut *variants {
                for (func, best) in functions.iter().zip(best).skip(first).take(FUNCTIONS_IN_A_TURN) {
                    context.clear();
                    context.func = func.clone();
                    let (_, pass) =
                        time(|| optimizer.as_ref().map(|it| it.optimize_context(&mut context, isa, &mut workspace)));
                    let (result, compile) =
                        time(|| context.compile(isa, &mut Default::default()).map(drop).map_err(|e| e.inner));
                    result.with_context(|| format!("compiling {}", func.name))?;
                    *best = [best[0].min(pass), best[1].min(compile)];
                }
            }
        }
        // Whichever goes first meets the functions cold.
        variants.rotate_left(1);
    }
    variants.rotate_right(ROUNDS % variants.len());
    Ok(())
}

fn print_ratios(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    println!("input        preset  functions    insts  stock ms   pass ms  pass alone  pass plus compile");
    for (name, functions) in inputs(words)? {
        let presets = [None].into_iter().chain(words.presets().into_iter().map(|(_, preset)| Some(preset)));
        let mut variants: Vec<_> = presets.map(|preset| Variant::new(&functions, preset)).collect();
        measure(&mut variants, isa)?;
        let ([_, stock], size) = (variants[0].totals(), functions.iter().map(instructions).sum::<usize>());
        for ((preset, _), variant) in words.presets().into_iter().zip(&variants[1..]) {
            let [pass, compile] = variant.totals();
            let (count, alone, both) = (functions.len(), pass / stock, (pass + compile) / stock);
            println!("{name:13}{preset:6}{count:11}{size:9}{stock:10.2}{pass:10.2}{alone:12.3}{both:19.3}");
        }
    }
    Ok(())
}

/// The shipped rules as text, which is interpreted, against the same rules built in.
fn print_loaded(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    let mut builder = Optimizer::builder();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/rules"))? {
        let path = file?.path();
        if path.is_file() {
            builder = builder.unproved_rules(Rules::parse(&path.to_string_lossy(), &std::fs::read_to_string(&path)?)?);
        }
    }
    for shape in words.among(&SHAPES) {
        let functions = real_functions(&words.among(&PROGRAMS), shape)?;
        let mut variants = [(); 2].map(|()| Variant::new(&functions, Some(Preset::Full)));
        variants[1].optimizer = Some(builder.clone().build()?);
        measure(&mut variants, isa)?;
        let [built_in, loaded] = variants.map(|variant| variant.totals()[0]);
        println!("{shape}: {built_in:.2} ms built in, {loaded:.2} ms loaded, {:.2} times", loaded / built_in);
    }
    Ok(())
}

/// A run of its own, because reading the clock around every rule slows the pass.
fn print_breakdown(isa: &dyn TargetIsa, words: &Words) -> Result<()> {
    for (name, functions) in inputs(words)? {
        for (preset_name, preset) in words.presets() {
            let (optimizer, mut workspace) =
                (Optimizer::builder().preset(preset).timed(true).build()?, Workspace::default());
            let total = |report: &Report| report.timings().map(|(_, time)| time).sum::<Duration>();
            let rounds = (0..ROUNDS).map(|_| {
                let mut report = Report::default();
                for func in &functions {
                    report.merge(&optimizer.optimize(&mut func.clone(), isa, &mut workspace));
                }
                report
            });
            let report = rounds.min_by_key(total).unwrap_or_default();
            let mut parts: Vec<_> = report.timings().collect();
            parts.sort_by_key(|&(_, time)| std::cmp::Reverse(time));
            println!("{name}, {preset_name}: {:.2} ms", milliseconds(total(&report)));
            for (part, time) in parts {
                let share = 100.0 * time.div_duration_f64(total(&report));
                println!("  {part:36}{:9.2} ms{share:6.1}%{:9} rewrites", milliseconds(time), report.count(part));
            }
        }
    }
    Ok(())
}

/// One large function, optimized in a process of its own. Memory is in MiB.
struct Cost {
    milliseconds: f64,
    pass_memory: f64,
    process_memory: f64,
    outcome: String,
}

impl Cost {
    fn of(shape: &str, size: usize, preset: &str) -> Result<Cost> {
        let child = Command::new(std::env::current_exe()?).args([ALONE, shape, &size.to_string(), preset]).output()?;
        ensure!(child.status.success(), "{shape}: {}: {}", child.status, String::from_utf8_lossy(&child.stderr));
        let line = String::from_utf8(child.stdout)?;
        let [time, pass, process, outcome] = line.trim().splitn(4, ' ').collect::<Vec<_>>()[..] else {
            return Err(anyhow!("{shape}: unexpected output `{line}`"));
        };
        let outcome = outcome.to_owned();
        Ok(Cost { milliseconds: time.parse()?, pass_memory: pass.parse()?, process_memory: process.parse()?, outcome })
    }

    /// The median run at each of `sizes`, which take turns. The best would favour the short run, which more often
    /// finds the machine quiet from start to end.
    fn medians<const N: usize>(shape: &str, sizes: [usize; N], preset: &str) -> Result<[Cost; N]> {
        let mut runs = sizes.map(|_| Vec::new());
        for _ in 0..ROUNDS {
            for (runs, size) in runs.iter_mut().zip(sizes) {
                runs.push(Cost::of(shape, size, preset)?);
            }
        }
        Ok(runs.map(|mut runs| {
            runs.sort_by(|a, b| a.milliseconds.total_cmp(&b.milliseconds));
            runs.swap_remove(ROUNDS / 2)
        }))
    }
}

/// A memory figure of this process in MiB, or NaN where there is no Linux `/proc`.
fn memory(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok());
    kibibytes.unwrap_or(f64::NAN) / 1024.0
}

fn optimize_alone(isa: &dyn TargetIsa, shape: &str, size: usize, preset: &str) -> Result<()> {
    let (_, preset) = PRESETS.into_iter().find(|(name, _)| *name == preset).context("no such preset")?;
    let (_, body) = synthetic::LARGE.into_iter().find(|(name, _)| *name == shape).context("no such shape")?;
    let (optimizer, mut workspace) = (Optimizer::new(preset), Workspace::default());
    // A first function pages the optimizer's own code in, which would otherwise flatter the growth.
    optimizer.optimize(&mut synthetic::large(body, 100), isa, &mut workspace);
    let mut func = synthetic::large(body, size);
    let before = memory("VmRSS:");
    let (report, spent) = time(|| optimizer.optimize(&mut func, isa, &mut workspace));
    let peak = memory("VmHWM:");
    // The verifier is itself too slow on the larger sizes.
    if size <= 10_000 {
        verify_function(&func, isa)?;
    }
    let stop = report.stop().map(|stop| format!(", {stop}")).unwrap_or_default();
    println!("{} {} {peak} {} rewrites{stop}", milliseconds(spent), peak - before, report.total());
    Ok(())
}

fn large_cases(words: &Words) -> Vec<(&'static str, &'static str)> {
    let shapes = words.choose(&synthetic::LARGE, |(name, _)| name);
    shapes.iter().flat_map(|&(shape, _)| words.presets().into_iter().map(move |(preset, _)| (shape, preset))).collect()
}

fn print_scaling(words: &Words) -> Result<()> {
    println!("shape       preset   10k ms   100k ms  growth   10k MiB  100k MiB  growth  at 100k");
    for (shape, preset) in large_cases(words) {
        let [small, large] = Cost::medians(shape, [10_000, 100_000], preset)?;
        let columns = |small: f64, large: f64| format!("{small:9.2}{large:10.2}{:8.1}", large / small);
        let (time, memory) =
            (columns(small.milliseconds, large.milliseconds), columns(small.pass_memory, large.pass_memory));
        println!("{shape:12}{preset:6}{time} {memory}  {}", large.outcome);
    }
    Ok(())
}

fn print_million(words: &Words) -> Result<()> {
    println!("a million   preset  seconds  process MiB");
    for (shape, preset) in large_cases(words) {
        let Cost { milliseconds, process_memory, outcome, .. } = Cost::of(shape, 1_000_000, preset)?;
        println!("{shape:12}{preset:6}{:9.2}{process_memory:13.0}  {outcome}", milliseconds / 1e3);
    }
    Ok(())
}
