//! What loads from read-only data give.

use cranelift_codegen::ir::{Function, GlobalValueData, Inst, InstructionData, Opcode};

use super::assumptions::{Entry, ReadOnlyData, defined_name};
use super::effects::LOAD;
use super::position::refill;
use super::typing::{is_small_float, is_word};
use super::{Location, Model, Root, Target, View};

impl Model {
    pub(super) fn list_data(&mut self, func: &Function, target: Target<'_>) {
        let known = &target.assumed.data;
        let of_global = |global: &GlobalValueData| match global {
            GlobalValueData::Symbol { name, offset, tls: false, .. } => {
                Some((known.get(&defined_name(func, name)?)?.clone(), offset.bits()))
            }
            _ => None,
        };
        refill(&mut self.data, func.global_values.values().take_while(|_| !known.is_empty()).map(of_global));
    }
}

impl<'a> View<'a> {
    /// The data that all of `location` is in, and where it starts there.
    fn data_at(self, location: Location) -> Option<(&'a ReadOnlyData, u32)> {
        let Root::Value(root) = location.root() else { return None };
        let (point, _) = self.model.definition(self.model.current(root))?;
        let InstructionData::UnaryGlobalValue { opcode: Opcode::SymbolValue, global_value } =
            self.func.dfg.insts[point.inst]
        else {
            return None;
        };
        let (data, offset) = self.model.data.get(global_value)?.as_ref()?;
        let start = u32::try_from(offset.checked_add(location.offset.into())?).ok()?;
        (start.checked_add(location.size().into())? as usize <= data.bytes.len()).then_some((data, start))
    }

    /// The bits of an integer or float in read-only data.
    pub fn contents(self, location: Location) -> Option<u64> {
        let (data, start) = self.data_at(location).filter(|_| is_word(location.ty) || is_small_float(location.ty))?;
        let end = start + u32::from(location.size());
        let mut overlapping = data.pointers.range(start.saturating_sub(self.model.pointer.bytes() - 1)..end);
        let (bytes, append) =
            (data.bytes[start as usize..end as usize].iter(), |high, low: &u8| high << 8 | u64::from(*low));
        let bits = if location.is_big_endian() { bytes.fold(0, append) } else { bytes.rfold(0, append) };
        overlapping.next().is_none().then_some(bits)
    }

    /// The function that the indirect call `inst` has loaded from read-only data.
    pub fn listed_callee(self, inst: Inst) -> Option<&'a Entry> {
        let model = self.model;
        let (point, traits) = model.definition(model.current(self.func.dfg.inst_args(inst)[0]))?;
        let location = *model.locations.get(point.location as usize).filter(|_| traits.meets(LOAD))?;
        let is_address = point.opcode == Opcode::Load && model.pointer == { location.ty };
        let (data, start) =
            self.data_at(location).filter(|_| is_address && location.is_big_endian() == model.big_endian)?;
        data.pointers.get(&start)?.as_ref()
    }
}
