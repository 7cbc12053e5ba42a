//! What integer opcodes compute. Written once, over any kind of bit vector: numbers to fold constants, terms to prove.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, TrapCode, Type, types};
use smallvec::{SmallVec, smallvec};

use super::{Datum, UNTYPED, is_word, typing};

/// The operations of SMT-LIB's bit vectors, on operands of one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Add,
    Sub,
    Mul,
    And,
    Or,
    Xor,
    Shl,
    Lshr,
    Ashr,
    Udiv,
    Urem,
    Sdiv,
    Srem,
}

/// A bit vector. A truth value is one bit wide.
pub(crate) trait Bits: Clone {
    fn constant(bits: u128, width: u32) -> Self;
    fn width(&self) -> u32;
    fn apply(&self, operation: Operation, other: &Self) -> Self;
    fn compare(&self, condition: IntCC, other: &Self) -> Self;
    /// `yes` if this truth value is set, else `no`.
    fn select(&self, yes: &Self, no: &Self) -> Self;
    /// Extends or truncates.
    fn resize(&self, width: u32, signed: bool) -> Self;
}

pub(crate) struct Outcome<B> {
    pub results: SmallVec<[B; 2]>,
    /// The first of these whose truth value is set is the trap taken.
    pub traps: SmallVec<[(B, TrapCode); 2]>,
}

