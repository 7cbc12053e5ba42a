//! Times the original and the optimized functions of a file, both compiled at `opt_level=speed`.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use cranelift_codegen::settings::OptLevel;

use super::clif_file::ClifFile;
use super::jit::{Call, Compiler, Image};
use super::optimize::{Options, optimize_functions, optimize_unverified};
use super::run_line::{RunLine, run_lines};
use crate::Optimizer;

/// A short workload is repeated until it takes about this long, so that the clock can resolve it.
const SHORTEST_ROUND: Duration = Duration::from_millis(20);
/// Compile times are the best of this many, since the first is spent on warming up.
const COMPILES: usize = 5;

/// A figure for the original, and for the optimized functions.
#[derive(Clone, Copy, Debug)]
pub struct Pair<T> {
    /// With stock Cranelift alone.
    pub original: T,
    /// With the optimizer, and then stock Cranelift.
    pub optimized: T,
}

/// What [`bench()`] has measured.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// For each round, the seconds that one pass over the run lines took.
    pub rounds: Vec<Pair<f64>>,
    /// The size of the machine code.
    pub code_bytes: Pair<usize>,
    /// The time from CLIF to machine code, with the optimizer's own.
    pub compile_time: Pair<Duration>,
}

/// Measures the file at `path`, with its run lines as the workload. Fails if the two versions disagree.
pub fn bench(path: &Path, optimizer: &Optimizer, options: Options, rounds: usize) -> Result<Measurement> {
    let file = ClifFile::read(path)?;
    let (lines, isa) = (run_lines(&file)?, file.isa());
    ensure!(!lines.is_empty(), "{}: there is no `; run:` line to time", file.name);
    let in_file = |cause: String| anyhow!("{}: {cause}", file.name);
    let (optimizer, mut optimized) = (&file.inform(optimizer)?, file.functions.clone());
    optimize_functions(optimizer, &mut optimized, &*isa, options)?;

    let mut compiler = Compiler::new(&*isa).map_err(in_file)?;
    compiler.data = file.data()?;
    let mut compile_time = Pair { original: Duration::MAX, optimized: Duration::MAX };
    for _ in 0..COMPILES {
        let (mut functions, start) = (file.functions.clone(), Instant::now());
        optimize_unverified(optimizer, &mut functions, &*isa, options)?;
        let (pass_time, mut image) = (start.elapsed(), Image::new(&mut compiler).map_err(in_file)?);
        let mut time =
            |functions| image.add(functions, OptLevel::Speed).map(|build| build.compile_time).map_err(in_file);
        compile_time.original = compile_time.original.min(time(&file.functions)?);
        compile_time.optimized = compile_time.optimized.min(pass_time + time(&functions)?);
    }

    let mut image = Image::new(&mut compiler).map_err(in_file)?;
    let builds = [
        image.add(&file.functions, OptLevel::Speed).map_err(in_file)?,
        image.add(&optimized, OptLevel::Speed).map_err(in_file)?,
    ];
    let mut round = |repeats: u64, original_first: bool| -> Result<Pair<f64>> {
        let mut seconds = Pair { original: 0.0, optimized: 0.0 };
        for RunLine { line, call, expectation } in &lines {
            let call = Call { repeats, ..call.clone() };
            let order = if original_first { [0, 1] } else { [1, 0] };
            let runs = image.run(&order.map(|build| (&builds[build], &call))).map_err(in_file)?;
            let [original, optimized] = order.map(|build| &runs[build]);
            // Repeated calls share the buffer, so only the first is held to its line.
            if repeats == 1 && !expectation.is_met_by(&original.ending) {
                return Err(file
                    .error_at(*line, format!("the original {}, but the line says it {expectation}", original.ending)));
            }
            if let Some((before, after)) = original.difference(optimized) {
                return Err(file.error_at(*line, format!("the original {before}, but the optimized code {after}")));
            }
            if original.elapsed.is_zero() {
                return Err(file.error_at(
                    *line,
                    format!("only a call that returns can be timed, and this one {}", original.ending),
                ));
            }
            seconds.original += original.elapsed.as_secs_f64() / repeats as f64;
            seconds.optimized += optimized.elapsed.as_secs_f64() / repeats as f64;
        }
        Ok(seconds)
    };
    let mut repeats = 1;
    while round(repeats, true)?.original * (repeats as f64) < SHORTEST_ROUND.as_secs_f64() {
        repeats *= 4;
    }
    // Taking turns to go first spreads the drift of the machine evenly.
    let rounds = (0..rounds).map(|index| round(repeats, index % 2 == 0)).collect::<Result<_>>()?;
    let code_bytes = Pair { original: builds[0].code_bytes, optimized: builds[1].code_bytes };
    Ok(Measurement { rounds, code_bytes, compile_time })
}
