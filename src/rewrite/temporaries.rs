//! Gives each read of a temporary its SSA value.

use cranelift_codegen::ir::{Function, Value};

use super::Rewriter;
use super::emit::{Emitter, Position, constant_at_entry};
use super::ssa::Source;
use crate::logic::{Lists, Node};
use crate::model::{Datum, Model, effects};
use crate::search::{Edits, Operation, Save};

#[derive(Default)]
pub(super) struct Temporaries {
    /// `(temporary, edit)` for each read.
    reads: Vec<(u32, u32)>,
    readers: Lists,
    saves: Lists,
    /// The saves of the temporary at hand that count, each with its value once that is needed.
    assignments: Vec<(Node, u32, Option<Value>)>,
    sources: Vec<Source>,
    /// `(edit, temporary, value)`, in order.
    values: Vec<(u32, u32, Value)>,
    /// The edits that read a temporary which could not be built, in order.
    failed: Vec<u32>,
    is_resolved: bool,
    is_thrifty: bool,
    /// How many more block arguments thrifty batches may add.
    pub allowance: usize,
}

impl Temporaries {
    pub fn start(&mut self, is_thrifty: bool) {
        self.values.clear();
        self.failed.clear();
        (self.is_resolved, self.is_thrifty) = (false, is_thrifty);
    }

    pub fn abandoned(&self) -> impl Iterator<Item = usize> {
        self.failed.iter().map(|edit| *edit as usize)
    }

    pub fn gave_up_on(&self, edit: usize) -> bool {
        self.failed.binary_search(&(edit as u32)).is_ok()
    }

    pub fn read_by(&self, edit: usize) -> &[(u32, u32, Value)] {
        let from = &self.values[self.values.partition_point(|read| (read.0 as usize) < edit)..];
        &from[..from.iter().take_while(|read| read.0 as usize == edit).count()]
    }

    fn index(&mut self, edits: &Edits) {
        self.reads.clear();
        for (number, edit) in edits.edits.iter().enumerate() {
            for operation in edits.operations(&edit.operations) {
                let operands = match operation {
                    Operation::Emit(new, _) => &new.operands[..],
                    Operation::Replace(_, value) => std::slice::from_ref(value),
                    _ => &[],
                };
                let saved = operands
                    .iter()
                    .filter_map(|datum| if let Datum::Saved(_, temporary) = datum { Some(*temporary) } else { None });
                self.reads.extend(saved.map(|temporary| (temporary, number as u32)));
            }
        }
        self.readers.fill(edits.temporaries.len(), self.reads.iter().copied());
        self.saves.fill(
            edits.temporaries.len(),
            edits.saves.iter().enumerate().map(|(number, save)| (save.temporary, number as u32)),
        );
    }

    /// Lists the saves of `temporary` in order, but for those that only save what was just read from it.
    fn list_assignments(&mut self, edits: &Edits, temporary: u32) {
        let readers = self.readers.of(temporary);
        let is_idle = |save: &Save| {
            let reader = readers.get(readers.partition_point(|edit| edits.edits[*edit as usize].node < save.node));
            reader.map(|edit| &edits.edits[*edit as usize]).is_some_and(|edit| {
                edit.node == save.node
                    && matches!(edits.operations(&edit.operations), [Operation::Replace(old, Datum::Saved(_, read))]
                        if *read == temporary && save.value == Datum::Value(*old))
            })
        };
        let saves = self.saves.of(temporary).iter().map(|number| (&edits.saves[*number as usize], *number));
        self.assignments.clear();
        self.assignments
            .extend(saves.filter(|(save, _)| !is_idle(save)).map(|(save, number)| (save.node, number, None)));
        self.assignments.sort_unstable_by_key(|assignment| assignment.0);
    }
}

impl Rewriter {
    pub(super) fn resolve_temporaries(&mut self, func: &mut Function, model: &mut Model, edits: &Edits) {
        if std::mem::replace(&mut self.temporaries.is_resolved, true) {
            return;
        }
        self.temporaries.index(edits);
        for temporary in 0..edits.temporaries.len() as u32 {
            if !self.temporaries.readers.of(temporary).is_empty()
                && self.resolve(func, model, edits, temporary).is_none()
            {
                self.temporaries.failed.extend(self.temporaries.readers.of(temporary));
            }
        }
        self.ssa.pass_arguments(func, model);
        self.temporaries.values.sort_unstable_by_key(|read| read.0);
        self.temporaries.failed.sort_unstable();
        self.temporaries.failed.dedup();
    }

    fn resolve(&mut self, func: &mut Function, model: &mut Model, edits: &Edits, temporary: u32) -> Option<()> {
        self.temporaries.list_assignments(edits, temporary);
        let Temporaries { readers, assignments, sources, values, is_thrifty, allowance, .. } = &mut self.temporaries;
        let (readers, ty) = (readers.of(temporary), edits.temporaries[temporary as usize].ty);
        // Equal values are mostly saved close together. Missing one only costs a parameter.
        let saved = |index: usize| edits.saves[assignments[index].1 as usize].value;
        let same = |index: usize| {
            (index.saturating_sub(4)..index).find(|earlier| saved(*earlier) == saved(index)).unwrap_or(index)
        };
        self.ssa.start(model, (0..assignments.len()).map(|index| (assignments[index].0, same(index) as u32)));
        sources.clear();
        for edit in readers {
            sources.push(self.ssa.read(model, edits.edits[*edit as usize].node)?);
        }
        let arguments = self.ssa.connect(func, model)?;
        if *is_thrifty {
            *allowance = allowance.checked_sub(arguments)?;
        }
        let mut assigned = |func: &mut Function, model: &mut Model, index: u32| {
            let (_, save, value) = &mut assignments[index as usize];
            *value.get_or_insert_with(|| match &edits.saves[*save as usize] {
                Save { value: Datum::Constant(_, bits), .. } => constant_at_entry(func, model, ty, *bits),
                save => compute(func, model, &mut self.fresh, edits, save),
            })
        };
        self.ssa.make_params(func, model, ty, &mut assigned);
        for (edit, source) in readers.iter().zip(sources) {
            values.push((
                *edit,
                temporary,
                self.ssa.value(*source).unwrap_or_else(|index| assigned(func, model, index)),
            ));
        }
        Some(())
    }
}

/// Emits what `save` needs right after its node.
fn compute(func: &mut Function, model: &mut Model, fresh: &mut [Option<Value>], edits: &Edits, save: &Save) -> Value {
    if let Datum::Value(value) = save.value {
        return value;
    }
    model.stale = true;
    let source = model.point(save.node).inst;
    let before = match model.traits(save.node) & effects::ENTRY {
        0 => func.layout.next_inst(source).expect("it is not a terminator"),
        _ => super::first_instruction(func),
    };
    let mut emitter =
        Emitter { func, model, fresh, saved: &[], position: Position { before, source }, node: save.node, last: None };
    edits.operations(&save.operations).iter().for_each(|operation| _ = emitter.run(operation));
    emitter.value(save.value)
}
