//! The primitive predicates. Their contracts are in `plan/builtins.rs`.

use cranelift_codegen::ir::instructions::InstructionData;
use cranelift_codegen::ir::{BlockCall, Opcode, StackSlot, Value, types};

use super::{Found, Search};
use crate::logic::Node;
use crate::model::effects::*;
use crate::model::semantics::{Bits, common_type, known};
use crate::model::{Datum, Location, NONE, Root};
use crate::plan::Predicate;
use crate::plan::goal::Operand;

/// Evaluates an operand, and takes it apart as the kind that the checker gave it.
macro_rules! operand {
    ($search:ident, $operand:expr, $node:ident, $kind:ident($($part:ident),*)) => {
        match $search.evaluate(&$operand, $node)? {
            Datum::$kind($($part),*) => ($($part),*),
            _ => return None,
        }
    };
}
pub(super) use operand;

impl<'a> Search<'a> {
    /// Nothing if an argument is undefined.
    #[inline(never)]
    pub(super) fn primitive(&mut self, predicate: Predicate, args: &[Operand], node: Node) -> Option<bool> {
        let model = self.view.model;
        let [Operand::Read(only)] = args else { return self.any_primitive(predicate, args, node) };
        // These are asked of nearly every instruction, and so go around the general case's large frame.
        Some(match (predicate, self.state.frame[*only]) {
            (Predicate::Private, Datum::Location(location)) => model.is_private(location),
            (Predicate::Readonly, Datum::Location(location)) => location.readonly,
            (Predicate::Available, Datum::Value(value)) => model.is_available(value, node),
            (Predicate::Unused, Datum::Value(value)) => model.use_count(value) == 0,
            _ => return self.any_primitive(predicate, args, node),
        })
    }

    #[inline(never)]
    fn any_primitive(&mut self, predicate: Predicate, args: &[Operand], node: Node) -> Option<bool> {
        use Predicate::*;
        let (view, model, traits) = (self.view, self.view.model, self.view.model.traits(node));
        if predicate.signature().at.is_some_and(|at| at != ANY && at & traits == 0) {
            return Some(false);
        }
        Some(match predicate {
            Def => {
                let def = model.def(operand!(self, args[0], node, Value(value)));
                def != NONE && def == self.defining_node(node)
            }
            Use => {
                let value = operand!(self, args[0], node, Value(value));
                view.any_use(node, |used| used == value)
            }
            Passes | Brings => {
                let argument = view.argument(node, operand!(self, args[1], node, Value(param)))?;
                self.unify(&args[0], Datum::Value(argument), node)
            }
            LearnsZero | LearnsNonzero | LearnsEqual => self.learns(predicate, args, node)?,
            AtNode => self.unify(&args[0], Datum::Node(node), node),
            Accesses => self.unify(&args[0], Datum::Location(model.access(node)), node),
            LoadsFrom | StoresInto | Borrows | Moves | Addressable | Private | InSlot | Readonly | Unread
            | BigEndian => self.about_location(predicate, operand!(self, args[0], node, Location(location)), node),
            Straddles => model.neighbours(operand!(self, args[0], node, Location(location))).splits,
            Punned => model.neighbours(operand!(self, args[0], node, Location(location))).differs,
            Covers => operand!(self, args[0], node, Location(a)).covers(operand!(self, args[1], node, Location(b))),
            Overlaps => operand!(self, args[0], node, Location(a)).overlaps(operand!(self, args[1], node, Location(b))),
            Available => model.is_available(operand!(self, args[0], node, Value(value)), node),
            Unused => model.use_count(operand!(self, args[0], node, Value(value))) == 0,
            Observed => model
                .uses(operand!(self, args[0], node, Value(value)))
                .any(|used| model.traits(used.node) & (PURE | COPY) == 0),
            Flows | Operand => self.choose_primitive(predicate, args, node, &mut |_| true),
            Referenced => {
                let slot = &model.slots[operand!(self, args[0], node, Slot(slot)).as_u32() as usize];
                slot.is_accessed() || slot.escapes
            }
            Exposes => self.exposes(operand!(self, args[0], node, Slot(slot)), node),
            Conlit => {
                use Opcode::*;
                let opcode = view.func.dfg.insts[operand!(self, args[0], node, Expression(inst))].opcode();
                matches!(opcode, Iconst | F16const | F32const | F64const | F128const | Vconst)
            }
            SameTarget => self.same_target(args, node)?,
            Holds => self.compare(args, node)?,
            IsInteger => operand!(self, args[0], node, Type(ty)).is_int(),
            IsFloat => operand!(self, args[0], node, Type(ty)).is_float(),
            IsVector => operand!(self, args[0], node, Type(ty)).is_vector(),
            Lends => self.lends(operand!(self, args[0], node, Value(value)), node),
            Jumps | LeavesLoop | InLoop | Cold | MayHoist => self.about_shape(predicate, node),
            TargetEnds => {
                self.unify(&args[0], Datum::Node(model.blocks[self.target_position(node) as usize].last_node), node)
            }
            InTarget => self.block_defining(operand!(self, args[0], node, Value(value)))? == self.target_position(node),
            Invariant => {
                let block = self.block_defining(operand!(self, args[0], node, Value(value)))?;
                !model.loops.contains(model.loops.header(model.point(node).block)?, block)
            }
            Entry | Exit | Pure | Loads | Stores | Calls | Branches | Returns | MayTrap | Clobbers | Observes
            | Merge | Merges | EntersLoop | BackEdge | Literal | Revisits | StoredAgain | BriefFork => true,
            SameExcept | SameExceptMemory | SameWhereNeeded | Writable | Unexposed | PointsTo => return None,
        })
    }

