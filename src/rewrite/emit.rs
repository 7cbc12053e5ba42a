//! Builds the instructions that edits ask for.

use cranelift_codegen::ir::immediates::{Ieee16, Ieee32, Ieee64};
use cranelift_codegen::ir::instructions::{InstructionData as Data, InstructionFormat as Format};
use cranelift_codegen::ir::{
    BlockCall, Endianness, ExtFuncData, ExternalName, FuncRef, Function, Inst, MemFlags, MemFlagsData, Opcode, Type,
    UserFuncName, Value, ValueList, types,
};

use crate::logic::Node;
use crate::model::release::{self, Promises};
use crate::model::{Datum, Location, Model, Root, View, truncate};
use crate::search::{Edits, NewInstruction, Operation};

#[derive(Clone, Copy)]
pub(super) struct Insertion {
    pub before: Inst,
    /// The instruction whose source location new ones take.
    pub source: Inst,
}

pub(super) struct Emitter<'e> {
    pub func: &'e mut Function,
    pub model: &'e mut Model,
    pub fresh: &'e mut [Option<Value>],
    pub insertion: Insertion,
    /// The node that new values count as defined at.
    pub node: Node,
    /// The last instruction other than a constant. The model has room for one, in place of the one that it replaces.
    pub last: Option<Inst>,
}

pub(super) fn constant_at_entry(func: &mut Function, model: &mut Model, ty: Type, bits: u64) -> Value {
    let first = super::first_instruction(func);
    let insertion = Insertion { before: first, source: first };
    let mut emitter = Emitter { func, model, fresh: &mut [], insertion, node: 0, last: None };
    let constant = emitter.constant(ty, bits);
    model.stale |= emitter.last.is_some();
    constant
}

