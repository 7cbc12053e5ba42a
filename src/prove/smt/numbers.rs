//! Writes bit vectors as the unsigned numbers that they stand for. An operation that is left out is an unknown function.

use std::iter::repeat;

use super::script::{View, Writer};
use super::term::{Expr, Head, Sort};
use crate::model::semantics::Bits;

fn power(exponent: u32) -> String {
    match 1u128.checked_shl(exponent) {
        Some(power) => power.to_string(),
        None => format!("(* {} {})", power(64), power(exponent - 64)),
    }
}

fn wrapped(number: String, width: u32) -> String {
    format!("(mod {number} {})", power(width))
}

fn signed(number: &str, width: u32) -> String {
    format!("(ite (< {number} {}) {number} (- {number} {}))", power(width - 1), power(width))
}

impl Writer {
    /// Nothing if the term is spelled as in any other view.
    pub(super) fn as_number(&mut self, term: &Expr, args: &[String]) -> Option<String> {
        Some(match (&term.0.head, term.sort(), args) {
            (Head::Builtin(name @ ("bvult" | "bvslt")), _, [a, b]) => {
                self.lemmas.extend([a, b].map(|side| format!("(<= 0 {side})")));
                if *name == "bvult" {
                    return Some(format!("(< {a} {b})"));
                }
                let half = self.least_negative(term.0.args[0].width());
                format!("(ite (= (< {a} {half}) (< {b} {half})) (< {a} {b}) (< {b} {a}))")
            }
            (Head::Builtin("ite"), ..) | (_, Sort::Bool | Sort::Int, _) => return None,
            (Head::Literal(bits), ..) if *bits <= 1 || self.view == View::Linear => bits.to_string(),
            (Head::Extend { signed: false }, _, [narrow]) => narrow.clone(),
            _ if self.view == View::Outline => self.uninterpreted(term, args),
            _ => linear(term, args).unwrap_or_else(|| {
                let unknown = self.uninterpreted(term, args);
                self.lemmas.push(format!("(<= 0 {unknown}) (< {unknown} {})", power(term.width())));
                self.bound(term, args, &unknown);
                unknown
            }),
        })
    }

    /// Says what is linear about an operation that is not.
    fn bound(&mut self, term: &Expr, args: &[String], result: &str) {
        if let (Head::Extract(0), [whole]) = (&term.0.head, args) {
            self.lemmas.push(format!("(=> (< {whole} {}) (= {result} {whole}))", power(term.width())));
        }
        let (Head::Builtin(name), [a, b]) = (&term.0.head, args) else { return };
        match *name {
            "bvand" => self.lemmas.push(format!("(<= {result} {a}) (<= {result} {b})")),
            "bvurem" => self.lemmas.push(format!("(or (= {b} 0) (< {result} {b}))")),
            "bvlshr" => {
                self.lemmas.push(format!("(<= {result} {a})"));
                self.shifts.push([a, b, result].map(String::from));
                for ([a, by, x], [b, count, y]) in self.shifts.iter().flat_map(|own| repeat(own).zip(&self.shifts)) {
                    self.lemmas.push(format!("(=> (and (= {by} {count}) (<= {a} {b})) (<= {x} {y}))"));
                }
            }
            _ => {}
        }
    }

    /// The number of the bit vector that has only its sign set.
    fn least_negative(&mut self, width: u32) -> String {
        if self.view == View::Linear {
            return power(width - 1);
        }
        let half = self.declare(&format!("least negative of {width}"), &[], Sort::Int);
        self.lemmas.push(format!("(< 0 {half})"));
        half
    }
}

fn linear(term: &Expr, args: &[String]) -> Option<String> {
    let (width, operands) = (term.width(), &term.0.args);
    let (name, a, b) = match (&term.0.head, args) {
        // A value is the low bits of an unknown, and a remainder for each would slow the solver down.
        (Head::Extract(0), _) if matches!(operands[0].0.head, Head::Unknown(_)) => return None,
        (Head::Extract(lowest), [whole]) => return Some(wrapped(format!("(div {whole} {})", power(*lowest)), width)),
        (Head::Extend { .. }, [narrow]) => {
            let (own, half) = (power(operands[0].width()), power(operands[0].width() - 1));
            return Some(format!("(ite (< {narrow} {half}) {narrow} (+ {narrow} (- {} {own})))", power(width)));
        }
        (Head::Builtin(name), [a, b]) => (*name, a, b),
        _ => return None,
    };
    let ones = u128::MAX >> (128 - width);
    let count = |count: u128| power(count.min(width.into()) as u32);
    let is_positive = |divisor: u128| (1..=ones / 2).contains(&divisor);
    let towards_zero = |operation: &str| {
        let a = signed(a, width);
        wrapped(format!("(ite (< {a} 0) (- ({operation} (- {a}) {b})) ({operation} {a} {b}))"), width)
    };
    Some(match (name, operands[1].literal()) {
        ("concat", _) => format!("(+ (* {a} {}) {b})", power(operands[1].width())),
        ("bvadd", _) => format!("(- (+ {a} {b}) (ite (< (+ {a} {b}) {0}) 0 {0}))", power(width)),
        ("bvsub", _) => format!("(+ (- {a} {b}) (ite (< {a} {b}) {} 0))", power(width)),
        ("bvmul", known) if known.or(operands[0].literal()).is_some() => wrapped(format!("(* {a} {b})"), width),
        ("bvudiv", Some(1..)) => format!("(div {a} {b})"),
        ("bvurem", Some(1..)) => format!("(mod {a} {b})"),
        ("bvsdiv", Some(divisor)) if is_positive(divisor) => towards_zero("div"),
        ("bvsrem", Some(divisor)) if is_positive(divisor) => towards_zero("mod"),
        ("bvshl", Some(by)) => wrapped(format!("(* {a} {})", count(by)), width),
        ("bvlshr", Some(by)) => format!("(div {a} {})", count(by)),
        ("bvashr", Some(by)) => wrapped(format!("(div {} {})", signed(a, width), count(by)), width),
        ("bvxor", Some(mask)) if mask == ones => format!("(- {ones} {a})"),
        ("bvand", Some(mask)) if mask & mask.wrapping_add(1) == 0 => wrapped(a.clone(), mask.count_ones()),
        _ => return None,
    })
}
