//! Small callees and read-only data that are the same in every program, and the steps that use them.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{ExternalName, Function, GlobalValueData, InstBuilder, MemFlagsData, Opcode, Value};
use cranelift_codegen::isa::CallConv;

use super::Emitter;
use super::memory::PLAIN_ROOTS;

/// As a filetest's `; data:` line has it.
pub(in crate::filetest) const TABLE: &str = "%table = 01 80 ff 7f 00 00 00 80 fe 02 03 04 85 06 07 f8";
const TABLE_BYTES: i32 = 16;

/// The name and body of each. All take an `i64` and return one.
const CALLEES: [(&str, &str); 7] = [
    ("identity", "block0(v0: i64):\n return v0"),
    ("fail", "block0(v0: i64):\n trap user7"),
    // The key keeps it from being inlined.
    ("succeed", "ss0 = explicit_slot 8, key = 1\n block0(v0: i64):\n trapz v0, user8\n v1 = iconst.i64 1\n return v1"),
    ("peek", "block0(v0: i64):\n v1 = uload32 notrap v0+4\n return v1"),
    ("poke", "block0(v0: i64):\n v1 = iconst.i64 0\n istore32 notrap v1, v0+4\n return v1"),
    (
        "odd_part",
        "fn0 = colocated %odd_part(i64) -> i64 CONVENTION
        block0(v0: i64):
            v1 = iconst.i64 1
            v2 = band v0, v1
            v3 = icmp ule v0, v2
            v4 = ireduce.i8 v2
            v5 = bor v3, v4
            brif v5, block2(v0), block1
        block1:
            v6 = ushr v0, v1
            @ff0 v7 = call fn0(v6)
            jump block2(v7)
        block2(v8: i64):
            return v8",
    ),
    (
        "count_bits",
        "fn0 = colocated %count_bits(i64) -> i64 CONVENTION
        block0(v0: i64):
            brif v0, block1, block2
        block1:
            v1 = iconst.i64 1
            v2 = ushr v0, v1
            @ff0 v3 = call fn0(v2)
            v4 = iadd v3, v1
            return v4
        block2:
            return v0",
    ),
];

/// Adds the callees that `functions` name.
pub(super) fn append_called(functions: &mut Vec<Function>, call_conv: CallConv) {
    for (name, body) in CALLEES {
        let wanted = ExternalName::testcase(name);
        if functions.iter().any(|function| function.dfg.ext_funcs.values().any(|callee| callee.name == wanted)) {
            let text = format!("function %{name}(i64) -> i64 CONVENTION {{\n{body}\n}}");
            let parsed = cranelift_reader::parse_functions(&text.replace("CONVENTION", &call_conv.to_string()));
            functions.extend(parsed.expect("the text is fixed"));
        }
    }
}

impl Emitter<'_> {
    pub(super) fn call_named(&mut self, name: &str, argument: Value) -> Value {
        let callee = self.callee(name, &[I64]);
        let call = self.marked(|builder| builder.ins().call(callee, &[argument]));
        self.builder.inst_results(call)[0]
    }

    /// Calls a function of which its summary has something to say.
    pub(super) fn call_fixture(&mut self) {
        let (argument, condition) = (self.operand(I64), self.condition());
        match self.rng.u8(..5) {
            0 => self.only_if(condition, |emitter| {
                emitter.call_named("fail", argument);
            }),
            1 => {
                let (status, other, code) =
                    (self.call_named("succeed", argument), self.constant(I64), self.pick(IntCC::all()));
                let test = if self.rng.bool() { status } else { self.builder.ins().icmp(code, status, other) };
                self.only_if(test, Self::observe);
            }
            2 => {
                let name = self.pick(&["odd_part", "odd_part", "count_bits"]);
                let result = self.call_named(name, argument);
                self.add_to_digest(result);
            }
            _ => {
                let (root, name, offset) =
                    (self.pick(&PLAIN_ROOTS), self.pick(&["peek", "poke"]), self.pick(&[0, 4, 7, 8]));
                let (pointer, flags) = (self.pointer_to(root, 0), MemFlagsData::new().with_notrap());
                self.builder.ins().istore32(flags, argument, pointer, offset);
                let result = self.call_named(name, pointer);
                self.add_to_digest(result);
                if self.rng.bool() {
                    self.look_at(pointer, I32, offset);
                }
                self.builder.ins().istore32(flags, result, pointer, offset);
            }
        }
    }

    /// Loads from the table, at a place that may or may not be constant.
    pub(super) fn read_table(&mut self) {
        let (ty, start) = (self.pick(&[I8, I16, I32, I64]), self.rng.i32(0..4));
        let (name, offset) = (ExternalName::testcase("table"), i64::from(start).into());
        let symbol =
            self.builder.create_global_value(GlobalValueData::Symbol { name, offset, colocated: false, tls: false });
        let (table, index) = (self.builder.ins().symbol_value(I64, symbol), self.operand(I64));
        let index = if self.rng.bool() { self.with_constant(Opcode::Band, index, 1) } else { self.iconst(I64, 1) };
        let (address, offset) = (self.builder.ins().iadd(table, index), self.rng.i32(-start..TABLE_BYTES - start - 8));
        let value = match (ty, self.rng.bool()) {
            (I8, true) => self.builder.ins().sload8(I32, MemFlagsData::new(), address, offset),
            (I16, true) => self.builder.ins().uload16(I64, MemFlagsData::new(), address, offset),
            _ => self.builder.ins().load(ty, MemFlagsData::new(), address, offset),
        };
        self.add_to_digest(value);
    }
}
