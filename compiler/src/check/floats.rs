//! Float literals. One is an `f32` or an `f64`, by what it meets, and becomes `fold(f64const, TYPE, BITS)`.

use super::{Checking, Lowering};
use crate::builtins::Function;
use crate::checked::{Form, Formula, Instruction, Pattern, Term};
use crate::ir::{Kind, Literal, Opcode};
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::{Fault, Span};

const CONSTANTS: [(Opcode, &str); 2] = [(Opcode::F32const, "f32"), (Opcode::F64const, "f64")];

/// The bits of an `f64`.
#[derive(Clone, Copy)]
pub(super) struct Float(u64);

impl Float {
    pub fn of(written: &Expr<'_>) -> Option<Float> {
        match &written.kind {
            ExprKind::Call(name, args)
                if name.text == "."
                    && let ExprKind::Number(bits) = args[0].kind =>
            {
                Some(Float(bits))
            }
            _ => None,
        }
    }

    fn with_type(self, ty: Term) -> Term {
        let [opcode, bits] = [Literal::Opcode(Opcode::F64const), Literal::Number(self.0)].map(Term::Literal);
        Term::Apply(Function::FoldUnary, [opcode, ty, bits].into())
    }

    /// Each opcode that could define it, with its operand.
    fn constants(self) -> [(Opcode, Term); 2] {
        let ty = |name| Term::Literal(Literal::parse(name, Kind::Type).expect("it is a type"));
        CONSTANTS.map(|(opcode, name)| (opcode, self.with_type(ty(name))))
    }
}

impl Lowering<'_, '_> {
    pub(super) fn untyped_float(&self, span: Span) -> Fault {
        let help = "write `f32const` or `f64const` before it; a constant can also be compared with it by `==` or `!=`";
        self.fault(span, "nothing here says whether this float is an `f32` or an `f64`").help(help)
    }

    /// `value is float`
    pub(super) fn is_float(&self, value: &Term, float: Float, span: Span) -> Formula {
        let is = |(opcode, bits)| {
            let (results, opcode) = (vec![Term::Any], Term::Literal(Literal::Opcode(opcode)));
            let constant = Instruction { results, opcode, ty: None, prefix: None, operands: vec![bits], open: false };
            self.form(Form::Is(value.clone(), Pattern::Instruction(constant)), span)
        };
        self.form(Form::Or(float.constants().map(is).into()), span)
    }

    /// `other == float`
    pub(super) fn equals_float(&self, other: &Term, float: Float, span: Span) -> Form {
        Form::Or(float.constants().map(|(_, bits)| self.form(Form::Equal(other.clone(), bits), span)).into())
    }

    /// The float as the immediate of `opcode`.
    pub(super) fn float_immediate(&self, opcode: Opcode, float: Float, span: Span) -> Checking<Term> {
        let found = float.constants().into_iter().find(|(own, _)| *own == opcode);
        let (_, term) = found.ok_or_else(|| self.fault(span, format!("`{opcode}` takes a whole number here")))?;
        match opcode == Opcode::F32const && (f64::from_bits(float.0) as f32).is_infinite() {
            true => Err(self.fault(span, "this is not a finite `f32`")),
            false => Ok(term),
        }
    }

    /// The float in the type of the first of `others` that has one.
    pub(super) fn float_like<'t>(
        &self,
        others: impl IntoIterator<Item = &'t Term>,
        float: Float,
        span: Span,
    ) -> Checking<Term> {
        let type_of = |other: &Term| {
            let function = match (other, self.kind_of(other)?) {
                (Term::Var(_), Kind::Value) => Function::TypeOfValue,
                (Term::Var(_), Kind::Constant) => Function::TypeOfConstant,
                (_, Kind::Location) => Function::TypeOfLocation,
                _ => return None,
            };
            Some(Term::Apply(function, [other.clone()].into()))
        };
        others.into_iter().find_map(type_of).map(|ty| float.with_type(ty)).ok_or_else(|| self.untyped_float(span))
    }
}
