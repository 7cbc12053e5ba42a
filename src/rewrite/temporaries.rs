//! Gives each read of a temporary its SSA value.

use std::collections::btree_map::{BTreeMap, Entry};

use cranelift_codegen::ir::{Function, Value};
use smallvec::SmallVec;

use super::Rewriter;
use super::emit::{Emitter, Insertion, constant_at_entry};
use super::ssa::Source;
use crate::logic::{Lists, Node};
use crate::model::{Datum, Model, effects};
use crate::search::{Edit, Edits, Operation, Save};

#[derive(Clone, Copy)]
struct Read {
    temporary: u32,
    edit: u32,
    operation: u32,
    /// That of the edit.
    node: Node,
}

#[derive(Default)]
pub(super) struct Temporaries {
    reads: Vec<Read>,
    /// The reads and the saves of each temporary.
    readers: Lists,
    saves: Lists,
    /// The saves of the temporary at hand that count, each with its value once that is needed.
    assignments: Vec<(Node, u32, Option<Value>)>,
    sources: Vec<Source>,
    /// The assignments that are needed and read the temporary, each with what it holds before them.
    updates: BTreeMap<u32, Source>,
    is_resolved: bool,
    /// The block arguments that batches with a limit have added, and the limit of this one.
    pub limited_arguments: usize,
    limit: Option<usize>,
    /// How many more any batch may add, and look at.
    pub arguments_left: usize,
    pub tries_left: usize,
}

impl Temporaries {
    pub fn start(&mut self, limit: Option<usize>) {
        (self.is_resolved, self.limit) = (false, limit);
    }

    fn index(&mut self, edits: &mut Edits) {
        self.reads.clear();
        for edit in 0..edits.edits.len() as u32 {
            let Edit { node, operations, .. } = edits.edits[edit as usize].clone();
            for operation in operations {
                for datum in edits.operands_mut(operation) {
                    if let Datum::Saved(_, temporary) = *datum {
                        self.reads.push(Read { temporary, edit, operation, node });
                    }
                }
            }
        }
        let count = edits.temporaries.len();
        self.readers.fill(count, self.reads.iter().enumerate().map(|(number, read)| (read.temporary, number as u32)));
        self.saves.fill(count, edits.saves.iter().enumerate().map(|(number, save)| (save.temporary, number as u32)));
    }

