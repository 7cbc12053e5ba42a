//! The changes that matches ask for. They are well-typed, and read only values that are available.

use cranelift_codegen::ir::FuncRef;
use std::ops::Range;

use cranelift_codegen::ir::{Inst, Opcode, StackSlot, Type, Value};

use super::keys;
use crate::logic::Node;
use crate::model::{Datum, UNTYPED, is_word};
use crate::plan::{Construction, MAX_ARGUMENTS};

#[derive(Clone, Copy, Debug)]
pub(crate) struct NewInstruction {
    pub opcode: Opcode,
    pub control: Type,
    pub prefix: Option<Datum>,
    /// As `shape` lists them. Constants have their types.
    operands: [Datum; 1 + MAX_ARGUMENTS],
    count: u8,
}

impl NewInstruction {
    pub(super) fn new(opcode: Opcode, control: Type, prefix: Option<Datum>, given: &[Datum]) -> NewInstruction {
        let operands = std::array::from_fn(|index| given.get(index).copied().unwrap_or(Datum::NOTHING));
        NewInstruction { opcode, control, prefix, operands, count: given.len() as u8 }
    }

    pub fn operands(&self) -> &[Datum] {
        &self.operands[..self.count.into()]
    }

    pub fn is_shortcut(&self) -> bool {
        self.opcode == Opcode::Brif && self.operands().iter().any(|own| matches!(own, Datum::Onward(_)))
    }
}

/// `first` is the number of the [`Datum::Fresh`] that stands for the first result.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Operation {
    /// Emits one of [`Edits::instructions`].
    Emit {
        index: u32,
        first: u32,
    },
    /// Computes what `inst` computes.
    Repeat {
        inst: Inst,
        first: u32,
    },
    /// Calls `callee` with the arguments of the indirect call `inst`, or else the function that read-only data lists.
    Call {
        inst: Inst,
        callee: Option<FuncRef>,
        first: u32,
    },
    Replace(Value, Datum),
    Construct(Construction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Instruction,
    Edge,
    Param(Value),
    Slot(StackSlot),
}

/// Removes what is at a place, and puts the operations there.
#[derive(Clone, Debug)]
pub(crate) struct Edit {
    pub node: Node,
    pub place: Place,
    pub operations: Range<u32>,
    /// The node whose source location new code on an edge takes.
    pub origin: Node,
    /// [`Edits::author`] when it was made.
    pub author: u32,
    /// It is of the same match as the edit before it.
    pub continues: bool,
    /// Its match reads a temporary that could not be built, and so it is not made.
    pub is_abandoned: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Temporary {
    pub ty: Type,
    /// Some enabling node cannot give it a value of that type.
    pub is_broken: bool,
    /// Some enabling node saves a bare number other than zero, which only an integer of up to 64 bits can hold.
    pub needs_word: bool,
}

/// Right after `node`, runs the operations and assigns the value.
#[derive(Clone, Debug)]
pub(crate) struct Save {
    pub temporary: u32,
    pub node: Node,
    pub value: Datum,
    pub operations: Range<u32>,
}

#[derive(Default)]
pub(crate) struct Edits {
    pub edits: Vec<Edit>,
    pub operations: Vec<Operation>,
    /// They are large and rare, and so kept apart from the operations.
    pub instructions: Vec<NewInstruction>,
    pub temporaries: Vec<Temporary>,
    pub saves: Vec<Save>,
    pub fresh: u32,
    /// The caller's number for the rule at hand.
    pub author: u32,
    /// Counts the batches.
    pub(super) batch: u64,
    /// For each instruction, the last batch in which an edit replaced it.
    pub(super) taken: Vec<u64>,
    /// The parameters and slots that an edit replaces, and a fingerprint of what goes on each edge.
    claimed: rustc_hash::FxHashSet<(Place, Node, u64)>,
}

/// How many there were of each, at some time.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    pub(super) edits: usize,
    pub(super) operations: usize,
    instructions: usize,
}

impl Temporary {
    pub(super) const UNSAVED: Temporary = Temporary { ty: UNTYPED, is_broken: false, needs_word: false };

    /// Notes a value of the type `ty` that is saved, or that none can be. A bare number takes the type of the others.
    pub(super) fn admit(&mut self, saved: Option<(Datum, Type)>) {
        let Some((value, ty)) = saved else { return self.is_broken = true };
        self.needs_word |= matches!(value, Datum::Constant(UNTYPED, 1..));
        self.ty = if self.ty == UNTYPED { ty } else { self.ty };
        self.is_broken |= ty != UNTYPED && ty != self.ty || self.ty != UNTYPED && self.needs_word && !is_word(self.ty);
    }
}

