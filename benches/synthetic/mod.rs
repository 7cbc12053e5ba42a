//! Generated functions for the compile-time benchmark: very small ones, and large ones of awkward shapes.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, Function, InstBuilder, JumpTableData, MemFlagsData, StackSlot, StackSlotData, StackSlotKind, Value,
};

const TINY_WITH_SLOTS: &str = "
function %tiny(i64, i64) -> i64 {
    ss0 = explicit_slot 8
    ss1 = explicit_slot 8
block0(v0: i64, v1: i64):
    v2 = stack_addr.i64 ss0
    v3 = stack_addr.i64 ss1
    store notrap v0, v2
    store notrap v1, v3
    v4 = load.i64 notrap v2
    v5 = load.i64 notrap v4+OFFSET
    v6 = load.i64 notrap v3
    v7 = icmp TEST v5, v6
    brif v7, block1, block2
block1:
    v8 = load.i64 notrap v3
    v9 = iconst.i64 NUMBER
    v10 = OPERATION v8, v9
    store notrap v10, v3
    jump block2
block2:
    v11 = load.i64 notrap v2
    v12 = load.i64 notrap v3
    store notrap v12, v11+8
    v13 = load.i64 notrap v3
    v14 = iadd v13, v12
    return v14
}";

const TINY_IN_SSA: &str = "
function %tiny(i64, i64) -> i64 {
    fn0 = %helper(i64, i64) -> i64
block0(v0: i64, v1: i64):
    v2 = load.i64 notrap v0+OFFSET
    v3 = icmp TEST v2, v1
    brif v3, block1, block2
block1:
    v4 = load.i64 notrap v0
    v5 = iconst.i64 3
    v6 = ishl v1, v5
    v7 = iadd v4, v6
    v8 = load.i64 notrap v7
    v9 = iconst.i64 NUMBER
    v10 = OPERATION v8, v9
    store notrap v10, v7
    jump block3(v10)
block2:
    v11 = call fn0(v0, v1)
    jump block3(v11)
block3(v12: i64):
    v13 = load.i64 notrap v0+8
    v14 = iconst.i64 1
    v15 = iadd v13, v14
    store notrap v15, v0+8
    v16 = bxor v12, v15
    return v16
}";

/// Many functions of 20 instructions, in cbench's shape `slots` or `ssa`.
pub fn tiny(shape: &str) -> anyhow::Result<Vec<Function>> {
    let template = match shape {
        "slots" => TINY_WITH_SLOTS,
        "ssa" => TINY_IN_SSA,
        _ => return Ok(Vec::new()),
    };
    let variant = |number: usize| {
        template
            .replace("OFFSET", &(number % 7 * 8).to_string())
            .replace("TEST", ["eq", "slt", "ugt"][number % 3])
            .replace("NUMBER", &number.to_string())
            .replace("OPERATION", ["iadd", "imul", "bxor", "band", "isub"][number % 5])
    };
    Ok(cranelift_reader::parse_functions(&(0..1000).map(variant).collect::<String>())?)
}

/// Appends instructions until the function has about the given number.
pub type Body = fn(&mut Emitter<'_>, usize);

/// The shapes that make a dataflow solver quadratic.
pub const LARGE: [(&str, Body); 5] = [
    ("block", long_block),
    ("diamonds", diamonds),
    ("loops", loop_nest),
    ("table", jump_table),
    ("many-slots", many_slots),
];

/// A function of about `size` instructions, which takes a pointer and returns the sum of its locals.
pub fn large(body: Body, size: usize) -> Function {
    let mut func = Function::new();
    func.signature.params.push(AbiParam::new(I64));
    func.signature.returns.push(AbiParam::new(I64));
    let entry = func.dfg.make_block();
    let pointer = func.dfg.append_block_param(entry, I64);
    let mut emitter = Emitter { cursor: FuncCursor::new(&mut func), pointer, locals: Vec::new(), statements: 0 };
    emitter.cursor.insert_block(entry);
    (0..8).for_each(|_| emitter.add_local());
    body(&mut emitter, size);
    let mut sum = pointer;
    for local in 0..emitter.locals.len() {
        let value = emitter.read(local);
        sum = emitter.cursor.ins().iadd(sum, value);
    }
    emitter.cursor.ins().return_(&[sum]);
    func
}

/// Emits code as a simple front end does, with every local in a slot.
pub struct Emitter<'a> {
    cursor: FuncCursor<'a>,
    pointer: Value,
    locals: Vec<StackSlot>,
    statements: usize,
}

