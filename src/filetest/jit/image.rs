//! Several builds of a file's functions, linked side by side in executable memory.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use cranelift_codegen::CompiledCode;
use cranelift_codegen::ir::{
    ExternalName, FuncRef, Function, GlobalValueData, InstructionData, Signature, SourceLoc, TrapCode, UserExternalName,
};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::OptLevel;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{DataDescription, DataId, FuncId, Module, ModuleReloc, default_libcall_names};
use rustc_hash::FxHashMap;

use super::world::{StandIn, World};
use super::{Call, Compiler, Job, Observation, glue, sandbox};
use crate::filetest::data::Data;
use crate::filetest::panics::catch_panic;
use crate::model::{defined_name, instructions};

/// Address space for code. One arena keeps all functions within reach of a `colocated` call.
const ARENA_BYTES: usize = 64 << 20;

pub(crate) struct Image<'a> {
    compiler: &'a mut Compiler,
    /// `None` only while the image is dropped.
    module: Option<JITModule>,
    /// Everything defined so far, with its size.
    definitions: Vec<(FuncId, usize)>,
    traps: Vec<(FuncId, u32, TrapCode, SourceLoc)>,
    stand_ins: HashMap<StandIn, FuncId>,
}

/// The functions of a file, compiled at one level.
pub(crate) struct Build {
    functions: Vec<(FuncId, Signature)>,
    pub code_bytes: usize,
    pub compile_time: Duration,
}

impl<'a> Image<'a> {
    pub fn new(compiler: &'a mut Compiler) -> Result<Image<'a>, String> {
        let arena =
            ArenaMemoryProvider::new_with_size(ARENA_BYTES).map_err(|error| format!("no room for code: {error}"))?;
        let mut builder = JITBuilder::with_isa(compiler.plain.clone(), default_libcall_names());
        builder.memory_provider(Box::new(arena));
        glue::define_float_libcalls(&mut builder);
        let module = Some(JITModule::new(builder));
        Ok(Image { compiler, module, definitions: Vec::new(), traps: Vec::new(), stand_ins: HashMap::new() })
    }

    fn module(&mut self) -> &mut JITModule {
        self.module.as_mut().expect("the image is alive")
    }

    /// Compiles `functions`. They call each other by name, and a stand-in answers for any other name.
    pub fn add(&mut self, functions: &[Function], level: OptLevel) -> Result<Build, String> {
        let ids: Vec<FuncId> = functions.iter().map(|_| self.declare()).collect();
        let by_name: HashMap<String, FuncId> =
            functions.iter().zip(&ids).rev().map(|(function, id)| (function.name.to_string(), *id)).collect();
        let mut build = Build { functions: Vec::new(), code_bytes: 0, compile_time: Duration::ZERO };
        let mut compiled = Vec::new();
        for (function, id) in functions.iter().zip(ids) {
            let mut linked = self.resolve_callees(function.clone(), &by_name)?;
            if level == OptLevel::None {
                glue::keep_loads_apart(&mut linked);
            }
            let start = Instant::now();
            let (code, linked) = self.compiler.compile(linked, level)?;
            build.compile_time += start.elapsed();
            build.code_bytes += code.code_buffer().len();
            build.functions.push((id, function.signature.clone()));
            let relocations = code.buffer.relocs().iter().map(|reloc| ModuleReloc::from_mach_reloc(reloc, linked, id));
            let relocations: Vec<_> = catch_panic(|| relocations.collect())?;
            compiled.push((id, code, relocations));
        }
        // All or none, since a function whose callee is missing would keep the whole image from linking.
        compiled.iter().try_for_each(|(id, code, relocations)| self.define(*id, code, relocations))?;
        Ok(build)
    }

    fn resolve_callees(
        &mut self,
        mut function: Function,
        defined: &HashMap<String, FuncId>,
    ) -> Result<Function, String> {
        let name_of = |function: &Function, callee: FuncRef| {
            function.dfg.ext_funcs[callee].name.display(Some(&function.params)).to_string()
        };
        self.resolve_data(&mut function, defined)?;
        glue::move_roots(&mut function, |function, callee| !defined.contains_key(&name_of(function, callee)));
        for callee in function.dfg.ext_funcs.keys() {
            let data = &function.dfg.ext_funcs[callee];
            // The reader fills gaps in the numbering with callees that have no signature.
            let Some(signature) = function.dfg.signatures.get(data.signature) else { continue };
            let name = name_of(&function, callee);
            let id = match defined.get(&name) {
                Some(id) => *id,
                None if matches!(data.name, ExternalName::LibCall(_)) => continue,
                None if name.starts_with("%__cranelift_") => return Err(format!("only clif-util defines {name}")),
                None => self.stand_in(StandIn { name, signature: signature.clone() })?,
            };
            let name = function.declare_imported_user_function(UserExternalName::new(0, id.as_u32()));
            function.dfg.ext_funcs[callee].name = ExternalName::User(name);
        }
        Ok(function)
    }

    /// Each function gets its own copy of the data that it names.
    fn resolve_data(&mut self, function: &mut Function, defined: &HashMap<String, FuncId>) -> Result<(), String> {
        let global_of = |inst| match function.dfg.insts[inst] {
            InstructionData::UnaryGlobalValue { global_value, .. } => Some(global_value),
            _ => None,
        };
        let mut copies = HashMap::new();
        for global in instructions(function).filter_map(global_of).collect::<BTreeSet<_>>() {
            let stated = match &function.global_values[global] {
                GlobalValueData::Symbol { name, tls: false, .. } => defined_name(function, name),
                _ => None,
            };
            let data = self.compiler.data.iter().find(|data| Some(&data.name) == stated.as_ref()).cloned();
            let data = data
                .ok_or_else(|| format!("{} takes the address of data that the file does not state", function.name))?;
            let id = match copies.entry(data.name.clone()) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(place) => *place.insert(self.define_data(&data, defined)?),
            };
            let linked = function.declare_imported_user_function(UserExternalName::new(1, id.as_u32()));
            if let GlobalValueData::Symbol { name, .. } = &mut function.global_values[global] {
                *name = ExternalName::User(linked);
            }
        }
        Ok(())
    }

