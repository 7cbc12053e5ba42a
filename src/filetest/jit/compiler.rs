//! Stock Cranelift, set up to compile for this host with the settings of a file.

use std::collections::HashMap;
use std::rc::Rc;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Signature};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{Configurable, OptLevel};
use cranelift_codegen::{CompiledCode, Context};
use target_lexicon::HOST;

use super::glue;
use super::world::StandIn;
use crate::filetest::backends::flags_at_level;
use crate::filetest::data::Data;
use crate::filetest::panics::catch_panic;

/// Compiles functions, and remembers the glue around them from one image to the next.
pub(crate) struct Compiler {
    /// What the symbols of each build stand for.
    pub(in crate::filetest) data: Vec<Data>,
    pub(super) plain: OwnedTargetIsa,
    optimizing: OwnedTargetIsa,
    context: Context,
    trampolines: HashMap<Signature, Rc<CompiledCode>>,
    pub(super) stand_ins: Vec<StandIn>,
    stand_in_code: Vec<Rc<CompiledCode>>,
}

impl Compiler {
    /// Fails if this host cannot run code for `isa`.
    pub fn new(isa: &dyn TargetIsa) -> Result<Compiler, String> {
        if isa.triple().architecture != HOST.architecture {
            return Err(format!("no target of the file is this host's {}", HOST.architecture));
        }
        let host = cranelift_native::builder()?.finish(isa.flags().clone()).map_err(|error| error.to_string())?;
        for (wanted, present) in isa.isa_flags().iter().zip(host.isa_flags()) {
            if wanted.name.starts_with("has_") && wanted.as_bool() > present.as_bool() {
                return Err(format!("this host lacks `{}`", wanted.name));
            }
        }
        Ok(Compiler {
            data: Vec::new(),
            plain: for_jit(isa, OptLevel::None)?,
            optimizing: for_jit(isa, OptLevel::Speed)?,
            context: Context::new(),
            trampolines: HashMap::new(),
            stand_ins: Vec::new(),
            stand_in_code: Vec::new(),
        })
    }

    /// Compiles `function`, and returns it too, since relocations refer to its names.
    pub(super) fn compile(&mut self, function: Function, level: OptLevel) -> Result<(CompiledCode, &Function), String> {
        let isa = if level == OptLevel::None { &self.plain } else { &self.optimizing };
        let name = function.name.clone();
        self.context.clear();
        self.context.func = function;
        let compile = || match self.context.compile(&**isa, &mut ControlPlane::default()) {
            Ok(_) => Ok(()),
            Err(error) => Err(error.inner.to_string()),
        };
        if let Err(cause) = catch_panic(compile).flatten() {
            self.context = Context::new();
            return Err(format!("Cranelift cannot compile {name} at opt_level={level}: {cause}"));
        }
        Ok((self.context.take_compiled_code().expect("it has just been compiled"), &self.context.func))
    }

    pub(super) fn trampoline(&mut self, signature: &Signature) -> Result<Rc<CompiledCode>, String> {
        if !self.trampolines.contains_key(signature) {
            let function = catch_panic(|| glue::trampoline(signature, &*self.plain))?;
            let (code, _) = self.compile(function, OptLevel::None)?;
            self.trampolines.insert(signature.clone(), Rc::new(code));
        }
        Ok(self.trampolines[signature].clone())
    }

    pub(super) fn stand_in(&mut self, stand_in: &StandIn) -> Result<Rc<CompiledCode>, String> {
        let index = self.stand_ins.iter().position(|known| known == stand_in).unwrap_or(self.stand_ins.len());
        if index == self.stand_ins.len() {
            let function = catch_panic(|| glue::stand_in(index, &stand_in.signature, &*self.plain))?;
            let (code, _) = self.compile(function, OptLevel::None)?;
            self.stand_ins.push(stand_in.clone());
            self.stand_in_code.push(Rc::new(code));
        }
        Ok(self.stand_in_code[index].clone())
    }
}

fn for_jit(isa: &dyn TargetIsa, level: OptLevel) -> Result<OwnedTargetIsa, String> {
    let flags = flags_at_level(isa, level, &["is_pic", "use_colocated_libcalls"])?;
    let mut target = isa::Builder::from_target_isa(isa);
    if isa.isa_flags().iter().any(|flag| flag.name == "use_bti") {
        // Cranelift 0.135.12 gives the default of a `br_table` no landing pad, so even the original would crash.
        target.set("use_bti", "false").map_err(|error| error.to_string())?;
    }
    target.finish(flags).map_err(|error| error.to_string())
}
