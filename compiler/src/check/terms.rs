//! Checks terms, and infers the kinds of their variables.

use super::floats::Float;
use super::{Checking, Lowering};

use crate::builtins::{Function, Role};
use crate::checked::{Construction, Term};
use crate::ir::{Kind, Literal, Opcode};
use crate::syntax::ast::{Expr, ExprKind, Name};
use crate::syntax::{Fault, Span};

/// The kinds whose members are words. Where a word such as `eq` is of two, the first is meant unless the other is due.
const SPELLED: [Kind; 5] = [Kind::Condition, Kind::FloatCondition, Kind::Opcode, Kind::Trap, Kind::Type];

/// How many parts a term may have once the arguments of labels are filled in.
const MAX_TERM_SIZE: usize = 256;

impl<'a> Lowering<'_, 'a> {
    /// `_` becomes a variable without a name.
    pub(super) fn term(&mut self, term: &Expr<'a>, expected: Option<Kind>) -> Checking<Term> {
        let span = term.span;
        if let (ExprKind::Variable(text), 0) = (&term.kind, self.frame) {
            self.mentions.push(Name { text, span });
        }
        let checked = match &term.kind {
            ExprKind::Variable(name) => match self.scope[self.frame..].iter().rfind(|(known, _)| known == name) {
                Some((_, known)) => known.clone(),
                None => Term::Var(self.declare(Name { text: name, span })?),
            },
            ExprKind::Wildcard => Term::Var(self.fresh("", None, span)?),
            ExprKind::Number(number) => Term::Literal(Literal::Number(*number)),
            ExprKind::Callee(name) => Term::Literal(Literal::Name(crate::ir::Name::new(name))),
            _ if Float::of(term).is_some() => return Err(self.untyped_float(span)),
            ExprKind::Call(name, args) => match args.is_empty().then(|| literal(name.text, expected)).flatten() {
                Some(literal) => Term::Literal(literal),
                None => self.apply(*name, args, expected)?,
            },
            ExprKind::Infix(text @ ("+" | "-" | "*" | "&" | "|" | "^" | "<<" | ">>"), sides) => {
                self.apply(Name { text, span }, &sides[..], expected)?
            }
            ExprKind::Infix("offset", _) => {
                let fault = self.fault(span, "an offset can only be matched, in an address");
                return Err(
                    fault.help("to compute a location write `part(L, TYPE, OFFSET)`; to add, put spaces around `+`")
                );
            }
            _ => return Err(self.fault(span, format!("expected {}", expected.map_or("an operand", Kind::article)))),
        };
        expected.map_or(Ok(()), |kind| self.expect(&checked, kind, span))?;
        Ok(checked)
    }

    fn apply(&mut self, name: Name<'a>, args: &[Expr<'a>], expected: Option<Kind>) -> Checking<Term> {
        let named = || Function::ALL.iter().copied().filter(|function| function.signature().0 == name.text);
        let mut fitting = named().filter(|function| function.signature().1.len() == args.len());
        let Some(mut function) = fitting.next() else {
            return Err(match named().next() {
                Some(function) => {
                    let params: Vec<_> = function.signature().1.iter().map(|kind| kind.article()).collect();
                    self.fault(name.span, format!("`{}` takes {}", name.text, params.join(", ")))
                }
                None => self.unknown_word(name, expected, args.is_empty()),
            });
        };
        if function.role() == Role::State && !self.in_witness {
            return Err(self
                .fault(name.span, format!("`{}` speaks of a running program, so it belongs in a witness", name.text)));
        }
        let overloaded = function == Function::TypeOfValue;
        let mut checked = Vec::new();
        for (arg, kind) in args.iter().zip(function.signature().1) {
            checked.push(self.term(arg, Some(*kind).filter(|_| !overloaded))?);
        }
        if overloaded {
            let kind = self.kind_of(&checked[0]);
            function = fitting.find(|other| Some(other.signature().1[0]) == kind).unwrap_or(function);
            self.expect(&checked[0], function.signature().1[0], args[0].span)?;
        }
        let term = Term::Apply(function, checked.into());
        if size(&term) > MAX_TERM_SIZE {
            return Err(
                self.fault(name.span, format!("with labels expanded, a term may have at most {MAX_TERM_SIZE} parts"))
            );
        }
        Ok(term)
    }

    pub(super) fn unknown_word(&self, name: Name<'a>, expected: Option<Kind>, is_bare: bool) -> Fault {
        let is = |kind| is_bare && expected.is_none_or(|expected| expected == kind);
        let mut known: Vec<_> = SPELLED.into_iter().filter(|kind| is(*kind)).flat_map(Kind::words).collect();
        let statements = ["skip", "param", "decl"].into_iter().chain(Construction::WORDS.map(|(word, _)| word));
        known.extend(statements.filter(|_| expected == Some(Kind::Opcode)));
        let functions = Function::ALL.iter().filter(|_| !is_bare || expected != Some(Kind::Opcode));
        known.extend(functions.map(|function| function.signature().0));
        let wanted = if is_bare { expected.map_or("an operand", Kind::article) } else { "a function" };
        let fault = self.fault(name.span, format!("`{}` is not {wanted}", name.text));
        let stem = name.text.strip_suffix("_imm").or(name.text.strip_prefix("stack_"));
        match stem.filter(|stem| expected == Some(Kind::Opcode) && Opcode::named(stem).is_some()) {
            Some(stem) => fault
                .help(format!("Cranelift no longer has it; it is now `{stem}` with a separate constant or address")),
            None if matches!(name.text, "aligned" | "readonly" | "can_move" | "big" | "little") => {
                fault.help("a pattern names only the trap flag; see `readonly(L)` and `big_endian(L)`")
            }
            None if matches!(expected, Some(Kind::Value | Kind::Location)) => {
                fault.help("variables start with a capital")
            }
            None => fault.suggest(name.text, known),
        }
    }

    pub(super) fn kind_of(&self, term: &Term) -> Option<Kind> {
        Some(match term {
            Term::Var(var) => return self.variables[*var].1,
            Term::Any => return None,
            Term::Apply(function, _) => function.signature().2,
            Term::Literal(literal) => literal.kind(),
        })
    }

    pub(super) fn expect(&mut self, term: &Term, expected: Kind, span: Span) -> Checking<()> {
        let is_bits = |kind| matches!(kind, Kind::Value | Kind::Constant | Kind::Expression);
        let found = match (self.kind_of(term), term) {
            (Some(found), _) if found == expected || self.in_witness && is_bits(found) && is_bits(expected) => {
                return Ok(());
            }
            (Some(found), _) => found,
            (None, Term::Var(var)) if !self.in_witness || !is_bits(expected) => {
                self.variables[*var].1 = Some(expected);
                return Ok(());
            }
            (None, _) => return Ok(()),
        };
        let subject = match term {
            Term::Var(var) if !self.variables[*var].0.is_empty() => format!("`{}`", self.variables[*var].0),
            _ => "this".into(),
        };
        let fault =
            self.fault(span, format!("{subject} is {}, but {} is needed here", found.article(), expected.article()));
        Err(match (found, expected) {
            (Kind::Value, Kind::Constant) | (Kind::Constant, Kind::Value) => {
                fault.help("`X is iconst K` gives the constant `K` that the value `X` holds")
            }
            (Kind::Value, Kind::Location) | (Kind::Location, Kind::Value) => {
                fault.help("`load L` names a location; `load P+K` names its base value and offset")
            }
            (Kind::Value, Kind::Expression) => fault.help("CLIF copies values only on edges: see `passes(A, P)`"),
            _ => fault,
        })
    }

    /// Gives two terms one kind.
    pub(super) fn unify(&mut self, left: &Term, right: &Term, span: Span) -> Checking<()> {
        match (self.kind_of(left), self.kind_of(right), left, right) {
            (Some(kind), ..) => self.expect(right, kind, span),
            (_, Some(kind), ..) => self.expect(left, kind, span),
            (_, _, Term::Var(a), Term::Var(b)) => {
                self.alike.push((*a, *b, self.place(span)));
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

fn size(term: &Term) -> usize {
    if let Term::Apply(_, args) = term { 1 + args.iter().map(size).sum::<usize>() } else { 1 }
}

/// The type, opcode, condition or trap code that `word` spells.
fn literal(word: &str, expected: Option<Kind>) -> Option<Literal> {
    expected.into_iter().chain(SPELLED).find_map(|kind| Literal::parse(word, kind))
}
