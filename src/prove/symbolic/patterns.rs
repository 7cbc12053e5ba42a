//! Supposes that a pattern matches a statement, or the definition of a value.

use cranelift_codegen::ir::instructions::{InstructionFormat, ResolvedConstraint};
use cranelift_codegen::ir::{Opcode, Type, types};

use super::calls::Call;
use super::execute::{Operation, can_trap, operands_of};
use super::statement::is_iconst;
use super::{Class, Code, Coded, Halt, Point, Scenario, State, Step, Symbol, require};
use crate::model::semantics::Bits;
use crate::model::typing::{TYPES, accessed_type, can_control};
use crate::model::{Kind, UNTYPED, effects, shape};
use crate::plan::KnownOpcode;
use crate::plan::{Instruction, Pattern, Term, Vars};
use crate::prove::smt::{Expr, Sort, all, any};

/// What a pattern says about the instruction that it matches.
#[derive(Default)]
struct Match {
    /// Nothing for a barrier, or if the pattern leaves the opcode open.
    code: Option<Code>,
    opcode: Option<Expr>,
    results: Option<Vec<Expr>>,
    /// The values that it uses. Those of an expression are not known, since equal constants can have other names.
    operands: Vec<Expr>,
    /// The callee of a `call`, and whether `operands` has all its arguments.
    callee: Option<(Expr, bool)>,
}

impl Match {
    fn call(&self, point: Point, is_earlier: bool) -> Option<Call> {
        let (callee, is_whole) = self.callee.clone()?;
        let (arguments, results) = (is_whole.then(|| self.operands.clone()), self.results.clone().unwrap_or_default());
        Some(Call { callee, arguments, results, point, is_earlier })
    }
}

