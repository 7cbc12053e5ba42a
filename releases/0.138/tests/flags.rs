//! What Cranelift 0.138 adds: `volatile`, a weaker `readonly`, and `interrupt_poll`. It has no reader for filetests.

use clif_rules::{Optimizer, Report, Workspace};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::*;
use cranelift_codegen::{isa, settings, verify_function};

const PLAIN: MemFlagsData = MemFlagsData::new().with_notrap();
const VOLATILE: MemFlagsData = PLAIN.with_volatile(true);
const READONLY: MemFlagsData = PLAIN.with_readonly(true);

/// Optimizes a function of two `i64`s. `body` gives its result.
fn optimize(body: impl FnOnce(&mut FuncCursor<'_>, [Value; 2]) -> Value) -> (Report, Function) {
    let mut func = Function::new();
    // `interrupt_poll` needs it.
    func.signature.call_conv = isa::CallConv::Tail;
    (func.signature.params, func.signature.returns) = (vec![AbiParam::new(I64); 2], vec![AbiParam::new(I64)]);
    let entry = func.dfg.make_block();
    let params = [(); 2].map(|()| func.dfg.append_block_param(entry, I64));
    let mut cursor = FuncCursor::new(&mut func);
    cursor.insert_block(entry);
    let result = body(&mut cursor, params);
    cursor.ins().return_(&[result]);

    let isa = isa::lookup_by_name("x86_64").unwrap().finish(settings::Flags::new(settings::builder())).unwrap();
    verify_function(&func, &*isa).unwrap();
    let report = Optimizer::default().optimize(&mut func, &*isa, &mut Workspace::default());
    verify_function(&func, &*isa).unwrap();
    (report, func)
}

/// The opcodes of the loads and stores, in order.
fn accesses(func: &Function) -> Vec<Opcode> {
    let insts = func.layout.blocks().flat_map(|block| func.layout.block_insts(block));
    insts.map(|inst| func.dfg.insts[inst].opcode()).filter(|opcode| opcode.can_load() || opcode.can_store()).collect()
}

#[test]
fn volatile_accesses_are_neither_deleted_nor_merged() {
    for is_slot in [false, true] {
        let left = |flags: MemFlagsData| {
            let (_, func) = optimize(|cursor, [pointer, value]| {
                let slot = cursor.func.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3));
                let address = if is_slot { cursor.ins().stack_addr(I64, slot, 0) } else { pointer };
                cursor.ins().load(I64, flags, address, 0);
                cursor.ins().store(flags, pointer, address, 0);
                cursor.ins().store(flags, value, address, 0);
                cursor.ins().load(I64, flags, address, 0)
            });
            accesses(&func)
        };
        assert_eq!(left(VOLATILE), [Opcode::Load, Opcode::Store, Opcode::Store, Opcode::Load]);
        assert_eq!(left(PLAIN).len(), usize::from(!is_slot));
    }
}

/// A loop that may store through one pointer, and then loads through the other.
fn hoists(flags: MemFlagsData) -> bool {
    let (report, _) = optimize(|cursor, [pointer, other]| {
        let [header, exit] = [(); 2].map(|()| cursor.func.dfg.make_block());
        cursor.ins().jump(header, &[]);
        cursor.insert_block(header);
        cursor.ins().store(PLAIN, other, other, 0);
        let loaded = cursor.ins().load(I64, flags, pointer, 0);
        cursor.ins().brif(loaded, header, &[], exit, &[]);
        cursor.insert_block(exit);
        loaded
    });
    report.count("hoist_invariant_load") > 0
}

#[test]
fn a_readonly_load_passes_an_earlier_store_only_if_it_can_move() {
    assert!(!hoists(READONLY));
    assert!(hoists(READONLY.with_can_move(true)));
}

/// How many loads are left of two, with `between` between them.
fn loads_around(flags: [MemFlagsData; 2], between: impl FnOnce(&mut FuncCursor<'_>, Value)) -> usize {
    let (_, func) = optimize(|cursor, [pointer, other]| {
        let first = cursor.ins().load(I64, flags[0], pointer, 0);
        between(cursor, other);
        let second = cursor.ins().load(I64, flags[1], pointer, 0);
        cursor.ins().imul(first, second)
    });
    accesses(&func).into_iter().filter(|opcode| *opcode == Opcode::Load).count()
}

#[test]
fn a_readonly_load_is_reused_past_a_store_only_if_it_can_move() {
    let store = |cursor: &mut FuncCursor<'_>, other| _ = cursor.ins().store(PLAIN, other, other, 0);
    assert_eq!(loads_around([READONLY.with_can_move(true); 2], store), 1);
    assert_eq!(loads_around([READONLY; 2], store), 2);
    assert_eq!(loads_around([PLAIN, READONLY], store), 2);
}

#[test]
fn an_opcode_that_rules_cannot_name_is_a_barrier() {
    assert_eq!(loads_around([PLAIN; 2], |_, _| {}), 1);
    assert_eq!(
        loads_around([PLAIN; 2], |cursor, other| _ =
            cursor.ins().interrupt_poll(other, other, TrapCode::unwrap_user(1))),
        2
    );
}
