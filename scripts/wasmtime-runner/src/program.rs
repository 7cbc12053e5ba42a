//! Times a WASI command that only prints, with the optimizer off and on.

use std::time::Instant;

use wasmtime::{Caller, Engine, Linker, Module, Result, Store, ensure, format_err};

use crate::hook;

type Printed = Vec<u8>;

fn fd_write(mut caller: Caller<'_, Printed>, _fd: u32, vectors: u32, count: u32, written: u32) -> Result<u32> {
    let memory = caller.get_export("memory").and_then(|export| export.into_memory());
    let (memory, printed) = memory.ok_or_else(|| format_err!("no exported memory"))?.data_and_store_mut(&mut caller);
    let word = |at: u32| u32::from_le_bytes(std::array::from_fn(|byte| memory[at as usize + byte])) as usize;
    let before = printed.len();
    for vector in (0..count).map(|index| vectors + 8 * index) {
        printed.extend(&memory[word(vector)..][..word(vector + 4)]);
    }
    memory[written as usize..][..4].copy_from_slice(&((printed.len() - before) as u32).to_le_bytes());
    Ok(0)
}

/// The seconds that `_start` takes, and what it prints.
fn run(module: &Module) -> Result<(f64, Printed)> {
    let mut store = Store::new(module.engine(), Printed::new());
    let mut linker = Linker::new(module.engine());
    linker.func_wrap("wasi_snapshot_preview1", "fd_write", fd_write)?;
    linker.func_wrap("wasi_snapshot_preview1", "proc_exit", |code: i32| -> Result<()> {
        Err(format_err!("the program exited with {code}"))
    })?;
    linker.define_unknown_imports_as_default_values(&mut store, module)?;
    let main = linker.instantiate(&mut store, module)?.get_typed_func::<(), ()>(&mut store, "_start")?;
    let start = Instant::now();
    main.call(&mut store, ())?;
    Ok((start.elapsed().as_secs_f64(), store.into_data()))
}

pub fn compare(path: &str, runs: usize) -> Result<()> {
    ensure!(runs > 0, "RUNS must be at least 1");
    let engine = Engine::default();
    let stock = Module::from_file(&engine, path)?;
    let (optimized, pass) = hook::optimizing(|| Module::from_file(&engine, path));
    let optimized = optimized?;
    let (mut best_off, mut best_on) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..runs {
        let ((off, expected), (on, printed)) = (run(&stock)?, run(&optimized)?);
        ensure!(!expected.is_empty(), "{path} prints nothing to compare");
        ensure!(printed == expected, "{path} prints something else with the optimizer");
        (best_off, best_on) = (best_off.min(off), best_on.min(on));
    }
    println!("{path}: same output, {} rewrites in {} functions", pass.report.total(), pass.functions);
    println!("  best of {runs}: {best_off:.3} s off, {best_on:.3} s on, speed-up {:.2}", best_off / best_on);
    Ok(())
}