impl Scenario<'_> {
    /// Gives the statement's code, if the pattern tells it exactly.
    pub fn suppose_statement(&mut self, pattern: &Pattern, point: Point) -> Step<Option<Code>> {
        let state = point.before();
        let (class, subject) = match pattern {
            Pattern::Skip => (Class::Edge, None),
            Pattern::Param(param) => (Class::Head, Some((param, Kind::Value))),
            Pattern::Decl(slot) => (Class::Entry, Some((slot, Kind::Slot))),
            _ => return self.suppose_instruction(pattern, point),
        };
        if let Some((term, kind)) = subject {
            self.field(term, kind, &state)?;
        }
        self.link(&point.class(), &Expr::int(class as i64))?;
        Ok(None)
    }

    fn suppose_instruction(&mut self, pattern: &Pattern, point: Point) -> Step<Option<Code>> {
        let found = self.matching(pattern, None, &point.before())?;
        self.suppose(point.holds("matchable", &[]) & Expr::int(Class::Pure as i64).at_most(&point.class()))?;
        self.suppose(all(found.operands.iter().map(|value| point.uses(value))))?;
        if let Some(opcode) = &found.opcode {
            self.link(&point.number("opcode"), opcode)?;
            let known = self.simplest(opcode).literal();
            if let Some(opcode) = Opcode::all().iter().find(|opcode| Some(opcode.number() as u128) == known) {
                self.link(&point.class(), &Expr::int(Class::of(*opcode) as i64))?;
            }
        }
        if let Some(results) = &found.results {
            for (index, result) in results.iter().enumerate() {
                self.suppose(point.number(&format!("result{index}")).equals(result))?;
            }
            self.statements[point.0].results = Some(results.clone());
        }
        found.call(point, false).map_or(Ok(()), |call| self.note_call(call))?;
        let Some(code) = found.code else { return Ok(None) };
        self.suppose_fields(&code, point)?;
        if matches!(&code, Code::Operation(own) if matches!(Class::of(own.opcode), Class::Pure | Class::Checked)) {
            self.statements[point.0].operands = Some(found.operands);
        }
        let (effect, after) = (self.execute(&code, &point.before())?, point.after());
        let results = found.results.iter().flatten().zip(&effect.results);
        let given = results.map(|(value, bits)| after.bits(value, bits.width()).equals(bits));
        let stored = effect.stored.iter().map(|(address, byte)| after.byte(address).equals(byte));
        self.suppose(point.ending().equals(&effect.ending) & effect.ending.is(0).implies(all(given.chain(stored))))?;
        self.suppose(all(effect.target.map(|target| point.target().equals(&target))))?;
        Ok(Some(code))
    }

    /// Ties the code to the statement's own unknowns, so that primitives and other patterns agree with it.
    fn suppose_fields(&mut self, code: &Code, point: Point) -> Step {
        let operation = match code {
            Code::Operation(operation) => operation,
            Code::Expression(expression) => {
                let class = can_trap(expression).pick(&point.is(Class::Checked), &point.is(Class::Pure));
                let keeps_operands =
                    all(operands_of(expression).map(|(has, value)| has.implies(!point.defines(&value))));
                return self.suppose(class & keeps_operands & point.number("expression").equals(expression));
            }
        };
        self.suppose(all(operation.prefix.iter().map(|prefix| point.number("prefix").equals(prefix))))?;
        for (index, operand) in operation.operands.iter().enumerate() {
            match (operand.place(), operand.name()) {
                (Some(_), _) => self.unify(operand, &Symbol::Place(point.access()), &point.before(), false)?,
                (_, Some(name)) => self.suppose(point.number(&format!("field{index}")).equals(name))?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Supposes `value is pattern`. Where the value is available, it equals what its definition computes.
    pub(super) fn suppose_definition(&mut self, value: &Term, pattern: &Pattern, point: Point) -> Step {
        let state = point.before();
        let value = self.defined_term(value, &state)?.name().cloned().ok_or(Halt::Impossible)?;
        if matches!(pattern, Pattern::Param(_)) {
            return self.suppose(!is_iconst(&value));
        }
        let found = self.matching(pattern, Some(&value), &state)?;
        found.call(point, true).map_or(Ok(()), |call| self.note_call(call))?;
        let is_expression = |code: &Code| match code {
            Code::Operation(operation) => effects::of_opcode(operation.opcode).meets(effects::EXPRESSION),
            Code::Expression(_) => true,
        };
        let is_constant = |code: &Code| matches!(code, Code::Operation(Operation { opcode: Opcode::Iconst, .. }));
        if let (Some(Code::Operation(load)), true) = (&found.code, self.has_invariants) {
            self.suppose_extended(&value, load, point)?;
        }
        let Some(code) = found
            .code
            .filter(|code| self.has_invariants && is_expression(code) || self.keeps_values && is_constant(code))
        else {
            return Ok(());
        };
        let effect = self.execute(&code, &state)?;
        let bits = &effect.results[0];
        if is_constant(&code) {
            self.constants.push((value.clone(), bits.clone()));
        }
        let operands = found.operands.iter().map(|operand| point.has_available(operand));
        let equation = state.bits(&value, bits.width()).equals(bits) & effect.ending.is(0) & all(operands);
        self.suppose(point.can_read(&value).implies(equation))
    }

    /// What an extending load has given is an extension, whatever has become of its location since.
    fn suppose_extended(&mut self, value: &Expr, load: &Operation, point: Point) -> Step {
        let is_signed = match load.opcode {
            Opcode::Uload8 | Opcode::Uload16 | Opcode::Uload32 => false,
            Opcode::Sload8 | Opcode::Sload16 | Opcode::Sload32 => true,
            _ => return Ok(()),
        };
        let (bits, narrow) =
            (point.before().bits(value, load.results[0].bits()), accessed_type(load.opcode, UNTYPED).bits());
        self.suppose(
            point.has_available(value).implies(bits.equals(&bits.slice(0, narrow).resize(bits.width(), is_signed))),
        )
    }

    /// What follows if no binding of the `local` variables makes the pattern match, unless that is nothing.
    pub(super) fn mismatch(&self, pattern: &Pattern, local: Vars, point: Point) -> Option<Expr> {
        let mut unused = local;
        let mut is_free = |term: &Term| match term {
            Term::Var(var) => {
                let was_unused = unused.contains(*var);
                unused &= !Vars::only(*var);
                was_unused
            }
            term => *term == Term::Any,
        };
        let Pattern::Instruction(instruction) = pattern else { return None };
        let opcode =
            instruction.known_opcode().filter(|opcode| !shape(*opcode).variadic && instruction.ty.is_none())?;
        instruction.fields().skip(1).chain(&instruction.results).all(&mut is_free).then(|| point.lacks_opcode(opcode))
    }

    fn field(&mut self, term: &Term, kind: Kind, state: &State) -> Step<Symbol> {
        if *term == Term::Any { self.fresh_symbol("", kind) } else { self.defined_term(term, state) }
    }

    fn named_field(&mut self, term: &Term, kind: Kind, state: &State) -> Step<Expr> {
        self.field(term, kind, state)?.name().cloned().ok_or(Halt::Impossible)
    }

    /// `subject` is the result, if the pattern leaves it out.
    fn matching(&mut self, pattern: &Pattern, subject: Option<&Expr>, state: &State) -> Step<Match> {
        let written = match pattern {
            Pattern::Instruction(instruction) => &instruction.results[..],
            Pattern::Expression(result, _) => std::slice::from_ref(result),
            _ => return Ok(Match::default()),
        };
        let results: Vec<_> = match subject {
            Some(subject) => vec![subject.clone()],
            None => written.iter().map(|result| self.named_field(result, Kind::Value, state)).collect::<Step<_>>()?,
        };
        match pattern {
            Pattern::Instruction(instruction) => self.matching_instruction(instruction, results, state),
            _ => {
                let expression = self.named_field(pattern.terms()[1], Kind::Expression, state)?;
                self.link(&Symbol::type_of_value(&results[0]), &Symbol::type_of_expression(&expression))?;
                Ok(Match { code: Some(Code::Expression(expression)), results: Some(results), ..Match::default() })
            }
        }
    }

    fn matching_instruction(&mut self, pattern: &Instruction, mut results: Vec<Expr>, state: &State) -> Step<Match> {
        let code = self.named_field(&pattern.opcode, Kind::Opcode, state)?;
        let mut found = Match { opcode: Some(code.clone()), ..Match::default() };
        let fits = |opcode: &Opcode| shape(*opcode).takes_values(pattern.operands.len());
        let opcode = match pattern.known_opcode() {
            None if !pattern.open => Some(self.settle(&code, Opcode::all().iter().copied().filter(fits))?),
            known => known,
        };
        if let (Some(Opcode::Call), [callee, arguments @ ..]) = (pattern.known_opcode(), &pattern.operands[..]) {
            found.callee = Some((self.named_field(callee, Kind::Entity, state)?, !pattern.open));
            found.operands =
                arguments.iter().map(|own| self.named_field(own, Kind::Value, state)).collect::<Step<_>>()?;
        }
        let Some(opcode) = opcode.filter(|opcode| Class::of(*opcode) != Class::Barrier) else {
            return Ok(Match { results: Some(results).filter(|results| !results.is_empty()), ..found });
        };
        let (shape, count) = (shape(opcode), opcode.constraints().num_fixed_results());
        if results.is_empty() {
            results.extend((0..count).map(|_| self.fresh_value("result")));
        }
        require(results.len() == count)?;
        self.suppose(all(results.iter().map(|result| is_iconst(result).equals(&(opcode == Opcode::Iconst).into()))))?;
        let mut operands = Vec::new();
        for (index, &kind) in shape.operands.iter().enumerate() {
            operands.push(self.field(pattern.operands.get(index).unwrap_or(&Term::Any), kind, state)?);
        }
        let prefix =
            shape.prefix.map(|kind| self.named_field(pattern.prefix.as_ref().unwrap_or(&Term::Any), kind, state));
        let mut operation = Operation { opcode, prefix: prefix.transpose()?, operands, results: Vec::new() };
        let control = pattern.ty.as_ref().map(|ty| self.named_field(ty, Kind::Type, state)).transpose()?;
        self.type_match(&mut operation, control, &results, state)?;
        let value = |operand: &Symbol| matches!(operand, Symbol::Value(_)).then(|| operand.name().cloned()).flatten();
        found.operands = operation.operands.iter().filter_map(value).collect();
        Ok(Match { code: Some(Code::Operation(operation)), results: Some(results), ..found })
    }

    /// Chooses among the typings that Cranelift's verifier accepts.
    fn type_match(
        &mut self,
        operation: &mut Operation,
        written: Option<Expr>,
        results: &[Expr],
        state: &State,
    ) -> Step {
        let (opcode, constraints) = (operation.opcode, operation.opcode.constraints());
        require(constraints.is_polymorphic() || written.is_none())?;
        let mut control = UNTYPED;
        if constraints.is_polymorphic() {
            let code = written.unwrap_or_else(|| self.fresh("control", Sort::Int));
            let known = results.first().and_then(|result| self.known_type(&Symbol::type_of_value(result)));
            let fits =
                |ty: &Type| can_control(opcode, *ty) && known.is_none_or(|own| own == constraints.result_type(0, *ty));
            control = self.settle(&code, TYPES.into_iter().filter(fits))?;
        }
        for (index, result) in results.iter().enumerate() {
            operation.results.push(constraints.result_type(index, control));
            require(TYPES.contains(&operation.results[index]))?;
            self.link(&Symbol::type_of_value(result), &operation.results[index].code())?;
        }
        let (mut moved, mut argument) = (operation.results.first().copied(), 0..);
        for (operand, kind) in operation.operands.iter_mut().zip(shape(opcode).operands) {
            match (kind, operand.type_code()) {
                (Kind::Value, Some(code)) => {
                    let constraint = constraints.value_argument_constraint(argument.next().unwrap_or(0), control);
                    let fits = |ty: &Type| match &constraint {
                        ResolvedConstraint::Bound(only) => ty == only,
                        ResolvedConstraint::Free(_) if opcode == Opcode::Bitcast => ty.bits() == control.bits(),
                        ResolvedConstraint::Free(allowed) => allowed.contains(*ty),
                    };
                    moved = moved.or(Some(self.settle(&code, TYPES.into_iter().filter(fits))?));
                }
                (Kind::Location, Some(code)) => {
                    self.link(&code, &accessed_type(opcode, moved.unwrap_or(control)).code())?
                }
                (Kind::Constant, _) => {
                    let ty = match opcode.format() {
                        InstructionFormat::BinaryImm8 | InstructionFormat::TernaryImm8 => types::I8,
                        InstructionFormat::StackAddr => types::I64,
                        _ => moved.unwrap_or(control),
                    };
                    let own = Symbol::data(ty, self.fresh("immediate", Sort::Bits(ty.bits())));
                    self.unify(operand, &own, state, false)?;
                    *operand = own;
                }
                (Kind::Trap, _) => self.suppose(!any(operand.name().map(|code| code.is(0))))?,
                _ => {}
            }
        }
        Ok(())
    }
}
