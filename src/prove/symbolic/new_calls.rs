//! The calls that a right side emits.

use super::calls::{Behaviour, Call, depends_on_arguments};
use super::memory::{Contents, Write};
use super::{Coded, Frame, Halt, Run, Scenario, Step, Symbol, UNDEFINED, require};
use crate::model::UNTYPED;
use crate::model::semantics::Bits;
use crate::plan::{Case, Instruction, Literal, Pattern, Term, Var};
use crate::prove::smt::{Expr, Sort};

impl<'a> Scenario<'a> {
    /// Only a callee whose every effect is known can be called where the original did not.
    pub(super) fn emit_call(&mut self, instruction: &Instruction, run: &mut Run) -> Step {
        let (state, callee) = (run.state.clone(), &instruction.operands[0]);
        let name = self.atom(callee, &state)?;
        let mut known: Vec<_> =
            self.claims.iter().filter(|claim| claim.0 == name).map(|claim| claim.1.clone()).collect();
        if let Term::Apply(_, args) = callee
            && let [Term::Literal(Literal::Name(name))] = &args[..]
        {
            known.extend(self.contract(*name));
        }
        let mut arguments = Vec::new();
        for operand in &instruction.operands[1..] {
            let symbol = self.defined_term(operand, &state)?;
            require(symbol.type_code().is_some_and(|ty| self.simplest(&ty) != UNTYPED.code()))?;
            arguments.push(self.readable(&symbol, None, run)?);
        }
        let results: Vec<_> = instruction.results.iter().flat_map(|result| result.vars().iter()).collect();
        let values: Option<Vec<_>> = arguments
            .iter()
            .map(|own| matches!(own, Symbol::Value(_)).then(|| own.name().cloned()).flatten())
            .collect();
        for behaviour in known {
            match (behaviour, values.as_deref()) {
                (Behaviour::Pure, _) => return self.emit_pure_call(&name, values, &results, run),
                (Behaviour::Copy, Some([to, from, size])) if results.is_empty() => {
                    return self.emit_routine(to, Ok(from), size, run);
                }
                (Behaviour::Fill, Some([to, value, size])) if results.is_empty() => {
                    return self.emit_routine(to, Err(value), size, run);
                }
                (Behaviour::Equals(case), _)
                    if let Some(()) = self.emit_equivalent(case, &arguments, &results, run)? =>
                {
                    return Ok(());
                }
                _ => {}
            }
        }
        let fault = self.span.fault("an emitted call needs a callee that is pure, copies, fills or equals some code");
        Err(Halt::Outside(
            fault.help("a call that copies or fills takes values of the function, and has no named result"),
        ))
    }

    fn emit_pure_call(&mut self, callee: &Expr, arguments: Option<Vec<Expr>>, results: &[Var], run: &mut Run) -> Step {
        let given: Vec<_> = results.iter().map(|_| self.fresh_value("returned")).collect();
        let call = Call {
            callee: callee.clone(),
            arguments,
            results: given.clone(),
            point: run.state.point,
            is_earlier: false,
        };
        self.suppose(depends_on_arguments(&call, &run.state))?;
        for (var, value) in results.iter().zip(given) {
            if let Some(ty) = self.replaced_type(*var, run)? {
                self.link(&Symbol::type_of_value(&value), &ty.code())?;
            }
            let (ty, bits) = self.bits(&Symbol::Value(value), &run.state)?;
            self.assign(*var, Symbol::data(ty, bits), run)?;
        }
        Ok(())
    }

    /// `source` is the pointer of a copy, or else the value of a fill. A copy may be `%Memcpy`, whose ranges must be apart.
    fn emit_routine(&mut self, to: &Expr, source: Result<&Expr, &Expr>, size: &Expr, run: &mut Run) -> Step {
        let state = run.state.clone();
        let to = self.extent(to, size, &state)?;
        let mut is_defined = self.is_accessible(&to, &state, true);
        let contents = match source {
            Ok(from) => {
                let (from, distance, byte) = (
                    self.extent(from, size, &state)?,
                    self.fresh("distance", Sort::Int),
                    self.fresh("shared", Sort::Int),
                );
                self.suppose(to.address(&state).plus(&distance).equals(&from.address(&state)))?;
                self.watch(&byte, &state);
                is_defined = is_defined
                    & self.is_accessible(&from, &state, false)
                    & !(to.contains(&byte, &state) & from.contains(&byte, &state));
                Contents::Moved(state.clone().into(), distance)
            }
            Err(value) => Contents::Repeated(self.bits(&Symbol::Value(value.clone()), &state)?.1.resize(8, false)),
        };
        let is_undefined = Expr::int(0).below(&to.size) & !is_defined;
        run.ending = (run.ending.is(0) & is_undefined).pick(&Expr::int(UNDEFINED), &run.ending);
        run.state.writes.push(Write { happens: run.ending.is(0), start: to.address(&state), size: to.size, contents });
        Ok(())
    }

    /// Runs the code that a contract gives for a call. Nothing if the contract is about another form of call.
    fn emit_equivalent(
        &mut self,
        case: &'a Case,
        arguments: &[Symbol],
        results: &[Var],
        run: &mut Run,
    ) -> Step<Option<()>> {
        let Pattern::Instruction(pattern) = &case.rewrites[0].from else { return Ok(None) };
        if pattern.operands.len() - 1 != arguments.len() || ![0, pattern.results.len()].contains(&results.len()) {
            return Ok(None);
        }
        let given: Vec<_> = pattern.results.iter().map(|_| Symbol::Value(self.fresh_value("returned"))).collect();
        let outer = std::mem::replace(&mut self.frame, Frame::of_case(case, self.definitions));
        for (term, symbol) in pattern.operands[1..].iter().zip(arguments).chain(pattern.results.iter().zip(&given)) {
            term.vars().iter().for_each(|var| self.frame.bound[var] = Some(symbol.clone()));
        }
        let inner = self.perform(&case.rewrites[0].to, case.rewrites[0].from.results(), run.state.clone());
        self.frame = outer;
        let inner = inner?;
        (run.state, run.ending) = (inner.state, run.ending.is(0).pick(&inner.ending, &run.ending));
        for (var, own) in results.iter().zip(&pattern.results) {
            let (_, symbol) =
                inner.assigned.iter().find(|(known, _)| *own == Term::Var(*known)).ok_or(Halt::Impossible)?;
            self.assign(*var, symbol.clone(), run)?;
        }
        Ok(Some(()))
    }
}
