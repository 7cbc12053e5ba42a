//! The primitive predicates. Their contracts are in the compiler's `builtins.rs`.
//!
//! Compiled rules name a constant predicate, so that once these functions are inlined one arm is left of them.

use cranelift_codegen::ir::{BlockCall, FuncRef, Inst, Opcode, StackSlot, Value, types};

use crate::logic::Node;
use crate::model::effects::*;
use crate::model::semantics::{Bits, common_type, known};
use crate::model::{Datum, NONE, Position, Root, Routine, View, is_word, truncate};
use crate::plan::Predicate;

/// Takes a datum apart as the kind that the checker gave it.
macro_rules! unpack {
    ($datum:expr, $kind:ident($($part:ident),*)) => {
        match $datum {
            Datum::$kind($($part),*) => ($($part),*),
            _ => return None,
        }
    };
}
pub(super) use unpack;

/// The arguments that a predicate has found, from the first on.
pub(super) type Outputs = [Datum; 2];

#[inline(always)]
fn one(output: Datum) -> Outputs {
    [output, Datum::NOTHING]
}

#[inline]
pub(super) fn callee(datum: Datum) -> Option<FuncRef> {
    if let Datum::Entity(0, number) = datum { Some(FuncRef::from_u32(number)) } else { None }
}

#[inline]
pub(super) fn compare(args: &[Datum]) -> Option<bool> {
    let condition = unpack!(args[0], Condition(condition));
    let (a, b) = (unpack!(args[1], Constant(ty, bits)), unpack!(args[2], Constant(ty, bits)));
    let ty = common_type(a.0, b.0)?;
    Some(known(a.1, ty).compare(condition, &known(b.1, ty)).bits == 1)
}

