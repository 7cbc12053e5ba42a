//! The text of a small function, and the bystanders that can expose a guard that is too weak.

use cranelift_codegen::ir::{Type, types};
use fastrand::Rng;

use crate::filetest::fuzz::emit::TABLE;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Value {
    number: usize,
    pub ty: Type,
}

impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "v{}", self.number)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Address {
    pub base: Value,
    pub offset: i32,
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{:+}", self.base, self.offset)
    }
}

const INTEGERS: [Type; 4] = [types::I8, types::I16, types::I32, types::I64];
pub(super) const SLOT_BYTES: usize = 48;
/// An access of any type that starts here still ends in the slot.
const LAST_OFFSET: i32 = SLOT_BYTES as i32 - 16;
const DECLARATIONS: [(&str, &str); 7] = [
    ("ss0", "explicit_slot 48"),
    ("gv0", "symbol %table"),
    ("fn0", "%clobber(i64)"),
    ("fn1", "%observe()"),
    ("fn2", "%Memmove(i64, i64, i64)"),
    ("fn3", "%Memset(i64, i32, i64)"),
    ("fn4", "%FloorF64(f64) -> f64"),
];

pub(super) struct Program {
    pub rng: Rng,
    /// What the function returns.
    pub results: Vec<Value>,
    /// Whether the first address must be that of the slot.
    pub wants_slot: bool,
    /// Beyond the usual ones.
    pub declarations: String,
    /// Those that the program has used.
    pub addresses: Vec<Address>,
    params: Vec<Value>,
    body: String,
    values: usize,
    blocks: usize,
}

