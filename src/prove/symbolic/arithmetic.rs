//! What the opcodes that only compute give, on scalars and lane by lane. Lane zero has the least significant bits.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type};

use super::codes::by_condition;
use super::execute::{Effect, Operation, modelled};
use super::floats::{self, Rounding};
use super::{Scenario, Step};
use crate::model::semantics::{self, Bits};
use crate::prove::smt::{Expr, Sort, all, any};

fn lanes(bits: &Expr, width: u32) -> Vec<Expr> {
    (0..bits.width() / width).map(|index| bits.slice(index * width, width)).collect()
}

fn flag(truth: &Expr, set: u128, width: u32) -> Expr {
    truth.pick(&Expr::constant(set, width), &Expr::constant(0, width))
}

/// Whether the opcode may give any of several NaNs.
pub(super) fn chooses_nan(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, Fadd | Fsub | Fmul | Fdiv | Fma | Sqrt | Fmin | Fmax | Ceil | Floor | Trunc | Nearest)
        || matches!(opcode, Fpromote | Fdemote | Fvdemote | FvpromoteLow)
}

impl Scenario<'_> {
    /// Nothing if the opcode is not modelled. `from` is the type of the first operand.
    pub(super) fn arithmetic_effect(
        &mut self,
        operation: &Operation,
        from: Type,
        args: &[Expr],
    ) -> Step<Option<Effect>> {
        use Opcode::*;
        let (opcode, Some(&ty)) = (operation.opcode, operation.results.first()) else { return Ok(None) };
        Ok(match (opcode, args) {
            (UaddOverflowTrap, [_, _, code]) => modelled(UaddOverflow, None, ty.bits(), &args[..2]).map(|mut sum| {
                sum.ending = sum.results.remove(1).is_nonzero().pick(code, &Expr::int(0));
                sum
            }),
            _ if args.iter().any(|arg| arg.sort() == Sort::Int) => None,
            (Band | Bor | Bxor | Bnot | Select | Bitselect, _) => modelled(opcode, None, ty.bits(), args),
            (FcvtToSint | FcvtToUint, [x]) if !from.is_vector() => {
                let (integer, ending) = floats::to_integer(x, ty.bits(), opcode == FcvtToSint);
                Some(Effect { ending, ..Effect::giving(vec![integer]) })
            }
            _ if from.is_int() && ty.is_int() && opcode != Icmp => modelled(opcode, None, ty.bits(), args),
            (Extractlane | Insertlane, [vector, rest @ ..]) => {
                let (index, old) = (&rest[rest.len() - 1], lanes(vector, from.lane_bits()));
                let number = |at: usize| Expr::constant(at as u128, index.width());
                // The verifier and the engine both see to this.
                self.suppose(index.compare(IntCC::UnsignedLessThan, &number(old.len())).is_nonzero())?;
                let tests = old.iter().enumerate().map(|(at, lane)| (index.equals(&number(at)), lane));
                Some(Effect::giving(vec![match opcode {
                    Extractlane => tests.fold(old[0].clone(), |other, (is_it, lane)| is_it.pick(lane, &other)),
                    _ => Expr::join(tests.map(|(is_it, lane)| is_it.pick(&rest[0], lane))),
                }]))
            }
            _ => {
                let mut rounding = Rounding::default();
                let choice = self.nan_choice(opcode, ty);
                let result = across_lanes(opcode, from, ty, args)
                    .or_else(|| by_lanes(operation, from, args, &choice, &mut rounding));
                self.suppose(all(rounding.definitions))?;
                result.map(|bits| Effect::giving(vec![bits]))
            }
        })
    }

    /// The bits that decide which NaN an instruction gives.
    fn nan_choice(&mut self, opcode: Opcode, ty: Type) -> Expr {
        if !chooses_nan(opcode) {
            return Expr::constant(0, ty.bits());
        }
        let sort = Sort::Bits(ty.bits());
        match (self.nans.preferred.take(), &mut self.nans.repeated) {
            (Some(choice), _) => choice,
            (None, Some(count)) => {
                *count += 1;
                Expr::unknown(format!("nan{count}.{ty}"), &[], sort)
            }
            (None, None) => self.fresh("nan", sort),
        }
    }

    /// Every run of `code` through this makes the same choices, in the same order.
    pub fn with_the_same_nans<T>(&mut self, code: impl FnOnce(&mut Self) -> T) -> T {
        self.nans.repeated = Some(0);
        let outcome = code(self);
        self.nans.repeated = None;
        outcome
    }
}

