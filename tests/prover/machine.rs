//! Random programs in a small part of CLIF, and an interpreter that records all that each statement does.

use std::collections::{HashMap, HashSet};
use std::fmt;

use fastrand::Rng;

pub const SLOT_SIZE: u64 = 16;
const HEAP: u64 = 0x1000;
const BLOCKS: usize = 5;

pub fn slot_start(slot: u64) -> u64 {
    0x10_0000 * (slot + 1)
}

/// Numbers are those of values, but for constants, slots, offsets and sizes.
#[derive(Clone, Copy)]
enum Statement {
    Constant(u64),
    SlotAddress(u64),
    Add(usize, usize),
    Divide(usize, usize),
    Load { address: usize, offset: u64, size: u64 },
    Store { value: usize, address: usize, offset: u64, size: u64 },
    Call(usize),
    TrapIfZero(usize),
}

struct Block {
    param: usize,
    /// Each with the value that it defines, if it defines one.
    statements: Vec<(usize, Statement)>,
    /// None returns, one jumps, two are a `brif`, and three a `br_table` on the function's `i32`.
    edges: Vec<(usize, usize)>,
    tested: usize,
}

pub struct Program(Vec<Block>);

#[derive(Default)]
pub struct Step {
    /// As `clif-rules query` prints it.
    pub statement: String,
    pub before: HashMap<String, u64>,
    pub after: HashMap<String, u64>,
    pub used: Vec<String>,
    pub read: Vec<u64>,
    pub written: Vec<u64>,
    pub traps: bool,
    pub leaves: bool,
}

impl Statement {
    fn text(self, result: usize) -> String {
        let at = |address, offset| if offset == 0 { format!("v{address}") } else { format!("v{address}+{offset}") };
        match self {
            Statement::Constant(number) => format!("v{result} = iconst.i64 {number}"),
            Statement::SlotAddress(slot) => format!("v{result} = stack_addr.i64 ss{slot}"),
            Statement::Add(a, b) => format!("v{result} = iadd v{a}, v{b}"),
            Statement::Divide(a, b) => format!("v{result} = udiv v{a}, v{b}"),
            Statement::Load { address, offset, size: 8 } => format!("v{result} = load.i64 {}", at(address, offset)),
            Statement::Load { address, offset, .. } => format!("v{result} = uload8.i64 {}", at(address, offset)),
            Statement::Store { value, address, offset, size: 8 } => format!("store v{value}, {}", at(address, offset)),
            Statement::Store { value, address, offset, .. } => format!("istore16 v{value}, {}", at(address, offset)),
            Statement::Call(argument) => format!("call fn0(v{argument})"),
            Statement::TrapIfZero(tested) => format!("trapz v{tested}, user1"),
        }
    }
}

impl Block {
    fn last(&self) -> String {
        let edges: Vec<_> = self.edges.iter().map(|(block, argument)| format!("block{block}(v{argument})")).collect();
        match &edges[..] {
            [] => format!("return v{}", self.tested),
            [only] => format!("jump {only}"),
            [yes, no] => format!("brif v{}, {yes}, {no}", self.tested),
            [default, arms @ ..] => format!("br_table v2, {default}, [{}]", arms.join(", ")),
        }
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "function %f(i64, i64, i32) -> i64 {{\nss0 = explicit_slot 16\nss1 = explicit_slot 16\nfn0 = %g(i64)"
        )?;
        for (number, block) in self.0.iter().enumerate() {
            match number {
                0 => writeln!(f, "block0(v0: i64, v1: i64, v2: i32):")?,
                _ => writeln!(f, "block{number}(v{}: i64):", block.param)?,
            }
            block.statements.iter().try_for_each(|(result, statement)| writeln!(f, "{}", statement.text(*result)))?;
            writeln!(f, "{}", block.last())?;
        }
        write!(f, "}}")
    }
}

impl Program {
    pub fn random(rng: &mut Rng) -> Program {
        let (mut blocks, mut outer, mut count) = (Vec::new(), vec![0, 1], 3);
        for number in 0..BLOCKS {
            let (param, mut scope, mut statements) = (count, outer.clone(), Vec::new());
            scope.extend((number > 0).then_some(param));
            for result in param + 1..param + 7 {
                let [a, b] = [(); 2].map(|()| scope[rng.usize(..scope.len())]);
                let (offset, is_wide) = (rng.u64(..5) * 2, rng.bool());
                let statement = match rng.u8(..16) {
                    _ if result < 6 => Statement::SlotAddress(result as u64 - 4),
                    0 => Statement::Constant(rng.u64(..3) * 4),
                    1 | 2 => Statement::Add(a, b),
                    3 => Statement::Divide(a, b),
                    4 => Statement::Call(a),
                    5 => Statement::TrapIfZero(a),
                    6..11 => {
                        Statement::Load { address: outer[a % outer.len()], offset, size: if is_wide { 8 } else { 1 } }
                    }
                    _ => Statement::Store { value: b, address: a, offset, size: if is_wide { 8 } else { 2 } },
                };
                let defines =
                    !matches!(statement, Statement::Store { .. } | Statement::Call(_) | Statement::TrapIfZero(_));
                // Most slot addresses are only loaded from, so that some slots stay private.
                scope.extend((defines && (result >= 6 || rng.bool())).then_some(result));
                outer.extend((defines && number == 0).then_some(result));
                statements.push((result, statement));
            }
            count += 7;
            let mut targets: Vec<_> = (1..BLOCKS).collect();
            rng.shuffle(&mut targets);
            let edges = targets[..rng.usize(usize::from(number == 0)..4)]
                .iter()
                .map(|to| (*to, scope[rng.usize(..scope.len())]));
            blocks.push(Block { param, statements, edges: edges.collect(), tested: scope[scope.len() - 1] });
        }
        Program(blocks)
    }