/// The meaning of a well-typed instruction on scalar integers, if it is modelled.
///
/// `prefix` is its condition or trap code, and `width` is that of its first result.
pub(crate) fn evaluate<B: Bits>(opcode: Opcode, prefix: Option<Datum>, width: u32, args: &[B]) -> Option<Outcome<B>> {
    use Operation::*;
    let x = args.first()?;
    let number = |bits: u128| B::constant(bits, x.width());
    let is_zero = |value: &B| value.compare(IntCC::Equal, &B::constant(0, value.width()));
    let flag = |truth: B| truth.resize(8, false);
    let pick = |condition, y: &B| x.compare(condition, y).select(x, y);
    let count = |y: &B| y.resize(x.width(), false).apply(And, &number(u128::from(x.width() - 1)));
    let rotate = |forth, back, y: &B| {
        let rest = count(&number(0).apply(Sub, &count(y)));
        x.apply(forth, &count(y)).apply(Or, &x.apply(back, &rest))
    };
    let bit = |index: u32| x.apply(Lshr, &number(index.into())).resize(1, false);
    let first_set = |order: &mut dyn Iterator<Item = (u32, u32)>| {
        order.fold(number(x.width().into()), |later, (index, zeros)| bit(index).select(&number(zeros.into()), &later))
    };
    let reversed = |size: u32| {
        let part = |at: u32| x.apply(Lshr, &number(at.into())).resize(size, false).resize(width, false);
        let moved = |at: u32| part(at).apply(Shl, &number((width - size - at).into()));
        (0..width).step_by(size as usize).fold(number(0), |all, at| all.apply(Or, &moved(at)))
    };
    let (mut results, mut traps) = (SmallVec::new(), SmallVec::new());
    let first = match (opcode, &args[1..]) {
        (Opcode::Iadd, [y]) => x.apply(Add, y),
        (Opcode::Isub, [y]) => x.apply(Sub, y),
        (Opcode::Imul, [y]) => x.apply(Mul, y),
        (Opcode::Band, [y]) => x.apply(And, y),
        (Opcode::Bor, [y]) => x.apply(Or, y),
        (Opcode::Bxor, [y]) => x.apply(Xor, y),
        (Opcode::Ishl, [y]) => x.apply(Shl, &count(y)),
        (Opcode::Ushr, [y]) => x.apply(Lshr, &count(y)),
        (Opcode::Sshr, [y]) => x.apply(Ashr, &count(y)),
        (Opcode::Rotl, [y]) => rotate(Shl, Lshr, y),
        (Opcode::Rotr, [y]) => rotate(Lshr, Shl, y),
        (Opcode::Smin, [y]) => pick(IntCC::SignedLessThan, y),
        (Opcode::Smax, [y]) => pick(IntCC::SignedGreaterThan, y),
        (Opcode::Umin, [y]) => pick(IntCC::UnsignedLessThan, y),
        (Opcode::Umax, [y]) => pick(IntCC::UnsignedGreaterThan, y),
        (Opcode::Ineg, []) => number(0).apply(Sub, x),
        (Opcode::Iabs, []) => bit(x.width() - 1).select(&number(0).apply(Sub, x), x),
        (Opcode::Bnot, []) => x.apply(Xor, &number(u128::MAX)),
        (Opcode::Bmask, []) => is_zero(x).select(&B::constant(0, width), &B::constant(u128::MAX, width)),
        (Opcode::Uextend | Opcode::Ireduce, []) => x.resize(width, false),
        (Opcode::Sextend, []) => x.resize(width, true),
        (Opcode::Clz, []) => first_set(&mut (0..width).map(|index| (index, width - 1 - index))),
        (Opcode::Ctz, []) => first_set(&mut (0..width).rev().map(|index| (index, index))),
        (Opcode::Cls, []) => {
            let changes = x.apply(Xor, &x.apply(Ashr, &number(1)));
            evaluate(Opcode::Clz, None, width, &[changes])?.results[0].apply(Sub, &number(1))
        }
        (Opcode::Bswap, []) => reversed(8),
        (Opcode::Bitrev, []) => reversed(1),
        (Opcode::Bitselect, [yes, no]) => x.apply(And, yes).apply(Or, &x.apply(Xor, &number(u128::MAX)).apply(And, no)),
        (Opcode::Umulhi | Opcode::Smulhi, [y]) => high_product(x, y, opcode == Opcode::Smulhi),
        (Opcode::AvgRound, [y]) => x.apply(Or, y).apply(Sub, &x.apply(Xor, y).apply(Lshr, &number(1))),
        (Opcode::UaddSat | Opcode::UsubSat | Opcode::SaddSat | Opcode::SsubSat, [y]) => {
            let operation = if matches!(opcode, Opcode::UaddSat | Opcode::SaddSat) { Add } else { Sub };
            let limit = match opcode {
                Opcode::UaddSat => number(u128::MAX),
                Opcode::UsubSat => number(0),
                _ => bit(width - 1).select(&number(1 << (width - 1)), &number((1 << (width - 1)) - 1)),
            };
            let (result, overflows) = checked(x, operation, y, matches!(opcode, Opcode::SaddSat | Opcode::SsubSat));
            overflows.select(&limit, &result)
        }
        (Opcode::Popcnt, []) => {
            (0..width).fold(number(0), |sum, index| sum.apply(Add, &bit(index).resize(width, false)))
        }
        (Opcode::Select, [yes, no]) => is_zero(x).select(no, yes),
        (Opcode::Icmp, [y]) => match prefix? {
            Datum::Condition(condition) => flag(x.compare(condition, y)),
            _ => return None,
        },
        (Opcode::Iconcat, [high]) => {
            let high = high.resize(width, false).apply(Shl, &B::constant(x.width().into(), width));
            x.resize(width, false).apply(Or, &high)
        }
        (Opcode::Isplit, []) => {
            results = smallvec![x.apply(Lshr, &number(width.into())).resize(width, false)];
            x.resize(width, false)
        }
        (Opcode::Udiv | Opcode::Urem | Opcode::Srem, [y]) => {
            traps.push((is_zero(y), TrapCode::INTEGER_DIVISION_BY_ZERO));
            x.apply(
                if opcode == Opcode::Udiv {
                    Udiv
                } else if opcode == Opcode::Urem {
                    Urem
                } else {
                    Srem
                },
                y,
            )
        }
        (Opcode::Sdiv, [y]) => {
            let is_least = x.compare(IntCC::Equal, &number(1 << (width - 1)));
            traps.push((is_zero(y), TrapCode::INTEGER_DIVISION_BY_ZERO));
            traps.push((is_least.apply(And, &y.compare(IntCC::Equal, &number(u128::MAX))), TrapCode::INTEGER_OVERFLOW));
            x.apply(Sdiv, y)
        }
        (_, [y, carry @ ..]) if let Some((operation, signed)) = overflowing(opcode) => {
            let (mut result, mut overflows) = checked(x, operation, y, signed);
            if let [carry] = carry {
                // A second overflow undoes the first.
                let again;
                (result, again) = checked(&result, operation, &is_zero(carry).select(&number(0), &number(1)), signed);
                overflows = overflows.apply(Xor, &again);
            }
            results = smallvec![flag(overflows)];
            result
        }
        (Opcode::UaddOverflowTrap, [y]) => {
            let Datum::Trap(Some(code)) = prefix? else { return None };
            traps.push((x.apply(Add, y).compare(IntCC::UnsignedLessThan, x), code));
            x.apply(Add, y)
        }
        _ => return None,
    };
    results.insert(0, first);
    Some(Outcome { results, traps })
}

/// The operation of an opcode whose second result says whether it overflowed, and whether that is signed.
fn overflowing(opcode: Opcode) -> Option<(Operation, bool)> {
    use Opcode::*;
    Some(match opcode {
        UaddOverflow | UaddOverflowCin => (Operation::Add, false),
        SaddOverflow | SaddOverflowCin => (Operation::Add, true),
        UsubOverflow | UsubOverflowBin => (Operation::Sub, false),
        SsubOverflow | SsubOverflowBin => (Operation::Sub, true),
        UmulOverflow => (Operation::Mul, false),
        SmulOverflow => (Operation::Mul, true),
        _ => return None,
    })
}

