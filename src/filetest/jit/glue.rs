//! The code between Rust and the functions under test. Values cross in arrays of 16-byte cells.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, ExtFuncData, ExternalName, FuncRef, Function, InstBuilder, InstructionData, MemFlagsData, Signature,
    StackSlotData, StackSlotKind, UserFuncName, Value,
};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::JITBuilder;
use target_lexicon::HOST;

use super::sandbox;

const CELL_BYTES: i32 = 16;

/// How far the stand-in for a moving collector moves each root.
const ROOT_SHIFT: i64 = 8;

fn c_signature(pointers: usize) -> Signature {
    Signature { params: vec![AbiParam::new(I64); pointers], ..Signature::new(CallConv::triple_default(&HOST)) }
}

/// Builds a function of one block, from a `body` that maps its parameters to its results.
fn straight_line(
    name: &str,
    signature: Signature,
    isa: &dyn TargetIsa,
    body: impl FnOnce(&mut FunctionBuilder, &[Value]) -> Vec<Value>,
) -> Function {
    let mut function = Function::with_name_signature(UserFuncName::testcase(name), signature);
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut function, &mut context);
    let block = builder.create_block();
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    builder.seal_block(block);
    let parameters = builder.block_params(block).to_vec();
    let results = body(&mut builder, &parameters);
    builder.ins().return_(&results);
    builder.finalize(isa.frontend_config());
    function
}

fn load_cells(builder: &mut FunctionBuilder, cells: Value, kinds: &[AbiParam]) -> Vec<Value> {
    let flags = MemFlagsData::trusted();
    (0..).zip(kinds).map(|(cell, kind)| builder.ins().load(kind.value_type, flags, cells, cell * CELL_BYTES)).collect()
}

fn store_cells(builder: &mut FunctionBuilder, cells: Value, values: &[Value]) {
    for (cell, value) in (0..).zip(values) {
        builder.ins().store(MemFlagsData::trusted(), *value, cells, cell * CELL_BYTES);
    }
}

/// An `extern "C" fn(callee, arguments, results)` for any callee with `signature`.
pub(super) fn trampoline(signature: &Signature, isa: &dyn TargetIsa) -> Function {
    straight_line("trampoline", c_signature(3), isa, |builder, parameters| {
        // Rust expects the pinned register to survive a call.
        let pinned = isa.flags().enable_pinned_reg().then(|| builder.ins().get_pinned_reg(I64));
        let arguments = load_cells(builder, parameters[1], &signature.params);
        let signature = builder.import_signature(signature.clone());
        let call = builder.ins().call_indirect(signature, parameters[0], &arguments);
        let results = builder.inst_results(call).to_vec();
        store_cells(builder, parameters[2], &results);
        pinned.map(|pinned| builder.ins().set_pinned_reg(pinned));
        Vec::new()
    })
}

/// A function with `signature` that hands its arguments to stand-in number `index`.
pub(super) fn stand_in(index: usize, signature: &Signature, isa: &dyn TargetIsa) -> Function {
    straight_line("stand_in", signature.clone(), isa, |builder, parameters| {
        let bytes = parameters.len().max(signature.returns.len()).max(1) as u32 * CELL_BYTES as u32;
        let slot = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, 4));
        let cells = builder.ins().stack_addr(I64, slot, 0);
        store_cells(builder, cells, parameters);
        let index = builder.ins().iconst(I64, index as i64);
        let callee = builder.ins().iconst(I64, (sandbox::call_out as *const ()).expose_provenance() as i64);
        let callee_signature = builder.import_signature(c_signature(2));
        builder.ins().call_indirect(callee_signature, callee, &[index, cells]);
        load_cells(builder, cells, &signature.returns)
    })
}

/// Acts as a moving collector in each direct call for which `collects` holds: every root in the call's stack map is
/// shown to the stand-in `%root` and then moved. No slot address escapes for this, since the optimizer has already run.
pub(super) fn move_roots(function: &mut Function, collects: impl Fn(&Function, FuncRef) -> bool) {
    let mut cursor = FuncCursor::new(function);
    while cursor.next_block().is_some() {
        while let Some(inst) = cursor.next_inst() {
            let InstructionData::Call { func_ref, .. } = cursor.func.dfg.insts[inst] else { continue };
            let roots = cursor.func.dfg.user_stack_map_entries(inst).unwrap_or_default().to_vec();
            if roots.is_empty() || !collects(cursor.func, func_ref) {
                continue;
            }
            let mut after = FuncCursor::new(cursor.func).after_inst(inst);
            for root in roots.into_iter().filter(|root| root.ty.is_int()) {
                let params = vec![AbiParam::new(root.ty)];
                let signature = after.func.import_signature(Signature { params, ..c_signature(0) });
                let name = ExternalName::testcase("root");
                let show =
                    after.func.import_function(ExtFuncData { name, signature, colocated: false, patchable: false });
                let address = after.ins().stack_addr(I64, root.slot, root.offset as i32);
                let old = after.ins().load(root.ty, MemFlagsData::new(), address, 0);
                after.ins().call(show, &[old]);
                let new = after.ins().iadd_imm_s(old, ROOT_SHIFT);
                after.ins().store(MemFlagsData::new(), new, address, 0);
            }
        }
    }
}

/// Keeps each load that has a source location from merging with its user, whose location a trap would then name.
pub(super) fn keep_loads_apart(function: &mut Function) {
    let mut cursor = FuncCursor::new(function);
    while cursor.next_block().is_some() {
        while let Some(inst) = cursor.next_inst() {
            if let InstructionData::Load { flags, .. } = cursor.func.dfg.insts[inst]
                && !cursor.func.dfg.mem_flags[flags].notrap()
                && !cursor.func.srcloc(inst).is_default()
            {
                FuncCursor::new(cursor.func).after_inst(inst).ins().sequence_point();
            }
        }
    }
}

/// Defines the libcalls that stand for float instructions, since nothing else need have linked libm.
pub(super) fn define_float_libcalls(builder: &mut JITBuilder) {
    macro_rules! define {
        ($($name:ident = $float:ident::$method:ident($($argument:ident),+);)+) => {$(
            extern "C" fn $name($($argument: $float),+) -> $float {
                $float::$method($($argument),+)
            }
            builder.symbol(stringify!($name), $name as *const u8);
        )+};
    }
    define! {
        ceilf = f32::ceil(x);
        ceil = f64::ceil(x);
        floorf = f32::floor(x);
        floor = f64::floor(x);
        truncf = f32::trunc(x);
        trunc = f64::trunc(x);
        nearbyintf = f32::round_ties_even(x);
        nearbyint = f64::round_ties_even(x);
        fmaf = f32::mul_add(x, y, z);
        fma = f64::mul_add(x, y, z);
    }
}