    pub fn run(&self, rng: &mut Rng) -> Vec<Step> {
        let mut machine = Machine::default();
        let arguments = [HEAP + rng.u64(..3) * 4, [0, HEAP, HEAP + 2][rng.usize(..3)], rng.u64(..4)];
        machine
            .step("entry".into(), &[], |machine, _| (0..).zip(arguments).for_each(|(at, bits)| machine.set(at, bits)));
        let mut number = 0;
        while machine.steps.len() < 60 {
            let block = &self.0[number];
            for &(result, statement) in &block.statements {
                machine.execute(format!("block{number}: {}", statement.text(result)), result, statement);
                if machine.steps.last().is_some_and(|step| step.traps) || machine.is_undefined {
                    machine.steps.truncate(machine.steps.len() - usize::from(machine.is_undefined));
                    return machine.steps;
                }
            }
            let (tested, taken) = match block.edges.len() {
                0 => (vec![block.tested], 0),
                1 => (Vec::new(), 0),
                2 => (vec![block.tested], usize::from(machine.get(block.tested) == 0)),
                _ => (vec![2], [1, 2, 0, 0][machine.get(2) as usize]),
            };
            machine.step(format!("block{number}: {}", block.last()), &tested, |_, step| {
                step.leaves = block.edges.is_empty()
            });
            let Some(&(target, argument)) = block.edges.get(taken) else { break };
            machine.step(format!("block{number}: edge to block{target}"), &[], |_, _| {});
            machine.step(format!("block{number}: pass block{target}(v{argument})"), &[argument], |machine, _| {
                machine.set(self.0[target].param, machine.get(argument));
            });
            number = target;
        }
        machine.steps
    }
}

#[derive(Default)]
struct Machine {
    values: HashMap<String, u64>,
    memory: HashMap<u64, u8>,
    /// The slots whose address a callee could know.
    leaked: HashSet<u64>,
    steps: Vec<Step>,
    /// An access has left its slot, or reached one by a forged address. Nothing is promised of such a run.
    is_undefined: bool,
}

fn slot_at(address: u64) -> Option<u64> {
    (0..2).find(|slot| address.wrapping_sub(slot_start(*slot)) < SLOT_SIZE)
}

impl Machine {
    fn get(&self, value: usize) -> u64 {
        self.values[&format!("v{value}")]
    }

    fn set(&mut self, value: usize, bits: u64) {
        self.values.insert(format!("v{value}"), bits);
    }

    fn step(&mut self, statement: String, used: &[usize], effect: impl FnOnce(&mut Machine, &mut Step)) {
        let used = used.iter().map(|value| format!("v{value}")).collect();
        let mut step = Step { statement, before: self.values.clone(), used, ..Step::default() };
        effect(self, &mut step);
        self.steps.push(Step { after: self.values.clone(), ..step });
    }

    /// No bytes if the access faults.
    fn reach(&mut self, address: usize, offset: u64, size: u64) -> Vec<u64> {
        let bytes: Vec<_> = (0..size).map(|index| self.get(address).wrapping_add(offset + index)).collect();
        let is_mapped = bytes.iter().all(|byte| slot_at(*byte).is_some() || (HEAP..HEAP + 64).contains(byte));
        self.is_undefined |= !is_mapped && slot_at(self.get(address)).is_some();
        if is_mapped { bytes } else { Vec::new() }
    }

    fn execute(&mut self, text: String, result: usize, statement: Statement) {
        match statement {
            Statement::Constant(bits) => self.step(text, &[], |machine, _| machine.set(result, bits)),
            Statement::SlotAddress(slot) => self.step(text, &[], |machine, _| machine.set(result, slot_start(slot))),
            Statement::Add(a, b) => self.step(text, &[a, b], |machine, _| {
                machine.is_undefined |= [a, b].iter().all(|side| slot_at(machine.get(*side)).is_some());
                machine.set(result, machine.get(a).wrapping_add(machine.get(b)));
            }),
            Statement::Divide(a, b) => {
                self.step(text, &[a, b], |machine, step| match machine.get(a).checked_div(machine.get(b)) {
                    Some(quotient) => machine.set(result, quotient),
                    None => step.traps = true,
                })
            }
            Statement::TrapIfZero(tested) => {
                self.step(text, &[tested], |machine, step| step.traps = machine.get(tested) == 0)
            }
            Statement::Load { address, offset, size } => self.step(text, &[address], |machine, step| {
                step.read = machine.reach(address, offset, size);
                step.traps = step.read.is_empty();
                let byte = |at: &u64| u64::from(machine.memory.get(at).copied().unwrap_or(0));
                let bits = step.read.iter().rfold(0, |high, at| high << 8 | byte(at));
                if !step.traps {
                    machine.set(result, bits);
                }
            }),
            Statement::Store { value, address, offset, size } => self.step(text, &[value, address], |machine, step| {
                step.written = machine.reach(address, offset, size);
                step.traps = step.written.is_empty();
                machine.leaked.extend(slot_at(machine.get(value)));
                machine.memory.extend(step.written.iter().copied().zip(machine.get(value).to_le_bytes()));
            }),
            // The callee reads and clears all that it could know of.
            Statement::Call(argument) => self.step(text, &[argument], |machine, step| {
                machine.leaked.extend(slot_at(machine.get(argument)));
                let slots = machine.leaked.iter().flat_map(|slot| slot_start(*slot)..slot_start(*slot) + SLOT_SIZE);
                step.read = slots.chain(HEAP..HEAP + 64).collect();
                step.written = step.read.clone();
                machine.memory.extend(step.written.iter().map(|byte| (*byte, 0)));
            }),
        }
    }
}
