//! Sums of products of bit vectors. Distributing a product is one step here, and a hard search for a solver.

use std::collections::BTreeMap;

use super::term::{Expr, Head};
use crate::model::semantics::{Bits, Known, Operation};

/// Beyond this, the solver is left to it.
const MOST_TERMS: usize = 64;
const MOST_STEPS: usize = 512;

/// The coefficient of each product. A factor is any other term, by its serial number.
type Polynomial = BTreeMap<Vec<usize>, u128>;

/// Whether the two are equal by the laws of wrapping addition and multiplication alone.
pub(super) fn are_identical(a: &Expr, b: &Expr) -> bool {
    let is_arithmetic = |term: &Expr| matches!(term.0.head, Head::Builtin("bvadd" | "bvsub" | "bvmul" | "bvshl"));
    let mut steps = MOST_STEPS;
    (is_arithmetic(a) || is_arithmetic(b))
        && expand(a, &mut steps).zip(expand(b, &mut steps)).is_some_and(|(first, second)| {
            sum(first, second, u128::MAX).values().all(|times| Known::constant(*times, a.width()).bits == 0)
        })
}

fn expand(term: &Expr, steps: &mut usize) -> Option<Polynomial> {
    *steps = steps.checked_sub(1)?;
    let polynomial = match (&term.0.head, &term.0.args[..]) {
        (Head::Literal(bits), _) => [(Vec::new(), *bits)].into(),
        (Head::Builtin("bvadd"), [a, b]) => sum(expand(a, steps)?, expand(b, steps)?, 1),
        (Head::Builtin("bvsub"), [a, b]) => sum(expand(a, steps)?, expand(b, steps)?, u128::MAX),
        (Head::Builtin("bvmul"), [a, b]) => product(&expand(a, steps)?, &expand(b, steps)?),
        (Head::Builtin("bvshl"), [a, count]) => {
            let power = Expr::constant(1, term.width()).apply(Operation::Shl, count);
            let factor = power.literal().map_or_else(|| (vec![power.serial()], 1), |power| (Vec::new(), power));
            product(&expand(a, steps)?, &[factor].into())
        }
        _ => [(vec![term.serial()], 1)].into(),
    };
    (polynomial.len() <= MOST_TERMS).then_some(polynomial)
}

/// `a + times * b`
fn sum(mut a: Polynomial, b: Polynomial, times: u128) -> Polynomial {
    for (factors, coefficient) in b {
        let own = a.entry(factors).or_default();
        *own = own.wrapping_add(coefficient.wrapping_mul(times));
    }
    a
}

fn product(a: &Polynomial, b: &Polynomial) -> Polynomial {
    a.iter().fold(Polynomial::new(), |all, (factors, times)| {
        let joined = b.iter().map(|(others, coefficient)| {
            let mut both = [&factors[..], others].concat();
            both.sort_unstable();
            (both, *coefficient)
        });
        sum(all, joined.collect(), *times)
    })
}
