//! Writes a formula as SMT-LIB, naming each shared term once.

use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;

use super::term::{Expr, Head, Sort, all};

/// Operations whose circuits are slow to build, though most proofs only need them to be functions.
const COSTLY: [&str; 5] = ["bvmul", "bvudiv", "bvurem", "bvsdiv", "bvsrem"];

/// Declarations and one assertion.
pub(crate) struct Script {
    pub text: String,
    /// The constants `shown0` and so on, whose values a model gives.
    pub shown: usize,
}

#[derive(Default)]
struct Writer {
    is_rough: bool,
    declarations: BTreeMap<String, String>,
    /// Each term's text, and the number of `let`s that must surround it.
    written: FxHashMap<Expr, (String, usize)>,
    levels: Vec<String>,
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
    /// Asserts `formula` with multiplication and division left uninterpreted, so that only `unsat` is conclusive.
    pub fn rough(formula: &Expr) -> Script {
        Writer { is_rough: true, ..Writer::default() }.finish(formula, 0)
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
        let (root, _) = self.write(formula);
        let mut text: String = self.declarations.into_values().collect();
        text += "(assert\n";
        text.extend(self.levels.iter().map(|bindings| format!(" (let ({bindings})\n")));
        text += &format!(" {root}{})\n", ")".repeat(self.levels.len()));
        Script { text, shown }
    }

    fn write(&mut self, term: &Expr) -> (String, usize) {
        if let Some(written) = self.written.get(term) {
            return written.clone();
        }
        let head = match (&term.0.head, term.sort()) {
            (Head::Literal(truth), Sort::Bool) => (*truth == 1).to_string(),
            (Head::Literal(number), Sort::Int) if (*number as i128) < 0 => format!("(- {})", number.wrapping_neg()),
            (Head::Literal(number), Sort::Int) => number.to_string(),
            (Head::Literal(bits), Sort::Bits(width)) => format!("(_ bv{bits} {width})"),
            (Head::Builtin(name), Sort::Bits(width)) if self.is_rough && COSTLY.contains(name) => {
                self.declare(&format!("some_{name}{width}"), term)
            }
            (Head::Builtin(name), _) => name.to_string(),
            (Head::Indexed(name), _) => name.clone(),
            (Head::Unknown(name), _) => self.declare(name, term),
        };
        let (args, depths): (Vec<_>, Vec<_>) = term.0.args.iter().map(|arg| self.write(arg)).unzip();
        let written = match depths.into_iter().max() {
            None => (head, 0),
            Some(depth) => {
                let name = format!("t{}", self.written.len());
                self.levels.resize(self.levels.len().max(depth + 1), String::new());
                self.levels[depth] += &format!("\n  ({name} ({head} {}))", args.join(" "));
                (name, depth + 1)
            }
        };
        self.written.insert(term.clone(), written.clone());
        written
    }

    fn declare(&mut self, name: &str, term: &Expr) -> String {
        if !self.declarations.contains_key(name) {
            let params: Vec<_> = term.0.args.iter().map(|arg| arg.sort().to_string()).collect();
            self.declarations
                .insert(name.into(), format!("(declare-fun {name} ({}) {})\n", params.join(" "), term.sort()));
        }
        name.into()
    }
}
