//! A parsed and verified CLIF file.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Error, Result, anyhow};
use cranelift_codegen::ir::{ExternalName, Function, GlobalValueData};
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::verify_function;
use cranelift_reader::{Comment, Details, IsaSpec, ParseOptions, TestFile, parse_test};
use target_lexicon::HOST;

use super::data::Data;
use super::directive::{Directive, Topic};
use super::input::{display_name, read_text};
use super::limits::{check_entity_numbers, within_limits};
use super::panics::catch_panic;
use super::print::print;
use crate::Optimizer;

/// A CLIF file whose functions pass the verifier.
pub struct ClifFile {
    /// The functions, in the order of the file.
    pub functions: Vec<Function>,
    pub(super) name: String,
    /// The word after each `test`.
    pub(super) commands: Vec<String>,
    /// The targets that the file names, or else this host. Never empty; those of the host's architecture come first.
    pub(super) targets: Vec<OwnedTargetIsa>,
    pub(super) header_directives: Vec<Directive>,
    /// For each function, the directives inside and after it.
    pub(super) directives: Vec<Vec<Directive>>,
    /// For each function, the line of its name.
    pub(super) lines: Vec<usize>,
    header: String,
}

/// The file is for targets that this build of Cranelift has no backend for.
#[derive(Debug)]
pub(super) struct NoBackend(String);

impl Display for NoBackend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NoBackend {}

impl ClifFile {
    /// Reads the file at `path`, or standard input for `-`.
    pub fn read(path: &Path) -> Result<ClifFile> {
        ClifFile::parse(&display_name(path), &read_text(path)?)
    }

    /// Parses and verifies `text`. An error starts with `name` and the line.
    pub fn parse(name: &str, text: &str) -> Result<ClifFile> {
        let located = |(line, cause): (usize, String)| anyhow!("{name}:{line}: {cause}");
        check_entity_numbers(text).map_err(located)?;
        let parsed = catch_panic(|| parse_test(text, ParseOptions::default()))
            .map_err(|panic| located((line_of_panic(text), format!("Cranelift's reader gave up here: {panic}"))))?;
        let TestFile { commands, isa_spec, preamble_comments, functions, .. } = parsed.map_err(|error| {
            let located = located((error.location.line_number, explain_old_opcode(error.message)));
            if error.is_warning { NoBackend(located.to_string()).into() } else { located }
        })?;

        let line_starts: Vec<usize> =
            std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let header_end = functions.first().map_or(text.len(), |(_, details)| {
            let name_line_end = line_starts.get(details.location.line_number).copied().unwrap_or(text.len());
            start_of_function(&text[..name_line_end])
        });
        let header = &text[..header_end];
        let targets = targets(name, isa_spec)?;
        // Cranelift's interpreter takes some functions that the verifier refuses for their target.
        let is_only_interpreted = matches!(&commands[..], [only] if only.command == "interpret");
        for (function, details) in &functions {
            verify(function, details, &*targets[0]).map_err(located).map_err(|error| {
                let is_foreign = is_only_interpreted && targets[0].triple().architecture != HOST.architecture;
                if is_foreign { NoBackend(error.to_string()).into() } else { error }
            })?;
        }

        let directives = |comments: &[Comment]| -> Vec<Directive> {
            let line = |comment: &str| {
                line_starts.partition_point(|start| *start <= comment.as_ptr().addr() - text.as_ptr().addr())
            };
            comments.iter().filter_map(|comment| Directive::parse(line(comment.text), comment.text)).collect()
        };
        Ok(ClifFile {
            name: name.into(),
            commands: commands.iter().map(|command| command.command.into()).collect(),
            targets,
            header_directives: directives(&preamble_comments),
            directives: functions.iter().map(|(_, details)| directives(&details.comments)).collect(),
            lines: functions.iter().map(|(_, details)| details.location.line_number).collect(),
            functions: functions.into_iter().map(|(function, _)| function).collect(),
            header: header.into(),
        })
    }

    /// The target to optimize for: this host's architecture if the file allows it, else the first that it names.
    pub fn isa(&self) -> OwnedTargetIsa {
        self.targets[0].clone()
    }

    /// The header with its data, the functions and their `; run:` lines. Other directives describe the text that was read.
    pub fn to_text(&self) -> String {
        let is_kept = |line: &&str| Directive::parse(0, line).is_none_or(|directive| directive.keyword == "data");
        let mut text: String = self.header.split_inclusive('\n').filter(is_kept).collect();
        for (index, (function, directives)) in self.functions.iter().zip(&self.directives).enumerate() {
            let gap = if index == 0 { "" } else { "\n" };
            text.extend([gap, &print(function)]);
            let run_lines = directives.iter().filter(|directive| directive.topic == Topic::Run);
            text.extend(run_lines.map(|directive| format!("{directive}\n")));
        }
        within_limits(text)
    }

