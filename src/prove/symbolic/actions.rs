//! Runs the right side of a rewrite. The engine drops a match that is ill-typed, so such scenarios are impossible.

use std::rc::Rc;

use cranelift_codegen::ir::instructions::ResolvedConstraint;
use cranelift_codegen::ir::{Opcode, TrapCode, Type, types};

use super::execute::{Operation, destination, operands_of};
use super::memory::{Contents, Write};
use super::{Code, Coded, Halt, Scenario, State, Step, Symbol, require};
use crate::model::semantics::Bits;
use crate::model::typing::{self, TYPES, accessed_type, can_control, is_identity};
use crate::model::{Kind, UNTYPED, is_word, shape};
use crate::plan::KnownOpcode;
use crate::plan::{Action, Instruction, Onward, Term, Var, Vars, inputs_of};
use crate::prove::smt::{Expr, Sort, all};

/// What some actions have done.
pub(crate) struct Run {
    pub state: State,
    pub ending: Expr,
    pub target: Expr,
    /// The variables that they were to assign, and what those got.
    pub assigned: Vec<(Var, Symbol)>,
    /// What holds at the place of the actions, since the engine only emits reads of values that it can have.
    pub availability: Vec<Expr>,
    /// The last instruction that they ran.
    pub(super) last: Option<Code>,
    replaced: Vars,
    /// A shortcut has been taken. The steps that can follow one touch no memory, and only the rest of them read their results.
    has_left: Expr,
    /// Where each plain load began, and the state that it saw.
    loaded: Vec<(Expr, Rc<State>)>,
}

