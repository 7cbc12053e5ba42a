//! Times veryl's example designs with two settings of the optimizer. `scripts/veryl` adds it as a binary.

use std::error::Error;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::process::Command;
use std::time::Instant;

use veryl_analyzer::{Analyzer, Context};
use veryl_simulator::{Config, Simulator, ir};

type Outcome<T> = Result<T, Box<dyn Error>>;

const DESIGNS: [&str; 4] = ["counter", "wallace", "lfsr256", "cpu"];
const CYCLES: usize = 5_000;
/// The shortest of several runs is the one that other processes disturbed least.
const RUNS: usize = 30;
const TURNS: usize = 5;

/// Prints a hash of the final state, the nanoseconds of a cycle, and the milliseconds to build the simulator.
fn measure() -> Outcome<()> {
    let parser = veryl_parser::Parser::parse(&std::fs::read_to_string("test.veryl")?, &"")?;
    let (analyzer, mut analyzed) =
        (Analyzer::new(&veryl_metadata::Metadata::create_default("prj")?), Default::default());
    analyzer.analyze_pass1("prj", &parser.veryl);
    Analyzer::analyze_post_pass1();
    analyzer.analyze_pass2(&parser.veryl, &mut Context::default(), Some(&mut analyzed));

    let start = Instant::now();
    let built = ir::build_ir(&analyzed, "Top".into(), &Config { use_jit: true, ..Default::default() })?;
    let compile = start.elapsed().as_secs_f64() * 1e3;

    let mut simulator = Simulator::new(built, None);
    let (clock, reset) = (simulator.get_clock("clk").ok_or("no clock")?, simulator.get_reset("rst").ok_or("no reset")?);
    let mut initial: Vec<_> =
        simulator.ir.event_statements.keys().filter(|event| event.is_initial()).cloned().collect();
    initial.sort_by_key(|event| event.initial_index());
    initial.iter().for_each(|event| simulator.step(event));
    let mut run = f64::INFINITY;
    for _ in 0..RUNS {
        simulator.step_reset(&clock, &reset);
        let start = Instant::now();
        (0..CYCLES).for_each(|_| simulator.step(&clock));
        run = run.min(start.elapsed().as_secs_f64() * 1e9 / CYCLES as f64);
    }
    let state = BuildHasherDefault::<DefaultHasher>::default().hash_one(simulator.ir.dump_variables());
    println!("{state} {run} {compile}");
    Ok(())
}

fn compare(design: &str, off: &str, on: &str) -> Outcome<()> {
    let variants = [("cache", "0", off), ("neither", "1", off), ("pass", "1", on), ("both", "0", on)];
    let (mut states, mut times) = (Vec::new(), [[f64::INFINITY; 2]; 4]);
    for _ in 0..TURNS {
        for ((_, without_cache, setting), best) in variants.iter().zip(&mut times) {
            let output = Command::new(std::env::current_exe()?)
                .current_dir(format!("compare/{design}"))
                .envs([("VERYL_FORCE_DISABLE_LOAD_CACHE", without_cache), ("CLIF_RULES", setting)])
                .output()?;
            let line = String::from_utf8(output.stdout)?;
            let [state, run, compile] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                return Err(format!("{design} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
            };
            states.push(state.to_owned());
            *best = [best[0].min(run.parse()?), best[1].min(compile.parse()?)];
        }
    }
    if states.iter().any(|state| *state != states[0]) {
        return Err(format!("{design} ends in different states: {states:?}").into());
    }
    for ((name, ..), [run, compile]) in variants.iter().zip(times) {
        println!("{design}, {name}: {run:.1} ns a cycle, {compile:.1} ms to build");
    }
    Ok(())
}

fn main() -> Outcome<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => measure(),
        [off, on] => DESIGNS.iter().try_for_each(|design| compare(design, off, on)),
        _ => Err("usage: time OFF ON".into()),
    }
}
