//! Checks the statements that rules match and emit.

use super::floats::Float;
use super::{Checking, Lowering, counted};
use crate::builtins::{Function, Predicate};
use crate::checked::{Action, Construction, Form, Formula, Instruction, MAX_ARGUMENTS, Pattern, Rewrite, Term};
use crate::ir::{Kind, Literal, Onward, Opcode};
use crate::syntax::Span;
use crate::syntax::ast::{self, Expr, ExprKind, Name, Statement};

/// Where nested instructions go: into further conditions, or into earlier steps.
enum Side<'s> {
    Match(&'s mut Vec<Formula>),
    Emit(&'s mut Vec<Action>),
}

impl<'a> Lowering<'_, 'a> {
    pub(super) fn left_side(&mut self, rewrite: &ast::Rewrite<'a>) -> Checking<Rewrite> {
        let name = rewrite.node.map(|name| Expr { kind: ExprKind::Variable(name.text), span: name.span });
        let node = name.map(|name| self.term(&name, Some(Kind::Node))).transpose()?;
        let (mut nested, span) = (Vec::new(), rewrite.from.span);
        Ok(Rewrite {
            node: node.and_then(|node| node.vars().iter().next()),
            from: self.pattern(&rewrite.from, &mut nested)?,
            nested: Formula::all(nested, span),
            to: Vec::new(),
            from_span: span,
            to_span: rewrite.to[0].span.to(rewrite.to[rewrite.to.len() - 1].span),
        })
    }

    pub(super) fn right_side(&mut self, rewrite: &mut Rewrite, written: &ast::Rewrite<'a>) -> Checking<()> {
        written.to.iter().try_for_each(|statement| self.action(statement, &mut rewrite.to))
    }

    fn pattern_term(&mut self, term: &Expr<'a>, kind: Kind) -> Checking<Term> {
        if matches!(term.kind, ExprKind::Wildcard) { Ok(Term::Any) } else { self.term(term, Some(kind)) }
    }

    pub(super) fn pattern(&mut self, statement: &Statement<'a>, nested: &mut Vec<Formula>) -> Checking<Pattern> {
        let results = statement.results.iter().map(|result| self.pattern_term(result, Kind::Value));
        let results = results.collect::<Checking<Vec<_>>>()?;
        let (head, operands) = match &statement.value.kind {
            ExprKind::Inst(inst) => (inst.opcode.as_word(), &inst.operands[..]),
            _ => (statement.value.as_word(), &[][..]),
        };
        Ok(match (head, operands, &results[..]) {
            (Some("skip"), [], []) => Pattern::Skip,
            (Some("param"), [param], []) => Pattern::Param(self.pattern_term(param, Kind::Value)?),
            (Some("decl"), [slot], []) => Pattern::Decl(self.pattern_term(slot, Kind::Slot)?),
            (None, _, [result]) if matches!(statement.value.kind, ExprKind::Variable(_) | ExprKind::Wildcard) => {
                Pattern::Expression(result.clone(), self.pattern_term(&statement.value, Kind::Expression)?)
            }
            _ => Pattern::Instruction(self.instruction(results, &statement.value, &mut Side::Match(nested))?),
        })
    }

    /// Adds the conditions under which `definition` defines `value`.
    pub(super) fn defined_by(&mut self, value: Term, definition: &Expr<'a>, parts: &mut Vec<Formula>) -> Checking<()> {
        if let Some(float) = Float::of(definition) {
            parts.push(self.is_float(&value, float, definition.span));
            return Ok(());
        }
        let (first, mut side) = (parts.len(), Side::Match(parts));
        let pattern = match &definition.kind {
            _ if definition.as_word() == Some("param") => Pattern::Param(Term::Any),
            ExprKind::Variable(_) | ExprKind::Wildcard => {
                Pattern::Expression(Term::Any, self.pattern_term(definition, Kind::Expression)?)
            }
            ExprKind::Number(number) => Pattern::Instruction(constant(Term::Literal(Literal::Number(*number)))),
            _ => Pattern::Instruction(self.instruction(vec![Term::Any], definition, &mut side)?),
        };
        parts.insert(first, self.form(Form::Is(value, pattern), definition.span));
        Ok(())
    }

    pub(super) fn action(&mut self, statement: &Statement<'a>, actions: &mut Vec<Action>) -> Checking<()> {
        let value = &statement.value;
        let is_instruction = matches!(value.kind, ExprKind::Inst(_)) || value.as_word().is_some();
        let results = statement.results.iter().map(|result| self.term(result, Some(Kind::Value)));
        let action = match (value.as_word(), results.collect::<Checking<Vec<_>>>()?) {
            (Some("skip"), results) if results.is_empty() => return Ok(()),
            (Some(word), results)
                if results.is_empty()
                    && let Some((_, construction)) = Construction::WORDS.iter().find(|known| known.0 == word) =>
            {
                Action::Construct(*construction)
            }
            (_, ref results) if let ([result @ Term::Var(var)], Some(float)) = (&results[..], Float::of(value)) => {
                Action::Assign(
                    *var,
                    self.float_like(self.replaced.contains(*var).then_some(result), float, value.span)?,
                )
            }
            (_, results) if is_instruction => {
                Action::Emit(self.instruction(results, value, &mut Side::Emit(actions))?)
            }
            (_, results) => match (&results[..], self.term(value, None)?) {
                ([Term::Var(result)], term) => {
                    if !matches!(self.kind_of(&term), Some(Kind::Constant | Kind::Expression)) {
                        self.expect(&term, Kind::Value, value.span)?;
                    }
                    Action::Assign(*result, term)
                }
                _ => return Err(self.fault(statement.span, "expected an instruction, `skip`, or `X = ...`")),
            },
        };
        actions.push(action);
        Ok(())
    }

    fn instruction(
        &mut self,
        mut results: Vec<Term>,
        written: &Expr<'a>,
        side: &mut Side<'_>,
    ) -> Checking<Instruction> {
        let bare = ast::Inst { opcode: written.clone(), ty: None, prefixes: Vec::new(), operands: Vec::new() };
        let inst = if let ExprKind::Inst(inst) = &written.kind { &**inst } else { &bare };
        let (span, emits) = (written.span, matches!(side, Side::Emit(_)));
        let opcode = self.field(&inst.opcode, Kind::Opcode, side)?;
        let ty = inst.ty.as_ref().map(|ty| self.field(ty, Kind::Type, side)).transpose()?;
        let open = inst.operands.last().is_some_and(|last| matches!(last.kind, ExprKind::Rest)) && !emits;
        let given = &inst.operands[..inst.operands.len() - usize::from(open)];
        let Term::Literal(Literal::Opcode(known)) = opcode else {
            self.check_prefixes(inst, None)?;
            let operands =
                given.iter().map(|operand| self.field(operand, Kind::Value, side)).collect::<Checking<_>>()?;
            return Ok(Instruction { results, opcode, ty, prefix: None, operands, open });
        };
        let shape = known.shape();
        if emits && known == Opcode::Call && given.len() > 1 + MAX_ARGUMENTS {
            return Err(self.fault(span, format!("an emitted call can have at most {MAX_ARGUMENTS} arguments")));
        }
        if emits && !shape.emittable && known != Opcode::Call {
            return Err(self.fault(inst.opcode.span, format!("rules can match `{known}`, but not emit it")));
        }
        let produced = known.results();
        if !results.is_empty() && !known.is_call() && results.len() != produced {
            return Err(
                self.fault(span, format!("`{known}` has {}, not {}", counted(produced, "result"), results.len()))
            );
        }
        while emits && results.len() < produced {
            results.push(Term::Var(self.fresh("", Some(Kind::Value), span)?));
        }
        self.check_prefixes(inst, shape.prefix)?;
        let prefix = inst.prefixes.first().zip(shape.prefix).map(|(prefix, kind)| self.field(prefix, kind, side));
        let prefix = prefix.transpose()?;
        if prefix.is_none() && !open && matches!(shape.prefix, Some(Kind::Condition | Kind::FloatCondition)) {
            return Err(self.fault(span, format!("`{known}` needs a condition before its operands")));
        }
        let operands = match (known, given) {
            (Opcode::StackAddr, [address]) => self.slot_address(address, side)?,
            _ => self.operands(known, &results, given, open, span, side)?,
        };
        Ok(Instruction { results, opcode, ty, prefix, operands, open })
    }

    fn check_prefixes(&self, inst: &ast::Inst<'a>, allowed: Option<Kind>) -> Checking<()> {
        let Some(extra) = inst.prefixes.get(usize::from(allowed.is_some())) else { return Ok(()) };
        let fault = self.fault(extra.span, "this instruction takes no further flag or condition");
        Err(fault.help(match allowed {
            Some(Kind::Trap) => {
                "an access takes `notrap`, a trap code or a variable; its other flags are part of the location"
            }
            _ => "operands are separated by commas",
        }))
    }

    fn operands(
        &mut self,
        opcode: Opcode,
        results: &[Term],
        given: &[Expr<'a>],
        open: bool,
        span: Span,
        side: &mut Side<'_>,
    ) -> Checking<Vec<Term>> {
        let shape = opcode.shape();
        let expected = shape.operands.len();
        if given.len() < expected && !open || given.len() > expected && !shape.variadic {
            let kinds: Vec<_> = shape.operands.iter().map(|kind| kind.article()).collect();
            let fault =
                self.fault(span, format!("`{opcode}` takes {}, not {}", counted(expected, "operand"), given.len()));
            return Err(fault.help(format!("they are: {}; a pattern can end in `...`", kinds.join(", "))));
        }
        let kinds = shape.operands.iter().copied().chain(std::iter::repeat(Kind::Value));
        let (mut terms, mut floats) = (Vec::new(), Vec::new());
        for (operand, kind) in given.iter().zip(kinds) {
            terms.push(match (Float::of(operand), kind, &side) {
                (Some(float), Kind::Constant, _) => self.float_immediate(opcode, float, operand.span)?,
                (Some(float), Kind::Value, Side::Emit(_)) => {
                    floats.push((terms.len(), float, operand.span));
                    Term::Any
                }
                _ => self.field(operand, kind, side)?,
            });
        }
        for (index, float, span) in floats {
            // A float has the type of the other operands, or else of the result, except where these say otherwise.
            let skipped = match opcode {
                Opcode::Select | Opcode::SelectSpectreGuard => 1,
                Opcode::Insertlane => terms.len(),
                _ => 0,
            };
            let gives_it = skipped == 1 || terms.len() == 2 && opcode != Opcode::Fcmp;
            let replaced = results.iter().filter(|result| gives_it && result.vars().meets(self.replaced));
            terms[index] = self.float_like(terms[skipped..].iter().chain(replaced), float, span)?;
        }
        Ok(terms)
    }

    fn slot_address(&mut self, address: &Expr<'a>, side: &mut Side<'_>) -> Checking<Vec<Term>> {
        Ok(match &address.kind {
            ExprKind::Infix("offset", sides) => {
                vec![self.field(&sides[0], Kind::Slot, side)?, self.field(&sides[1], Kind::Constant, side)?]
            }
            _ => vec![self.field(address, Kind::Slot, side)?, Term::Literal(Literal::Number(0))],
        })
    }

    fn field(&mut self, field: &Expr<'a>, kind: Kind, side: &mut Side<'_>) -> Checking<Term> {
        let span = field.span;
        match (&field.kind, kind, side) {
            (ExprKind::Wildcard, _, Side::Match(_)) => Ok(Term::Any),
            (ExprKind::Wildcard, ..) => Err(self.fault(span, "`_` matches anything, so it cannot be emitted")),
            (_, Kind::Edge, Side::Emit(_)) if let Some(word @ ("next" | "done")) = field.as_word() => {
                Ok(Term::Literal(Literal::Onward(if word == "next" { Onward::Next } else { Onward::Done })))
            }
            (written, Kind::Value, Side::Match(nested))
                if matches!(written, ExprKind::Inst(_) | ExprKind::Number(_)) || Float::of(field).is_some() =>
            {
                let value = Term::Var(self.fresh("", Some(kind), span)?);
                self.defined_by(value.clone(), field, nested)?;
                Ok(value)
            }
            (ExprKind::Infix("@", sides), Kind::Value, Side::Match(nested)) => {
                let value = self.term(&sides[0], Some(kind))?;
                self.defined_by(value.clone(), &sides[1], nested)?;
                Ok(value)
            }
            (ExprKind::Callee(_), Kind::Entity, Side::Match(nested)) => {
                let (callee, name) = (Term::Var(self.fresh("", Some(kind), span)?), self.term(field, None)?);
                nested.push(self.form(Form::Primitive(Predicate::Named, vec![callee.clone(), name]), span));
                Ok(callee)
            }
            (ExprKind::Callee(_), Kind::Entity, Side::Emit(_)) => {
                Ok(Term::Apply(Function::CalleeNamed, [self.term(field, None)?].into()))
            }
            (ExprKind::Infix("offset", sides), Kind::Location, Side::Match(nested)) => {
                let location = Term::Var(self.fresh("", Some(kind), span)?);
                for (part, function) in sides.iter().zip([Function::Base, Function::Offset]) {
                    let part = self.term(part, Some(function.signature().2))?;
                    nested.push(self.form(Form::Equal(part, Term::Apply(function, [location.clone()].into())), span));
                }
                Ok(location)
            }
            (ExprKind::Inst(_), Kind::Value, side) => {
                let value = Term::Var(self.fresh("", Some(kind), span)?);
                let instruction = self.instruction(vec![value.clone()], field, side)?;
                if let Side::Emit(actions) = side {
                    actions.push(Action::Emit(instruction));
                }
                Ok(value)
            }
            (_, Kind::Value, Side::Emit(_)) => {
                let term = self.term(field, None)?;
                if self.kind_of(&term) != Some(Kind::Constant) {
                    self.expect(&term, kind, span)?;
                }
                Ok(term)
            }
            (ExprKind::Call(name @ Name { text: "param" | "decl" | "skip", .. }, _), Kind::Opcode, _) => {
                Err(self.fault(span, format!("`{}` cannot be written here in this form", name.text)))
            }
            _ => self.term(field, Some(kind)),
        }
    }
}

fn constant(bits: Term) -> Instruction {
    let opcode = Term::Literal(Literal::Opcode(Opcode::Iconst));
    Instruction { results: vec![Term::Any], opcode, ty: None, prefix: None, operands: vec![bits], open: false }
}
