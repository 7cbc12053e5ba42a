//! The library as a host sees it with `default-features = false`.
#![cfg(test)]

use clif_rules::{Optimizer, Workspace};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, StackSlotData, StackSlotKind};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::{settings, verify_function};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

/// At `opt_level=none`, so that Cranelift itself removes nothing.
fn isa() -> OwnedTargetIsa {
    cranelift_native::builder().unwrap().finish(settings::Flags::new(settings::builder())).unwrap()
}

fn identity_through_a_slot() -> Function {
    let (mut func, mut scratch) = (Function::new(), FunctionBuilderContext::new());
    func.signature.params.push(AbiParam::new(I64));
    func.signature.returns.push(AbiParam::new(I64));
    let mut builder = FunctionBuilder::new(&mut func, &mut scratch);
    let slot = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3));
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let argument = builder.block_params(entry)[0];
    builder.ins().stack_store(I64, argument, slot, 0);
    let result = builder.ins().stack_load(I64, I64, slot, 0);
    builder.ins().return_(&[result]);
    builder.seal_all_blocks();
    builder.finalize(isa().frontend_config());
    func
}

#[test]
fn a_function_from_the_builder_is_optimized() {
    let mut func = identity_through_a_slot();
    Optimizer::default().optimize(&mut func, &*isa(), &mut Workspace::default());
    verify_function(&func, &*isa()).unwrap();
    let text = func.to_string();
    assert!(!text.contains("load") && !text.contains("store"), "{text}");
}

#[test]
#[cfg(feature = "object")]
fn an_object_file_holds_the_optimized_function() {
    use cranelift_module::{DataDescription, Linkage, Module, default_libcall_names};
    use cranelift_object::object::{File, Object, ObjectSection, SectionKind};
    use cranelift_object::{ObjectBuilder, ObjectModule};

    fn define(module: &mut impl Module) {
        let mut context = cranelift_codegen::Context::for_function(identity_through_a_slot());
        let function = module.declare_function("identity", Linkage::Export, &context.func.signature).unwrap();
        module.define_function(function, &mut context).unwrap();
        let (data, mut description) = (module.declare_anonymous_data(true, false).unwrap(), DataDescription::new());
        description.define(Box::new(*b"some data"));
        module.define_data(data, &description).unwrap();
    }

    let new_module = || ObjectModule::new(ObjectBuilder::new(isa(), "test", default_libcall_names()).unwrap());
    let (mut stock, mut wrapped) = (new_module(), clif_rules::OptimizingModule::new(new_module()));
    define(&mut stock);
    define(&mut wrapped);
    let [stock, optimized] = [stock.finish(), wrapped.finish()].map(|product| {
        let bytes = product.emit().unwrap();
        let file = File::parse(&*bytes).unwrap();
        let contents = |kind| file.sections().find(|section| section.kind() == kind).unwrap().data().unwrap();
        assert_eq!(contents(SectionKind::Data), b"some data");
        contents(SectionKind::Text).len()
    });
    assert!(optimized < stock, "{optimized} bytes of code, against {stock}");
}

#[test]
#[cfg(feature = "object")]
fn an_object_file_has_no_code_for_an_unused_local_function() {
    use clif_rules::{Keep, OptimizingModule};
    use cranelift_module::{Linkage, Module, default_libcall_names};
    use cranelift_object::object::{File, Object, ObjectSymbol};
    use cranelift_object::{ObjectBuilder, ObjectModule};

    let object = ObjectModule::new(ObjectBuilder::new(isa(), "test", default_libcall_names()).unwrap());
    let mut module = OptimizingModule::new(object).inlining(Keep::Reachable);
    for (name, linkage) in [("unused", Linkage::Local), ("exported", Linkage::Export)] {
        let mut context = cranelift_codegen::Context::for_function(identity_through_a_slot());
        let function = module.declare_function(name, linkage, &context.func.signature).unwrap();
        module.define_function(function, &mut context).unwrap();
    }
    let bytes = module.finish().emit().unwrap();
    let file = File::parse(&*bytes).unwrap();
    let size = |name| file.symbol_by_name(name).unwrap().size();
    assert!(size("unused") == 0 && size("exported") > 0);
}
