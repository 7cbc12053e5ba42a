//! Turns a recipe into functions, with cranelift-frontend.
//!
//! Every routine has the signature `(mem, p, q, nullable, a, b, c) -> digest`. `p` and `q` point to 32 written bytes
//! each, which may overlap. `nullable` is like them or null. Addresses never flow into integers that are observed,
//! since those of slots differ from build to build.

mod calls;
mod checks;
mod control;
mod endless;
mod fixtures;
mod hoisting;
mod libcalls;
mod memory;
mod regions;
mod values;
mod words;

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{
    AbiParam, ArgumentPurpose, Block, FuncRef, Function, Inst, InstBuilder, InstructionData, MemFlagsData, Opcode,
    Signature, SourceLoc, StackSlot, StackSlotData, StackSlotKind, Type, UserFuncName, Value,
};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use fastrand::Rng;

pub(in crate::filetest) use self::fixtures::TABLE;
use super::recipe::{Kind, Recipe, Step};
use super::tester::Program;
use crate::filetest::counterexample::{boundary_bits, value_from_bits};
use crate::filetest::jit::{BUFFER, Call, GLANCE};
use crate::model::instructions;

const CALLS: usize = 6;
const PARAMETERS: [Type; 7] = [I64, I64, I64, I64, I64, I32, I8];

/// The variables: the integers that steps compute with, then a pointer like `p`, then the digest.
const VARIABLES: [Type; 8] = [I64, I64, I32, I32, I16, I8, I64, I64];
const INTEGERS: usize = 6;
const POINTER: usize = 6;
const DIGEST: usize = 7;

impl Recipe {
    /// The functions for `isa`, and some calls of the entry.
    pub fn program(&self, isa: &dyn TargetIsa) -> Program {
        let mut rng = Rng::with_seed(self.call_seed);
        let calls = (0..CALLS).map(|_| random_call(&mut rng)).collect();
        Program { functions: emit(self, isa), calls, may_spin: self.may_spin() }
    }
}

/// The routines of `recipe` that the entry can reach, the entry first.
pub(super) fn emit(recipe: &Recipe, isa: &dyn TargetIsa) -> Vec<Function> {
    let call_conv = if recipe.tail_calls { CallConv::Tail } else { isa.default_call_conv() };
    let (mut params, returns) = (PARAMETERS.map(AbiParam::new).to_vec(), vec![AbiParam::new(I64)]);
    if recipe.limits_stack {
        params[0].purpose = ArgumentPurpose::VMContext;
    }
    let signature = Signature { params, returns, call_conv };
    let (mut functions, mut context) = (Vec::new(), FunctionBuilderContext::new());
    let mut is_called = vec![false; recipe.routines.len()];
    for (index, routine) in recipe.routines.iter().enumerate() {
        if index > 0 && !is_called[index] {
            continue;
        }
        let mut function =
            Function::with_name_signature(UserFuncName::testcase(routine_name(index)), signature.clone());
        let mut emitter = Emitter::new(
            FunctionBuilder::new(&mut function, &mut context),
            recipe,
            index,
            &mut is_called,
            isa.default_call_conv(),
        );
        let body = emitter.builder.create_block();
        emitter.builder.switch_to_block(body);
        emitter.steps(&routine.steps);
        emitter.return_digest();
        emitter.prologue(body);
        emitter.builder.seal_all_blocks();
        emitter.builder.finalize(isa.frontend_config());
        if recipe.locates_traps {
            locate_traps(&mut function, index);
        }
        functions.push(function);
    }
    fixtures::append_called(&mut functions, call_conv);
    functions
}

/// The source location with this number in `routine`. They are even, since Cranelift cannot store the one just below
/// a function's first.
fn location(routine: usize, number: u32) -> SourceLoc {
    SourceLoc::new((routine as u32) << 12 | number << 1)
}

/// Numbers the instructions that may trap, in the upper half of the routine's locations. The lower is for marks.
fn locate_traps(function: &mut Function, routine: usize) {
    let may_trap = |inst: &Inst| match function.dfg.insts[*inst] {
        InstructionData::Load { flags, .. } | InstructionData::Store { flags, .. } => {
            !function.dfg.mem_flags[flags].notrap()
        }
        data => data.opcode().can_trap(),
    };
    let unmarked = instructions(function).filter(may_trap).filter(|inst| function.srcloc(*inst).is_default());
    for (number, inst) in (0x400..).zip(unmarked.collect::<Vec<_>>()) {
        function.set_srcloc(inst, location(routine, number));
    }
}

/// A call of the entry.
fn random_call(rng: &mut Rng) -> Call {
    let mut pointer = || BUFFER.start as i64 + memory::PLAIN_START + [0, 0, 0, 8, 8, 4, 1, 16, 64][rng.usize(..9)];
    let (p, q, other) = (pointer(), pointer(), pointer());
    let pointers = [BUFFER.start as i64, p, q, if rng.u8(..5) == 0 { 0 } else { other }].map(DataValue::I64);
    let integers = PARAMETERS[pointers.len()..].iter().map(|ty| value_from_bits(*ty, boundary_bits(*ty, rng)));
    Call::new(0, pointers.into_iter().chain(integers).collect(), GLANCE)
}