    fn define_data(&mut self, data: &Data, defined: &HashMap<String, FuncId>) -> Result<DataId, String> {
        let mut description = DataDescription::new();
        description.define(data.bytes.clone().into());
        description.set_align(16);
        for (offset, name) in &data.functions {
            let id = defined.get(&name.to_string()).ok_or_else(|| format!("the file does not define {name}"))?;
            let callee = self.module().declare_func_in_data(*id, &mut description);
            description.write_function_addr(*offset, callee);
        }
        let id = self.module().declare_anonymous_data(false, false).map_err(|error| error.to_string())?;
        self.module().define_data(id, &description).map(|()| id).map_err(|error| error.to_string())
    }

    fn stand_in(&mut self, stand_in: StandIn) -> Result<FuncId, String> {
        if let Some(id) = self.stand_ins.get(&stand_in) {
            return Ok(*id);
        }
        let (code, id) = (self.compiler.stand_in(&stand_in)?, self.declare());
        self.stand_ins.insert(stand_in, id);
        self.define(id, &code, &[]).map(|()| id)
    }

    fn declare(&mut self) -> FuncId {
        // The module gets finished code, so it never looks at the signature.
        self.module().declare_anonymous_function(&Signature::new(CallConv::Fast)).expect("it has no name to clash")
    }

    fn define(&mut self, id: FuncId, code: &CompiledCode, relocations: &[ModuleReloc]) -> Result<(), String> {
        self.definitions.push((id, code.code_buffer().len()));
        let ranges = code.buffer.get_srclocs_sorted();
        let location = |offset: u32| {
            let range = ranges.get(ranges.partition_point(|range| range.end <= offset));
            range.filter(|range| range.start <= offset).map_or_else(SourceLoc::default, |range| range.loc)
        };
        self.traps.extend(code.buffer.traps().iter().map(|trap| (id, trap.offset, trap.code, location(trap.offset))));
        // Starting on a cache line keeps the neighbours of a function out of its timing.
        let alignment = code.buffer.alignment.max(64).into();
        self.module()
            .define_function_bytes(id, alignment, code.code_buffer(), relocations)
            .map_err(|error| error.to_string())
    }

    /// Makes each call in its build, in order, each on a fresh buffer.
    pub fn run(&mut self, runs: &[(&Build, &Call)]) -> Result<Vec<Observation>, String> {
        let mut trampolines = HashMap::new();
        for (build, call) in runs {
            let signature = &build.functions[call.function].1;
            if !trampolines.contains_key(signature) {
                let (code, id) = (self.compiler.trampoline(signature)?, self.declare());
                self.define(id, &code, &[])?;
                trampolines.insert(signature, id);
            }
        }
        catch_panic(|| self.module().finalize_definitions().map_err(|error| error.to_string())).flatten()?;

        let module = self.module.as_ref().expect("the image is alive");
        let address = |id: FuncId| module.get_finalized_function(id).addr() as u64;
        let job = |(build, call): &(&Build, &Call)| {
            let (id, signature) = &build.functions[call.function];
            Job {
                trampoline: module.get_finalized_function(trampolines[signature]),
                callee: module.get_finalized_function(*id),
                arguments: call.arguments.iter().map(super::observation::to_cell).collect(),
                result_count: signature.returns.len(),
                time_limit: call.time_limit,
                repeats: call.repeats,
            }
        };
        let code_start = self.definitions.iter().map(|(id, _)| address(*id)).min().unwrap_or(0);
        let code_end = self.definitions.iter().map(|(id, size)| address(*id) + *size as u64).max().unwrap_or(0);
        let world = World::new(&self.compiler.stand_ins, code_start..code_end);
        let records = sandbox::run(&runs.iter().map(job).collect::<Vec<_>>(), world)
            .map_err(|error| format!("cannot run compiled code: {error}"))?;

        let traps: FxHashMap<u64, _> =
            self.traps.iter().map(|&(id, offset, code, at)| (address(id) + u64::from(offset), (code, at))).collect();
        let trap_at = |pc: u64| traps.get(&pc).copied();
        let decode = |((build, call), record): (&(&Build, &Call), _)| {
            Observation::decode(record, &build.functions[call.function].1, &self.compiler.stand_ins, trap_at)
        };
        Ok(runs.iter().zip(records).map(decode).collect())
    }
}

impl Drop for Image<'_> {
    #[allow(unsafe_code, reason = "a JIT module leaks its code unless told that none of it runs")]
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the code runs only in child processes, and no pointer to it outlives `run`.
            unsafe { module.free_memory() }
        }
    }
}
