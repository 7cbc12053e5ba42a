//! Finds instructions in a rule that no choice of types can make valid.

use cranelift_codegen::ir::instructions::ResolvedConstraint;
use cranelift_codegen::ir::{Opcode, Type, types};

use super::{Action, Case, Form, Formula, Instruction, Literal, Pattern, Term};
use crate::model::typing::{TYPES, can_control};
use crate::model::vocabulary;
use crate::model::{Kind, shape};
use crate::syntax::{Fault, Span};

type Checking<T> = Result<T, Fault>;

pub(crate) trait KnownOpcode {
    /// The opcode, unless it is a variable.
    fn known_opcode(&self) -> Option<Opcode>;
}

impl KnownOpcode for Instruction {
    fn known_opcode(&self) -> Option<Opcode> {
        self.named_opcode().map(vocabulary::opcode)
    }
}

/// A bit for each of [`TYPES`].
type TypeSet = u32;

fn set_of(accepts: impl Fn(Type) -> bool) -> TypeSet {
    TYPES.iter().enumerate().filter(|(_, ty)| accepts(**ty)).fold(0, |set, (index, _)| set | 1 << index)
}

/// The types that each variable can still have.
#[derive(Clone)]
struct Possible(Vec<TypeSet>);

pub(super) fn check_types(case: &Case) -> Checking<()> {
    let mut possible = Possible(vec![!0; case.variables.len()]);
    for rewrite in &case.rewrites {
        possible.pattern(&rewrite.from, None, rewrite.from_span)?;
        possible.formula(&rewrite.nested)?;
    }
    possible.formula(&case.guard)?;
    for formula in case.path.iter().flat_map(|path| [&path.enabling, &path.innocuous]).chain([&case.filter]) {
        possible.clone().formula(formula)?;
    }
    for rewrite in &case.rewrites {
        for action in &rewrite.to {
            match action {
                Action::Emit(instruction) => possible.instruction(instruction, None, true, rewrite.to_span)?,
                Action::Assign(result, Term::Var(value)) if case.variables[*value].kind == Kind::Value => {
                    possible.0[*result] &= possible.0[*value];
                    if possible.0[*result] == 0 {
                        return Err(rewrite.to_span.fault("the two sides of this assignment never have the same type"));
                    }
                }
                _ => {}
            }
        }
    }
    Ok(())
}

impl Possible {
    fn formula(&mut self, formula: &Formula) -> Checking<()> {
        match &formula.form {
            Form::Stmt(pattern) => self.pattern(pattern, None, formula.span),
            Form::Is(value, pattern) => self.pattern(pattern, Some(value), formula.span),
            Form::And(_) | Form::Exists(..) => formula.form.children().iter().try_for_each(|part| self.formula(part)),
            // A label may well ask about types that this rule never meets.
            form => form.children().iter().try_for_each(|part| Possible(vec![!0; self.0.len()]).formula(part)),
        }
    }

    fn pattern(&mut self, pattern: &Pattern, value: Option<&Term>, span: Span) -> Checking<()> {
        if let Pattern::Instruction(instruction) = pattern {
            self.instruction(instruction, value, false, span)
        } else {
            Ok(())
        }
    }

    fn of(&self, term: &Term) -> TypeSet {
        if let Term::Var(var) = term { self.0[*var] } else { !0 }
    }

    fn instruction(
        &mut self,
        instruction: &Instruction,
        value: Option<&Term>,
        emitted: bool,
        span: Span,
    ) -> Checking<()> {
        let Some(opcode) = instruction.known_opcode() else { return Ok(()) };
        let constraints = opcode.constraints();
        let written = match instruction.ty {
            Some(Term::Literal(Literal::Type(index))) => Some(TYPES[usize::from(index)]),
            _ => None,
        };
        let may_be_identity = emitted && matches!(opcode, Opcode::Uextend | Opcode::Sextend | Opcode::Ireduce);
        let Some(allowed) = constraints.ctrl_typeset().filter(|_| !may_be_identity && !opcode.is_call()) else {
            return Ok(());
        };
        let kinds = shape(opcode).operands.iter();
        let operands =
            instruction.operands.iter().zip(kinds).filter(|(_, kind)| matches!(kind, Kind::Value | Kind::Location));
        let operands: Vec<_> =
            operands.map(|(term, kind)| if *kind == Kind::Value { term } else { &Term::Any }).collect();
        let results: Vec<_> = value.map_or_else(|| instruction.results.iter().collect(), |value| vec![value]);
        let mut narrowed = vec![0; operands.len() + results.len()];
        let is_candidate = |ty: &Type| can_control(opcode, *ty) && written.is_none_or(|written| written == *ty);
        let mut any = false;
        for control in TYPES.into_iter().filter(is_candidate) {
            let operand = |index| match constraints.value_argument_constraint(index, control) {
                ResolvedConstraint::Bound(only) => set_of(|ty| ty == only),
                ResolvedConstraint::Free(set) => set_of(|ty| ty != types::INVALID && set.contains(ty)),
            };
            let result = |index| set_of(|ty| ty == constraints.result_type(index, control));
            let sets = (0..operands.len()).map(operand).chain((0..results.len()).map(result));
            let sets: Vec<_> =
                sets.zip(operands.iter().chain(&results)).map(|(set, term)| set & self.of(term)).collect();
            if !sets.contains(&0) {
                any = true;
                narrowed.iter_mut().zip(sets).for_each(|(narrowed, set)| *narrowed |= set);
            }
        }
        for (term, set) in operands.iter().chain(&results).zip(narrowed) {
            if let Term::Var(var) = term {
                self.0[*var] = set;
            }
        }
        match written {
            _ if any => Ok(()),
            Some(ty) if !allowed.contains(ty) => Err(span.fault(format!("there is no `{opcode}.{ty}`"))),
            _ => {
                Err(span
                    .fault(format!("`{opcode}` does not work on the types that its operands and results have here")))
            }
        }
    }
}