    /// Lists the saves of `temporary` in order, but for those that only save what was just read from it.
    fn list_assignments(&mut self, model: &Model, edits: &Edits, temporary: u32) {
        let readers = self.readers.of(temporary);
        let is_idle = |save: &Save| {
            if !matches!(save.value, Datum::Value(value) if model.def(value) == save.node) {
                return false;
            }
            let reader = readers.get(readers.partition_point(|read| self.reads[*read as usize].node < save.node));
            reader.map(|read| &edits.edits[self.reads[*read as usize].edit as usize]).is_some_and(|edit| {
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
    /// Puts a value in place of each read of a temporary, or else abandons the match.
    pub(super) fn resolve_temporaries(&mut self, func: &mut Function, model: &mut Model, edits: &mut Edits) {
        if std::mem::replace(&mut self.temporaries.is_resolved, true) {
            return;
        }
        self.temporaries.index(edits);
        for temporary in 0..edits.temporaries.len() as u32 {
            if !self.temporaries.readers.of(temporary).is_empty()
                && self.resolve(func, model, edits, temporary).is_none()
            {
                for read in self.temporaries.readers.of(temporary) {
                    edits.abandon(self.temporaries.reads[*read as usize].edit as usize);
                }
            }
        }
        self.ssa.pass_arguments(func, model);
    }

    fn resolve(&mut self, func: &mut Function, model: &mut Model, edits: &mut Edits, temporary: u32) -> Option<()> {
        self.temporaries.list_assignments(model, edits, temporary);
        let Temporaries {
            reads,
            readers,
            assignments,
            sources,
            updates,
            limit,
            limited_arguments,
            arguments_left,
            tries_left,
            ..
        } = &mut self.temporaries;
        let readers = readers.of(temporary).iter().map(|read| reads[*read as usize]);
        let ty = edits.temporaries[temporary as usize].ty;
        // Equal values are mostly saved close together. Missing one only costs a parameter.
        let saved = |index: usize| &edits.saves[assignments[index].1 as usize].value;
        let same = |index: usize| {
            let (own, mut earlier) = (saved(index), index.saturating_sub(4)..index);
            earlier.find(|earlier| own.same(*saved(*earlier)) && !matches!(own, Datum::Saved(..))).unwrap_or(index)
        };
        self.ssa.start(model, (0..assignments.len()).map(|index| (assignments[index].0, same(index) as u32)));
        sources.clear();
        for read in readers.clone() {
            sources.push(self.ssa.read(model, read.node)?);
        }
        updates.clear();
        let mut reached: SmallVec<[Source; 8]> = SmallVec::new();
        let has_updates = assignments.iter().any(|(_, save, _)| edits.is_update(*save));
        reached.extend(sources.iter().copied().filter(|_| has_updates));
        loop {
            reached.extend(self.ssa.gather(func, model, tries_left)?.iter().copied().filter(|_| has_updates));
            let Some(source) = reached.pop() else { break };
            if let Source::Assignment(index) = source
                && let (node, save, _) = assignments[index as usize]
                && edits.is_update(save)
                && let Entry::Vacant(entry) = updates.entry(index)
            {
                reached.push(*entry.insert(self.ssa.read(model, node)?));
            }
        }
        let arguments = Some(self.ssa.prune()).filter(|arguments| arguments <= arguments_left)?;
        if let Some(limit) = limit {
            *limited_arguments =
                Some(*limited_arguments + arguments).filter(|total| arguments == 0 || total <= limit)?;
        }
        *arguments_left -= arguments;
        let saves: SmallVec<[u32; 4]> = updates.keys().map(|index| assignments[*index as usize].1).collect();
        let mut assigned = |func: &mut Function, model: &mut Model, edits: &Edits, index: u32| {
            let (_, save, value) = &mut assignments[index as usize];
            *value.get_or_insert_with(|| match &edits.saves[*save as usize] {
                Save { value: Datum::Constant(_, bits), .. } => constant_at_entry(func, model, ty, *bits),
                save => compute(func, model, &mut self.fresh, edits, save),
            })
        };
        self.ssa.add_params(func, model, ty);
        // In the order of their nodes, each update reads a parameter or something that has been dealt with.
        for ((index, source), save) in updates.iter().zip(saves) {
            let old = self.ssa.value(*source).unwrap_or_else(|index| assigned(func, model, edits, index));
            let save = &mut edits.saves[save as usize];
            fill_in(std::slice::from_mut(&mut save.value), temporary, old);
            save.operations.clone().for_each(|operation| fill_in(edits.operands_mut(operation), temporary, old));
            assigned(func, model, edits, *index);
        }
        self.ssa.make_arguments(func, model, &mut |func, model, index| assigned(func, model, edits, index));
        for (read, source) in readers.zip(sources) {
            let value = self.ssa.value(*source).unwrap_or_else(|index| assigned(func, model, edits, index));
            fill_in(edits.operands_mut(read.operation), temporary, value);
        }
        Some(())
    }
}

fn fill_in(operands: &mut [Datum], temporary: u32, value: Value) {
    let reads = operands.iter_mut().filter(|datum| matches!(**datum, Datum::Saved(_, own) if own == temporary));
    reads.for_each(|datum| *datum = Datum::Value(value));
}

/// Emits what `save` needs right after its node.
fn compute(func: &mut Function, model: &mut Model, fresh: &mut [Option<Value>], edits: &Edits, save: &Save) -> Value {
    if let Datum::Value(value) = save.value {
        return value;
    }
    model.stale = true;
    let source = model.point(save.node).inst;
    let before = match model.traits(save.node) {
        traits if traits.meets(effects::ENTRY) => super::first_instruction(func),
        // The code is pure, so the branch's other edges may run it too.
        traits if traits.meets(effects::EDGE | effects::COPY) => source,
        _ => func.layout.next_inst(source).expect("it is not a terminator"),
    };
    let mut emitter =
        Emitter { func, model, fresh, insertion: Insertion { before, source }, node: save.node, last: None };
    edits.operations(&save.operations).iter().for_each(|operation| _ = emitter.run(edits, operation));
    emitter.value(save.value)
}
