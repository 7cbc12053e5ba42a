//! Types the instructions that a right side emits.

use cranelift_codegen::ir::instructions::InstructionFormat;
use cranelift_codegen::ir::{Opcode, TrapCode, Type, types};
use smallvec::SmallVec;

use super::Search;
use super::edits::{NewInstruction, Operation};
use super::instantiate::Spot;
use crate::model::effects::ACCESS;
use crate::model::typing::{self, accessed_type, is_identity};
use crate::model::{Datum, Kind, Location, NONE, UNTYPED, shape, truncate};
use crate::plan::goal::{Assigned, InstructionPlan, Register};

impl Search<'_> {
    pub(super) fn emit(&mut self, results: &[Assigned], plan: &InstructionPlan, spot: Spot) -> Option<()> {
        let evaluate = |operand| self.evaluate(operand, spot.node);
        let Datum::Opcode(opcode) = evaluate(&plan.opcode)? else { return None };
        let (shape, pointer) = (shape(opcode), self.view.model.pointer);
        let written = match plan.ty.as_ref().map(evaluate) {
            Some(Some(Datum::Type(ty))) => Some(ty),
            Some(_) => return None,
            None => None,
        };
        let prefix = match (&plan.prefix, shape.prefix) {
            (Some(prefix), _) => Some(evaluate(prefix)?),
            (None, Some(Kind::Trap)) => Some(Datum::Trap(Some(TrapCode::HEAP_OUT_OF_BOUNDS))),
            (None, kind) => kind.is_none().then_some(None)?,
        };
        let mut operands = plan.operands.iter().map(evaluate).collect::<Option<SmallVec<[Datum; 3]>>>()?;
        if plan.known.is_some() && opcode == Opcode::Call {
            return self.emit_call(results, &mut operands, spot);
        }
        let is_plain = plan.known.is_some() || shape.operands.iter().all(|kind| *kind == Kind::Value);
        (shape.emittable && is_plain && operands.len() == shape.operands.len()).then_some(())?;
        let kinds = || operands.iter().zip(shape.operands);
        let given = kinds().filter_map(|(datum, kind)| match kind {
            Kind::Value => Some(self.view.type_of(*datum)),
            Kind::Location => Some(Some(pointer)),
            _ => None,
        });
        let given = given.collect::<Option<SmallVec<[Type; 3]>>>()?;
        let location = operands
            .iter()
            .find_map(|datum| if let Datum::Location(location) = datum { Some(*location) } else { None });
        let expected = match (opcode, &operands[..]) {
            (Opcode::Load | Opcode::Store, _) => location.map(|location| location.ty),
            (Opcode::StackAddr, _) => Some(pointer),
            (Opcode::Iconst, [Datum::Constant(ty, _)]) if *ty != UNTYPED => Some(*ty),
            _ => results.first().and_then(|result| self.replaced_type(*result)),
        };
        if let ([from], [result], Some(to)) = (&given[..], results, written.or(expected))
            && is_identity(opcode, *from, to)
        {
            let value = self.readable(operands[0], None, spot)?;
            return self.assign(*result, value);
        }
        let typing = typing::resolve(opcode, written, &given, expected)?;
        let mut types = typing.operands.iter();
        for (datum, kind) in operands.iter_mut().zip(shape.operands) {
            let wanted = if matches!(kind, Kind::Value | Kind::Location) { types.next().copied() } else { None };
            *datum = self.readable(*datum, wanted, spot)?;
        }
        (self.view.model.backend.lowers(opcode, typing.control, &typing.operands)).then_some(())?;
        for datum in &mut operands {
            if let Datum::Location(location) = datum
                && !self.is_promised(*location, spot)
            {
                *location = location.without_promises();
            }
        }
        let moved = typing.results.first().or(typing.operands.first()).copied().unwrap_or(UNTYPED);
        let new = NewInstruction::new(opcode, typing.control, prefix, &operands);
        let fits = location.is_none_or(|location| {
            accessed_type(opcode, moved) == { location.ty } && !(opcode.can_store() && location.is_readonly())
        });
        (fits && has_valid_immediates(&new, moved) && (results.is_empty() || results.len() == typing.results.len()))
            .then_some(())?;
        let (first, index) = (self.new_values(typing.results.len()), self.state.edits.instructions.len() as u32);
        self.state.edits.instructions.push(new);
        self.state.edits.operations.push(Operation::Emit { index, first });
        (first..NONE)
            .zip(results.iter().zip(typing.results))
            .try_for_each(|(number, (result, ty))| self.assign(*result, Datum::Fresh(ty, number)))
    }

    /// Whether an access that runs whenever the code at `spot` does has promised what the flags of `location` say.
    fn is_promised(&self, location: Location, spot: Spot) -> bool {
        let model = self.view.model;
        let own = model.traits(spot.node).meets(ACCESS).then(|| Datum::Location(model.access(spot.node)));
        let mut accessed = spot.promised.iter().map(|var| self.state.frame[var as Register]).chain(own);
        accessed.any(|datum| matches!(datum, Datum::Location(accessed) if accessed.vouches_for(location)))
    }
}

/// Whether the constants and trap codes of `new`, whose first result has the type `result`, are ones it can have.
fn has_valid_immediates(new: &NewInstruction, result: Type) -> bool {
    use InstructionFormat::*;
    match (new.opcode.format(), new.operands().last().copied()) {
        (UnaryImm, Some(Datum::Constant(ty, _))) => ty == result || ty == UNTYPED,
        (UnaryIeee16 | UnaryIeee32 | UnaryIeee64, Some(Datum::Constant(ty, bits))) => {
            ty == result || ty == UNTYPED && truncate(bits, result) == bits
        }
        (BinaryImm8 | TernaryImm8, Some(Datum::Constant(_, lane))) => lane < new.control.lane_count().into(),
        (StackAddr, Some(Datum::Constant(ty, offset))) => {
            (ty == types::I64 || ty == UNTYPED) && offset <= i32::MAX as u64
        }
        (_, Some(Datum::Trap(code))) => code.is_some(),
        _ => true,
    }
}