/// Which NaNs instructions give. By default each may give any that is allowed.
#[derive(Default)]
pub(super) struct NanChoices {
    /// The next instruction gives this one if it can.
    pub preferred: Option<Expr>,
    /// The choices made so far by [`Scenario::with_the_same_nans`].
    repeated: Option<usize>,
}

/// The opcodes that move lanes about.
fn across_lanes(opcode: Opcode, from: Type, ty: Type, args: &[Expr]) -> Option<Expr> {
    use Opcode::*;
    let (own, width) = (lanes(args.first()?, from.lane_bits()), ty.lane_bits());
    let both = || args.iter().flat_map(|arg| lanes(arg, from.lane_bits())).collect::<Vec<_>>();
    let count = ty.lane_count() as usize;
    Some(match opcode {
        Splat => Expr::join(vec![args[0].clone(); count]),
        ScalarToVector => args[0].resize(ty.bits(), false),
        VanyTrue => flag(&any(own.iter().map(Expr::is_nonzero)), 1, width),
        VallTrue => flag(&all(own.iter().map(Expr::is_nonzero)), 1, width),
        VhighBits => Expr::join(own.iter().map(|lane| lane.slice(lane.width() - 1, 1))).resize(width, false),
        SwidenLow | SwidenHigh | UwidenLow | UwidenHigh if own.len() == 2 * count => {
            let half = if matches!(opcode, SwidenLow | UwidenLow) { &own[..count] } else { &own[count..] };
            Expr::join(half.iter().map(|lane| lane.resize(width, matches!(opcode, SwidenLow | SwidenHigh))))
        }
        Snarrow | Unarrow | Uunarrow if 2 * own.len() == count => {
            let ones = u128::MAX >> (128 - width);
            let [least, most] = if opcode == Snarrow { [!(ones / 2), ones / 2] } else { [0, ones] };
            let [least, most] = [least, most].map(|bits| Expr::constant(bits, from.lane_bits()));
            let less = if opcode == Uunarrow { IntCC::UnsignedLessThan } else { IntCC::SignedLessThan };
            let clamp = |x: &Expr| x.compare(less, &least).select(&least, &most.compare(less, x).select(&most, x));
            Expr::join(both().iter().map(|lane| clamp(lane).resize(width, false)))
        }
        IaddPairwise => Expr::join(both().chunks(2).map(|pair| pair[0].apply(semantics::Operation::Add, &pair[1]))),
        _ => return None,
    })
}

/// The opcodes that treat each lane alike. A scalar is one lane.
fn by_lanes(operation: &Operation, from: Type, args: &[Expr], choice: &Expr, rounding: &mut Rounding) -> Option<Expr> {
    use Opcode::*;
    let (ty, width) = (operation.results[0], operation.results[0].lane_bits());
    let (opcode, count) = match operation.opcode {
        Fvdemote => (Fdemote, 2),
        FvpromoteLow => (Fpromote, 2),
        opcode => (opcode, Some(ty.lane_count()).filter(|count| *count == from.lane_count())?),
    };
    // All lanes are shifted by one count.
    let vectors = if matches!(opcode, Ishl | Ushr | Sshr | Rotl | Rotr) { 1 } else { args.len() };
    let truth = if ty.is_vector() { u128::MAX } else { 1 };
    let lane = |index: u32| {
        let mut args = args.to_vec();
        args[..vectors].iter_mut().for_each(|arg| *arg = arg.slice(index * from.lane_bits(), from.lane_bits()));
        match (opcode, &args[..], &operation.prefix) {
            (Icmp, [a, b], Some(code)) => {
                Some(flag(&by_condition(code, |condition| a.compare(condition, b).is_nonzero()), truth, width))
            }
            (Fcmp, [a, b], Some(code)) => Some(flag(&floats::compare(code, a, b), truth, width)),
            (FcvtToSintSat | FcvtToUintSat, [x], _) => Some(floats::to_integer(x, width, opcode == FcvtToSintSat).0),
            _ if ty.lane_type().is_float() => floats::bit_exact(opcode, &args)
                .or_else(|| rounding.compute(opcode, &args, &choice.slice(index * width, width))),
            _ => modelled(opcode, None, width, &args).filter(|own| own.results.len() == 1)?.results.pop(),
        }
    };
    Some(Expr::join((0..count).map(lane).collect::<Option<Vec<_>>>()?).resize(ty.bits(), false))
}
