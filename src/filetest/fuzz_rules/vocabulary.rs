//! Random words, terms and formulas, drawn from the language's own tables so that a new primitive is fuzzed at once.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::instructions::ValueTypeSet;
use cranelift_codegen::ir::{Opcode, types};
use fastrand::Rng;

use super::draft::Variables;
use super::text::Token;
use crate::model::{Kind, shape};
use crate::plan::{Function, Predicate, Role};

/// Integers come up most often, since most rules are about them.
pub(super) const TYPES: [&str; 12] =
    ["i8", "i8", "i16", "i32", "i32", "i32", "i64", "i64", "i64", "i128", "f64", "i32x4"];
const NUMBERS: [&str; 16] =
    ["0", "0", "0", "1", "1", "1", "-1", "-1", "2", "4", "8", "127", "128", "255", "256", "0xffffffff"];
const TRAPS: [&str; 3] = ["notrap", "heap_oob", "user1"];
const COMPARISONS: [&str; 10] = ["==", "!=", "<u", "<=u", ">u", ">=u", "<s", "<=s", ">s", ">=s"];
const TEMPORAL: [&str; 6] = ["AX", "AF", "AG", "EX", "EF", "EG"];
/// Each of these leaves its first operand as it is, for one of the [`NUMBERS`].
const NEUTRAL: [&str; 10] = ["iadd", "isub", "imul", "band", "bor", "bxor", "ishl", "ushr", "sshr", "rotl"];
const INTERCHANGEABLE: [&[&str]; 7] =
    [&TYPES, &TRAPS, &COMPARISONS, &TEMPORAL, &["U", "W"], &["and", "or"], &["next", "done"]];

pub(super) struct Vocabulary<'a> {
    pub rng: &'a mut Rng,
    /// What terms can mention.
    pub variables: Variables,
}