impl Program {
    pub fn new(rng: Rng) -> Program {
        let (results, params, addresses) = (Vec::new(), Vec::new(), Vec::new());
        Program {
            rng,
            results,
            wants_slot: false,
            declarations: String::new(),
            params,
            body: String::new(),
            addresses,
            values: 0,
            blocks: 0,
        }
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())]
    }

    pub fn integer(&mut self) -> Type {
        self.pick(&INTEGERS)
    }

    pub fn value(&mut self, ty: Type) -> Value {
        self.values += 1;
        Value { number: self.values - 1, ty }
    }

    pub fn param(&mut self, ty: Type) -> Value {
        let param = self.value(ty);
        self.params.push(param);
        param
    }

    pub fn block(&mut self) -> String {
        self.blocks += 1;
        format!("block{}", self.blocks)
    }

    pub fn line(&mut self, text: impl AsRef<str>) {
        self.body += text.as_ref();
        self.body.push('\n');
    }

    pub fn define(&mut self, ty: Type, text: impl AsRef<str>) -> Value {
        let value = self.value(ty);
        self.line(format!("{value} = {}", text.as_ref()));
        value
    }

    /// A pointer or a slot at first. Later ones are near an earlier one, or through another pointer.
    pub fn address(&mut self) -> Address {
        let address = match self.rng.choice(&self.addresses).copied() {
            Some(near) if self.rng.u8(..3) > 0 => {
                Address { offset: (near.offset + self.pick(&[0, 0, 0, 1, 2, 4, 8])).min(LAST_OFFSET), ..near }
            }
            None if self.rng.u8(..3) == 0 || self.wants_slot => {
                Address { base: self.define(types::I64, "stack_addr.i64 ss0"), offset: 0 }
            }
            _ => Address { base: self.param(types::I64), offset: 0 },
        };
        self.addresses.push(address);
        address
    }

    /// A place in the read-only data. It is not remembered, so that no bystander writes there.
    pub fn address_in_table(&mut self) -> Address {
        Address { base: self.define(types::I64, "symbol_value.i64 gv0"), offset: self.rng.i32(0..8) }
    }

    pub fn edge(&mut self) {
        let next = self.block();
        self.line(format!("jump {next}\n{next}:"));
    }

    /// Starts a loop, and gives its header and its counter.
    pub fn open_loop(&mut self) -> (String, Value) {
        let (header, trips, counter) = (self.block(), self.param(types::I8), self.value(types::I8));
        self.line(format!("jump {header}({trips})\n{header}({counter}: i8):"));
        (header, counter)
    }

    /// Goes round while the counter has bits left to shift out, or for ever unless it is zero.
    pub fn close_loop(&mut self, (header, counter): (String, Value)) {
        // Memory must settle in an endless loop, which it need not with two stores or a call.
        let body = &self.body[self.body.rfind(&format!("\n{header}(")).unwrap_or(0)..];
        let settles = !body.contains("call") && body.matches("store").count() <= 1;
        let step = if settles && self.rng.bool() { 0 } else { 3 };
        let (step, exit) = (self.define(types::I8, format!("iconst.i8 {step}")), self.block());
        let next = self.define(types::I8, format!("ushr {counter}, {step}"));
        self.line(format!("brif {next}, {header}({next}), {exit}\n{exit}:"));
    }

    /// A new block that traps, and the block to go on in. The caller branches to them.
    pub fn fork(&mut self, branch: impl FnOnce(&str, &str) -> String) {
        let (stops, goes_on) = (self.block(), self.block());
        self.line(format!("{}\n{stops}:\ntrap user9\n{goes_on}:", branch(&stops, &goes_on)));
    }

    /// Starts a loop of a few rounds with a parameter that first gets `argument`. Gives its header, and the parameter.
    pub fn open_counting(&mut self, argument: Value) -> ((String, Value), Value) {
        let (header, trips) = (self.block(), self.param(types::I8));
        let (counter, param) = (self.value(types::I8), self.value(argument.ty));
        self.line(format!("jump {header}({trips}, {argument})\n{header}({counter}: i8, {param}: {}):", param.ty));
        ((header, counter), param)
    }

    pub fn close_counting(&mut self, (header, counter): (String, Value), argument: Value) {
        let (step, exit) = (self.define(types::I8, "iconst.i8 3"), self.block());
        let next = self.define(types::I8, format!("ushr {counter}, {step}"));
        self.line(format!("brif {next}, {header}({next}, {argument}), {exit}\n{exit}:"));
    }

    /// A block parameter that gets `argument`, and perhaps something else from another edge or around a loop.
    pub fn pass(&mut self, argument: Value) -> Value {
        let (block, param, shape) = (self.block(), self.value(argument.ty), self.rng.u8(..3));
        if shape == 0 {
            self.line(format!("jump {block}({argument})\n{block}({param}: {}):", param.ty));
            return param;
        }
        let (test, other) = (self.param(types::I8), self.param(argument.ty));
        if shape == 1 {
            self.line(format!("brif {test}, {block}({argument}), {block}({other})\n{block}({param}: {}):", param.ty));
        } else {
            let (again, next) = (self.value(types::I8), self.block());
            self.line(format!("jump {block}({argument}, {test})\n{block}({param}: {}, {again}: i8):", param.ty));
            let zero = self.define(types::I8, "iconst.i8 0");
            self.line(format!("brif {again}, {block}({other}, {zero}), {next}\n{next}:"));
        }
        param
    }

    /// A statement of some effect class, aimed at the memory that the program uses.
    pub fn bystander(&mut self) {
        let (ty, flag) = (self.integer(), self.pick(&["notrap", "notrap", ""]));
        match self.rng.u8(..12) {
            0..3 => {
                let (address, value) = (self.address(), self.param(ty));
                self.line(format!("store {flag} {value}, {address}"));
            }
            3..5 => {
                let address = self.address();
                let loaded = self.define(ty, format!("load.{ty} {flag} {address}"));
                self.results.push(loaded);
            }
            5 | 6 => {
                let base = self.address().base;
                self.line(format!("call fn0({base})"));
            }
            7 => self.line("call fn1()"),
            8 => {
                let (base, value) = (self.address().base, self.param(ty));
                self.line(format!("atomic_store {value}, {base}"));
            }
            9 => {
                let test = self.param(types::I8);
                self.line(format!("trapz {test}, user7"));
            }
            10 => {
                let test = self.param(types::I8);
                self.fork(|stops, goes_on| format!("brif {test}, {goes_on}, {stops}"));
            }
            _ => {
                let (test, spins, next) = (self.param(types::I8), self.block(), self.block());
                self.line(format!("brif {test}, {next}, {spins}\n{spins}:\njump {spins}\n{next}:"));
            }
        }
    }

    pub fn finish(mut self, writes_its_slot: bool) -> String {
        if writes_its_slot && self.body.contains("ss0") {
            let rest = std::mem::take(&mut self.body);
            let (slot, filling) = (self.define(types::I64, "stack_addr.i64 ss0"), self.param(types::I64));
            (0..SLOT_BYTES).step_by(8).for_each(|offset| self.line(format!("store notrap {filling}, {slot}+{offset}")));
            self.body += &rest;
        }
        let list =
            |values: &[Value], show: fn(&Value) -> String| values.iter().map(show).collect::<Vec<_>>().join(", ");
        let [params, results] = [&self.params, &self.results].map(|values| list(values, |value| value.ty.to_string()));
        let arrow = if results.is_empty() { "" } else { "->" };
        let used = DECLARATIONS.iter().filter(|(name, _)| self.body.contains(name));
        let declarations =
            used.map(|(name, entity)| format!("{name} = {entity}\n")).collect::<String>() + &self.declarations;
        let entry = list(&self.params, |param| format!("{param}: {}", param.ty));
        let (body, returned) = (&self.body, list(&self.results, Value::to_string));
        let data = if body.contains("gv0") { format!("; data: {TABLE}\n") } else { String::new() };
        format!(
            "{data}function %example({params}) {arrow} {results} {{\n{declarations}block0({entry}):\n{body}return {returned}\n}}\n"
        )
    }
}
