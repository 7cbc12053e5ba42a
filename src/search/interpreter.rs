//! Solves goals by walking them. The compiler's `generate/goals.rs` writes the same steps out as Rust, and has to keep in step.

use cranelift_codegen::ir::Opcode;
use smallvec::SmallVec;

use super::keys::Seen;
use super::places::Statement;
use super::{Found, Search, compiled};
use crate::logic::Node;
use crate::model::effects::{ANY, EXPRESSION, INST};
use crate::model::{Datum, NONE, vocabulary};
use crate::plan::goal::{Choice, Goal, InstructionPlan, Nodes, Operand, PrimitivePlan, Walk};

type Arguments = SmallVec<[Datum; 4]>;

impl<'a> Search<'a> {
    /// Calls `found` for each solution of `goals` at `node`, and says whether that asked to stop.
    #[inline(always)]
    pub fn solve(&mut self, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        match goals {
            [] => found(self),
            [Goal::Compiled(number)] => compiled::GOALS[*number](self, node, found),
            _ => self.interpret(goals, node, found),
        }
    }

    /// Whether `goals` have a solution at `node`. If so, it is left in the frame.
    #[inline]
    pub fn holds(&mut self, goals: &[Goal], node: Node) -> bool {
        self.solve(goals, node, &mut |_| true)
    }

    fn interpret(&mut self, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        for (index, goal) in goals.iter().enumerate() {
            if let Goal::Choice(choice) = goal {
                return match &goals[index + 1..] {
                    [] => self.choose(choice, node, found),
                    rest => self.choose(choice, node, &mut |search| search.interpret(rest, node, found)),
                };
            }
            if self.step(goal, node) != Some(true) {
                return false;
            }
        }
        found(self)
    }

    /// Nothing if an operand is undefined.
    #[inline]
    fn step(&mut self, goal: &Goal, node: Node) -> Option<bool> {
        Some(match goal {
            Goal::Class(traits) => self.view.model.traits(node).meets(*traits),
            Goal::Instruction(subject, plan) => {
                let statement = self.statement(subject.as_ref(), plan.known.map(vocabulary::opcode), node)?;
                self.match_instruction(statement, plan, node)?
            }
            Goal::Expression(subject, operands) => {
                let (point, traits) = self.statement(subject.as_ref(), None, node)?;
                traits.meets(EXPRESSION)
                    && self.unify_all(&operands[..], &[Datum::Value(point.result()), self.view.expression(point)], node)
            }
            Goal::IsParam(value) => self.view.is_param(self.evaluate(value, node)?),
            Goal::Primitive(plan) => self.match_primitive(plan, node)?,
            Goal::Equal(sides) => self.unify(&sides[1], self.evaluate(&sides[0], node)?, node),
            Goal::Not(inner) => !self.holds(inner, node),
            Goal::Once(inner) => self.holds(inner, node),
            Goal::AllNext { past, goals } => {
                let mut ahead = self.view.model.graph.ahead(node, *past).peekable();
                ahead.peek().is_some() && ahead.all(|next| !self.out_of_steps() && self.holds(goals, next))
            }
            Goal::Check(question) => self.ask_now(&question.check, &self.evaluate_all(&question.args, node)?, node),
            Goal::Tabled(definition, args) => self.look_up(*definition, &self.evaluate_all(args, node)?, node),
            Goal::Choice(_) | Goal::Compiled(_) => unreachable!("`solve` takes these"),
        })
    }

    #[inline(never)]
    fn match_primitive(&mut self, plan: &PrimitivePlan, node: Node) -> Option<bool> {
        let outputs = self.view.decide(plan.predicate, &self.evaluate_all(&plan.inputs, node)?, node)?;
        Some(self.unify_all(&plan.outputs, &outputs, node))
    }

