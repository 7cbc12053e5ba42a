//! Checks that a trap names an instruction that would have trapped.
//!
//! Most often that is the one at which the original traps. It may also be a later one, as when a store that traps is
//! deleted because the next one is sure to. To tell, the original is run again with the first traps disarmed.
//! Only the builds at `opt_level=none` count, since Cranelift's own optimizer merges traps and their locations.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, InstructionData, SourceLoc, types};
use cranelift_codegen::settings::OptLevel;

use super::comparison::Compared;
use super::jit::{BUFFER, Call, Compiler, Image, Observation};

/// How many trapping instructions may come before the one that is named.
const MOST_SKIPPED: usize = 64;
/// Where accesses go that would trap.
const SPARE_START: i64 = BUFFER.start as i64 + 2048;
const SPARE_BYTES: i64 = 1024;

/// Whether the optimized code traps as the original does, but names another source location.
pub(super) fn trap_has_moved(run: &Compared) -> bool {
    let (before, after) = (&run.reference, &run.optimized[0]);
    before.ending == after.ending && !before.trap_location.is_default() && before.trap_location != after.trap_location
}

/// Says how the location of the trap in `run` is wrong, if it is.
pub(super) fn misplaced_trap(
    compiler: &mut Compiler,
    original: &[Function],
    call: &Call,
    run: &Compared,
) -> Option<String> {
    if !trap_has_moved(run) {
        return None;
    }
    let (ending, first, named) = (&run.reference.ending, run.reference.trap_location, run.optimized[0].trap_location);
    let (mut functions, mut location) = (original.to_vec(), first);
    for _ in 0..MOST_SKIPPED {
        functions.iter_mut().for_each(|function| disarm(function, location));
        // An access between the two may have another code. It could not have trapped once the first had got through.
        let Some(later) = run_once(compiler, &functions, call) else { break };
        if later.trap_location.is_default() || later.trap_location == location {
            break;
        }
        location = later.trap_location;
        if location == named && later.ending == *ending {
            return None;
        }
    }
    let named = if named.is_default() { "has no source location".into() } else { format!("names {named}") };
    Some(format!("the original {ending} at {first}, but the trap in the optimized code {named}"))
}

/// Keeps the accesses and conditional traps at `location` from trapping.
fn disarm(function: &mut Function, location: SourceLoc) {
    let mut cursor = FuncCursor::new(function);
    while cursor.next_block().is_some() {
        while let Some(inst) = cursor.next_inst() {
            match cursor.func.dfg.insts[inst] {
                _ if cursor.func.srcloc(inst) != location => {}
                InstructionData::CondTrap { .. } => {
                    cursor.remove_inst_and_step_back();
                }
                InstructionData::Load { arg: base, offset, .. }
                | InstructionData::Store { args: [_, base], offset, .. } => {
                    // Bytes that were neighbours stay so, and a load still gets what a store has put there.
                    let offset = i64::from(offset);
                    let [ahead, mask, spare] = [offset, SPARE_BYTES - 1, SPARE_START - offset]
                        .map(|number| cursor.ins().iconst(types::I64, number));
                    let address = cursor.ins().iadd(base, ahead);
                    let low_bits = cursor.ins().band(address, mask);
                    let harmless = cursor.ins().iadd(low_bits, spare);
                    *cursor.func.dfg.inst_args_mut(inst).last_mut().expect("it has an address") = harmless;
                }
                _ => {}
            }
        }
    }
}

fn run_once(compiler: &mut Compiler, functions: &[Function], call: &Call) -> Option<Observation> {
    let mut image = Image::new(compiler).ok()?;
    let build = image.add(functions, OptLevel::None).ok()?;
    image.run(&[(&build, call)]).ok()?.pop()
}
