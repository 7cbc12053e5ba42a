//! Checks what running cannot show: that debug tags, stack maps, exception handlers and Spectre guards survive.
//!
//! The program fuzzer gives each call, and each guard with its load, a source location of its own.

use cranelift_codegen::ir::{Function, Inst, Opcode, Value, ValueDef};

use crate::model::instructions;

/// The first thing that `optimized` has lost.
pub(super) fn check_structure(original: &Function, optimized: &Function) -> Result<(), String> {
    let is_call = |inst: &Inst| original.dfg.insts[*inst].opcode().is_call();
    let marks_calls = instructions(original).filter(is_call).all(|call| !original.srcloc(call).is_default());
    for inst in instructions(optimized) {
        let (place, opcode) = (optimized.srcloc(inst), optimized.dfg.insts[inst].opcode());
        let fail = |loss: &str| Err(format!("in {}, `{}` {loss}", optimized.name, optimized.dfg.display_inst(inst)));
        let source = instructions(original).find(|old| !place.is_default() && original.srcloc(*old) == place);
        match source {
            None if marks_calls && opcode.is_call() && place.is_default() => {
                return fail("has lost its source location");
            }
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
                let Some(operand) = optimized.dfg.inst_args(inst).first() else { continue };
                match opcode {
                    Opcode::SelectSpectreGuard if definition(optimized, *operand) == Some(Opcode::Iconst) => {
                        return fail("trusts the branch before it");
                    }
                    Opcode::Load if !may_be_guarded(optimized, *operand) => return fail("has lost its Spectre guard"),
                    _ => {}
                }
            }
            // Anything else is new, or comes from an inlined callee.
            _ => {}
        }
    }
    Ok(())
}

fn edge_count(function: &Function, inst: Inst) -> usize {
    let data = &function.dfg.insts[inst];
    data.branch_destination(&function.dfg.jump_tables, &function.dfg.exception_tables).len()
}

/// Copying a block can put a parameter between a guard and its load.
fn may_be_guarded(function: &Function, address: Value) -> bool {
    match function.dfg.value_def(address) {
        ValueDef::Param(block, _) => Some(block) != function.layout.entry_block(),
        _ => definition(function, address) == Some(Opcode::SelectSpectreGuard),
    }
}

fn definition(function: &Function, value: Value) -> Option<Opcode> {
    match function.dfg.value_def(value) {
        ValueDef::Result(inst, _) => Some(function.dfg.insts[inst].opcode()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ORIGINAL: &str = "function %f(i64, i8) tail {
        ss0 = explicit_slot 8
        sig0 = () tail
        fn0 = %g sig0
    block0(v0: i64, v1: i8):
        v2 = iconst.i64 0
        @1 v3 = select_spectre_guard v1, v0, v2
        @1 v4 = load.i8 v3
        <7> @2 call fn0(), stack_map=[i64 @ ss0+0]
        @3 try_call fn0(), sig0, block1, [ default: block1 ]
    block1:
        return
    }";

    fn check_edit(from: &str, to: &str) -> Result<(), String> {
        let parse = |text: &str| cranelift_reader::parse_functions(text).unwrap().remove(0);
        check_structure(&parse(ORIGINAL), &parse(&ORIGINAL.replace(from, to)))
    }

    #[test]
    fn each_loss_is_noticed() {
        assert_eq!(check_edit("v4", "v9"), Ok(()));
        for (from, to, loss) in [
            ("select_spectre_guard", "select", "has lost its Spectre guard"),
            ("load.i8 v3", "load.i8 v0", "has lost its Spectre guard"),
            ("guard v1", "guard v2", "trusts the branch before it"),
            ("<7>", "", "has other debug tags"),
            ("@2", "", "has lost its source location"),
            (", stack_map=[i64 @ ss0+0]", "", "has another stack map"),
            ("default: block1", "", "has other exception handlers"),
        ] {
            assert!(check_edit(from, to).is_err_and(|message| message.ends_with(loss)), "{from}");
        }
    }
}
