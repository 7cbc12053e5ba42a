//! Writes a formula as SMT-LIB, naming each shared term once.
//!
//! Every [`View`] but the exact one forgets something. A model of the formula is still a model of what is written, so
//! `unsat` is conclusive in all of them, and `sat` only in the exact one.

use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;

use super::term::{COSTLY, Expr, Head, Sort, all};
use crate::model::semantics::Bits;

/// Declarations and one assertion.
pub(crate) struct Script {
    pub text: String,
    /// The constants `shown0` and so on, whose values a model gives.
    pub shown: usize,
    /// The solver may be far slower on it than on the exact view.
    pub is_gamble: bool,
    /// It has arithmetic that a solver simplifies better if it expects no further query.
    pub is_hard: bool,
    pub has_floats: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum View {
    /// Bit vectors are numbers that can only be compared. No name or width shows, so many formulas have one outline.
    Outline,
    /// Multiplication, division and float arithmetic are unknown functions.
    Rough,
    /// Bit vectors are numbers, with all the arithmetic that is linear. Division by a constant, and the order
    /// of sums, are easy here.
    Linear,
    #[default]
    Exact,
}

impl View {
    /// Those that may decide what the outline has left open, the cheapest first.
    pub fn worth_trying(formula: &Expr) -> impl Iterator<Item = View> + use<> {
        let (mut has_costly, mut is_linear, mut orders_sums) = (false, false, false);
        formula.visit(&mut |term| {
            let has_constant = || term.0.args.iter().any(|arg| arg.literal().is_some());
            let is_sum = |side: &Expr| matches!(side.0.head, Head::Builtin("bvadd" | "bvsub"));
            has_costly |= is_costly(term);
            is_linear |= is_costly(term) && matches!(term.sort(), Sort::Bits(9..)) && has_constant();
            orders_sums |= matches!(term.0.head, Head::Builtin("bvult" | "bvslt")) && term.0.args.iter().any(is_sum);
        });
        // The rough view would build the adders that the linear one spares.
        let rough = (has_costly && !orders_sums).then_some(View::Rough);
        [rough, (is_linear || orders_sums).then_some(View::Linear), Some(View::Exact)].into_iter().flatten()
    }

    fn has_numbers(self) -> bool {
        matches!(self, View::Outline | View::Linear)
    }
}

/// A term's text, and the number of `let`s that must surround it.
type Written = (String, usize);

#[derive(Default)]
pub(super) struct Writer {
    pub view: View,
    /// What is also asserted, about terms that have been written.
    pub lemmas: Vec<String>,
    /// The operand, count and result of each `bvlshr` that is an unknown function.
    pub shifts: Vec<[String; 3]>,
    declarations: BTreeMap<String, String>,
    /// What the outline calls each unknown.
    aliases: FxHashMap<String, String>,
    written: FxHashMap<Expr, Written>,
    levels: Vec<String>,
    named: usize,
    has_costly: bool,
    has_floats: bool,
}

impl fmt::Display for Sort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Sort::Bool => write!(f, "Bool"),
            Sort::Int => write!(f, "Int"),
            Sort::Bits(width) => write!(f, "(_ BitVec {width})"),
        }
    }
}

impl Script {
    pub fn new(formula: &Expr, view: View) -> Script {
        Writer { view, ..Writer::default() }.finish(formula, 0)
    }

    /// Asserts `formula`, and names the terms whose values are wanted.
    pub fn exact<'a>(formula: &Expr, shown: impl IntoIterator<Item = &'a Expr>) -> Script {
        let name =
            |(index, term): (usize, &Expr)| Expr::unknown(format!("shown{index}"), &[], term.sort()).equals(term);
        let names: Vec<_> = shown.into_iter().enumerate().map(name).collect();
        let count = names.len();
        Writer::default().finish(&(formula.clone() & all(names)), count)
    }
}

