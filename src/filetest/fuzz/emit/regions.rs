//! Steps that depend on the alias region of each access. No byte is ever accessed under two regions.

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{AliasRegionData, InstBuilder, MemFlagsData, Opcode, Value};

use super::Emitter;
use super::memory::FIELDS_START;
use crate::filetest::fuzz::recipe::Step;

const FIELD_BYTES: i32 = 4;
/// Regions 0 and 1 belong to `Root::Region`.
const FIRST_FIELD_REGION: u32 = 2;

/// Its flags with and without its region, and its offset.
type Field = ([MemFlagsData; 2], i32);

impl Emitter<'_> {
    pub(super) fn in_region(&mut self, mut flags: MemFlagsData, user_id: u32) -> MemFlagsData {
        let region = AliasRegionData { user_id, description: "region".into() };
        flags.set_alias_region(Some(self.builder.func.dfg.alias_regions.insert(region)));
        flags
    }

    /// The field of the buffer with this number.
    fn field(&mut self, number: i32) -> Field {
        let plain = MemFlagsData::new().with_notrap();
        ([self.in_region(plain, FIRST_FIELD_REGION + number as u32 % 2), plain], FIELDS_START + number * FIELD_BYTES)
    }

    /// Reads two fields that lie side by side, writes both, and reads them again. They may be in a slot.
    pub(super) fn store_neighbours(&mut self) {
        let (first, mut base) = (self.rng.i32(0..3), self.parameters.mem);
        let mut fields = [first, first + 1].map(|number| self.field(number));
        if self.one_in(3) {
            let slot = self.new_slot(2 * FIELD_BYTES as u32);
            base = self.builder.ins().stack_addr(I64, slot, 0);
            (fields[0].1, fields[1].1) = (0, FIELD_BYTES);
            self.write_both(fields, base);
        }
        let loads_omit_region = self.one_in(3);
        let read = |emitter: &mut Self| {
            for (flags, offset) in fields {
                let value = emitter.builder.ins().load(I32, flags[usize::from(loads_omit_region)], base, offset);
                emitter.add_to_digest(value);
            }
        };
        read(self);
        let written = self.write_both(fields, base);
        if loads_omit_region {
            self.spill(written);
        }
        read(self);
    }

    /// Gives the first of the values written.
    fn write_both(&mut self, fields: [Field; 2], base: Value) -> Value {
        let values = [I32; 2].map(|ty| self.operand(ty));
        for (([flags, _], offset), value) in fields.into_iter().zip(values) {
            self.builder.ins().store(flags, value, base, offset);
        }
        values[0]
    }

    /// A loop that counts down, writes the count to a field, and tests the field, perhaps without its region.
    pub(super) fn loop_through_memory(&mut self, steps: &[Step]) {
        let (number, mem, [header, body, exit]) = (self.rng.i32(0..4), self.parameters.mem, self.blocks());
        let ((flags, offset), start) = (self.field(number), self.operand(I64));
        let start = self.with_constant(Opcode::Band, start, 3);
        let (start, count) = (self.convert(start, I32), self.builder.append_block_param(header, I32));
        self.builder.ins().store(flags[0], start, mem, offset);
        self.builder.ins().jump(header, &[start.into()]);

        self.builder.switch_to_block(header);
        let load_flags = self.pick(&flags);
        let stored = self.builder.ins().load(I32, load_flags, mem, offset);
        self.builder.ins().brif(stored, body, &[], exit, &[]);

        self.builder.switch_to_block(body);
        self.steps(steps);
        let next = self.with_constant(Opcode::Isub, count, 1);
        self.builder.ins().store(flags[0], next, mem, offset);
        self.builder.ins().jump(header, &[next.into()]);
        self.builder.switch_to_block(exit);
        self.add_to_digest(count);
    }
}