    pub(super) fn choose_primitive(
        &mut self,
        predicate: Predicate,
        args: &[Operand],
        node: Node,
        found: Found<'_, 'a>,
    ) -> bool {
        let (view, model, traits) = (self.view, self.view.model, self.view.model.traits(node));
        let given = args.iter().find_map(|arg| self.evaluate(arg, node));
        let mut offer = |search: &mut Self, arg: usize, value: Value| {
            search.state.work += 1;
            search.unify(&args[arg], Datum::Value(value), node) && found(search)
        };
        match (predicate, given) {
            (Predicate::Def, _) if traits & HEAD == 0 => view.results(node).iter().any(|value| offer(self, 0, *value)),
            (Predicate::Use, _) => view.any_use(node, |value| offer(self, 0, value)),
            (Predicate::Passes | Predicate::Brings, _)
                if predicate.signature().at.is_some_and(|at| at & traits != 0) =>
            {
                let (edge, dfg) = (view.edge(node), &view.func.dfg);
                edge.args(&dfg.value_lists).zip(dfg.block_params(view.target(node))).any(|(arg, param)| {
                    arg.as_value().is_some_and(|arg| self.unify(&args[0], Datum::Value(model.current(arg)), node))
                        && offer(self, 1, *param)
                })
            }
            (Predicate::Flows, Some(Datum::Value(value))) => model.uses(value).any(|used| match used.param.expand() {
                Some(param) => offer(self, 1, param),
                None => {
                    model.traits(used.node) & PURE != 0
                        && view.results(used.node).iter().any(|result| offer(self, 1, *result))
                }
            }),
            (Predicate::Operand, _) => match self.evaluate(&args[1], node) {
                Some(Datum::Expression(inst)) => {
                    view.func.dfg.inst_args(inst).iter().any(|arg| offer(self, 0, model.current(*arg)))
                }
                _ => false,
            },
            _ => false,
        }
    }

    /// The [`Model::def`](crate::model::Model::def) of the values that `node` assigns. Nothing is assigned at a head.
    #[inline]
    pub(super) fn defining_node(&self, node: Node) -> Node {
        match self.view.model.traits(node) & (COPY | HEAD) {
            COPY => self.view.model.graph.ahead(node, false).next().unwrap_or(NONE),
            HEAD => NONE,
            _ => node,
        }
    }

    fn block_defining(&self, value: Value) -> Option<u32> {
        Some(self.view.model.def(value)).filter(|def| *def != NONE).map(|def| self.view.model.point(def).block)
    }

    pub(super) fn target_position(&self, edge: Node) -> u32 {
        self.view.model.point(edge).leads_to
    }

    fn learns(&mut self, predicate: Predicate, args: &[Operand], node: Node) -> Option<bool> {
        let point = self.view.model.point(node);
        let (tested, equals) = match point.data {
            InstructionData::Brif { arg, .. } => (arg, (point.index == 1).then_some(0)),
            InstructionData::CondTrap { opcode, arg, .. } => (arg, (opcode == Opcode::Trapnz).then_some(0)),
            InstructionData::BranchTable { arg, .. } if predicate == Predicate::LearnsEqual => {
                (arg, Some(point.index.checked_sub(1)?))
            }
            _ => return None,
        };
        let is_table = point.data.opcode() == Opcode::BrTable;
        let fits = match predicate {
            Predicate::LearnsZero => equals.is_some(),
            Predicate::LearnsNonzero => equals.is_none(),
            _ => is_table,
        };
        Some(
            fits && self.unify(&args[0], Datum::Value(self.view.model.current(tested)), node)
                && (!is_table || self.unify(&args[1], Datum::Constant(types::I32, equals?.into()), node)),
        )
    }