    fn statement(&self, subject: Option<&Operand>, opcode: Option<Opcode>, node: Node) -> Option<Statement<'a>> {
        let subject = if let Some(subject) = subject { Some(self.evaluate(subject, node)?) } else { None };
        self.view.statement(subject, opcode, node)
    }

    fn match_instruction(&mut self, statement: Statement<'_>, plan: &InstructionPlan, node: Node) -> Option<bool> {
        let (view, (point, traits), any_opcode) = (self.view, statement, plan.known.is_none());
        let operand = |index: usize| view.operand(point, point.opcode.format(), index);
        let is_headed = traits.meets(INST)
            && (!any_opcode || plan.open || point.prefix().is_none())
            && self.unify(&plan.opcode, Datum::Opcode(point.opcode), node)
            && (plan.ty.is_none() || self.unify(plan.ty.as_ref()?, view.controlling_type(point.inst)?, node))
            && (plan.prefix.is_none() || self.unify(plan.prefix.as_ref()?, point.prefix()?, node));
        is_headed.then_some(())?;
        for (index, pattern) in plan.operands.iter().enumerate() {
            let own = operand(index).filter(|own| !any_opcode || matches!(own, Datum::Value(_)))?;
            self.unify(pattern, own, node).then_some(())?;
        }
        (plan.open || operand(plan.operands.len()).is_none()).then_some(())?;
        for (index, pattern) in plan.results.iter().enumerate() {
            self.unify(pattern, view.result(statement, index, plan.results.len())?, node).then_some(())?;
        }
        Some(true)
    }

    #[inline(never)]
    fn choose(&mut self, choice: &Choice, node: Node, found: Found<'_, 'a>) -> bool {
        let view = self.view;
        match choice {
            _ if self.out_of_steps() => true,
            Choice::Any(branches) => branches.iter().any(|branch| self.interpret(branch, node, found)),
            Choice::Param(pattern) => view.params(node).any(|param| self.unify(pattern, param, node) && found(self)),
            Choice::Decl(pattern) => view.slots(node).any(|slot| self.unify(pattern, slot, node) && found(self)),
            Choice::Primitive(plan) => self.evaluate_all(&plan.inputs, node).is_some_and(|inputs| {
                view.choose(plan.predicate, &inputs, node, |outputs| {
                    self.out_of_steps() || self.unify_all(&plan.outputs, &outputs, node) && found(self)
                })
            }),
            Choice::Search(nodes, goals) => self.search(nodes, goals, node, found),
            Choice::Distinct(registers, goals) => {
                let mut seen = Seen::default();
                self.interpret(goals, node, &mut |search| {
                    seen.is_new(registers.iter().map(|register| &search.state.frame[*register])) && found(search)
                })
            }
            Choice::Guess(guess, args) => {
                let given = self.program.guesses[*guess].given;
                let known = |(index, arg): (usize, _)| {
                    if given.contains(index) { self.evaluate(arg, node) } else { Some(Datum::NOTHING) }
                };
                args.iter().enumerate().map(known).collect::<Option<Arguments>>().is_some_and(|known| {
                    self.guesses(*guess, &known).iter().any(|guess| self.unify_all(args, guess, node) && found(self))
                })
            }
        }
    }

    fn search(&mut self, nodes: &Nodes, goals: &[Goal], node: Node, found: Found<'_, 'a>) -> bool {
        let (view, frame) = (self.view, &self.state.frame);
        let mut among: &mut dyn Iterator<Item = Node> = match nodes {
            Nodes::Along(walk) => return self.walk(walk, goals, node, found),
            Nodes::All(traits) => {
                self.state.work += u64::from(view.model.len()) / 8;
                &mut view.all_nodes(*traits)
            }
            Nodes::Next { past, first_only } => {
                &mut view.model.graph.ahead(node, *past).take(if *first_only { 1 } else { usize::MAX })
            }
            Nodes::Named(name) => &mut view.named(self.evaluate(name, node).unwrap_or(Datum::NOTHING)),
            Nodes::Defining(value) => &mut view.defining(frame[*value]),
            Nodes::Using(value) => &mut view.using(frame[*value]),
            Nodes::Near(location) => &mut view.near(frame[*location]),
            Nodes::Computing(expression, most) => &mut view.computing(frame[*expression]).take(*most),
        };
        (&mut among).any(|at| self.out_of_steps() || self.interpret(goals, at, found))
    }

    fn walk(&mut self, walk: &Walk, goals: &[Goal], start: Node, found: Found<'_, 'a>) -> bool {
        for node in self.view.path(start, walk.past, walk.stops) {
            self.state.origin = node;
            let is_site = walk.at == ANY || self.view.model.traits(node).meets(walk.at);
            if is_site && (self.out_of_steps() || self.interpret(goals, node, found)) {
                return true;
            }
            if !self.holds(&walk.hold, node) {
                break;
            }
        }
        self.state.origin = NONE;
        false
    }

    #[inline(always)]
    pub fn evaluate(&self, operand: &Operand, node: Node) -> Option<Datum> {
        match operand {
            Operand::Read(register) => Some(self.state.frame[*register]),
            Operand::Literal(literal) => Some((*literal).into()),
            Operand::Apply(function, args) => self.apply(*function, args, node),
            Operand::Any | Operand::Bind(_) => None,
        }
    }

    #[inline(never)]
    fn apply(&self, function: crate::plan::Function, args: &[Operand], node: Node) -> Option<Datum> {
        self.view.apply(function, &self.evaluate_all(args, node)?, node)
    }

    #[inline(always)]
    pub(super) fn evaluate_all(&self, operands: &[Operand], node: Node) -> Option<Arguments> {
        let mut all = Arguments::new();
        for operand in operands {
            all.push(self.evaluate(operand, node)?);
        }
        Some(all)
    }

    fn unify(&mut self, operand: &Operand, datum: Datum, node: Node) -> bool {
        match operand {
            Operand::Any => true,
            Operand::Bind(register) => {
                self.state.frame[*register] = datum;
                true
            }
            _ => self.evaluate(operand, node).is_some_and(|known| datum.same(known)),
        }
    }

    fn unify_all(&mut self, operands: &[Operand], data: &[Datum], node: Node) -> bool {
        operands.iter().zip(data).all(|(operand, datum)| self.unify(operand, *datum, node))
    }
}