/// A sum, difference or product, and whether it overflows.
fn checked<B: Bits>(x: &B, operation: Operation, y: &B, signed: bool) -> (B, B) {
    use IntCC::*;
    let (result, number) = (x.apply(operation, y), |bits: u128| B::constant(bits, x.width()));
    let is_negative = |value: &B| value.compare(SignedLessThan, &number(0));
    let differ = |a: B, b: B| a.compare(NotEqual, &b);
    let overflows = match (operation, signed) {
        (Operation::Add, false) => result.compare(UnsignedLessThan, x),
        (Operation::Sub, false) => x.compare(UnsignedLessThan, y),
        (Operation::Add, true) => differ(result.compare(SignedLessThan, x), is_negative(y)),
        (Operation::Sub, true) => differ(result.compare(SignedGreaterThan, x), is_negative(y)),
        (_, false) => differ(high_product(x, y, false), number(0)),
        (_, true) => differ(high_product(x, y, true), is_negative(&result).select(&number(u128::MAX), &number(0))),
    };
    (result, overflows)
}

/// The more significant half of the full product.
fn high_product<B: Bits>(x: &B, y: &B, signed: bool) -> B {
    use Operation::*;
    let width = x.width();
    if width <= 64 {
        let product = x.resize(2 * width, signed).apply(Mul, &y.resize(2 * width, signed));
        return product.apply(Lshr, &B::constant(width.into(), 2 * width)).resize(width, false);
    }
    // No bit vector is wider than 128 bits, so this goes by halves.
    let (low, high) = (|z: &B| z.resize(64, false).resize(128, false), |z: &B| z.apply(Lshr, &B::constant(64, 128)));
    let first = high(x).apply(Mul, &low(y)).apply(Add, &high(&low(x).apply(Mul, &low(y))));
    let second = low(x).apply(Mul, &high(y)).apply(Add, &low(&first));
    let product = high(x).apply(Mul, &high(y)).apply(Add, &high(&first)).apply(Add, &high(&second));
    let if_negative = |tested: &B, other: &B| tested.apply(Ashr, &B::constant(127, 128)).apply(And, other);
    if signed { product.apply(Sub, &if_negative(x, y)).apply(Sub, &if_negative(y, x)) } else { product }
}

/// A known bit vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Known {
    pub bits: u128,
    pub width: u32,
}

impl Known {
    fn signed(self) -> i128 {
        (self.bits << (128 - self.width)) as i128 >> (128 - self.width)
    }
}

impl Bits for Known {
    fn constant(bits: u128, width: u32) -> Known {
        Known { bits: bits & (u128::MAX >> (128 - width)), width }
    }

    fn width(&self) -> u32 {
        self.width
    }

    fn apply(&self, operation: Operation, other: &Known) -> Known {
        let (x, y, count) = (self.bits, other.bits, other.bits.min(128) as u32);
        let bits = match operation {
            Operation::Add => x.wrapping_add(y),
            Operation::Sub => x.wrapping_sub(y),
            Operation::Mul => x.wrapping_mul(y),
            Operation::And => x & y,
            Operation::Or => x | y,
            Operation::Xor => x ^ y,
            Operation::Shl => x.checked_shl(count).unwrap_or(0),
            Operation::Lshr => x.checked_shr(count).unwrap_or(0),
            Operation::Ashr => (self.signed() >> count.min(127)) as u128,
            // The instruction traps, so the value is never seen.
            Operation::Udiv | Operation::Urem | Operation::Sdiv | Operation::Srem if y == 0 => 0,
            Operation::Udiv => x / y,
            Operation::Urem => x % y,
            Operation::Sdiv => self.signed().wrapping_div(other.signed()) as u128,
            Operation::Srem => self.signed().wrapping_rem(other.signed()) as u128,
        };
        Known::constant(bits, self.width)
    }

    fn compare(&self, condition: IntCC, other: &Known) -> Known {
        let is_signed = condition != condition.unsigned();
        let order = if is_signed { self.signed().cmp(&other.signed()) } else { self.bits.cmp(&other.bits) };
        let truth = match condition.unsigned() {
            IntCC::Equal => order.is_eq(),
            IntCC::NotEqual => order.is_ne(),
            IntCC::UnsignedLessThan => order.is_lt(),
            IntCC::UnsignedLessThanOrEqual => order.is_le(),
            IntCC::UnsignedGreaterThan => order.is_gt(),
            _ => order.is_ge(),
        };
        Known { bits: truth.into(), width: 1 }
    }

