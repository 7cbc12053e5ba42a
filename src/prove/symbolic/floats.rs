//! What float opcodes compute, on the bits of one lane.
//!
//! Only rounding needs the solver's theory of floats. It gives the *ideal* result: the IEEE 754 one, or a canonical NaN
//! that is negative only for a sum of negative operands. Signs, comparisons and conversions to integers are plain logic on bits, which is far quicker.
//!
//! Where the ideal result is a NaN, Cranelift allows any quiet one of either sign, whose payload is zero unless some
//! operand is a NaN that is not canonical. The caller's `choice` picks one, and can pick each.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, TrapCode};

use super::Coded;
use crate::model::semantics::Bits;
use crate::model::semantics::Operation::{And, Lshr, Or, Shl, Sub, Xor};
use crate::prove::smt::{Expr, Sort, all, any};

/// The layout of a float with so many bits.
#[derive(Clone, Copy)]
struct Format(u32);

impl Format {
    /// The stored bits of the significand.
    fn fraction(self) -> u32 {
        match self.0 {
            16 => 10,
            32 => 23,
            64 => 52,
            _ => 112,
        }
    }

    fn exponent(self) -> u32 {
        self.0 - 1 - self.fraction()
    }

    fn bias(self) -> u128 {
        (1 << (self.exponent() - 1)) - 1
    }

    fn number(self, bits: u128) -> Expr {
        Expr::constant(bits, self.0)
    }

    fn infinity(self) -> Expr {
        self.number(((1 << self.exponent()) - 1) << self.fraction())
    }

    fn canonical_nan(self) -> Expr {
        self.number(((2 << self.exponent()) - 1) << (self.fraction() - 1))
    }

    /// The SMT-LIB function that makes such a float.
    fn maker(self, name: &str) -> String {
        format!("(_ {name} {} {})", self.exponent(), self.fraction() + 1)
    }
}

fn format(x: &Expr) -> Format {
    Format(x.width())
}

fn sign(x: &Expr) -> Expr {
    x.slice(x.width() - 1, 1)
}

fn with_sign(x: &Expr, sign: Expr) -> Expr {
    Expr::join([x.slice(0, x.width() - 1), sign])
}

fn magnitude(x: &Expr) -> Expr {
    with_sign(x, Expr::constant(0, 1))
}

fn negated(x: &Expr) -> Expr {
    with_sign(x, sign(x).apply(Xor, &Expr::constant(1, 1)))
}

fn is_below(a: &Expr, b: &Expr) -> Expr {
    a.compare(IntCC::UnsignedLessThan, b).is_nonzero()
}

fn is_nan(x: &Expr) -> Expr {
    is_below(&format(x).infinity(), &magnitude(x))
}

/// The order of floats that are not NaN, in which -0 is less than +0.
fn precedes(a: &Expr, b: &Expr) -> Expr {
    let (is_negative, [x, y]) = (sign(a).is_nonzero(), [a, b].map(magnitude));
    sign(a).equals(&sign(b)).pick(&is_negative.pick(&is_below(&y, &x), &is_below(&x, &y)), &is_negative)
}

/// Whether `fcmp` with the condition that `code` stands for is true.
pub(super) fn compare(code: &Expr, a: &Expr, b: &Expr) -> Expr {
    use FloatCC::*;
    let unordered = is_nan(a) | is_nan(b);
    let is_same = a.equals(b) | !magnitude(a).is_nonzero() & !magnitude(b).is_nonzero();
    let is_among = |conditions: [FloatCC; 7]| any(conditions.map(|condition| code.is(condition.number())));
    let [less, greater, equal, apart] = [
        [
            LessThan,
            LessThanOrEqual,
            UnorderedOrLessThan,
            UnorderedOrLessThanOrEqual,
            NotEqual,
            OrderedNotEqual,
            Ordered,
        ],
        [
            GreaterThan,
            GreaterThanOrEqual,
            UnorderedOrGreaterThan,
            UnorderedOrGreaterThanOrEqual,
            NotEqual,
            OrderedNotEqual,
            Ordered,
        ],
        [
            Equal,
            UnorderedOrEqual,
            LessThanOrEqual,
            GreaterThanOrEqual,
            UnorderedOrLessThanOrEqual,
            UnorderedOrGreaterThanOrEqual,
            Ordered,
        ],
        [
            Unordered,
            NotEqual,
            UnorderedOrEqual,
            UnorderedOrLessThan,
            UnorderedOrLessThanOrEqual,
            UnorderedOrGreaterThan,
            UnorderedOrGreaterThanOrEqual,
        ],
    ]
    .map(is_among);
    unordered.pick(&apart, &is_same.pick(&equal, &precedes(a, b).pick(&less, &greater)))
}

