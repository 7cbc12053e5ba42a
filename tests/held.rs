//! `OptimizingModule::inlining`: what is compiled, when, and what is left out.
#![cfg(all(feature = "filetest", feature = "jit"))]
#![allow(clippy::result_large_err, reason = "the error type is cranelift-module's")]

use std::sync::mpsc::{Receiver, channel};

use anyhow::Result;
use clif_rules::{Keep, OptimizingModule};
use cranelift_codegen::Context;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{DataDescription, FuncId, Linkage, Module, ModuleError, ModuleResult, default_libcall_names};

struct Host {
    module: OptimizingModule<JITModule>,
    compiled: Receiver<FuncId>,
}

const SQUARE: &str = "block0(v0: i64):\nv1 = imul v0, v0\nreturn v1";

fn calling(callee: FuncId) -> String {
    let head = format!("fn0 = colocated u0:{}(i64) -> i64 CONVENTION", callee.as_u32());
    format!("{head}\nblock0(v0: i64):\nv1 = call fn0(v0)\nv2 = iadd v1, v0\nreturn v2")
}

impl Host {
    fn new(keep: Keep) -> Result<Host> {
        let (sender, compiled) = channel();
        let jit = JITModule::new(JITBuilder::new(default_libcall_names())?);
        let module = OptimizingModule::new(jit).inlining(keep).threads(2).on_compiled(move |id, context| {
            assert!(context.compiled_code().is_some());
            sender.send(id).unwrap();
        });
        Ok(Host { module, compiled })
    }

    /// Every function has the same name, as with hosts that never set one.
    fn context(&self, body: &str) -> Context {
        let text = format!("function u0:0(i64) -> i64 CONVENTION {{\n{body}\n}}");
        let text = text.replace("CONVENTION", &self.module.isa().default_call_conv().to_string());
        Context::for_function(cranelift_reader::parse_functions(&text).unwrap().remove(0))
    }

    fn declare(&mut self, name: &str, linkage: Linkage) -> ModuleResult<FuncId> {
        let signature = self.context(SQUARE).func.signature.clone();
        self.module.declare_function(name, linkage, &signature)
    }

    fn define(&mut self, name: &str, linkage: Linkage, body: &str) -> ModuleResult<FuncId> {
        let (id, mut context) = (self.declare(name, linkage)?, self.context(body));
        self.module.define_function(id, &mut context).map(|()| id)
    }

    /// A helper, and an exported function that calls it.
    fn pair(&mut self, linkage: Linkage) -> Result<(FuncId, FuncId)> {
        let helper = self.define("helper", linkage, SQUARE)?;
        Ok((helper, self.define("entry", Linkage::Export, &calling(helper))?))
    }

    fn finalize(&mut self) -> Result<Vec<FuncId>> {
        self.module.finalize_definitions()?;
        Ok(self.compiled.try_iter().collect())
    }

    #[allow(unsafe_code, reason = "calls JIT code")]
    fn run(&self, id: FuncId, argument: i64) -> i64 {
        // SAFETY: every function here was compiled with this signature, and reads only the data of its module.
        let code: extern "C" fn(i64) -> i64 = unsafe { std::mem::transmute(self.module.get_finalized_function(id)) };
        code(argument)
    }
}

#[test]
fn linkage_decides_what_is_inlined_and_what_is_left_out() -> Result<()> {
    for (keep, linkage, inlined, is_left_out) in [
        (Keep::Reachable, Linkage::Local, 1, true),
        (Keep::All, Linkage::Local, 1, false),
        (Keep::Reachable, Linkage::Hidden, 1, false),
        (Keep::Reachable, Linkage::Export, 1, false),
        (Keep::Reachable, Linkage::Preemptible, 0, false),
    ] {
        let mut host = Host::new(keep)?;
        let (helper, entry) = host.pair(linkage)?;
        assert_eq!(host.compiled.try_iter().count(), 0);
        assert_eq!(host.finalize()?, if is_left_out { vec![entry] } else { vec![helper, entry] }, "{linkage:?}");
        assert_eq!(host.module.left_out().eq([helper]), is_left_out);
        assert_eq!((host.module.report().count("(inline)"), host.run(entry, 5)), (inlined, 30));
    }
    Ok(())
}

#[test]
fn a_function_that_was_left_out_comes_back_for_a_later_caller_with_its_own_callees() -> Result<()> {
    let mut host = Host::new(Keep::Reachable)?;
    let (helper, _) = host.pair(Linkage::Local)?;
    let idle = host.define("idle", Linkage::Local, &calling(helper))?;
    host.finalize()?;
    let late = host.define("late", Linkage::Export, &calling(idle))?;
    assert_eq!(host.finalize()?, [late, idle, helper]);
    assert_eq!(host.run(late, 5), 35);
    Ok(())
}