    fn select(&self, yes: &Known, no: &Known) -> Known {
        if self.bits == 1 { *yes } else { *no }
    }

    fn resize(&self, width: u32, signed: bool) -> Known {
        Known::constant(if signed { self.signed() as u128 } else { self.bits }, width)
    }
}

/// The constant of type `result` that `opcode` makes of `args`. Nothing if it is ill-typed, not modelled, or traps.
pub(crate) fn fold(opcode: Opcode, result: Type, args: &[(Type, u64)]) -> Option<u64> {
    if let (Opcode::F64const, [(UNTYPED, bits)]) = (opcode, args) {
        return float_literal(*bits, result);
    }
    if let [(from, bits)] = *args
        && reads_float(opcode, from, result)
    {
        return Some(bits);
    }
    let given: SmallVec<[Type; 3]> = args.iter().map(|arg| arg.0).collect();
    let typing = typing::resolve(opcode, None, &given, Some(result))?;
    if typing.results[..] != [result] || !is_word(result) || !typing.operands.iter().all(|ty| is_word(*ty)) {
        return None;
    }
    let known = args.iter().zip(&typing.operands).map(|(arg, ty)| Known::constant(arg.1.into(), ty.bits()));
    let outcome = evaluate(opcode, None, result.bits(), &known.collect::<SmallVec<[Known; 3]>>())?;
    outcome.traps.iter().all(|(taken, _)| taken.bits == 0).then_some(outcome.results[0].bits as u64)
}

/// Whether `opcode` gives the bits of a float as an integer.
pub(crate) fn reads_float(opcode: Opcode, from: Type, to: Type) -> bool {
    opcode == Opcode::Bitcast && [(types::F32, types::I32), (types::F64, types::I64)].contains(&(from, to))
}

/// The `f32` or `f64` that is nearest to the `f64` with these bits, if it is finite. A rule's float literal is this.
pub(crate) fn float_literal(bits: u64, ty: Type) -> Option<u64> {
    let wide = f64::from_bits(bits);
    match ty {
        types::F32 => (wide as f32).is_finite().then(|| (wide as f32).to_bits().into()),
        _ => (ty == types::F64 && wide.is_finite()).then_some(bits),
    }
}

/// The integer opcodes that [`fold`] can give a result for, with one operand or with two.
#[cfg(feature = "prove")]
pub(crate) fn foldable(operands: usize) -> &'static [Opcode] {
    static LISTS: std::sync::LazyLock<[Vec<Opcode>; 2]> = std::sync::LazyLock::new(|| {
        [1, 2].map(|count| {
            let args = vec![Known::constant(1, 32); count];
            let is_modelled = |opcode: &Opcode| {
                opcode.constraints().num_fixed_results() == 1 && evaluate(*opcode, None, 32, &args).is_some()
            };
            Opcode::all().iter().copied().filter(is_modelled).collect()
        })
    });
    &LISTS[operands - 1]
}

/// The type that two constants are combined in, if there is one.
pub(crate) fn common_type(a: Type, b: Type) -> Option<Type> {
    let ty = if a == UNTYPED { b } else { a };
    ((ty == UNTYPED || is_word(ty)) && (b == ty || b == UNTYPED)).then_some(ty)
}

/// A constant as a bit vector of the type `ty`. Numbers alone are 64 bits wide.
pub(crate) fn known(bits: u64, ty: Type) -> Known {
    Known::constant(bits.into(), if ty == UNTYPED { 64 } else { ty.bits() })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not every back end has these, so the JIT cannot vouch for them.
    #[test]
    fn carries_and_borrows_agree_with_wide_arithmetic() {
        use Opcode::*;
        let forms = [
            (UaddOverflowCin, 1, false),
            (SaddOverflowCin, 1, true),
            (UsubOverflowBin, -1, false),
            (SsubOverflowBin, -1, true),
        ];
        for (opcode, direction, signed) in forms {
            let read = |bits: u8| if signed { i32::from(bits as i8) } else { i32::from(bits) };
            for (x, y, carry) in (0..=255)
                .flat_map(|x| [0, 1, 126, 127, 128, 255].map(|y| [0, 1, 2].map(|carry| (x, y, carry))))
                .flatten()
            {
                let exact = read(x) + direction * (read(y) + i32::from(carry != 0));
                let args = [x, y, carry].map(|bits| Known::constant(bits.into(), 8));
                let results = evaluate(opcode, None, 8, &args).unwrap().results;
                let expected = [u128::from(exact as u8), u128::from(read(exact as u8) != exact)];
                assert_eq!([results[0].bits, results[1].bits], expected, "{opcode} {x}, {y}, {carry}");
            }
        }
    }
}
