//! The opcodes that rules can name. Any other, such as one that a later Cranelift adds, is a barrier to every rule.

use std::fmt;
use std::sync::LazyLock;

use super::Kind;
use super::effects::*;

/// Calls a macro with every opcode, in groups of one format, effect and number of results. The names are Cranelift's.
#[macro_export]
macro_rules! with_opcodes {
    ($receiver:ident) => {
        $receiver! {
            Jump Jumps 0: Jump;
            Brif Branches 0: Brif;
            BranchTable Branches 0: BrTable;
            MultiAry Returns 0: Return;
            Trap Traps 0: Trap;
            CondTrap Checks 0: Trapz Trapnz;
            Call Calls 0: Call ReturnCall;
            CallIndirect Calls 0: CallIndirect ReturnCallIndirect;
            TryCall Calls 0: TryCall;
            TryCallIndirect Calls 0: TryCallIndirect;
            Ternary Calls 1: StackSwitch;

            Load Loads 1: Load Uload8 Sload8 Uload16 Sload16 Uload32 Sload32 Uload8x8 Sload8x8 Uload16x4 Sload16x4
                Uload32x2 Sload32x2;
            Store Stores 0: Store Istore8 Istore16 Istore32;
            AtomicCas Barrier 1: AtomicCas;
            AtomicRmw Barrier 1: AtomicRmw;
            LoadNoOffset Barrier 1: AtomicLoad;
            StoreNoOffset Barrier 0: AtomicStore;
            NullAry Barrier 0: Debugtrap Fence SequencePoint;
            NullAry Barrier 1: GetPinnedReg;
            Unary Barrier 0: SetPinnedReg;

            UnaryImm Literal 1: Iconst;
            UnaryIeee32 Literal 1: F32const;
            UnaryIeee64 Literal 1: F64const;
            UnaryIeee16 Pure 1: F16const;
            UnaryConst Pure 1: F128const Vconst;
            StackAddr Pure 1: StackAddr;
            FuncAddr Pure 1: FuncAddr;
            UnaryGlobalValue Pure 1: SymbolValue;
            ExceptionHandlerAddress Pure 1: GetExceptionHandlerAddress;
            UnaryGlobalValue Contextual 1: TlsValue;
            DynamicStackAddr Contextual 1: DynamicStackAddr;
            NullAry Contextual 1: GetFramePointer GetStackPointer GetReturnAddress;
            NullAry Pure 0: Nop;

            Unary Pure 1: Splat VanyTrue VallTrue VhighBits Ineg Iabs Bnot Bitrev Clz Cls Ctz Bswap Popcnt Sqrt Fneg
                Fabs Ceil Floor Trunc Nearest ScalarToVector Bmask Ireduce SwidenLow SwidenHigh UwidenLow UwidenHigh
                Uextend Sextend Fpromote Fdemote Fvdemote FvpromoteLow FcvtToUintSat FcvtToSintSat X86Cvtt2dq
                FcvtFromUint FcvtFromSint;
            Unary Pure 2: Isplit;
            Unary Checked 1: FcvtToUint FcvtToSint;
            Binary Pure 1: Swizzle X86Pshufb Smin Umin Smax Umax AvgRound UaddSat SaddSat UsubSat SsubSat Iadd Isub
                Imul Umulhi Smulhi SqmulRoundSat X86Pmulhrsw Band Bor Bxor Rotl Rotr Ishl Ushr Sshr Fadd Fsub Fmul
                Fdiv Fcopysign Fmin Fmax Snarrow Unarrow Uunarrow IaddPairwise X86Pmaddubsw Iconcat;
            Binary Pure 2: UaddOverflow SaddOverflow UsubOverflow SsubOverflow UmulOverflow SmulOverflow;
            Binary Checked 1: Udiv Sdiv Urem Srem;
            IntAddTrap Checked 1: UaddOverflowTrap;
            Ternary Pure 1: Select SelectSpectreGuard Bitselect Blendv Fma;
            Ternary Pure 2: SaddOverflowCin UaddOverflowCin SsubOverflowBin UsubOverflowBin;
            IntCompare Pure 1: Icmp;
            FloatCompare Pure 1: Fcmp;
            LoadNoOffset Pure 1: Bitcast;
            BinaryImm8 Pure 1: Extractlane ExtractVector;
            TernaryImm8 Pure 1: Insertlane;
            Shuffle Pure 1: Shuffle;
        }
    };
}

macro_rules! define {
    ($($format:ident $effect:ident $results:literal: $($name:ident)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Opcode {
            $($($name,)*)*
        }

        impl Opcode {
            pub const ALL: &[Opcode] = &[$($(Opcode::$name,)*)*];

            #[inline]
            fn row(self) -> (Format, Effect, usize) {
                match self {
                    $($(Opcode::$name)|* => (Format::$format, Effect::$effect, $results),)*
                }
            }
        }
    };
}

with_opcodes!(define);

/// Cranelift's instruction formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    AtomicCas,
    AtomicRmw,
    Binary,
    BinaryImm8,
    BranchTable,
    Brif,
    Call,
    CallIndirect,
    CondTrap,
    DynamicStackAddr,
    ExceptionHandlerAddress,
    FloatCompare,
    FuncAddr,
    IntAddTrap,
    IntCompare,
    Jump,
    Load,
    LoadNoOffset,
    MultiAry,
    NullAry,
    Shuffle,
    StackAddr,
    Store,
    StoreNoOffset,
    Ternary,
    TernaryImm8,
    Trap,
    TryCall,
    TryCallIndirect,
    Unary,
    UnaryConst,
    UnaryGlobalValue,
    UnaryIeee16,
    UnaryIeee32,
    UnaryIeee64,
    UnaryImm,
}

