//! `OptimizingModule` around a JIT module. `tests/downstream` has an object module.
#![cfg(all(feature = "filetest", feature = "module"))]

use anyhow::Result;
use clif_rules::{Optimizer, OptimizingModule, Preset, Summary};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::{CodegenError, Context};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Linkage, Module, ModuleError, default_libcall_names};

const DOUBLE: &str = "
function %double(i64) -> i64 {
    ss0 = explicit_slot 8
block0(v0: i64):
    v1 = stack_addr.i64 ss0
    store notrap v0, v1
    v2 = load.i64 notrap v1
    v3 = iadd v2, v2
    return v3
}";

/// At `opt_level=none`, so that any load that goes away was removed by the wrapper.
fn jit() -> Result<JITModule> {
    Ok(JITModule::new(JITBuilder::new(default_libcall_names())?))
}

fn declare(module: &mut impl Module, text: &str) -> Result<(FuncId, Context)> {
    let mut func = cranelift_reader::parse_functions(text)?.remove(0);
    func.signature.call_conv = module.isa().default_call_conv();
    Ok((module.declare_function("test", Linkage::Export, &func.signature)?, Context::for_function(func)))
}

fn loads(context: &Context) -> usize {
    let func = &context.func;
    let instructions = func.layout.blocks().flat_map(|block| func.layout.block_insts(block));
    instructions.filter(|&inst| func.dfg.insts[inst].opcode() == Opcode::Load).count()
}

#[test]
#[allow(unsafe_code, reason = "calls JIT code")]
fn a_jit_runs_the_optimized_function() -> Result<()> {
    let mut module = OptimizingModule::new(jit()?);
    let (id, mut context) = declare(&mut module, DOUBLE)?;
    module.define_function(id, &mut context)?;
    assert_eq!(loads(&context), 0);
    assert!(module.report().total() > 0);

    module.inner_mut().finalize_definitions()?;
    // SAFETY: the function was compiled with this signature, and touches only its own frame.
    let double: extern "C" fn(i64) -> i64 = unsafe { std::mem::transmute(module.inner().get_finalized_function(id)) };
    assert_eq!(double(21), 42);
    Ok(())
}

#[test]
fn the_given_optimizer_runs_under_a_control_plane_too() -> Result<()> {
    for (preset, loads_left) in [(Preset::None, 1), (Preset::Fast, 0)] {
        let mut module = OptimizingModule::with_optimizer(jit()?, Optimizer::new(preset));
        let (id, mut context) = declare(&mut module, DOUBLE)?;
        module.define_function_with_control_plane(id, &mut context, &mut Default::default())?;
        assert_eq!(loads(&context), loads_left);
    }
    Ok(())
}

#[test]
fn a_helper_that_writes_no_memory_is_no_barrier() -> Result<()> {
    const RELOAD: &str = "
    function %reload(i64) -> i64 {
        fn0 = u0:0()
    block0(v0: i64):
        store v0, v0
        call fn0()
        v1 = load.i64 v0
        return v1
    }";
    for (summary, loads_left) in [(Summary::default(), 1), (Summary::default().writes_no_memory(), 0)] {
        let mut module = OptimizingModule::new(jit()?);
        let helper = module.declare_function("helper", Linkage::Import, &module.make_signature())?;
        module.assume(helper, summary);
        let (id, mut context) = declare(&mut module, RELOAD)?;
        module.define_function(id, &mut context)?;
        assert_eq!(loads(&context), loads_left);
    }
    Ok(())
}

#[test]
fn modules_on_two_threads_share_an_optimizer() -> Result<()> {
    let optimizer = Optimizer::default();
    let threads = [optimizer.clone(), optimizer].map(|optimizer| {
        std::thread::spawn(move || -> Result<usize> {
            let mut module = OptimizingModule::with_optimizer(jit()?, optimizer);
            let (id, mut context) = declare(&mut module, DOUBLE)?;
            module.define_function(id, &mut context)?;
            Ok(loads(&context))
        })
    });
    for thread in threads {
        assert_eq!(thread.join().expect("no panic")?, 0);
    }
    Ok(())
}

#[test]
fn an_invalid_function_gets_the_verifiers_error() -> Result<()> {
    let mut module = OptimizingModule::new(jit()?);
    let (id, mut context) = declare(&mut module, &DOUBLE.replace("return v3", ""))?;
    let error = module.define_function(id, &mut context).expect_err("the block has no terminator");
    assert!(matches!(error, ModuleError::Compilation(CodegenError::Verifier(_))), "{error}");
    Ok(())
}
