//! Searches for arguments on which an optimizer changes what a given program does.

use std::time::Duration;

use anyhow::{Error, Result};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Function, InstructionData, Type, types};
use fastrand::Rng;

use super::clif_file::ClifFile;
use super::comparison::{Compared, Obstacle, Trial, compare, compare_together};
use super::jit::{BUFFER, Call, Compiler, Ending};
use super::optimize::{Options, optimize_functions};
use super::run_line::{expecting, run_lines, spell_call};
use crate::Optimizer;
use crate::model::instructions;

/// The search makes this many calls at once, and starts small because endless loops are slow to rule out.
const ROUNDS: [usize; 6] = [4, 8, 16, 64, 256, 1024];
const MOST_ENDLESS_RUNS: usize = 24;
const SEARCH_TIME_LIMIT: Duration = Duration::from_millis(10);
const CONFIRM_TIME_LIMIT: Duration = Duration::from_millis(150);

/// A program that an optimizer breaks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// A filetest that passes without the optimizer and fails with it.
    pub filetest: String,
    /// The call, and how the two versions differ on it.
    pub difference: String,
}

/// Optimizes the functions in `clif`, and looks for a call on which the result behaves differently.
///
/// The calls of any `; run:` and `; print:` lines come first. Then each function gets boundary values, its own
/// constants, random values and, for `i64`, pointers into the buffer. The search is the same every time.
///
/// # Errors
///
/// If `clif` is not valid or cannot run on this host, or the optimized functions do not verify or compile.
pub fn find_counterexample(clif: &str, optimizer: &Optimizer) -> Result<Option<Counterexample>> {
    search_calls(clif, optimizer, &ROUNDS, &mut 0)
}

/// As [`find_counterexample`], with this many calls in each round. It adds to `endless_runs` those that it waited for.
pub(super) fn search_calls(
    clif: &str,
    optimizer: &Optimizer,
    rounds: &[usize],
    endless_runs: &mut usize,
) -> Result<Option<Counterexample>> {
    let header = if clif.lines().any(|line| line.trim() == "test run") { "" } else { "test run\n" };
    let mut file = ClifFile::parse("<program>", &format!("{header}{clif}"))?;
    let mut optimized = file.functions.clone();
    optimize_functions(&file.inform(optimizer)?, &mut optimized, &*file.isa(), Options::default())?;
    if optimized == file.functions {
        return Ok(None);
    }
    let mut compiler = Compiler::new(&*file.isa()).map_err(Error::msg)?;
    compiler.data = file.data()?;
    let mut calls: Vec<Call> = run_lines(&file)?.into_iter().map(|line| line.call).collect();
    let (mut rng, earlier) = (Rng::with_seed(0), *endless_runs);
    for &size in rounds {
        for (index, function) in file.functions.iter().enumerate() {
            calls.extend(random_calls(index, function, size, &mut rng));
        }
        calls.iter_mut().for_each(|call| call.time_limit = SEARCH_TIME_LIMIT);
        let trial = Trial { original: &file.functions, optimized: &optimized, calls: &calls, checks_stock: false };
        let runs = compare_together(&mut compiler, &[trial]).map_err(Error::msg)?.remove(0).map_err(explain)?;
        *endless_runs += runs.iter().map(count_endless).sum::<usize>();

        let mut suspects: Vec<_> = calls.drain(..).zip(runs).filter(|(_, run)| is_evidence(run)).collect();
        suspects.sort_by_cached_key(|(call, run)| (count_endless(run), spell_call(&file.functions, call).len()));
        for (call, _) in suspects.into_iter().take(4) {
            let call = Call { time_limit: CONFIRM_TIME_LIMIT, ..call };
            let runs = compare(&mut compiler, &file.functions, &optimized, std::slice::from_ref(&call));
            let run = runs.map_err(explain)?.remove(0);
            if let Some(difference) = run.difference()
                && is_evidence(&run)
                // The original may depend on the bits of a NaN or on an unwritten slot, or meet a bug in Cranelift.
                && run.stock_difference().is_none()
            {
                file.directives.iter_mut().for_each(Vec::clear);
                file.directives[call.function].push(expecting(&file.functions, &call, &run.reference.ending));
                let difference = format!("{}: {difference}", spell_call(&file.functions, &call));
                return Ok(Some(Counterexample { filetest: file.to_text(), difference }));
            }
        }
        if *endless_runs - earlier > MOST_ENDLESS_RUNS {
            break;
        }
    }
    Ok(None)
}

