//! Optimizes a function in a `Context`, for hosts that call `Context::compile` themselves.
//!
//!     cargo run --example context

use anyhow::{Result, anyhow};
use clif_rules::{Optimizer, Preset, Workspace};
use cranelift_codegen::Context;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, StackSlotData, StackSlotKind};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

fn main() -> Result<()> {
    let [stock, optimized] = code_sizes()?;
    println!("{stock} bytes of machine code without the optimizer, {optimized} with it");
    Ok(())
}

fn code_sizes() -> Result<[usize; 2]> {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    let isa = cranelift_native::builder().map_err(|reason| anyhow!(reason))?.finish(settings::Flags::new(flags))?;

    // Build one optimizer and share it. Each thread needs a workspace of its own.
    let optimizer = Optimizer::new(Preset::Fast);
    let mut workspace = Workspace::default();

    let mut context = Context::for_function(absolute_value(&*isa));
    optimizer.optimize_context(&mut context, &*isa, &mut workspace);
    println!("{}", context.func);

    let mut stock = Context::for_function(absolute_value(&*isa));
    Ok([compile(&mut stock, &*isa)?, compile(&mut context, &*isa)?])
}

fn compile(context: &mut Context, isa: &dyn TargetIsa) -> Result<usize> {
    Ok(context.compile(isa, &mut Default::default()).map_err(|error| error.inner)?.code_buffer().len())
}

/// `local = x; if x < 0 { local = -x }; return local`, with `local` in a stack slot.
fn absolute_value(isa: &dyn TargetIsa) -> Function {
    let mut func = Function::new();
    func.signature.params.push(AbiParam::new(I64));
    func.signature.returns.push(AbiParam::new(I64));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut func, &mut scratch);
    let local = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3));
    let [entry, negate, exit] = [(); 3].map(|()| builder.create_block());

    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let x = builder.block_params(entry)[0];
    builder.ins().stack_store(isa.pointer_type(), x, local, 0);
    let sign = builder.ins().ushr_imm_u(x, 63);
    builder.ins().brif(sign, negate, &[], exit, &[]);

    builder.switch_to_block(negate);
    let negated = builder.ins().ineg(x);
    builder.ins().stack_store(isa.pointer_type(), negated, local, 0);
    builder.ins().jump(exit, &[]);

    builder.switch_to_block(exit);
    let result = builder.ins().stack_load(isa.pointer_type(), I64, local, 0);
    builder.ins().return_(&[result]);
    builder.seal_all_blocks();
    builder.finalize(isa.frontend_config());
    func
}

#[test]
fn the_optimized_function_is_smaller() -> Result<()> {
    let [stock, optimized] = code_sizes()?;
    assert!(optimized < stock, "{optimized} bytes, against {stock}");
    Ok(())
}