#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Jumps,
    Branches,
    Returns,
    Traps,
    Checks,
    Calls,
    Loads,
    Stores,
    Barrier,
    Literal,
    Pure,
    /// Pure, but it depends on the frame or the thread, and not only on its operands.
    Contextual,
    /// An expression that may trap.
    Checked,
}

/// How the instructions of one format are written in rules.
pub struct Shape {
    /// The condition or trap flag before the operands.
    pub prefix: Option<Kind>,
    pub operands: &'static [Kind],
    /// Any number of values follow.
    pub variadic: bool,
    /// Rewrites can emit it.
    pub emittable: bool,
}

impl Shape {
    /// That of an opcode which rules cannot name.
    pub const UNKNOWN: Shape = Shape { prefix: None, operands: &[Kind::Entity], variadic: false, emittable: false };

    /// Whether a pattern with a variable for its opcode and so many operands can match it.
    pub fn takes_values(&self, count: usize) -> bool {
        let has_values = self.prefix.is_none() && self.operands.iter().all(|kind| *kind == Kind::Value);
        has_values && (count == self.operands.len() || self.variadic)
    }
}

impl Opcode {
    pub fn named(name: &str) -> Option<Opcode> {
        Opcode::ALL.iter().copied().find(|opcode| opcode.name() == name)
    }

    /// As CLIF spells it.
    pub fn name(self) -> &'static str {
        static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
            let separate = |letter: char| letter.is_uppercase().then_some('_').into_iter().chain(letter.to_lowercase());
            let spell = |opcode: &Opcode| format!("{opcode:?}").chars().flat_map(separate).skip(1).collect();
            Opcode::ALL.iter().map(spell).collect()
        });
        &NAMES[self as usize]
    }

    #[inline]
    pub fn format(self) -> Format {
        self.row().0
    }

    /// Not counting those of a callee.
    pub fn results(self) -> usize {
        self.row().2
    }

    pub fn is_call(self) -> bool {
        self.row().1 == Effect::Calls
    }

    pub fn is_terminator(self) -> bool {
        use Opcode::*;
        matches!(self.row().1, Effect::Jumps | Effect::Branches | Effect::Returns | Effect::Traps)
            || matches!(self, ReturnCall | ReturnCallIndirect | TryCall | TryCallIndirect)
    }

    /// The traits that an instruction has by its opcode. Its flags, types and callee adjust them.
    #[inline]
    pub fn traits(self) -> Traits {
        let (_, effect, results) = self.row();
        INST | match effect {
            Effect::Jumps => JUMP,
            Effect::Branches => BRANCH,
            Effect::Returns => RETURN | OBSERVES,
            Effect::Traps => MAY_TRAP | OBSERVES,
            Effect::Checks => MAY_TRAP | OBSERVES | LEARNS | CHECK,
            Effect::Calls => CALL | BARRIER,
            Effect::Loads => LOAD,
            Effect::Stores => STORE,
            Effect::Barrier => BARRIER,
            Effect::Literal => PURE | EXPRESSION | LITERAL,
            Effect::Pure => PURE | EXPRESSION.when(results == 1),
            Effect::Contextual => PURE,
            Effect::Checked => EXPRESSION | MAY_TRAP | OBSERVES,
        }
    }

    #[inline]
    pub fn shape(self) -> Shape {
        use Kind::{Condition, Constant, Edge, Entity, FloatCondition, Location, Slot, Table, Trap, Value};
        let format = self.format();
        let operands: &[Kind] = match format {
            Format::NullAry | Format::MultiAry | Format::ExceptionHandlerAddress => &[],
            Format::Unary | Format::LoadNoOffset => &[Value],
            Format::Binary | Format::IntCompare | Format::FloatCompare => &[Value, Value],
            Format::AtomicRmw | Format::StoreNoOffset => &[Value, Value],
            Format::Ternary | Format::AtomicCas => &[Value, Value, Value],
            Format::UnaryImm | Format::UnaryIeee16 | Format::UnaryIeee32 | Format::UnaryIeee64 => &[Constant],
            Format::BinaryImm8 => &[Value, Constant],
            Format::TernaryImm8 => &[Value, Value, Constant],
            Format::Shuffle => &[Value, Value, Entity],
            Format::Load => &[Location],
            Format::Store => &[Value, Location],
            Format::StackAddr => &[Slot, Constant],
            Format::Trap => &[Trap],
            Format::CondTrap => &[Value, Trap],
            Format::IntAddTrap => &[Value, Value, Trap],
            Format::Jump => &[Edge],
            Format::Brif => &[Value, Edge, Edge],
            Format::BranchTable => &[Value, Table],
            Format::Call | Format::CallIndirect | Format::TryCall | Format::TryCallIndirect => &[Entity],
            Format::FuncAddr | Format::UnaryConst | Format::UnaryGlobalValue | Format::DynamicStackAddr => &[Entity],
        };
        let prefix = match format {
            Format::IntCompare => Some(Condition),
            Format::FloatCompare => Some(FloatCondition),
            Format::Load | Format::Store => Some(Trap),
            _ => None,
        };
        let is_plain = !self.traits().meets(CLOBBERS | RETURN) && !operands.contains(&Entity);
        Shape {
            prefix,
            operands,
            variadic: format == Format::MultiAry || self.is_call() && format != Format::Ternary,
            emittable: is_plain && !operands.is_empty() && !operands.contains(&Table),
        }
    }
}

impl fmt::Display for Opcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