fn explain((Obstacle::Original(cause) | Obstacle::Optimized(cause)): Obstacle) -> Error {
    Error::msg(cause)
}

fn count_endless(run: &Compared) -> usize {
    run.observations().filter(|observation| observation.ending == Ending::Endless).count()
}

/// An original that crashes has broken a promise such as `notrap`, and then anything may happen.
fn is_evidence(run: &Compared) -> bool {
    !matches!(run.reference.ending, Ending::Crashed(_)) && run.difference().is_some()
}

pub(super) fn random_calls(index: usize, function: &Function, count: usize, rng: &mut Rng) -> Vec<Call> {
    let constants: Vec<i64> = instructions(function)
        .filter_map(|inst| match function.dfg.insts[inst] {
            InstructionData::UnaryImm { imm, .. } => Some(imm.bits()),
            _ => None,
        })
        .collect();
    let uses_memory = instructions(function)
        .map(|inst| function.dfg.insts[inst].opcode())
        .any(|opcode| opcode.can_load() || opcode.can_store() || opcode.is_call());
    let parameters = &function.signature.params;
    if parameters.iter().any(|parameter| !(1..=16).contains(&parameter.value_type.bytes())) {
        return Vec::new();
    }
    let mut argument = |ty: Type| match rng.u8(..8) {
        // Few and close together, so that two pointers often meet or overlap.
        0..5 if uses_memory && ty == types::I64 => {
            DataValue::I64(BUFFER.start as i64 + [0, 0, 0, 0, 1, 2, 4, 8, 16, 128][rng.usize(..10)])
        }
        7 if ty.is_int() && !constants.is_empty() => {
            value_from_bits(ty, (i128::from(constants[rng.usize(..constants.len())]) + rng.i128(-1..=1)) as u128)
        }
        _ => value_from_bits(ty, boundary_bits(ty, rng)),
    };
    let mut call = |_| {
        let arguments = parameters.iter().map(|parameter| argument(parameter.value_type)).collect();
        Call::new(index, arguments, SEARCH_TIME_LIMIT)
    };
    (0..if parameters.is_empty() { 1 } else { count }).map(&mut call).collect()
}

/// The bits of a value of type `ty`, most often one at which some operation changes its behaviour.
pub(super) fn boundary_bits(ty: Type, rng: &mut Rng) -> u128 {
    let width = ty.lane_bits();
    let (sign, ones) = (1 << (width - 1), u128::MAX >> (128 - width));
    let mut lane = || match (ty.lane_type(), rng.u8(..12)) {
        (types::F32, 0..4) => [1.0, -1.5, f32::INFINITY, f32::NAN][rng.usize(..4)].to_bits().into(),
        (types::F64, 0..4) => [1.0, -1.5, f64::INFINITY, f64::NAN][rng.usize(..4)].to_bits().into(),
        (_, 0) => 1,
        (_, 1) => ones,
        (_, 2 | 3) => rng.u128(2..10),
        (_, 4 | 5) => 0,
        (_, 6) => sign,
        (_, 7) => [sign - 1, sign + 1, ones - 1, width.into()][rng.usize(..4)],
        (_, 8) => (1 << rng.u32(..width)) - rng.u128(..2),
        _ => rng.u128(..=ones),
    };
    (0..ty.lane_count()).fold(0, |bits, index| bits | lane() << (index * width))
}

pub(super) fn value_from_bits(ty: Type, bits: u128) -> DataValue {
    DataValue::read_from_slice_le(&bits.to_le_bytes(), ty)
}