fn routine_name(index: usize) -> String {
    if index == 0 { "entry".into() } else { format!("helper{index}") }
}

/// Where a variable lives: in SSA values, or in a slot as at `-O0`.
#[derive(Clone, Copy)]
enum Home {
    Ssa(Variable),
    Slot(StackSlot, Type),
}

#[derive(Clone, Copy)]
struct Parameters {
    mem: Value,
    p: Value,
    q: Value,
    nullable: Value,
    integers: [Value; 3],
}

/// A loop that the current step is in.
#[derive(Clone, Copy)]
struct Loop {
    counter: Home,
    /// The counter is below this.
    bound: Value,
    /// An invariant division, for the steps that divide.
    division: Option<(Opcode, Value, Value)>,
    next: Block,
    exit: Block,
}

struct Emitter<'a> {
    builder: FunctionBuilder<'a>,
    recipe: &'a Recipe,
    routine: usize,
    is_called: &'a mut [bool],
    /// How libcalls are called.
    native: CallConv,
    /// The details of the current step.
    rng: Rng,
    parameters: Parameters,
    // These come into being when first used, and the prologue sets only those, so that shrunk cases are short.
    variables: [Option<Home>; VARIABLES.len()],
    structs: [Option<StackSlot>; memory::STRUCTS],
    uses_escape_cell: bool,
    callees: Vec<(String, FuncRef)>,
    loops: Vec<Loop>,
    nullable_is_checked: bool,
    marks: u32,
}

impl<'a> Emitter<'a> {
    fn new(
        mut builder: FunctionBuilder<'a>,
        recipe: &'a Recipe,
        routine: usize,
        is_called: &'a mut [bool],
        native: CallConv,
    ) -> Self {
        let entry = builder.create_block();
        builder.func.layout.append_block(entry);
        builder.append_block_params_for_function_params(entry);
        let [mem, p, q, nullable, integers @ ..]: [Value; PARAMETERS.len()] =
            builder.block_params(entry).try_into().expect("the signature has these parameters");
        Emitter {
            builder,
            recipe,
            routine,
            is_called,
            native,
            rng: Rng::with_seed(0),
            parameters: Parameters { mem, p, q, nullable, integers },
            variables: Default::default(),
            structs: Default::default(),
            uses_escape_cell: false,
            callees: Vec::new(),
            loops: Vec::new(),
            nullable_is_checked: false,
            marks: 0,
        }
    }

    fn steps(&mut self, steps: &[Step]) {
        for step in steps {
            let outer = std::mem::replace(&mut self.rng, Rng::with_seed(step.seed));
            self.step(step.kind, &step.bodies);
            self.rng = outer;
        }
    }

    fn step(&mut self, kind: Kind, bodies: &[Vec<Step>]) {
        match kind {
            Kind::Compute => self.compute(),
            Kind::ConstantChain => self.constant_chain(),
            Kind::SetConstant => self.set_constant(),
            Kind::Divide => self.divide(),
            Kind::Select => self.select(),
            Kind::Float => self.float(),
            Kind::Observe => self.observe(),
            Kind::Check => self.check(),
            Kind::Idiom => self.idiom(),
            Kind::Load => self.load(),
            Kind::Store => self.store(),
            Kind::Update => self.update(),
            Kind::CopyStruct => self.copy_struct(),
            Kind::MoveBytes => self.move_bytes(),
            Kind::CopyChain => self.copy_chain(),
            Kind::LongCopies => self.long_copies(),
            Kind::ReadTable => self.read_table(),
            Kind::CallFixture => self.call_fixture(),
            Kind::EscapeLate => self.escape_late(),
            Kind::RoundTwice => self.round_twice(),
            Kind::SetPointer => self.set_pointer(),
            Kind::Escape => self.escape(),
            Kind::Atomic => self.atomic(),
            Kind::GuardedLoad => self.guarded_load(),
            Kind::MovableLoad => self.movable_load(),
            Kind::StoreNeighbours => self.store_neighbours(),
            Kind::TrapOnBothArms => self.trap_on_both_arms(),
            Kind::Spin => self.spin(),
            Kind::CallOutside => self.call_outside(),
            Kind::Safepoint => self.safepoint(),
            Kind::CallRoutine => self.call_routine(),
            Kind::TwinEdges => self.twin_edges(),
            Kind::Break => self.break_(),
            Kind::Leave => self.leave(&bodies[0]),
            Kind::AccessTwice => self.access_twice(&bodies[0]),
            Kind::NullCheck => self.null_check(&bodies[0]),
            Kind::SetOnOnePath => self.set_on_one_path(&bodies[0]),
            Kind::CountedLoop => self.counted_loop(&bodies[0]),
            Kind::LoopThroughMemory => self.loop_through_memory(&bodies[0]),
            Kind::DeadEnd => self.dead_end(&bodies[0]),
            Kind::TryCall => self.try_call(&bodies[0]),
            Kind::IfElse => self.if_else(bodies),
            Kind::IrreducibleLoop => self.irreducible_loop(bodies),
            Kind::Switch => self.switch(bodies),
            Kind::FlagThenBranch => self.flag_then_branch(bodies),
        }
    }

