//! A JIT for a small stack language, which adopts the optimizer by wrapping its module.
//!
//! The front end is as simple as can be: variables and the operand stack all live in memory.
//!
//!     cargo run --example stack_jit -- 'n n * 1 +' 7

use anyhow::{Context as _, Result, bail, ensure};
use clif_rules::{OptimizingModule, Report};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, StackSlot, StackSlotData, StackSlotKind, Value};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

/// `n` is the argument, other letters start at zero, and `=x` pops into `x`.
const FIBONACCI: &str = "1 =b  while 0 n < do  a b +  b =a  =b  n 1 - =n  end  a";
const LETTERS: i32 = 26;
const MAX_DEPTH: i32 = 16;

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let source = arguments.next().unwrap_or_else(|| FIBONACCI.into());
    let (result, report) = run(&source, arguments.next().map_or(Ok(50), |word| word.parse())?)?;
    println!("{result}\n{report}");
    Ok(())
}

#[allow(unsafe_code, reason = "calls JIT code")]
fn run(source: &str, argument: i64) -> Result<(i64, Report)> {
    let jit = JITModule::new(JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names())?);
    let mut module = OptimizingModule::new(jit);

    let mut context = module.make_context();
    context.func.signature.params.push(AbiParam::new(I64));
    context.func.signature.returns.push(AbiParam::new(I64));
    let mut scratch = FunctionBuilderContext::new();
    let mut translator = Translator::new(FunctionBuilder::new(&mut context.func, &mut scratch));
    source.split_whitespace().try_for_each(|word| translator.word(word).with_context(|| format!("at `{word}`")))?;
    translator.finish()?.finalize(module.target_config());

    let id = module.declare_anonymous_function(&context.func.signature)?;
    module.define_function(id, &mut context)?;
    module.finalize_definitions()?;
    let code = module.get_finalized_function(id);
    // SAFETY: the function was compiled with this signature, and touches only its own frame.
    let function: extern "C" fn(i64) -> i64 = unsafe { std::mem::transmute(code) };
    Ok((function(argument), module.report().clone()))
}

struct Loop {
    test: Block,
    exit: Option<Block>,
    depth: i32,
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    /// The variables, then the operand stack.
    frame: StackSlot,
    depth: i32,
    loops: Vec<Loop>,
}

fn variable(word: &str) -> Option<i32> {
    match word.as_bytes() {
        [letter @ b'a'..=b'z'] => Some(i32::from(letter - b'a')),
        _ => None,
    }
}

impl<'a> Translator<'a> {
    fn new(mut builder: FunctionBuilder<'a>) -> Self {
        let bytes = 8 * (LETTERS + MAX_DEPTH) as u32;
        let frame = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, 3));
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let (argument, zero) = (builder.block_params(entry)[0], builder.ins().iconst(I64, 0));
        let mut translator = Self { builder, frame, depth: 0, loops: Vec::new() };
        for cell in 0..LETTERS {
            translator.store(cell, if Some(cell) == variable("n") { argument } else { zero });
        }
        translator
    }

    fn load(&mut self, cell: i32) -> Value {
        self.builder.ins().stack_load(I64, I64, self.frame, 8 * cell)
    }

    fn store(&mut self, cell: i32, value: Value) {
        self.builder.ins().stack_store(I64, value, self.frame, 8 * cell);
    }

    fn push(&mut self, value: Value) -> Result<()> {
        ensure!(self.depth < MAX_DEPTH, "the stack is full");
        self.store(LETTERS + self.depth, value);
        self.depth += 1;
        Ok(())
    }

    fn pop(&mut self) -> Result<Value> {
        ensure!(self.depth > 0, "the stack is empty");
        self.depth -= 1;
        Ok(self.load(LETTERS + self.depth))
    }

    fn word(&mut self, word: &str) -> Result<()> {
        if let Some(cell) = word.strip_prefix('=').and_then(variable) {
            let value = self.pop()?;
            self.store(cell, value);
            return Ok(());
        }
        let value = match (word, variable(word)) {
            ("while" | "do" | "end", _) => return self.control(word),
            ("+" | "-" | "*" | "<", _) => self.arithmetic(word)?,
            (_, Some(cell)) => self.load(cell),
            _ => self.builder.ins().iconst(I64, word.parse::<i64>().context("unknown word")?),
        };
        self.push(value)
    }

    fn arithmetic(&mut self, operator: &str) -> Result<Value> {
        let (right, left) = (self.pop()?, self.pop()?);
        Ok(match operator {
            "+" => self.builder.ins().iadd(left, right),
            "-" => self.builder.ins().isub(left, right),
            "*" => self.builder.ins().imul(left, right),
            _ => {
                let less = self.builder.ins().icmp(IntCC::SignedLessThan, left, right);
                self.builder.ins().uextend(I64, less)
            }
        })
    }

    fn control(&mut self, word: &str) -> Result<()> {
        if word == "while" {
            let test = self.builder.create_block();
            self.builder.ins().jump(test, &[]);
            self.builder.switch_to_block(test);
            self.loops.push(Loop { test, exit: None, depth: self.depth });
            return Ok(());
        }
        let Loop { test, exit, depth } = self.loops.pop().context("no loop is open")?;
        match (word, exit) {
            ("do", None) => {
                let (condition, body, exit) = (self.pop()?, self.builder.create_block(), self.builder.create_block());
                self.builder.ins().brif(condition, body, &[], exit, &[]);
                self.builder.switch_to_block(body);
                self.loops.push(Loop { test, exit: Some(exit), depth });
            }
            ("end", Some(exit)) => {
                self.builder.ins().jump(test, &[]);
                self.builder.switch_to_block(exit);
            }
            _ => bail!("a loop is `while TEST do BODY end`"),
        }
        ensure!(self.depth == depth, "a loop must leave the stack as deep as it was");
        Ok(())
    }

    fn finish(mut self) -> Result<FunctionBuilder<'a>> {
        ensure!(self.loops.is_empty(), "a loop has no `end`");
        let result = self.pop()?;
        self.builder.ins().return_(&[result]);
        self.builder.seal_all_blocks();
        Ok(self.builder)
    }
}

#[test]
fn computes_fibonacci_numbers_with_optimized_code() -> Result<()> {
    let (result, report) = run(FIBONACCI, 50)?;
    assert_eq!(result, 12_586_269_025);
    assert!(report.total() > 0);
    Ok(())
}