impl Vocabulary<'_> {
    pub fn one_in(&mut self, chances: u8) -> bool {
        self.rng.u8(..chances) == 0
    }

    pub fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words[self.rng.usize(..words.len())]
    }

    pub fn kind_of(&self, name: &str) -> Option<Kind> {
        self.variables.iter().find(|(own, _)| own == name).map(|(_, kind)| *kind)
    }

    pub fn variable(&mut self, kind: Kind) -> Option<String> {
        let fitting: Vec<_> = self.variables.iter().filter(|(_, own)| *own == kind).collect();
        self.rng.choice(fitting).map(|(name, _)| name.clone())
    }

    /// A word that could stand where `token` does.
    pub fn word_like(&mut self, token: &Token) -> Option<String> {
        let word = token.text;
        if token.is_number() {
            return self.literal(Kind::Constant);
        }
        if let Some(words) = INTERCHANGEABLE.iter().find(|words| words.contains(&word)) {
            return Some(self.pick(words).into());
        }
        if let Some(kind) = self.kind_of(word) {
            return self.term(kind, 1);
        }
        let alike: Vec<String> = if let Some(predicate) = Predicate::named(word) {
            let (own, all) = (predicate.signature(), Predicate::ALL.iter().map(|other| other.signature()));
            let fits = all
                .filter(|other| other.params == own.params && (other.role == Role::State) == (own.role == Role::State));
            fits.map(|other| other.name.into()).collect()
        } else if let Some((_, params, result)) = functions().find(|(name, ..)| *name == word) {
            functions().filter(|other| (other.1, other.2) == (params, result)).map(|other| other.0.into()).collect()
        } else if let Ok(opcode) = word.parse::<Opcode>() {
            let is_alike = |other: &&Opcode| other.format() == opcode.format() && is_scalar(**other);
            Opcode::all().iter().filter(is_alike).map(Opcode::to_string).collect()
        } else if word.parse::<IntCC>().is_ok() {
            return self.literal(Kind::Condition);
        } else {
            return None;
        };
        self.rng.choice(alike)
    }

    fn literal(&mut self, kind: Kind) -> Option<String> {
        Some(match kind {
            Kind::Constant => self.pick(&NUMBERS).into(),
            Kind::Type => self.pick(&TYPES).into(),
            Kind::Trap => self.pick(&TRAPS).into(),
            Kind::Opcode => self.pick(&NEUTRAL).into(),
            Kind::Condition => self.rng.choice(IntCC::all())?.to_string(),
            Kind::FloatCondition => self.rng.choice(FloatCC::all())?.to_string(),
            _ => return None,
        })
    }

    /// A term in which functions nest at most `depth` deep.
    pub fn term(&mut self, kind: Kind, depth: u8) -> Option<String> {
        let applied = (depth > 0 && self.one_in(2)).then(|| self.application(kind, depth)).flatten();
        let named = applied.or_else(|| self.variable(kind).filter(|_| kind != Kind::Constant || !self.one_in(3)));
        named.or_else(|| self.literal(kind))
    }

    fn application(&mut self, kind: Kind, depth: u8) -> Option<String> {
        let role = self.role();
        self.application_in(role, kind, depth)
    }

    fn application_in(&mut self, role: Role, kind: Kind, depth: u8) -> Option<String> {
        let fitting = Function::ALL.iter().filter(|function| function.signature().2 == kind && function.role() == role);
        let (name, params, _) = self.rng.choice(fitting.collect::<Vec<_>>())?.signature();
        let arguments = self.terms(params, depth - 1)?;
        Some(match &arguments[..] {
            [left, right] if !name.starts_with(char::is_alphabetic) => format!("({left} {name} {right})"),
            _ => format!("{name}({})", arguments.join(", ")),
        })
    }

    fn terms(&mut self, kinds: &[Kind], depth: u8) -> Option<Vec<String>> {
        kinds.iter().map(|kind| self.term(*kind, depth)).collect()
    }

    fn role(&mut self) -> Role {
        if self.one_in(3) { Role::Heuristic } else { Role::General }
    }

    /// An instruction that may well compute just `value`.
    pub fn neutral_operation(&mut self, value: &str) -> String {
        let opcode = self.pick(&NEUTRAL);
        let usual = match opcode {
            "imul" => "1",
            "band" => "-1",
            _ => "0",
        };
        format!("{opcode} {value}, {}", if self.one_in(6) { self.pick(&NUMBERS) } else { usual })
    }

    /// A primitive, a comparison or a test of a definition, perhaps negated or under a temporal operator.
    pub fn condition(&mut self) -> Option<String> {
        let atom = (0..8).find_map(|_| self.atom())?;
        let formula = match self.rng.u8(..12) {
            0 => format!("{} {atom}", self.pick(&TEMPORAL)),
            1 => format!("past {} {atom}", self.pick(&TEMPORAL)),
            2 if self.one_in(2) => format!("somewhere({atom})"),
            _ => atom,
        };
        Some(if self.one_in(2) { format!("not {formula}") } else { formula })
    }

    fn atom(&mut self) -> Option<String> {
        match self.rng.u8(..10) {
            0 | 1 => {
                let left = self.application(Kind::Constant, 2).or_else(|| self.variable(Kind::Constant))?;
                Some(format!("{left} {} {}", self.pick(&COMPARISONS), self.term(Kind::Constant, 0)?))
            }
            // What filters count is small.
            2 | 3 => {
                let count = self.application_in(Role::Heuristic, Kind::Constant, 1)?;
                Some(format!("{count} {} {}", self.pick(&["==", ">u"]), self.pick(&["0", "1"])))
            }
            4 => {
                let (name, kind) = self.rng.choice(&self.variables)?.clone();
                let other = self.term(kind, 1).filter(|other| *other != name)?;
                Some(format!("{name} == {other}"))
            }
            5 if self.one_in(2) => {
                let definition = self.pick(&["param", "iconst _", "0", "iadd _, _", "load _"]);
                Some(format!("({} is {definition})", self.variable(Kind::Value)?))
            }
            _ => {
                let role = self.role();
                let all = Predicate::ALL.iter().map(|predicate| predicate.signature());
                let own = self.rng.choice(all.filter(|own| own.role == role).collect::<Vec<_>>())?;
                let arguments = self.terms(own.params, 1)?;
                Some(if arguments.is_empty() {
                    own.name.into()
                } else {
                    format!("{}({})", own.name, arguments.join(", "))
                })
            }
        }
    }

    /// A formula that rules out some classes of statement, as innocuous formulas do.
    pub fn exclusions(&mut self) -> String {
        let all = Predicate::ALL.iter().map(|predicate| predicate.signature());
        let classes = all.filter(|own| own.role == Role::General && own.params.is_empty() && own.at.is_some());
        let excluded = classes.filter(|_| self.one_in(4)).map(|own| format!("not {}", own.name));
        excluded.reduce(|all, one| format!("{all} and {one}")).unwrap_or("true".into())
    }
}

fn functions() -> impl Iterator<Item = (&'static str, &'static [Kind], Kind)> {
    Function::ALL.iter().map(|function| function.signature())
}

/// Most opcodes are for floats or vectors, which few rules would prove with.
fn is_scalar(opcode: Opcode) -> bool {
    let takes_integers = |allowed: ValueTypeSet| allowed.contains(types::I64);
    shape(opcode).emittable && opcode.constraints().ctrl_typeset().is_none_or(takes_integers)
}