impl Writer {
    fn finish(mut self, formula: &Expr, shown: usize) -> Script {
        let (mut root, _) = self.write(formula);
        if !self.lemmas.is_empty() {
            root = format!("(and {root} {})", self.lemmas.join(" "));
        }
        let mut text: String = self.declarations.into_values().collect();
        text += "(assert\n";
        text.extend(self.levels.iter().map(|bindings| format!(" (let ({bindings})\n")));
        text += &format!(" {root}{})\n", ")".repeat(self.levels.len()));
        let is_hard = self.has_costly && matches!(self.view, View::Linear | View::Exact);
        Script { text, shown, is_gamble: self.view == View::Linear, is_hard, has_floats: self.has_floats }
    }

    fn write(&mut self, term: &Expr) -> Written {
        if let Some(written) = self.written.get(term) {
            return written.clone();
        }
        let (args, depths): (Vec<_>, Vec<_>) = term.0.args.iter().map(|arg| self.write(arg)).unzip();
        self.has_costly |= is_costly(term);
        let as_number = if self.view.has_numbers() { self.as_number(term, &args) } else { None };
        let text = as_number.unwrap_or_else(|| self.spelling(term, &args));
        let written = match depths.into_iter().max() {
            Some(depth) if text.starts_with('(') => {
                self.named += 1;
                self.levels.resize(self.levels.len().max(depth + 1), String::new());
                self.levels[depth] += &format!("\n  (t{} {text})", self.named);
                (format!("t{}", self.named), depth + 1)
            }
            depth => (text, depth.unwrap_or(0)),
        };
        self.written.insert(term.clone(), written.clone());
        written
    }

    fn spelling(&mut self, term: &Expr, args: &[String]) -> String {
        let head = match (&term.0.head, term.sort()) {
            (Head::Literal(truth), Sort::Bool) => (*truth == 1).to_string(),
            (Head::Literal(number), Sort::Int) if (*number as i128) < 0 => format!("(- {})", number.wrapping_neg()),
            (Head::Literal(number), Sort::Int) => number.to_string(),
            (Head::Literal(bits), Sort::Bits(width)) => format!("(_ bv{bits} {width})"),
            (Head::Builtin(name), _) if self.view != View::Rough || !COSTLY.contains(name) => name.to_string(),
            (Head::Extract(lowest), _) => format!("(_ extract {} {lowest})", lowest + term.width() - 1),
            (Head::Extend { signed }, _) => {
                let added = term.width() - term.0.args[0].width();
                format!("(_ {}_extend {added})", if *signed { "sign" } else { "zero" })
            }
            (Head::Float(template), _) if self.view == View::Exact => {
                self.has_floats = true;
                return args
                    .iter()
                    .enumerate()
                    .fold(template.clone(), |text, (at, arg)| text.replace(&format!("${at}"), arg));
            }
            _ => return self.uninterpreted(term, args),
        };
        applied(head, args)
    }

    /// The term, with an unknown function in place of its operation.
    pub fn uninterpreted(&mut self, term: &Expr, args: &[String]) -> String {
        let params: Vec<_> = term.0.args.iter().map(Expr::sort).collect();
        let name = match &term.0.head {
            Head::Unknown(name) => self.declare(name, &params, term.sort()),
            head => self.declare(&format!("|{head:?} {params:?} {}|", term.sort()), &params, term.sort()),
        };
        applied(name, args)
    }

    pub fn declare(&mut self, name: &str, params: &[Sort], result: Sort) -> String {
        let count = self.aliases.len();
        let name = match self.view {
            View::Outline => self.aliases.entry(name.into()).or_insert_with(|| format!("u{count}")).clone(),
            _ => name.into(),
        };
        if !self.declarations.contains_key(&name) {
            let spell = |sort: &Sort| match sort {
                Sort::Bits(_) if self.view.has_numbers() => Sort::Int.to_string(),
                _ => sort.to_string(),
            };
            let params: Vec<_> = params.iter().map(spell).collect();
            let declaration = format!("(declare-fun {name} ({}) {})\n", params.join(" "), spell(&result));
            self.declarations.insert(name.clone(), declaration);
        }
        name
    }
}

fn is_costly(term: &Expr) -> bool {
    matches!(&term.0.head, Head::Builtin(name) if COSTLY.contains(name)) || matches!(term.0.head, Head::Float(_))
}

fn applied(head: String, args: &[String]) -> String {
    if args.is_empty() { head } else { format!("({head} {})", args.join(" ")) }
}