impl View<'_> {
    #[inline(always)]
    fn can_hold(self, predicate: Predicate, node: Node) -> bool {
        predicate.signature().at.is_none_or(|at| at == ANY || at.meets(self.model.traits(node)))
    }

    /// The one solution of a predicate, if it has one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn decide(self, predicate: Predicate, inputs: &[Datum], node: Node) -> Option<Outputs> {
        use Predicate::*;
        let model = self.model;
        self.can_hold(predicate, node).then_some(())?;
        match predicate {
            Passes | Brings => Some(one(Datum::Value(self.argument(node, unpack!(inputs[0], Value(param)))?))),
            LearnsZero | LearnsNonzero | LearnsEqual => self.learns(predicate, node),
            AtNode => Some(one(Datum::Node(node))),
            AlwaysReturns => {
                let callee = callee(inputs[0])?;
                let (bits, dfg) = (model.summary(callee).constant?, &self.func.dfg);
                let [result] = &dfg.signatures[dfg.ext_funcs[callee].signature].returns[..] else { return None };
                is_word(result.value_type)
                    .then(|| one(Datum::Constant(result.value_type, truncate(bits, result.value_type))))
            }
            Accesses => Some(one(Datum::Location(model.access(node)))),
            TargetEnds => Some(one(Datum::Node(model.target_of(node).last_node))),
            _ => self.test(predicate, inputs, node)?.then_some([Datum::NOTHING; 2]),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn test(self, predicate: Predicate, args: &[Datum], node: Node) -> Option<bool> {
        use Predicate::*;
        let model = self.model;
        macro_rules! first {
            ($kind:ident) => {
                unpack!(args[0], $kind(inside))
            };
        }
        Some(match predicate {
            Def => self.defines(node, first!(Value)),
            Use => self.uses(node, first!(Value)),
            LoadsFrom | StoresInto => model.may_overlap(model.access(node), first!(Location), node),
            ClobbersInto => self.clobbers_into(first!(Location), node),
            ObservesFrom => self.observes_from(first!(Location), node),
            Borrows => matches!(first!(Location).root(), Root::Slot(slot) if self.is_lent(slot, node)),
            Displaced => model
                .varying_root(model.access(node))
                .is_some_and(|root| model.current(root) != model.current(model.point(node).address())),
            NeverReturns => model.summary(callee(args[0])?).never_returns,
            IsItself => model.summary(callee(args[0])?).is_itself,
            Moves => self.defines(node, model.varying_root(first!(Location))?),
            Addressable => match model.varying_root(first!(Location)) {
                Some(root) => model.is_available(model.current(root), node),
                None => true,
            },
            Private => model.is_private(first!(Location)),
            InSlot => model.in_slot(first!(Location)),
            Readonly => first!(Location).is_readonly(),
            BigEndian => first!(Location).is_big_endian(),
            Unread => model.is_private(first!(Location)) && model.slot_use(first!(Location))?.readers == 0,
            Straddles => model.neighbours(first!(Location)).splits,
            Punned => model.neighbours(first!(Location)).differs,
            Covers => first!(Location).covers(unpack!(args[1], Location(other))),
            Overlaps => first!(Location).overlaps(unpack!(args[1], Location(other))),
            Available => model.is_available(first!(Value), node),
            Unused => model.use_count(first!(Value)) == 0,
            Observed => self.is_observed(first!(Value)),
            Referenced => {
                let slot = &model.slots[first!(Slot)];
                slot.is_accessed() || slot.escapes
            }
            Exposes => self.exposes(first!(Slot), node),
            Conlit => {
                use Opcode::*;
                let opcode = self.func.dfg.insts[first!(Expression)].opcode();
                matches!(opcode, Iconst | F16const | F32const | F64const | F128const | Vconst)
            }
            SameTarget => self.same_target(unpack!(args[0], Edge(inst, index)), unpack!(args[1], Edge(inst, index))),
            Holds => compare(args)?,
            IsInteger => first!(Type).is_int(),
            IsFloat => first!(Type).is_float(),
            IsVector => first!(Type).is_vector(),
            Lends => self.lends(first!(Value), node),
            Named => model.is_named(self.func, callee(args[0])?, unpack!(args[1], Name(name)).0),
            IsPure => model.summary(callee(args[0])?).is_pure,
            Copies => model.summary(callee(args[0])?).routine == Some(Routine::Copy),
            Fills => model.summary(callee(args[0])?).routine == Some(Routine::Fill),
            Jumps => model.point(node).opcode == Opcode::Jump,
            LeavesLoop => {
                !model.loops.contains(model.loops.header(model.point(node).block)?, model.point(node).target())
            }
            InLoop => model.loops.header(model.point(node).block).is_some(),
            Cold => self.is_cold(node),
            MayHoist => model.may_hoist,
            LimitsStack => self.func.stack_limit.is_some(),
            InTarget => self.block_defining(first!(Value))? == model.point(node).target(),
            Invariant => {
                !model.loops.contains(model.loops.header(model.point(node).block)?, self.block_defining(first!(Value))?)
            }
            // `decide` has asked for their traits, which is all that there is to them.
            Entry | Exit | Pure | Loads | Stores | Calls | Branches | Returns | MayTrap | Clobbers | Observes => true,
            Merge | Merges | EntersLoop | BackEdge | MaySpin | Literal | Revisits | StoredAgain | BriefFork => true,
            Passes | Brings | LearnsZero | LearnsNonzero | LearnsEqual | AtNode | Accesses | TargetEnds | Flows
            | Operand | AlwaysReturns => {
                unreachable!("`decide` and `choose` find the arguments of these")
            }
            SameExcept | SameExceptMemory | SameWhereNeeded | Writable | Unexposed | PointsTo | SameBytes => {
                unreachable!("only witnesses speak of a state")
            }
        })
    }

    /// Gives `visit` each solution of a predicate that can have several, until that says to stop.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn choose(
        self,
        predicate: Predicate,
        inputs: &[Datum],
        node: Node,
        mut visit: impl FnMut(Outputs) -> bool,
    ) -> bool {
        let (model, dfg) = (self.model, &self.func.dfg);
        let mut offer = |value: Value| visit(one(Datum::Value(value)));
        match (predicate, inputs) {
            _ if !self.can_hold(predicate, node) => false,
            (Predicate::Def, _) => !model.traits(node).meets(HEAD) && self.results(node).iter().copied().any(offer),
            (Predicate::Use, _) => self.any_use(node, offer),
            (Predicate::Passes | Predicate::Brings, _) => {
                let mut pairs = self.edge(node).args(&dfg.value_lists).zip(dfg.block_params(self.target(node)));
                pairs.any(|(arg, param)| {
                    arg.as_value().is_some_and(|arg| visit([Datum::Value(model.current(arg)), Datum::Value(*param)]))
                })
            }
            (Predicate::Flows, &[Datum::Value(value)]) => model.uses(value).any(|used| match used.param.expand() {
                Some(param) => offer(param),
                None => model.traits(used.node).meets(PURE) && self.results(used.node).iter().copied().any(&mut offer),
            }),
            (Predicate::Operand, &[Datum::Expression(inst)]) => {
                dfg.inst_args(inst).iter().any(|arg| offer(model.current(*arg)))
            }
            _ => unreachable!("the planner gives no other predicate a choice"),
        }
    }

    /// The [`Model::def`](crate::model::Model::def) of the values that `node` assigns. Nothing is assigned at a head.
    #[inline(always)]
    pub(super) fn defining_node(self, node: Node) -> Node {
        match self.model.traits(node) {
            traits if traits.meets(COPY) => self.model.target_of(node).first_node,
            traits if traits.meets(HEAD) => NONE,
            _ => node,
        }
    }

    #[inline]
    fn defines(self, node: Node, value: Value) -> bool {
        self.model.def(value) != NONE && self.model.def(value) == self.defining_node(node)
    }

    fn uses(self, node: Node, value: Value) -> bool {
        self.any_use(node, |used| used == value)
    }

    fn is_observed(self, value: Value) -> bool {
        self.model.uses(value).any(|used| !self.model.traits(used.node).meets(PURE | COPY))
    }

    fn block_defining(self, value: Value) -> Option<Position> {
        Some(self.model.def(value)).filter(|def| *def != NONE).map(|def| self.model.point(def).block)
    }

    #[inline(always)]
    fn learns(self, predicate: Predicate, node: Node) -> Option<Outputs> {
        let point = self.model.point(node);
        let is_zero = point.opcode == Opcode::Trapnz || point.opcode == Opcode::Brif && point.edge == 1;
        let equals = match (predicate, point.opcode == Opcode::BrTable) {
            (Predicate::LearnsEqual, true) => Datum::Constant(types::I32, point.edge.checked_sub(1)?.into()),
            (Predicate::LearnsZero, false) if is_zero => Datum::NOTHING,
            (Predicate::LearnsNonzero, false) if !is_zero => Datum::NOTHING,
            _ => return None,
        };
        Some([Datum::Value(self.model.leading_operands(node)?[0]), equals])
    }

    fn is_cold(self, node: Node) -> bool {
        let (model, point) = (self.model, self.model.point(node));
        let facts = &model.blocks[if model.traits(node).meets(EDGE) { point.target() } else { point.block }];
        self.func.layout.is_cold(facts.block) || model.point(facts.last_node).opcode == Opcode::Trap
    }

    pub(super) fn same_target(self, a: (Inst, u32), b: (Inst, u32)) -> bool {
        let pool = &self.func.dfg.value_lists;
        let [a, b] = [a, b].map(|(branch, index)| self.past_empty_block(self.destinations(branch)[index as usize]));
        let current = |arg: cranelift_codegen::ir::BlockArg| arg.map_value(|value| self.model.current(value));
        a.block(pool) == b.block(pool) && a.args(pool).map(current).eq(b.args(pool).map(current))
    }

    /// The edge out of the target of `edge`, if that block does nothing but jump. Otherwise `edge`.
    fn past_empty_block(self, edge: BlockCall) -> BlockCall {
        let model = self.model;
        let block = &model.blocks[model.position(edge.block(&self.func.dfg.value_lists)).expect("an edge leads there")];
        let is_empty = model.traits(block.last_node).meets(JUMP)
            && (block.first_node..block.last_node).all(|node| model.traits(node).is_empty() || model.is_dead(node));
        if is_empty { self.destinations(block.terminator)[0] } else { edge }
    }

    fn exposes(self, slot: StackSlot, node: Node) -> bool {
        let (model, traits) = (self.model, self.model.traits(node));
        let points_in = |value| model.slot_behind(model.current(value)) == Some(slot);
        match traits {
            _ if traits.meets(ENTRY) => model.exposes_frame || self.func.sized_stack_slots[slot].key.is_some(),
            _ if traits.meets(LOAD) => false,
            _ if traits.meets(STORE) => model.leading_operands(node).is_some_and(|[stored, _]| points_in(stored)),
            // The model follows an address through the addition of a constant.
            _ if traits.meets(PURE) && self.results(node).first().is_some_and(|sum| points_in(*sum)) => false,
            _ if traits.meets(CLOBBERS) => {
                let inst = model.point(node).inst;
                let is_inspected =
                    self.func.dfg.user_stack_map_entries(inst).is_some() || self.func.debug_tags.has(inst);
                is_inspected || self.any_use(node, points_in)
            }
            _ => self.any_use(node, points_in),
        }
    }

    /// Whether each use of `value` by the call at `node` is an argument that the callee does not keep.
    fn lends(self, value: Value, node: Node) -> bool {
        let (dfg, inst) = (&self.func.dfg, self.model.point(node).inst);
        let (callee, arguments) = (self.model.callee(self.func, inst), self.arguments(inst));
        let mut passed = arguments.iter().enumerate().filter(|(_, arg)| self.model.current(**arg) == value).peekable();
        let returns_first = callee.routine.is_some() && dfg.has_results(inst);
        passed.peek().is_some()
            && passed.all(|(index, _)| callee.borrows(index) && !(index == 0 && returns_first))
            && self.contexts(node).all(|context| context != value)
    }
}