impl Edits {
    pub fn clear(&mut self, nodes: Node) {
        self.batch += 1;
        self.taken.resize(self.taken.len().max(nodes as usize), 0);
        self.claimed.clear();
        self.edits.clear();
        self.operations.clear();
        self.instructions.clear();
        self.temporaries.clear();
        self.saves.clear();
        self.fresh = 0;
    }

    /// Adds an edit with the operations from `first` on.
    #[inline(always)]
    pub(super) fn add(&mut self, node: Node, place: Place, first: usize, origin: Node) {
        let operations = first as u32..self.operations.len() as u32;
        let author = self.author;
        self.edits.push(Edit { node, place, operations, origin, author, continues: false, is_abandoned: false });
    }

    /// Gives up an edit, and the others of its match.
    pub fn abandon(&mut self, edit: usize) {
        let first = self.edits[..=edit].iter().rposition(|edit| !edit.continues).unwrap_or(0);
        self.edits[first].is_abandoned = true;
        self.edits[first + 1..].iter_mut().take_while(|edit| edit.continues).for_each(|edit| edit.is_abandoned = true);
    }

    #[inline]
    pub fn operations(&self, range: &Range<u32>) -> &[Operation] {
        &self.operations[range.start as usize..range.end as usize]
    }

    /// The instruction that `operation` emits, if it is a new one.
    #[inline]
    pub fn emitted(&self, operation: &Operation) -> Option<&NewInstruction> {
        if let Operation::Emit { index, .. } = operation { Some(&self.instructions[*index as usize]) } else { None }
    }

    /// Whether a save reads its temporary.
    pub fn is_update(&self, save: u32) -> bool {
        let Save { value, operations, .. } = &self.saves[save as usize];
        let operands =
            self.operations(operations).iter().filter_map(|own| self.emitted(own)).flat_map(|new| new.operands());
        operands.chain([value]).any(|datum| matches!(datum, Datum::Saved(..)))
    }

    /// What an operation reads that could be a temporary.
    #[inline]
    pub fn operands_mut(&mut self, operation: u32) -> &mut [Datum] {
        match &mut self.operations[operation as usize] {
            Operation::Emit { index, .. } => &mut self.instructions[*index as usize].operands,
            Operation::Replace(_, value) => std::slice::from_mut(value),
            _ => &mut [],
        }
    }

    /// Takes the places of one match's edits, those from `first` on, unless an earlier edit has.
    pub(super) fn claim(&mut self, first: usize) -> bool {
        for (index, edit) in self.edits.iter().enumerate().skip(first) {
            let is_free = match edit.place {
                Place::Instruction => std::mem::replace(&mut self.taken[edit.node as usize], self.batch) != self.batch,
                Place::Edge => self.claimed.insert((Place::Edge, edit.node, self.fingerprint(&edit.operations))),
                place => self.claimed.insert((place, edit.node, 0)),
            };
            if !is_free {
                let unclaimed = self.edits[first..index].iter().filter(|edit| edit.place == Place::Instruction);
                unclaimed.for_each(|edit| self.taken[edit.node as usize] = 0);
                return false;
            }
        }
        self.edits.iter_mut().skip(first + 1).for_each(|edit| edit.continues = true);
        true
    }

    fn fingerprint(&self, operations: &Range<u32>) -> u64 {
        let of_one = |operation: &Operation| match (operation, self.emitted(operation)) {
            (_, Some(new)) => keys::fingerprint(new.operands().iter().filter(|own| !matches!(own, Datum::Fresh(..)))),
            (Operation::Repeat { inst, .. }, _) => Datum::Expression(*inst).fingerprint(),
            _ => 0,
        };
        self.operations(operations).iter().fold(0, |print, operation| print ^ of_one(operation))
    }

    pub fn mark(&self) -> Mark {
        Mark { edits: self.edits.len(), operations: self.operations.len(), instructions: self.instructions.len() }
    }

    /// Drops the edits made since the `mark`.
    pub fn go_back(&mut self, mark: Mark) {
        self.edits.truncate(mark.edits);
        self.operations.truncate(mark.operations);
        self.instructions.truncate(mark.instructions);
    }
}
