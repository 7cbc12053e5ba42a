//! Runs Wasmtime with the optimizer off and on. Start it through `scripts/wasmtime`.

mod hook;
mod program;
mod spec;

use wasmtime::{Result, bail};

fn main() -> Result<()> {
    hook::install();
    let words: Vec<String> = std::env::args().skip(1).collect();
    match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["spec", ref filters @ ..] => spec::compare(filters),
        ["time", path, runs] => program::compare(path, runs.parse()?),
        _ => bail!("usage: wasmtime-runner spec [WORD]... | time FILE.wasm RUNS"),
    }
}