impl Emitter<'_> {
    /// Gives the value that the operation replaces, if any.
    pub fn run(&mut self, edits: &Edits, operation: &Operation) -> Option<Value> {
        let (inst, first) = match operation {
            Operation::Replace(old, new) => {
                let new = self.value(*new);
                self.model.replace(*old, new);
                return Some(*old);
            }
            Operation::Emit { index, first } => {
                let new = &edits.instructions[*index as usize];
                let data = self.data(new);
                (self.insert(data, new.control), *first)
            }
            Operation::Repeat { inst, first } => {
                let twin = self.insert(self.func.dfg.insts[*inst], self.func.dfg.ctrl_typevar(*inst));
                self.func.dfg.map_inst_values(twin, |value| self.model.current(value));
                (twin, *first)
            }
            Operation::Call { inst, callee, first } => {
                let given: Vec<_> =
                    self.func.dfg.inst_args(*inst)[1..].iter().map(|arg| self.model.current(*arg)).collect();
                let callee = callee.unwrap_or_else(|| self.declare_listed(*inst));
                let call = self.call(callee, &given);
                (self.insert(call, types::INVALID), *first)
            }
            Operation::Construct(_) => return None,
        };
        // Other instructions that compute this may now be redundant.
        self.func.dfg.inst_args(inst).iter().take(1).for_each(|arg| self.model.touch(*arg));
        for index in 0..self.func.dfg.inst_results(inst).len() {
            let result = self.func.dfg.inst_results(inst)[index];
            if let Some(stand_in) = self.fresh[first as usize + index].replace(result) {
                self.func.dfg.change_to_alias(stand_in, result);
            }
        }
        None
    }

    fn call(&mut self, func_ref: FuncRef, arguments: &[Value]) -> Data {
        Data::Call {
            opcode: Opcode::Call,
            func_ref,
            args: ValueList::from_slice(arguments, &mut self.func.dfg.value_lists),
        }
    }

    /// Declares the function that the indirect call `inst` loads from read-only data, with the signature of that call.
    fn declare_listed(&mut self, inst: Inst) -> FuncRef {
        let listed =
            View { func: self.func, model: self.model }.listed_callee(inst).cloned().expect("the match has found it");
        let name = match listed.name {
            UserFuncName::User(name) => ExternalName::User(self.func.declare_imported_user_function(name)),
            UserFuncName::Testcase(name) => ExternalName::TestCase(name),
        };
        let signature = self.func.dfg.call_signature(inst).expect("it is a call");
        self.func.import_function(ExtFuncData { name, signature, colocated: listed.colocated, patchable: false })
    }

    fn insert(&mut self, data: Data, control: Type) -> Inst {
        let inst = self.func.dfg.make_inst(data);
        self.func.dfg.make_inst_results(inst, control);
        self.func.layout.insert_inst(inst, self.insertion.before);
        super::edges::copy_source_location(self.func, self.insertion.source, inst);
        self.model.define_results(self.func, inst, self.node);
        if !matches!(data.opcode(), Opcode::Iconst | Opcode::F32const | Opcode::F64const | Opcode::Vconst)
            && let Some(previous) = self.last.replace(inst)
        {
            self.model.note_unlisted(self.func, previous);
        }
        inst
    }

    fn result(&mut self, data: Data, control: Type) -> Value {
        let inst = self.insert(data, control);
        self.func.dfg.first_result(inst)
    }

    pub fn value(&mut self, datum: Datum) -> Value {
        let value = match datum {
            Datum::Value(value) => Some(value),
            Datum::Constant(ty, bits) => Some(self.constant(ty, bits)),
            Datum::Fresh(ty, number) => self.fresh[number as usize].or_else(|| Some(self.stand_in(ty, number))),
            _ => None,
        };
        self.model.current(value.expect("instantiation checked that this is a value"))
    }

    /// Code on an edge is emitted last. Until then, another edit of its match that reads a result gets this.
    fn stand_in(&mut self, ty: Type, number: u32) -> Value {
        let holder = self.func.dfg.make_inst(Data::Unary { opcode: Opcode::Bnot, arg: Value::from_u32(0) });
        self.func.dfg.make_inst_results(holder, ty);
        let value = self.func.dfg.first_result(holder);
        self.func.dfg.clear_results(holder);
        self.model.define(value, self.node, ty);
        self.model.stale = true;
        *self.fresh[number as usize].insert(value)
    }

    /// Constants wider than 64 bits, and vectors, are only ever zero.
    fn constant(&mut self, ty: Type, bits: u64) -> Value {
        let data = match ty {
            types::I128 => Data::Unary { opcode: Opcode::Uextend, arg: self.constant(types::I64, bits) },
            types::F16 => Data::UnaryIeee16 { opcode: Opcode::F16const, imm: Ieee16::with_bits(bits as u16) },
            types::F32 => Data::UnaryIeee32 { opcode: Opcode::F32const, imm: Ieee32::with_bits(bits as u32) },
            types::F64 => Data::UnaryIeee64 { opcode: Opcode::F64const, imm: Ieee64::with_bits(bits) },
            _ if ty.is_int() => Data::UnaryImm { opcode: Opcode::Iconst, imm: (truncate(bits, ty) as i64).into() },
            _ => Data::UnaryConst {
                opcode: if ty.is_vector() { Opcode::Vconst } else { Opcode::F128const },
                constant_handle: self.func.dfg.constants.insert(vec![0; ty.bytes() as usize].into()),
            },
        };
        self.result(data, ty)
    }

    /// The optimizer makes sure beforehand that the table has room.
    fn flags(&mut self, flags: MemFlagsData) -> MemFlags {
        self.func.dfg.mem_flags.insert_unchecked(flags)
    }

    fn access(&mut self, location: Location, prefix: Option<Datum>) -> (Value, MemFlags) {
        let code = if let Some(Datum::Trap(code)) = prefix { code } else { None };
        let flags = MemFlagsData::new().with_trap_code(code).with_alias_region(location.region());
        let mut flags = release::promising(flags, Promises { readonly: location.is_readonly(), ..Promises::default() });
        if location.is_big_endian() != self.model.big_endian {
            flags.set_endianness(if location.is_big_endian() { Endianness::Big } else { Endianness::Little });
        }
        let address = match location.root() {
            Root::Value(root) => {
                let root = self.model.current(root);
                self.model.touch(root);
                match self.func.dfg.value_def(root).inst().filter(|_| self.model.is_fixed(root)) {
                    Some(fixed) => self.result(self.func.dfg.insts[fixed], self.model.pointer),
                    None => root,
                }
            }
            Root::Slot(stack_slot) => self.result(
                Data::StackAddr { opcode: Opcode::StackAddr, stack_slot, offset: 0.into() },
                self.model.pointer,
            ),
        };
        (address, self.flags(flags))
    }

    fn edge(&mut self, edge: Datum) -> BlockCall {
        let Datum::Edge(branch, index) = edge else {
            // The arm of a shortcut gets its target once the block is split.
            let block = self.func.layout.inst_block(self.insertion.before).expect("code goes into a block");
            return BlockCall::new(block, [], &mut self.func.dfg.value_lists);
        };
        let edge = View { func: self.func, model: self.model }.destinations(branch)[index as usize];
        edge.deep_clone(&mut self.func.dfg.value_lists)
    }

    fn data(&mut self, new: &NewInstruction) -> Data {
        use Datum::*;
        let opcode = new.opcode;
        match (opcode.format(), new.prefix, new.operands()) {
            (Format::Call, _, [Entity(_, callee), arguments @ ..]) => {
                let arguments: Vec<_> = arguments.iter().map(|argument| self.value(*argument)).collect();
                self.call(FuncRef::from_u32(*callee), &arguments)
            }
            (Format::Unary, _, &[a]) => Data::Unary { opcode, arg: self.value(a) },
            (Format::Binary, _, &[a, b]) => Data::Binary { opcode, args: [self.value(a), self.value(b)] },
            (Format::Ternary, _, &[a, b, c]) => {
                Data::Ternary { opcode, args: [self.value(a), self.value(b), self.value(c)] }
            }
            (_, Some(Condition(cond)), &[a, b]) => {
                Data::IntCompare { opcode, cond, args: [self.value(a), self.value(b)] }
            }
            (_, Some(FloatCondition(cond)), &[a, b]) => {
                Data::FloatCompare { opcode, cond, args: [self.value(a), self.value(b)] }
            }
            (Format::UnaryImm, _, &[Constant(_, bits)]) => {
                Data::UnaryImm { opcode, imm: (truncate(bits, new.control) as i64).into() }
            }
            (Format::UnaryIeee16, _, &[Constant(_, bits)]) => {
                Data::UnaryIeee16 { opcode, imm: Ieee16::with_bits(bits as u16) }
            }
            (Format::UnaryIeee32, _, &[Constant(_, bits)]) => {
                Data::UnaryIeee32 { opcode, imm: Ieee32::with_bits(bits as u32) }
            }
            (Format::UnaryIeee64, _, &[Constant(_, bits)]) => {
                Data::UnaryIeee64 { opcode, imm: Ieee64::with_bits(bits) }
            }
            (Format::BinaryImm8, _, &[a, Constant(_, lane)]) => {
                Data::BinaryImm8 { opcode, arg: self.value(a), imm: lane as u8 }
            }
            (Format::TernaryImm8, _, &[a, b, Constant(_, lane)]) => {
                Data::TernaryImm8 { opcode, args: [self.value(a), self.value(b)], imm: lane as u8 }
            }
            (Format::Load, prefix, &[Location(location)]) => {
                let (arg, flags) = self.access(location, prefix);
                Data::Load { opcode, arg, flags, offset: location.offset.into() }
            }
            (Format::Store, prefix, &[value, Location(location)]) => {
                let (address, flags) = self.access(location, prefix);
                Data::Store { opcode, args: [self.value(value), address], flags, offset: location.offset.into() }
            }
            (Format::LoadNoOffset, _, &[a]) => {
                let flags = self.flags(MemFlagsData::new().with_endianness(Endianness::Little));
                Data::LoadNoOffset { opcode, arg: self.value(a), flags }
            }
            (_, _, &[Slot(stack_slot), Constant(_, offset)]) => {
                Data::StackAddr { opcode, stack_slot, offset: (offset as i32).into() }
            }
            (_, _, &[Trap(Some(code))]) => Data::Trap { opcode, code },
            (_, _, &[a, Trap(Some(code))]) => Data::CondTrap { opcode, arg: self.value(a), code },
            (_, _, &[a, b, Trap(Some(code))]) => {
                Data::IntAddTrap { opcode, args: [self.value(a), self.value(b)], code }
            }
            (_, _, &[edge @ Edge(..)]) => Data::Jump { opcode, destination: self.edge(edge) },
            (Format::Brif, _, &[a, yes, no]) => {
                Data::Brif { opcode, arg: self.value(a), blocks: [self.edge(yes), self.edge(no)] }
            }
            _ => unreachable!("instantiation checked the operands of `{opcode}`"),
        }
    }
}