    fn about_location(&self, predicate: Predicate, location: Location, node: Node) -> bool {
        let model = self.view.model;
        match predicate {
            Predicate::LoadsFrom | Predicate::StoresInto => model.may_overlap(model.access(node), location),
            Predicate::Borrows => self.view.any_use(node, |value| model.slot_behind(value) == Some(location.root())),
            Predicate::Moves => model
                .varying_root(location)
                .is_some_and(|root| model.def(root) != NONE && model.def(root) == self.defining_node(node)),
            Predicate::Addressable => {
                model.varying_root(location).is_none_or(|root| model.is_available(model.current(root), node))
            }
            Predicate::Private => model.is_private(location),
            Predicate::InSlot => model.in_slot(location),
            Predicate::Readonly => location.readonly,
            Predicate::BigEndian => location.big_endian,
            _ => model.is_private(location) && model.slot_use(location).is_some_and(|slot| slot.readers == 0),
        }
    }

    fn about_shape(&self, predicate: Predicate, node: Node) -> bool {
        let (model, func, point) = (self.view.model, self.view.func, self.view.model.point(node));
        let (loops, target) = (&model.loops, || self.target_position(node));
        match predicate {
            Predicate::Jumps => point.data.opcode() == Opcode::Jump,
            Predicate::LeavesLoop => loops.header(point.block).is_some_and(|header| !loops.contains(header, target())),
            Predicate::InLoop => loops.header(point.block).is_some(),
            Predicate::Cold => {
                let facts = &model.blocks[if model.traits(node) & EDGE != 0 { target() } else { point.block } as usize];
                func.layout.is_cold(facts.block) || func.dfg.insts[facts.terminator].opcode() == Opcode::Trap
            }
            _ => model.may_hoist,
        }
    }

    fn same_target(&self, args: &[Operand], node: Node) -> Option<bool> {
        let (view, pool) = (self.view, &self.view.func.dfg.value_lists);
        let edge = |(branch, index): (_, u32)| self.past_empty_block(view.destinations(branch)[index as usize]);
        let (a, b) = (
            edge(operand!(self, args[0], node, Edge(inst, index))),
            edge(operand!(self, args[1], node, Edge(inst, index))),
        );
        let current = |arg: cranelift_codegen::ir::BlockArg| arg.map_value(|value| view.model.current(value));
        Some(a.block(pool) == b.block(pool) && a.args(pool).map(current).eq(b.args(pool).map(current)))
    }

    /// The edge out of the target of `edge`, if that block does nothing but jump. Otherwise `edge`.
    fn past_empty_block(&self, edge: BlockCall) -> BlockCall {
        let model = self.view.model;
        let block = &model.blocks[model.position(edge.block(&self.view.func.dfg.value_lists)) as usize];
        let is_empty = model.traits(block.last_node) & JUMP != 0
            && (block.first_node..block.last_node).all(|node| model.traits(node) == 0 || model.is_dead(node));
        if is_empty { self.view.destinations(block.terminator)[0] } else { edge }
    }

    pub(super) fn compare(&self, args: &[Operand], node: Node) -> Option<bool> {
        let condition = operand!(self, args[0], node, Condition(condition));
        let (a, b) =
            (operand!(self, args[1], node, Constant(ty, bits)), operand!(self, args[2], node, Constant(ty, bits)));
        let ty = common_type(a.0, b.0)?;
        Some(known(a.1, ty).compare(condition, &known(b.1, ty)).bits == 1)
    }

    fn exposes(&self, slot: StackSlot, node: Node) -> bool {
        let (view, model, traits) = (self.view, self.view.model, self.view.model.traits(node));
        let points_in = |value| model.slot_behind(model.current(value)) == Some(Root::Slot(slot));
        match model.point(node).data {
            _ if traits & ENTRY != 0 => model.exposes_frame || view.func.sized_stack_slots[slot].key.is_some(),
            _ if traits & LOAD != 0 => false,
            InstructionData::Store { args, .. } if traits & STORE != 0 => points_in(args[0]),
            // The model follows an address through the addition of a constant.
            _ if traits & PURE != 0 && view.results(node).first().is_some_and(|sum| points_in(*sum)) => false,
            _ if traits & CLOBBERS != 0 => {
                let inst = model.point(node).inst;
                let is_inspected =
                    view.func.dfg.user_stack_map_entries(inst).is_some() || view.func.debug_tags.has(inst);
                is_inspected || view.any_use(node, points_in)
            }
            _ => view.any_use(node, points_in),
        }
    }

    /// Whether each use of `value` by the call at `node` is an argument that the callee does not keep.
    fn lends(&self, value: Value, node: Node) -> bool {
        let (dfg, inst) = (&self.view.func.dfg, self.view.model.point(node).inst);
        let callee = self.view.model.callee(&dfg.insts[inst]);
        let mut passed = dfg
            .inst_args(inst)
            .iter()
            .enumerate()
            .filter(|(_, arg)| self.view.model.current(**arg) == value)
            .peekable();
        passed.peek().is_some()
            && passed.all(|(index, _)| callee.borrows(index))
            && self.view.contexts(node).all(|context| context != value)
    }
}