#[test]
fn data_and_a_wider_linkage_bring_a_function_back() -> Result<()> {
    for is_through_data in [true, false] {
        let mut host = Host::new(Keep::Reachable)?;
        let (helper, _) = host.pair(Linkage::Local)?;
        host.finalize()?;
        if is_through_data {
            let (table, mut description) = (host.module.declare_anonymous_data(false, false)?, DataDescription::new());
            description.define_zeroinit(8);
            let reference = host.module.declare_func_in_data(helper, &mut description);
            description.write_function_addr(0, reference);
            host.module.define_data(table, &description)?;
        } else {
            host.declare("helper", Linkage::Export)?;
        }
        assert_eq!(host.finalize()?, [helper]);
        assert_eq!(host.run(helper, 5), 25);
    }
    Ok(())
}

#[test]
fn a_function_stays_if_compiled_code_already_calls_it() -> Result<()> {
    let mut host = Host::new(Keep::Reachable)?;
    let helper = host.declare("helper", Linkage::Local)?;
    let entry = host.define("entry", Linkage::Export, &calling(helper))?;
    host.module.define_held()?;
    host.define("helper", Linkage::Local, SQUARE)?;
    assert_eq!(host.finalize()?, [entry, helper]);
    assert_eq!(host.run(entry, 5), 30);
    Ok(())
}

#[test]
fn the_wrapped_module_is_never_given_out_without_the_held_functions() -> Result<()> {
    let mut host = Host::new(Keep::Reachable)?;
    let (helper, entry) = host.pair(Linkage::Local)?;
    host.module.inner_mut().finalize_definitions()?;
    assert_eq!((host.run(helper, 5), host.run(entry, 5)), (25, 30));

    let mut host = Host::new(Keep::Reachable)?;
    let (helper, entry) = host.pair(Linkage::Local)?;
    host.finalize()?;
    host.module.into_inner().finalize_definitions()?;
    assert!(host.compiled.try_iter().eq([helper]), "{entry} was compiled before");
    Ok(())
}

#[test]
fn mistakes_that_need_no_compiling_are_reported_at_once() -> Result<()> {
    let mut host = Host::new(Keep::All)?;
    let (helper, entry) = host.pair(Linkage::Local)?;
    let twice = host.define("helper", Linkage::Local, SQUARE);
    assert!(matches!(twice, Err(ModuleError::DuplicateDefinition(name)) if name == "helper"));
    let as_bytes = host.module.define_function_bytes(helper, 1, &[0], &[]);
    assert!(matches!(as_bytes, Err(ModuleError::DuplicateDefinition(_))));
    let imported = host.define("imported", Linkage::Import, SQUARE);
    assert!(matches!(imported, Err(ModuleError::InvalidImportDefinition(_))));
    let invalid = host.define("invalid", Linkage::Local, "block0(v0: i64):\nreturn");
    assert!(matches!(invalid, Err(ModuleError::Compilation(_))));
    assert_eq!(host.finalize()?, [helper, entry]);
    Ok(())
}

#[test]
fn a_late_error_names_its_function_and_does_not_go_away() -> Result<()> {
    let mut host = Host::new(Keep::Reachable)?;
    let slots = "ss0 = explicit_slot 4000000000\nss1 = explicit_slot 4000000000";
    let escaping = "v1 = stack_addr.i64 ss0\nv2 = stack_addr.i64 ss1\nstore v1, v0\nreturn v2";
    let huge = host.define("huge_frame", Linkage::Local, &format!("{slots}\nblock0(v0: i64):\n{escaping}"))?;
    host.define("entry", Linkage::Export, &calling(huge))?;
    for _ in 0..2 {
        let error = host.finalize().expect_err("no frame is that large").to_string();
        assert!(error.contains("in function `huge_frame`"), "{error}");
    }
    Ok(())
}

#[test]
fn only_data_that_cannot_change_is_read_ahead_of_time() -> Result<()> {
    for (linkage, is_writable, folded) in
        [(Linkage::Local, false, 1), (Linkage::Local, true, 0), (Linkage::Preemptible, false, 0)]
    {
        let mut host = Host::new(Keep::Reachable)?;
        let helper = host.define("helper", Linkage::Local, SQUARE)?;
        let table = host.module.declare_data("table", linkage, is_writable, false)?;
        let reader = format!(
            "gv0 = symbol u1:{}\nsig0 = (i64) -> i64 CONVENTION\nblock0(v0: i64):\nv1 = symbol_value.i64 gv0
            v2 = load.i64 v1\nv3 = load.i64 v1+8\nv4 = call_indirect sig0, v2(v0)\nv5 = iadd v4, v3\nreturn v5",
            table.as_u32()
        );
        let entry = host.define("entry", Linkage::Export, &reader)?;
        let mut description = DataDescription::new();
        description.define([0i64, 100].map(i64::to_ne_bytes).concat().into());
        let reference = host.module.declare_func_in_data(helper, &mut description);
        description.write_function_addr(0, reference);
        host.module.define_data(table, &description)?;
        host.finalize()?;
        let counts = ["fold_load", "direct_call", "(inline)"].map(|rule| host.module.report().count(rule));
        assert_eq!((counts, host.run(entry, 5)), ([folded; 3], 125), "{linkage:?}, writable: {is_writable}");
    }
    Ok(())
}