impl Emitter<'_> {
    fn size(&self) -> usize {
        self.cursor.func.dfg.num_insts()
    }

    fn blocks<const N: usize>(&mut self) -> [Block; N] {
        std::array::from_fn(|_| self.cursor.func.dfg.make_block())
    }

    fn add_local(&mut self) {
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3);
        self.locals.push(self.cursor.func.create_sized_stack_slot(slot));
        let value = self.field(self.locals.len());
        self.write(self.locals.len() - 1, value);
    }

    fn field(&mut self, number: usize) -> Value {
        self.cursor.ins().load(I64, MemFlagsData::trusted(), self.pointer, (number % 64 * 8) as i32)
    }

    fn read(&mut self, local: usize) -> Value {
        self.cursor.ins().stack_load(I64, I64, self.locals[local % self.locals.len()], 0)
    }

    fn write(&mut self, local: usize, value: Value) {
        self.cursor.ins().stack_store(I64, value, self.locals[local % self.locals.len()], 0);
    }

    /// `a = b + pointer[i]`, which now and then also goes to `pointer[j]`.
    fn statement(&mut self) {
        self.statements += 1;
        let number = self.statements;
        let (local, field) = (self.read(number * 5 + 1), self.field(number * 7));
        let sum = self.cursor.ins().iadd(local, field);
        self.write(number * 3, sum);
        if number.is_multiple_of(3) {
            self.cursor.ins().store(MemFlagsData::trusted(), sum, self.pointer, (number % 61 * 8) as i32);
        }
    }

    fn branch(&mut self, taken: Block, other: Block) {
        let (left, right) = (self.read(self.statements), self.field(self.statements));
        let less = self.cursor.ins().icmp(IntCC::SignedLessThan, left, right);
        self.cursor.ins().brif(less, taken, &[], other, &[]);
    }

    fn arm(&mut self, block: Block, next: Block) {
        self.cursor.insert_block(block);
        self.statement();
        self.cursor.ins().jump(next, &[]);
    }

    fn diamond(&mut self) {
        let [left, right, join] = self.blocks();
        self.branch(left, right);
        self.arm(left, join);
        self.arm(right, join);
        self.cursor.insert_block(join);
    }
}

fn long_block(emitter: &mut Emitter<'_>, size: usize) {
    while emitter.size() < size {
        emitter.statement();
    }
}

fn diamonds(emitter: &mut Emitter<'_>, size: usize) {
    while emitter.size() < size {
        emitter.diamond();
    }
}

/// One nest of `while` loops, whose depth grows with the size.
fn loop_nest(emitter: &mut Emitter<'_>, size: usize) {
    const TO_CLOSE_A_LOOP: usize = 7;
    let mut open = Vec::new();
    while emitter.size() + open.len() * TO_CLOSE_A_LOOP < size {
        let [header, body, exit] = emitter.blocks();
        emitter.cursor.ins().jump(header, &[]);
        emitter.cursor.insert_block(header);
        emitter.branch(body, exit);
        emitter.cursor.insert_block(body);
        emitter.statement();
        open.push((header, exit));
    }
    for (header, exit) in open.into_iter().rev() {
        emitter.statement();
        emitter.cursor.ins().jump(header, &[]);
        emitter.cursor.insert_block(exit);
    }
}

/// An interpreter's loop around one `br_table`.
fn jump_table(emitter: &mut Emitter<'_>, size: usize) {
    let [dispatch, exit] = emitter.blocks();
    emitter.cursor.ins().jump(dispatch, &[]);
    let mut arms = Vec::new();
    while emitter.size() < size {
        let [arm] = emitter.blocks();
        emitter.arm(arm, dispatch);
        arms.push(emitter.cursor.func.dfg.block_call(arm, &[]));
    }
    emitter.cursor.insert_block(dispatch);
    let opcode = emitter.read(0);
    let index = emitter.cursor.ins().ireduce(I32, opcode);
    let default = emitter.cursor.func.dfg.block_call(exit, &[]);
    let table = emitter.cursor.func.create_jump_table(JumpTableData::new(default, &arms));
    emitter.cursor.ins().br_table(index, table);
    emitter.cursor.insert_block(exit);
}

/// A slot for every 25 instructions, each live across the whole chain of diamonds.
fn many_slots(emitter: &mut Emitter<'_>, size: usize) {
    const TO_SUM_A_LOCAL: usize = 3;
    (0..size / 25).for_each(|_| emitter.add_local());
    diamonds(emitter, size.saturating_sub(emitter.locals.len() * TO_SUM_A_LOCAL));
}