    /// Fills the entry block, last of all.
    fn prologue(&mut self, body: Block) {
        let entry = self.builder.func.layout.entry_block().expect("`new` has placed it");
        self.builder.switch_to_block(entry);
        for (index, home) in self.variables.into_iter().enumerate() {
            let Some(home) = home else { continue };
            self.rng = self.habit("initial value", index);
            let value = match index {
                POINTER => self.parameters.p,
                DIGEST => self.iconst(I64, 0),
                _ if self.one_in(4) => self.constant(VARIABLES[index]),
                _ => self.convert(self.parameters.integers[index / 2], VARIABLES[index]),
            };
            self.write(home, value);
        }
        self.initialize_memory();
        self.set_up_stack_limit();
        if self.habit("symbol", 0).u8(..16) == 0 {
            self.declare_symbol();
        }
        self.builder.ins().jump(body, &[]);
    }

    fn return_digest(&mut self) {
        let digest = self.get(DIGEST);
        self.builder.ins().return_(&[digest]);
    }

    /// Random choices that are the same throughout the routine, for the same `subject` and `index`.
    fn habit(&self, subject: &str, index: usize) -> Rng {
        let mix = |seed: u64, byte: u8| Rng::with_seed(seed ^ u64::from(byte)).u64(..);
        Rng::with_seed(subject.bytes().chain([index as u8]).fold(self.recipe.routines[self.routine].seed, mix))
    }

    /// Most often makes the choices of `choose` as one of a few habits, so that different steps meet.
    fn habitually<T>(&mut self, subject: &str, choose: impl FnOnce(&mut Self) -> T) -> T {
        let habits = self.habit(subject, usize::MAX).usize(1..5);
        let index = self.rng.usize(..habits);
        let choices = if self.one_in(6) { self.rng.fork() } else { self.habit(subject, index) };
        let outer = std::mem::replace(&mut self.rng, choices);
        let chosen = choose(self);
        self.rng = outer;
        chosen
    }

    fn one_in(&mut self, chances: u8) -> bool {
        self.rng.u8(..chances) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// Gives the instructions that `emit` adds a source location of their own, by which to find them again.
    fn marked<T>(&mut self, emit: impl FnOnce(&mut FunctionBuilder) -> T) -> T {
        self.marks += 1;
        self.builder.set_srcloc(location(self.routine, self.marks));
        let emitted = emit(&mut self.builder);
        self.builder.set_srcloc(SourceLoc::default());
        emitted
    }

    fn new_slot(&mut self, bytes: u32) -> StackSlot {
        let align_shift = bytes.min(16).ilog2() as u8;
        self.builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, bytes, align_shift))
    }

    /// Writes `value` to a slot of its own. Such a store hides earlier ones from Cranelift, until the optimizer deletes it.
    fn spill(&mut self, value: Value) -> Home {
        let ty = self.type_of(value);
        let home = Home::Slot(self.new_slot(ty.bytes()), ty);
        self.write(home, value);
        home
    }

    fn new_home(&mut self, ty: Type, index: usize) -> Home {
        let share_in_slots = [0, 0, 1, 4][self.habit("style", 0).usize(..4)];
        if self.habit("home", index).u8(..4) < share_in_slots {
            Home::Slot(self.new_slot(ty.bytes()), ty)
        } else {
            Home::Ssa(self.builder.declare_var(ty))
        }
    }

    fn home(&mut self, variable: usize) -> Home {
        let home = self.variables[variable].unwrap_or_else(|| self.new_home(VARIABLES[variable], variable));
        *self.variables[variable].insert(home)
    }

    fn read(&mut self, home: Home) -> Value {
        match home {
            Home::Ssa(variable) => self.builder.use_var(variable),
            Home::Slot(slot, ty) => {
                let address = self.builder.ins().stack_addr(I64, slot, 0);
                self.builder.ins().load(ty, MemFlagsData::trusted(), address, 0)
            }
        }
    }

    fn write(&mut self, home: Home, value: Value) {
        match home {
            Home::Ssa(variable) => self.builder.def_var(variable, value),
            Home::Slot(slot, _) => {
                let address = self.builder.ins().stack_addr(I64, slot, 0);
                self.builder.ins().store(MemFlagsData::trusted(), value, address, 0);
            }
        }
    }

    fn get(&mut self, variable: usize) -> Value {
        let home = self.home(variable);
        self.read(home)
    }

    fn set(&mut self, variable: usize, value: Value) {
        let (home, value) = (self.home(variable), self.convert(value, VARIABLES[variable]));
        self.write(home, value);
    }

    fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }
}