/// The saturated integer, and the trap code of the conversion that does not saturate.
pub(super) fn to_integer(x: &Expr, width: u32, signed: bool) -> (Expr, Expr) {
    let (own, wide) = (format(x), width.max(x.width()));
    let number = |bits: u128| Expr::constant(bits, wide);
    let exponent = x.slice(own.fraction(), own.exponent()).resize(wide, false);
    let significand = x.slice(0, own.fraction()).resize(wide, false).apply(Or, &number(1 << own.fraction()));
    let whole = number(own.bias() + u128::from(own.fraction()));
    let size = is_below(&exponent, &whole).pick(
        &significand.apply(Lshr, &whole.apply(Sub, &exponent)),
        &significand.apply(Shl, &exponent.apply(Sub, &whole)),
    );
    let (size, is_negative, ones) = (size.resize(width, false), sign(x).is_nonzero(), u128::MAX >> (128 - width));
    let [least, most] = if signed { [ones / 2 + 1, ones / 2] } else { [0, ones] };
    let limit = is_negative.pick(&Expr::constant(least, width), &Expr::constant(most, width));
    let overflows = magnitude(x).equals(&own.infinity())
        | !is_below(&exponent, &number(own.bias() + u128::from(width)))
        | is_below(&limit, &size);
    let zero = Expr::constant(0, width);
    let exact = is_negative.pick(&zero.apply(Sub, &size), &size);
    let [invalid, too_large] =
        [TrapCode::BAD_CONVERSION_TO_INTEGER, TrapCode::INTEGER_OVERFLOW].map(|code| Some(code).code());
    (
        is_nan(x).pick(&zero, &overflows.pick(&limit, &exact)),
        is_nan(x).pick(&invalid, &overflows.pick(&too_large, &Expr::int(0))),
    )
}

/// The result of an opcode that only moves signs.
pub(super) fn bit_exact(opcode: Opcode, args: &[Expr]) -> Option<Expr> {
    match (opcode, args) {
        (Opcode::Fneg, [x]) => Some(negated(x)),
        (Opcode::Fabs, [x]) => Some(magnitude(x)),
        (Opcode::Fcopysign, [x, y]) => Some(with_sign(x, sign(y))),
        _ => None,
    }
}

/// Gives results as unknowns, and collects what defines them.
#[derive(Default)]
pub(super) struct Rounding {
    pub definitions: Vec<Expr>,
}

impl Rounding {
    /// The result of arithmetic or of a conversion to a float, which is as wide as `choice`.
    pub fn compute(&mut self, opcode: Opcode, args: &[Expr], choice: &Expr) -> Option<Expr> {
        let to = format(choice);
        let (ideal, float_args) = match opcode {
            Opcode::FcvtFromSint => return Some(self.ideal(opcode, &format!("{} RNE", to.maker("to_fp")), args, to)),
            Opcode::FcvtFromUint => {
                return Some(self.ideal(opcode, &format!("{} RNE", to.maker("to_fp_unsigned")), args, to));
            }
            _ => (self.arithmetic(opcode, args, to)?, args),
        };
        let is_canonical = |x: &Expr| is_nan(x).implies(magnitude(x).equals(&format(x).canonical_nan()));
        let quiet =
            all(float_args.iter().map(is_canonical)).pick(&to.canonical_nan(), &choice.apply(Or, &to.canonical_nan()));
        Some(is_nan(&ideal).pick(&with_sign(&quiet, sign(choice)), &ideal))
    }

