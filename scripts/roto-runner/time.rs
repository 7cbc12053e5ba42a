//! Times roto's scripts with two settings of the optimizer. `scripts/roto` adds it to roto as a binary.

use std::error::Error;
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;

use roto::Runtime;
use roto::value::List;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The shortest of several runs is the one that other processes disturbed least.
const RUNS: usize = 30;
const TURNS: usize = 5;
const SCRIPTS: [&str; 4] = ["policy", "fibonacci", "primes", "insertion_sort"];

/// The last result, and the best time in microseconds.
fn best<T>(mut work: impl FnMut() -> T) -> (T, f64) {
    let mut timed = || {
        let start = Instant::now();
        (black_box(work()), start.elapsed().as_secs_f64() * 1e6)
    };
    let first = timed();
    (1..RUNS).fold(first, |(_, least), _| {
        let (result, spent) = timed();
        (result, least.min(spent))
    })
}

/// Prints the result, the run time and the compile time.
fn measure(script: &str, path: &str) -> Outcome<()> {
    let runtime = Runtime::new();
    let (package, compile) = best(|| runtime.compile(path));
    let mut package = package.map_err(|report| report.to_string())?;
    let (result, run) = match script {
        "primes" => {
            let main = package.get_function::<fn(u64) -> bool>("main")?;
            best(|| (3200..3300).map(|number| u64::from(main.call(number))).sum())
        }
        "insertion_sort" => {
            let main = package.get_function::<fn(List<u64>) -> List<u64>>("main")?;
            best(|| main.call((0..100).rev().collect()).into_iter().fold(0, |sum: u64, next| sum.rotate_left(3) ^ next))
        }
        _ => {
            let main = package.get_function::<fn(u64) -> u64>("main")?;
            best(|| main.call(if script == "policy" { 100_000 } else { 24 }))
        }
    };
    println!("{result} {run} {compile}");
    Ok(())
}

fn compare(script: &str, path: &str, settings: [&String; 2]) -> Outcome<()> {
    let (mut results, mut times) = (Vec::new(), [[f64::INFINITY; 2]; 2]);
    for side in [0, 1].repeat(TURNS) {
        let output =
            Command::new(std::env::current_exe()?).args([script, path]).env("CLIF_RULES", settings[side]).output()?;
        let line = String::from_utf8(output.stdout)?;
        let [result, run, compile] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(format!("{script} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
        };
        results.push(result.to_owned());
        times[side] = [times[side][0].min(run.parse()?), times[side][1].min(compile.parse()?)];
    }
    if results.iter().any(|result| *result != results[0]) {
        return Err(format!("{script} gives different results: {results:?}").into());
    }
    let [[off, stock], [on, optimized]] = times;
    println!(
        "{script}: {off:.0} us off, {on:.0} us on, {:.2} times faster; compile time {:.2} times",
        off / on,
        optimized / stock
    );
    Ok(())
}

fn main() -> Outcome<()> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [script, path] => measure(script, path),
        [policy, off, on] => SCRIPTS.iter().try_for_each(|&script| {
            let path = if script == "policy" { policy.clone() } else { format!("benches/{script}.roto") };
            compare(script, &path, [off, on])
        }),
        _ => Err("usage: time POLICY.roto OFF ON".into()),
    }
}
