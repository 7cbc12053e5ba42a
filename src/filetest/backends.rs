//! Checks that a back end which compiles the input also compiles the output. Nothing runs, so any target will do.

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, OptLevel};

use super::optimize::Options;
use super::panics::catch_panic;

/// Fails if `isa` cannot compile one of `optimized`, at `none` or at `speed`, although it can compile its original
/// both there and at `none`.
pub(super) fn check_compiles(
    original: &[Function],
    optimized: &[Function],
    isa: &dyn TargetIsa,
    options: Options,
) -> Result<(), String> {
    // At `speed`, Cranelift can lose what it cannot compile along with a store that it wrongly deletes.
    let plain = at_level(isa, OptLevel::None)?;
    for level in [OptLevel::None, OptLevel::Speed] {
        let isa = at_level(isa, level)?;
        for (old, new) in original.iter().zip(optimized).filter(|(old, new)| old != new) {
            let Err(cause) = compile(new, &*isa) else { continue };
            // Inlining can bring in the code of any other function.
            let sources = if options.inline { original } else { std::slice::from_ref(old) };
            if sources.iter().all(|source| compile(source, &*isa).and(compile(source, &*plain)).is_ok()) {
                let (name, target) = (&new.name, isa.triple().architecture);
                return Err(format!(
                    "after optimization, Cranelift cannot compile {name} for {target} at opt_level={level}: {cause}"
                ));
            }
        }
    }
    Ok(())
}

fn compile(function: &Function, isa: &dyn TargetIsa) -> Result<(), String> {
    let mut context = Context::for_function(function.clone());
    let compile = || context.compile(isa, &mut ControlPlane::default()).map(drop).map_err(|e| e.inner.to_string());
    catch_panic(compile).flatten()
}

fn at_level(isa: &dyn TargetIsa, level: OptLevel) -> Result<OwnedTargetIsa, String> {
    let flags = flags_at_level(isa, level, &[])?;
    isa::Builder::from_target_isa(isa).finish(flags).map_err(|error| error.to_string())
}

/// The settings of `isa` at `level`, without those named in `off`, for functions that have been verified already.
pub(super) fn flags_at_level(
    isa: &dyn TargetIsa,
    level: OptLevel,
    off: &[&'static str],
) -> Result<settings::Flags, String> {
    let mut flags = settings::builder();
    let kept = isa.flags().iter().map(|flag| (flag.name, flag.value_string()));
    let off = off.iter().chain(&["enable_verifier"]).map(|name| (*name, "false".into()));
    for (name, value) in kept.chain(off).chain([("opt_level", level.to_string())]) {
        flags.set(name, &value).map_err(|error| error.to_string())?;
    }
    Ok(settings::Flags::new(flags))
}