    /// Keeps the functions whose index `is_kept`, with their directives.
    pub fn retain(&mut self, is_kept: impl Fn(usize) -> bool) {
        fn retain<T>(list: &mut Vec<T>, is_kept: impl Fn(usize) -> bool) {
            let mut indices = 0..;
            list.retain(|_| indices.next().is_some_and(&is_kept));
        }
        retain(&mut self.functions, &is_kept);
        retain(&mut self.directives, &is_kept);
        retain(&mut self.lines, &is_kept);
    }

    /// `optimizer`, but knowing the read-only data that the file's `; data:` lines state.
    pub fn inform(&self, optimizer: &Optimizer) -> Result<Optimizer> {
        Ok(self.data()?.iter().fold(optimizer.clone(), |told, data| told.with_data(data.name.clone(), data.contents())))
    }

    pub(super) fn data(&self) -> Result<Vec<Data>> {
        let stated = self.header_directives.iter().filter(|directive| directive.keyword == "data");
        stated.map(|own| Data::parse(&own.text).map_err(|cause| self.error_at(own.line, cause))).collect()
    }

    pub(super) fn has_command(&self, command: &str) -> bool {
        self.commands.iter().any(|known| known == command)
    }

    pub(super) fn error_at(&self, line: usize, cause: impl Display) -> Error {
        anyhow!("{}:{line}: {cause}", self.name)
    }
}

/// Where the last line of `text` that opens a function starts.
fn start_of_function(text: &str) -> usize {
    let opening = text.split_inclusive('\n').rfind(|line| line.trim_start().starts_with("function"));
    opening.map_or(0, |line| line.as_ptr().addr() - text.as_ptr().addr())
}

fn targets(name: &str, spec: IsaSpec) -> Result<Vec<OwnedTargetIsa>> {
    match spec {
        IsaSpec::Some(mut targets) => {
            targets.sort_by_key(|isa| isa.triple().architecture != HOST.architecture);
            Ok(targets)
        }
        IsaSpec::None(flags) => {
            let host = cranelift_native::builder()
                .map_err(|cause| NoBackend(format!("{name} names no target, and this host is none: {cause}")))?;
            Ok(vec![host.finish(flags)?])
        }
    }
}

fn verify(function: &Function, details: &Details, isa: &dyn TargetIsa) -> Result<(), (usize, String)> {
    let first_line = details.location.line_number;
    let callees = function.dfg.ext_funcs.values().map(|callee| &callee.name);
    let symbols = function.global_values.values().filter_map(|global| match global {
        GlobalValueData::Symbol { name, .. } => Some(name),
        _ => None,
    });
    // The verifier lets these through, and printing the function would panic.
    for name in callees.chain(symbols) {
        if let ExternalName::User(name) = name
            && !function.params.user_named_funcs().is_valid(*name)
        {
            return Err((first_line, format!("`{name}` stands for no name; write it in the form `u0:1`")));
        }
    }
    let verdict = catch_panic(|| verify_function(function, isa))
        .map_err(|panic| (first_line, format!("Cranelift's verifier gave up on {}: {panic}", function.name)))?;
    let Some(error) = verdict.err().and_then(|errors| errors.0.into_iter().next()) else { return Ok(()) };
    let line = details.map.location(error.location).map_or(first_line, |location| location.line_number);
    Err(match error.context {
        Some(instruction) => (line, format!("{}, in `{instruction}`", error.message)),
        None => (line, error.message),
    })
}

/// A panic carries no line, so this looks for the shortest run of lines that still causes one.
fn line_of_panic(text: &str) -> usize {
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    1 + line_ends.partition_point(|end| catch_panic(|| parse_test(&text[..*end], ParseOptions::default())).is_ok())
}

fn explain_old_opcode(message: String) -> String {
    let Some(opcode) = message.strip_prefix("Unknown opcode: '").and_then(|rest| rest.strip_suffix('\'')) else {
        return message;
    };
    let replacement = match opcode {
        "stack_load" => "`stack_addr` and `load`".into(),
        "stack_store" => "`stack_addr` and `store`".into(),
        "dynamic_stack_load" => "`dynamic_stack_addr` and `load`".into(),
        "dynamic_stack_store" => "`dynamic_stack_addr` and `store`".into(),
        "global_value" => "`symbol_value`, or the `load` and `iadd` that compute the value".into(),
        "irsub_imm" => "`iconst` and `isub`, with the constant first".into(),
        "band_not" | "bor_not" | "bxor_not" => format!("`bnot` and `{}`", opcode.trim_end_matches("_not")),
        "brz" | "brnz" => "`brif`".into(),
        "bconst" => "`iconst.i8`".into(),
        "raw_bitcast" => "`bitcast`".into(),
        "iadd_imm" | "imul_imm" | "udiv_imm" | "sdiv_imm" | "urem_imm" | "srem_imm" | "band_imm" | "bor_imm"
        | "bxor_imm" | "rotl_imm" | "rotr_imm" | "ishl_imm" | "ushr_imm" | "sshr_imm" | "icmp_imm" => {
            format!("`iconst` and `{}`", opcode.trim_end_matches("_imm"))
        }
        _ => return format!("unknown opcode `{opcode}`"),
    };
    format!("`{opcode}` is an opcode of older Cranelift; in 0.135, write {replacement}")
}