impl Scenario<'_> {
    /// Runs `actions`, which may assign the `replaced` results. The variables are left as they were.
    pub fn perform(&mut self, actions: &[Action], replaced: Vars, state: State) -> Step<Run> {
        let (assigned, availability) = (Vec::new(), Vec::new());
        let mut run = Run {
            state,
            ending: Expr::int(0),
            target: Expr::int(0),
            assigned,
            availability,
            replaced,
            has_left: false.into(),
            last: None,
            loaded: Vec::new(),
        };
        let assigns = actions.iter().map(|action| action.assigns()).collect::<Vars>();
        let before: Vec<_> = assigns.iter().map(|var| (var, self.frame.bound[var].clone())).collect();
        for action in actions {
            match action {
                Action::Assign(var, term) => {
                    let (symbol, wanted) = (self.defined_term(term, &run.state)?, self.replaced_type(*var, &run)?);
                    let symbol = self.readable(&symbol, wanted, &mut run)?;
                    self.assign(*var, symbol, &mut run)?;
                }
                Action::Emit(instruction) => self.emit(instruction, &mut run)?,
                Action::Construct(_) => {}
            }
        }
        before.into_iter().for_each(|(var, symbol)| self.frame.bound[var] = symbol);
        Ok(run)
    }

    /// Supposes that the temporary holds what `actions` give it in `state`. They may read it.
    pub(super) fn save(&mut self, temporary: Var, actions: &[Action], state: State) -> Step {
        let own = self.variable(temporary, &state)?;
        let mut run = self.perform(actions, Vars::EMPTY, state)?;
        let (_, value) = run.assigned.pop().ok_or(Halt::Impossible)?;
        if !inputs_of(actions).contains(temporary) {
            return self.unify(&own, &value, &run.state, true);
        }
        // It has been read as it was, and is something else from here on.
        self.frame.bound[temporary] = None;
        let new = self.variable(temporary, &run.state)?;
        self.link_types(&own, &new)?;
        self.unify(&new, &value, &run.state, true)
    }

    pub(super) fn replaced_type(&mut self, var: Var, run: &Run) -> Step<Option<Type>> {
        let old = self.frame.bound[var].clone().filter(|_| run.replaced.contains(var));
        old.map(|old| self.type_of(&old)).transpose()
    }

    pub(super) fn assign(&mut self, var: Var, symbol: Symbol, run: &mut Run) -> Step {
        if let (Some(ty), Some(own)) = (self.replaced_type(var, run)?, symbol.type_code()) {
            self.link(&own, &ty.code())?;
        }
        self.frame.bound[var] = Some(symbol.clone());
        run.assigned.push((var, symbol));
        Ok(())
    }

    /// `symbol` as an operand. A number takes the type `wanted`, and an expression is computed.
    pub(super) fn readable(&mut self, symbol: &Symbol, wanted: Option<Type>, run: &mut Run) -> Step<Symbol> {
        let point = run.state.point;
        match (symbol, wanted) {
            (Symbol::Value(value), _) => run.availability.push(point.can_read(value)),
            (Symbol::Data { ty, bits }, Some(wanted)) if self.simplest(ty) == UNTYPED.code() => {
                self.suppose(Expr::from(is_word(wanted)) | !bits.is_nonzero())?;
                return Ok(Symbol::data(wanted, bits.resize(wanted.bits(), false)));
            }
            (Symbol::Expression(expression), _) => {
                let operands = operands_of(expression).map(|(has, value)| has.implies(point.has_available(&value)));
                run.availability.push(all(operands));
                let bits = self.run_code(&Code::Expression(expression.clone()), run)?.remove(0);
                return Ok(Symbol::Data { ty: Symbol::type_of_expression(expression), bits });
            }
            _ => {}
        }
        Ok(symbol.clone())
    }

    fn run_code(&mut self, code: &Code, run: &mut Run) -> Step<Vec<Expr>> {
        let effect = self.execute(code, &run.state)?;
        run.ending = (run.ending.is(0) & !run.has_left.clone()).pick(&effect.ending, &run.ending);
        if let Code::Operation(Operation { opcode: Opcode::Load, operands, .. }) = code {
            run.loaded.extend(operands[0].place().map(|place| (place.address(&run.state), Rc::new(run.state.clone()))));
        }
        self.note_stores(&effect.stored, run)?;
        run.last = Some(code.clone());
        run.target = effect.target.map_or_else(|| run.target.clone(), |own| run.has_left.pick(&run.target, &own));
        Ok(effect.results)
    }

    /// Runs a `brif` whose operand at `next` goes on with the following step.
    fn run_shortcut(&mut self, branch: &Instruction, operands: &[Symbol], next: usize, run: &mut Run) -> Step {
        let is_nonzero = self.bits(&operands[0], &run.state)?.1.is_nonzero();
        let (leaves, other) = if next == 1 { (!is_nonzero, &operands[2]) } else { (is_nonzero, &operands[1]) };
        if branch.position_of(Onward::Done).is_none() {
            run.target = run.has_left.pick(&run.target, &destination(other.name().ok_or(Halt::Impossible)?));
        }
        run.has_left = run.has_left.clone() | leaves;
        Ok(())
    }

    /// `stored` has the address and the contents of consecutive bytes.
    fn note_stores(&mut self, stored: &[(Expr, Expr)], run: &mut Run) -> Step {
        let Some((start, first)) = stored.first() else { return Ok(()) };
        let write = |start: &Expr, size: usize, contents| Write {
            happens: run.ending.is(0),
            start: start.clone(),
            size: Expr::int(size as i64),
            contents,
        };
        let is_source = |(from, state): &&(Expr, Rc<State>)| {
            (0..).zip(stored).all(|(index, (_, byte))| *byte == state.byte(&from.plus(&Expr::int(index))))
        };
        if stored.iter().all(|(_, byte)| byte == first) {
            run.state.writes.push(write(start, stored.len(), Contents::Repeated(first.clone())));
        } else if let Some((from, state)) = run.loaded.iter().find(is_source) {
            let distance = self.fresh("distance", Sort::Int);
            self.suppose(start.plus(&distance).equals(from))?;
            run.state.writes.push(write(start, stored.len(), Contents::Moved(state.clone(), distance)));
        } else {
            run.state.writes.extend(stored.iter().map(|(at, byte)| write(at, 1, Contents::Repeated(byte.clone()))));
        }
        Ok(())
    }

    pub(super) fn atom(&mut self, term: &Term, state: &State) -> Step<Expr> {
        self.defined_term(term, state)?.name().cloned().ok_or(Halt::Impossible)
    }

    /// The type of the operand after those `given`. Types that could never fit are not tried.
    fn operand_type(&mut self, opcode: Opcode, written: Option<Type>, given: &[Type], operand: &Symbol) -> Step<Type> {
        let (code, constraints) = (operand.type_code().ok_or(Halt::Impossible)?, opcode.constraints());
        if self.simplest(&code).literal().is_some() || constraints.num_fixed_value_arguments() < 2 {
            return self.settle_type(&code);
        }
        let admits = |control: Type, index: usize, ty: Type| match constraints.value_argument_constraint(index, control)
        {
            ResolvedConstraint::Bound(only) => ty == only || ty == UNTYPED,
            ResolvedConstraint::Free(allowed) => ty == UNTYPED || allowed.contains(ty),
        };
        let controls: Vec<_> = match constraints.is_polymorphic() {
            true => TYPES
                .into_iter()
                .filter(|ty| written.is_none_or(|own| own == *ty) && can_control(opcode, *ty))
                .collect(),
            false => vec![UNTYPED],
        };
        let is_open = |control: &Type| given.iter().enumerate().all(|(index, ty)| admits(*control, index, *ty));
        let controls: Vec<_> = controls.into_iter().filter(is_open).collect();
        self.settle(&code, TYPES.into_iter().filter(|ty| controls.iter().any(|own| admits(*own, given.len(), *ty))))
    }

    fn emit(&mut self, instruction: &Instruction, run: &mut Run) -> Step {
        let state = run.state.clone();
        let code = self.atom(&instruction.opcode, &state)?;
        let opcode = self.settle(&code, Opcode::all().iter().copied())?;
        if instruction.known_opcode() == Some(Opcode::Call) {
            return self.emit_call(instruction, run);
        }
        let shape = shape(opcode);
        let is_plain = instruction.known_opcode().is_some() || shape.operands.iter().all(|kind| *kind == Kind::Value);
        require(shape.emittable && is_plain && instruction.operands.len() == shape.operands.len())?;
        let written = instruction.ty.as_ref().map(|ty| self.atom(ty, &state)).transpose()?;
        let written = written.map(|ty| self.settle(&ty, TYPES.into_iter())).transpose()?;
        let prefix = match (&instruction.prefix, shape.prefix) {
            (Some(prefix), _) => Some(self.atom(prefix, &state)?),
            (None, Some(Kind::Trap)) => Some(Some(TrapCode::HEAP_OUT_OF_BOUNDS).code()),
            (None, kind) => require(kind.is_none()).map(|()| None)?,
        };
        let operands = instruction.operands.iter().map(|operand| self.defined_term(operand, &state));
        let mut operands = operands.collect::<Step<Vec<_>>>()?;
        let results: Vec<_> = instruction.results.iter().flat_map(|result| result.vars().iter()).collect();
        let place = operands.iter().find_map(Symbol::place).cloned();
        let accessed = place.as_ref().map(|place| self.settle_type(&place.ty)).transpose()?;
        // The size of a pointer only matters where a rule can see it.
        let pointer = match opcode == Opcode::StackAddr || place.is_some() && written.is_some() {
            true => self.settle(&Expr::unknown("pointer", &[], Sort::Int), [types::I64, types::I32].into_iter())?,
            false => types::I64,
        };
        if opcode == Opcode::Select {
            // Its arms and its result have one type, and choosing three apart would take 25 cubed scenarios.
            let replaced = results.iter().filter(|var| run.replaced.contains(**var));
            let alike = operands[1..].iter().chain(replaced.flat_map(|var| &self.frame.bound[*var]));
            let types = alike.filter_map(Symbol::type_code).filter(|ty| self.simplest(ty) != UNTYPED.code());
            types.collect::<Vec<_>>().windows(2).try_for_each(|pair| self.link(&pair[0], &pair[1]))?;
        }
        let mut given = Vec::new();
        for (operand, kind) in operands.iter().zip(shape.operands) {
            match kind {
                Kind::Value => given.push(self.operand_type(opcode, written, &given, operand)?),
                Kind::Location => given.push(pointer),
                _ => {}
            }
        }
        let expected = match (opcode, results.first()) {
            (Opcode::Load | Opcode::Store, _) => accessed,
            (Opcode::StackAddr, _) => Some(pointer),
            (Opcode::Iconst, _) if self.type_of(&operands[0])? != UNTYPED => Some(self.type_of(&operands[0])?),
            (_, Some(result)) => self.replaced_type(*result, run)?,
            _ => None,
        };
        if let ([from], [result], Some(to)) = (&given[..], &results[..], written.or(expected))
            && is_identity(opcode, *from, to)
        {
            let symbol = self.readable(&operands[0], None, run)?;
            return self.assign(*result, symbol, run);
        }
        let typing = typing::resolve(opcode, written, &given, expected).ok_or(Halt::Impossible)?;
        let mut wanted = typing.operands.iter().copied();
        for (operand, kind) in operands.iter_mut().zip(shape.operands) {
            let wanted = if matches!(kind, Kind::Value | Kind::Location) { wanted.next() } else { None };
            *operand = self.readable(operand, wanted, run)?;
        }
        let moved = typing.results.first().or(typing.operands.first()).copied().unwrap_or(UNTYPED);
        require(accessed.is_none_or(|ty| ty == accessed_type(opcode, moved)))?;
        require(results.is_empty() || results.len() == typing.results.len())?;
        self.suppose(all(place.filter(|_| opcode.can_store()).map(|place| !place.readonly)))?;
        if let Some(next) = instruction.position_of(Onward::Next) {
            return self.run_shortcut(instruction, &operands, next, run);
        }
        let operation = Operation { opcode, prefix, operands, results: typing.results.to_vec() };
        let bits = self.run_code(&Code::Operation(operation), run)?;
        let mut given = results.into_iter().zip(typing.results).zip(bits);
        given.try_for_each(|((var, ty), bits)| self.assign(var, Symbol::data(ty, bits), run))
    }
}
