//! Prints functions so that Cranelift's reader gets the same ones back, which Cranelift's own printer does not ensure.
//!
//! That one spells a symbol `u1:7` by its place in a table, shows the nameless symbols that fill gaps in the numbering,
//! neither declares nor names dynamic types, and leaves out the flags of `atomic_rmw` and `atomic_cas`.

use std::fmt::{self, Write};

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::ir::{
    Block, ExternalName, Function, GlobalValueData, Inst, InstructionData, MemFlagsData, SourceLoc, Value,
};
use cranelift_codegen::write::{FuncWriter, PlainWriter, decorate_function};

use super::limits::within_limits;
use super::panics::catch_panic;
use crate::model::instructions;

/// The text of `function`.
pub(super) fn print(function: &Function) -> String {
    let mut text = String::new();
    decorate_function(&mut Faithful, &mut text, function).expect("a string takes any text");
    for name in function.dfg.dynamic_types.keys() {
        if let Some(ty) = function.get_concrete_dynamic_ty(name) {
            text = text.replace(&ty.to_string(), &name.to_string());
        }
    }
    text
}

/// Fails if the text of `function` cannot be read, or reads as something else.
pub(super) fn check_round_trip(function: &Function) -> Result<(), String> {
    let (text, name) = (within_limits(print(function)), &function.name);
    let read = catch_panic(|| cranelift_reader::parse_functions(&text).map_err(|error| error.to_string()))
        .flatten()
        .and_then(|mut functions| functions.pop().ok_or_else(|| "there is no function".into()))
        .map_err(|cause| format!("the text of {name} cannot be read again: {cause}\n{text}"))?;
    let again = catch_panic(|| print(&read)).map_err(|cause| format!("{name} is read with a gap: {cause}\n{text}"))?;
    // Cranelift counts locations from the first one, and takes one less than that for none. No text avoids it.
    let lost = instructions(function).map(|inst| function.srcloc(inst)).find(|location| !location.is_default());
    let lost = lost.map(|first| format!("{} ", SourceLoc::new(first.bits().wrapping_sub(1)))).unwrap_or_default();
    let differs =
        |(line, other): &(&str, &str)| !line.replacen(&lost, "", 1).split_whitespace().eq(other.split_whitespace());
    if let Some((line, other)) = code_lines(&text).zip(code_lines(&again)).find(differs) {
        return Err(format!("in {name}, `{line}` is read as `{other}`"));
    }
    // What is never printed would be missing from both texts.
    let lost = instructions(function).zip(instructions(&read)).find(|(a, b)| flags(function, *a) != flags(&read, *b));
    lost.map_or(Ok(()), |(inst, _)| Err(format!("in {name}, `{}` loses its flags", function.dfg.display_inst(inst))))
}

fn code_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(|line| line.split_once("  ; ").map_or(line, |(code, _)| code).trim())
}

fn flags(function: &Function, inst: Inst) -> Option<MemFlagsData> {
    use InstructionData::*;
    match function.dfg.insts[inst] {
        AtomicRmw { flags, .. }
        | AtomicCas { flags, .. }
        | Load { flags, .. }
        | LoadNoOffset { flags, .. }
        | Store { flags, .. }
        | StoreNoOffset { flags, .. } => Some(function.dfg.mem_flags[flags]),
        _ => None,
    }
}

struct Faithful;

impl FuncWriter for Faithful {
    fn write_preamble(&mut self, out: &mut dyn Write, function: &Function) -> Result<bool, fmt::Error> {
        let has_entities = self.super_preamble(out, function)?;
        for (name, data) in function.dfg.dynamic_types.iter() {
            writeln!(out, "    {name} = {}*{}", data.base_vector_ty, data.dynamic_scale)?;
        }
        Ok(has_entities)
    }

    fn write_entity_definition(
        &mut self,
        out: &mut dyn Write,
        function: &Function,
        entity: AnyEntity,
        definition: &dyn fmt::Display,
    ) -> fmt::Result {
        let mut definition = definition.to_string();
        if let AnyEntity::GlobalValue(global) = entity
            && let GlobalValueData::Symbol { name, .. } = &function.global_values[global]
        {
            if *name == ExternalName::testcase("") {
                return Ok(());
            }
            let [by_place, in_full] = [None, Some(&function.params)].map(|names| name.display(names).to_string());
            definition = definition.replacen(&by_place, &in_full, 1);
        }
        self.super_entity_definition(out, function, entity, &definition)
    }

    fn write_block_header(
        &mut self,
        out: &mut dyn Write,
        function: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        PlainWriter.write_block_header(out, function, block, indent)
    }

    fn write_instruction(
        &mut self,
        out: &mut dyn Write,
        function: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        let data = &function.dfg.insts[inst];
        let (InstructionData::AtomicRmw { flags, .. } | InstructionData::AtomicCas { flags, .. }) = data else {
            return PlainWriter.write_instruction(out, function, aliases, inst, indent);
        };
        let mut line = String::new();
        PlainWriter.write_instruction(&mut line, function, aliases, inst, indent)?;
        let opcode = line.find(&data.opcode().to_string()).ok_or(fmt::Error)?;
        let (head, operands) = line.split_at(opcode + line[opcode..].find(' ').ok_or(fmt::Error)?);
        write!(out, "{head}{}{operands}", function.dfg.mem_flags[*flags])
    }
}