    /// The result, unless that is a NaN. Then any NaN.
    fn arithmetic(&mut self, opcode: Opcode, args: &[Expr], to: Format) -> Option<Expr> {
        use Opcode::*;
        let operation = match (opcode, args) {
            (Fsub, [x, y]) => return self.arithmetic(Fadd, &[x.clone(), negated(y)], to),
            // Rounding to the nearest does not depend on the sign.
            (Fmul | Fdiv, [x, y]) => {
                let size = self.scaled(opcode, &magnitude(x), &magnitude(y));
                return Some(with_sign(&size, sign(x).apply(Xor, &sign(y))));
            }
            (Fmin | Fmax, [x, y]) => {
                let chosen = precedes(x, y).equals(&(opcode == Fmin).into()).pick(x, y);
                return Some((is_nan(x) | is_nan(y)).pick(&to.canonical_nan(), &chosen));
            }
            (Fadd, _) => "fp.add RNE".into(),
            (Fma, _) => "fp.fma RNE".into(),
            (Sqrt, _) => "fp.sqrt RNE".into(),
            (Ceil, _) => "fp.roundToIntegral RTP".into(),
            (Floor, _) => "fp.roundToIntegral RTN".into(),
            (Trunc, _) => "fp.roundToIntegral RTZ".into(),
            (Nearest, _) => "fp.roundToIntegral RNE".into(),
            (Fpromote | Fdemote, _) => format!("{} RNE", to.maker("to_fp")),
            _ => return None,
        };
        Some(self.ideal(opcode, &operation, args, to))
    }

    /// The product or quotient of two magnitudes. The common exact cases spare the solver a multiplier.
    fn scaled(&mut self, opcode: Opcode, x: &Expr, y: &Expr) -> Expr {
        let own = format(x);
        let power = |exponent: u128| own.number(exponent << own.fraction());
        let result = self.ideal(
            opcode,
            if opcode == Opcode::Fmul { "fp.mul RNE" } else { "fp.div RNE" },
            &[x.clone(), y.clone()],
            own,
        );
        let mut shortcuts = Vec::new();
        if opcode == Opcode::Fmul {
            for (x, y) in [(x, y), (y, x)] {
                let twice = self.unknown(Opcode::Fadd, &[x.clone(), x.clone()], own);
                shortcuts.push((y.equals(&power(own.bias() + 1)), twice));
            }
        } else {
            let exponent = y.apply(Lshr, &own.number(own.fraction().into()));
            let is_power = y.equals(&y.apply(And, &own.infinity()));
            let has_reciprocal = is_power & y.is_nonzero() & is_below(&exponent, &own.number(2 * own.bias()));
            let reciprocal = power(2 * own.bias()).apply(Sub, y);
            shortcuts.push((has_reciprocal, self.unknown(Opcode::Fmul, &[x.clone(), reciprocal], own)));
        }
        self.definitions.extend(shortcuts.into_iter().map(|(applies, same)| applies.implies(result.equals(&same))));
        result
    }

    fn unknown(&self, opcode: Opcode, args: &[Expr], to: Format) -> Expr {
        let name = format!("ideal.{opcode}.{}.{}", args[0].width(), to.0);
        Expr::unknown(name, &args.iter().collect::<Vec<_>>(), Sort::Bits(to.0))
    }

    fn ideal(&mut self, opcode: Opcode, operation: &str, args: &[Expr], to: Format) -> Expr {
        let (result, takes_floats) =
            (self.unknown(opcode, args, to), !matches!(opcode, Opcode::FcvtFromSint | Opcode::FcvtFromUint));
        let float = |at: usize, bits: &Expr| format!("({} ${at})", format(bits).maker("to_fp"));
        let operand = |(at, arg): (usize, &Expr)| if takes_floats { float(at, arg) } else { format!("${at}") };
        let operands: Vec<_> = args.iter().enumerate().map(operand).collect();
        let template = format!("(= {} ({operation} {}))", float(args.len(), &result), operands.join(" "));
        self.definitions.push(Expr::about_floats(template, &args.iter().chain([&result]).collect::<Vec<_>>()));
        if matches!(opcode, Opcode::Fadd | Opcode::Fmul | Opcode::Fma) {
            let swapped = [&[args[1].clone(), args[0].clone()], &args[2..]].concat();
            self.definitions.push(result.equals(&self.unknown(opcode, &swapped, to)));
        }
        if opcode == Opcode::Fadd {
            let size = self.unknown(opcode, &[magnitude(&args[0]), magnitude(&args[1])], to);
            let is_mirrored = !sign(&size).is_nonzero() & result.equals(&with_sign(&size, sign(&args[0])));
            self.definitions.push(sign(&args[0]).equals(&sign(&args[1])).implies(is_mirrored));
        }
        result
    }
}
