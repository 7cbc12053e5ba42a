//! Checks what running cannot show: that debug tags, stack maps, exception handlers and Spectre guards survive.
//!
//! The generator gives each call, and each guard with its load, a source location of its own.

use cranelift_codegen::ir::{Function, Inst, Opcode, Value, ValueDef};

/// The first thing that `optimized` has lost.
pub(super) fn check_structure(original: &Function, optimized: &Function) -> Result<(), String> {
    for inst in instructions(optimized) {
        let (place, opcode) = (optimized.srcloc(inst), optimized.dfg.insts[inst].opcode());
        let fail = |loss: &str| Err(format!("in {}, `{}` {loss}", optimized.name, optimized.dfg.display_inst(inst)));
        let source = instructions(original).find(|old| !place.is_default() && original.srcloc(*old) == place);
        match source {
            None if opcode.is_call() && place.is_default() => return fail("has lost its source location"),
            Some(old) if opcode.is_call() => {
                if original.debug_tags.get(old) != optimized.debug_tags.get(inst) {
                    return fail("has other debug tags");
                }
                if original.dfg.user_stack_map_entries(old) != optimized.dfg.user_stack_map_entries(inst) {
                    return fail("has another stack map");
                }
                if edge_count(original, old) != edge_count(optimized, inst) {
                    return fail("has other exception handlers");
                }
            }
            Some(old) if original.dfg.insts[old].opcode() == Opcode::SelectSpectreGuard => {
                // Both the condition of a guard and the address of a load are the first operand.
                let operand = optimized.dfg.inst_args(inst).first().and_then(|value| definition(optimized, *value));
                match (opcode, operand) {
                    (Opcode::SelectSpectreGuard, Some(Opcode::Iconst)) => return fail("trusts the branch before it"),
                    (Opcode::Load, Some(other)) if other != Opcode::SelectSpectreGuard => {
                        return fail("has lost its Spectre guard");
                    }
                    _ => {}
                }
            }
            // Anything else is new, or comes from an inlined callee.
            _ => {}
        }
    }
    Ok(())
}

fn instructions(function: &Function) -> impl Iterator<Item = Inst> {
    function.layout.blocks().flat_map(|block| function.layout.block_insts(block))
}

fn edge_count(function: &Function, inst: Inst) -> usize {
    let data = &function.dfg.insts[inst];
    data.branch_destination(&function.dfg.jump_tables, &function.dfg.exception_tables).len()
}

fn definition(function: &Function, value: Value) -> Option<Opcode> {
    match function.dfg.value_def(value) {
        ValueDef::Result(inst, _) => Some(function.dfg.insts[inst].opcode()),
        _ => None,
    }
}
