//! Writes goals as nested `if`s and loops, step for step as `src/search/interpreter.rs` solves them.
//!
//! Each goal's code holds the code of all that follows it. It falls through to backtrack, and leaves by the scope's
//! `exit` to stop. In it `s` is the search, `view` the function, and `r3` what register 3 would hold.

use super::data::{count, literal};
use super::{Output, list, number_of};
use crate::checked::Vars;
use crate::ir::effects::ANY;
use crate::plan::goal::*;

#[derive(Clone)]
pub(super) struct Scope {
    /// The registers that are locals here.
    pub bound: Vars,
    pub node: String,
    pub exit: String,
}

/// Writes what is to be done with a solution.
pub(super) type Then<'t> = &'t dyn Fn(&mut Writer<'_>, Scope) -> String;

/// Writes the body of one function.
pub(super) struct Writer<'o> {
    pub output: &'o mut Output,
    /// The registers that it reads without having bound them.
    inputs: Vars,
    names: usize,
}

/// The conditions of one `if`, and the scope inside it.
struct Chain {
    conditions: Vec<String>,
    scope: Scope,
}

impl Output {
    /// An expression for goals that do what these do, and leave those of `kept` that they bind in the frame.
    pub fn goals(&mut self, goals: &[Goal], kept: &[Register]) -> String {
        if goals.is_empty() {
            return "Box::new([])".into();
        }
        let mut writer = Writer::new(self);
        let body = writer.goals(goals, Scope::new("return true"), &|_, scope| {
            format!("{}if found(s) {{ {} }}", scope.store(kept.iter().copied()), scope.exit)
        });
        let inputs = writer.inputs.iter().map(|var| format!("let r{var} = s.state.frame[{var}];\n"));
        let body = format!("let view = s.view;\n{}{body}\nfalse", inputs.collect::<String>());
        format!("Box::new([Goal::Compiled({})])", number_of(&mut self.goals, body))
    }
}

impl Scope {
    pub fn new(exit: &str) -> Scope {
        Scope { bound: Vars::EMPTY, node: "node".into(), exit: exit.into() }
    }

    /// Puts those of `registers` that are locals into the frame.
    pub fn store(&self, registers: impl Iterator<Item = Register>) -> String {
        let locals = registers.filter(|register| self.bound.contains(usize::from(*register)));
        locals.map(|register| format!("s.state.frame[{register}] = r{register}; ")).collect()
    }
}

impl Chain {
    fn new(scope: Scope) -> Chain {
        Chain { conditions: vec!["true".into()], scope }
    }

    fn around(self, inside: impl FnOnce(Scope) -> String) -> String {
        format!("if {} {{\n{}\n}}", self.conditions.join("\n&& "), inside(self.scope))
    }
}

impl<'o> Writer<'o> {
    pub fn new(output: &'o mut Output) -> Writer<'o> {
        Writer { output, inputs: Vars::EMPTY, names: 0 }
    }

    /// Whether it has bound all that it reads.
    pub fn is_closed(&self) -> bool {
        self.inputs.is_empty()
    }

    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    pub fn goals(&mut self, goals: &[Goal], scope: Scope, then: Then<'_>) -> String {
        let mut chain = Chain::new(scope);
        for (index, goal) in goals.iter().enumerate() {
            if let Goal::Choice(choice) = goal {
                let rest: Then<'_> = &|writer, scope| writer.goals(&goals[index + 1..], scope, then);
                return chain.around(|scope| {
                    format!("if s.out_of_steps() {{ {} }}\n{}", scope.exit.clone(), self.choice(choice, scope, rest))
                });
            }
            self.step(goal, &mut chain);
        }
        chain.around(|scope| then(self, scope))
    }

    /// An expression for whether `goals` have a solution. `last` writes what to do with it first.
    pub fn holds(&mut self, goals: &[Goal], scope: &Scope, last: &dyn Fn(&Scope) -> String) -> String {
        let label = self.name("'holds");
        let scope = Scope { exit: format!("break {label} true"), ..scope.clone() };
        let body = self.goals(goals, scope, &|_, scope| format!("{}{};", last(&scope), scope.exit));
        format!("({label}: {{\n{body}\nfalse }})")
    }

    fn test(&mut self, goals: &[Goal], scope: &Scope) -> String {
        self.holds(goals, scope, &|_| String::new())
    }

    /// Goes on only if `optional` is some, and names its contents.
    fn unwrap(&mut self, optional: String, chain: &mut Chain) -> String {
        let name = self.name("t");
        chain.conditions.push(format!("let Some({name}) = {optional}"));
        name
    }

    fn evaluate(&mut self, operand: &Operand, chain: &mut Chain) -> String {
        match operand {
            Operand::Read(register) => {
                self.inputs |= Vars::only(usize::from(*register)) & !chain.scope.bound;
                format!("r{register}")
            }
            Operand::Literal(own) => format!("Datum::from({})", literal(*own)),
            Operand::Apply(function, args) => {
                let args = self.evaluate_all(args, chain);
                self.unwrap(format!("view.apply(Function::{function:?}, {args}, {})", chain.scope.node), chain)
            }
            Operand::Any | Operand::Bind(_) => self.unwrap("None::<Datum>".into(), chain),
        }
    }

    fn evaluate_all(&mut self, operands: &[Operand], chain: &mut Chain) -> String {
        format!("&[{}]", list(operands.iter().map(|operand| self.evaluate(operand, chain))))
    }

    fn unify(&mut self, operand: &Operand, datum: &str, chain: &mut Chain) {
        let condition = match operand {
            Operand::Any => return,
            Operand::Bind(register) => {
                chain.scope.bound |= Vars::only(usize::from(*register));
                format!("let r{register} = {datum}")
            }
            // The side whose kind is plain to the compiler goes first.
            Operand::Read(_) => format!("{datum}.same({})", self.evaluate(operand, chain)),
            Operand::Literal(_) | Operand::Apply(..) => format!("{}.same({datum})", self.evaluate(operand, chain)),
        };
        chain.conditions.push(condition);
    }

    fn unify_all(&mut self, operands: &[Operand], data: &str, chain: &mut Chain) {
        operands
            .iter()
            .enumerate()
            .for_each(|(index, operand)| self.unify(operand, &format!("{data}[{index}]"), chain));
    }

    fn step(&mut self, goal: &Goal, chain: &mut Chain) {
        let node = chain.scope.node.clone();
        let condition = match goal {
            Goal::Class(traits) => format!("view.model.traits({node}).meets({traits:?})"),
            Goal::Instruction(subject, plan) => return self.instruction(subject.as_ref(), plan, chain),
            Goal::Expression(subject, operands) => {
                let statement = self.statement(subject.as_ref(), "None", chain);
                chain.conditions.push(format!("{statement}.1.meets(EXPRESSION)"));
                self.unify(&operands[0], &format!("Datum::Value({statement}.0.result())"), chain);
                return self.unify(&operands[1], &format!("view.expression({statement}.0)"), chain);
            }
            Goal::IsParam(value) => format!("view.is_param({})", self.evaluate(value, chain)),
            Goal::Primitive(PrimitivePlan { predicate, inputs, outputs }) => {
                let inputs = self.evaluate_all(inputs, chain);
                let found = self.unwrap(format!("view.decide(Predicate::{predicate:?}, {inputs}, {node})"), chain);
                return self.unify_all(outputs, &found, chain);
            }
            Goal::Equal(sides) => {
                let known = self.evaluate(&sides[0], chain);
                return self.unify(&sides[1], &known, chain);
            }
            Goal::Not(inner) => format!("!{}", self.test(inner, &chain.scope)),
            Goal::Once(inner) => self.test(inner, &chain.scope),
            Goal::AllNext { past, goals } => {
                let next = Scope { node: self.name("n"), ..chain.scope.clone() };
                format!(
                    "{{ let mut ahead = view.model.graph.ahead({node}, {past}).peekable();\n\
                     ahead.peek().is_some() && ahead.all(|{}| !s.out_of_steps() && {}) }}",
                    next.node,
                    self.test(goals, &next),
                )
            }
            Goal::Check(Question { check, args }) => {
                format!("s.ask_now(&{}, {}, {node})", self.output.check(check), self.evaluate_all(args, chain))
            }
            Goal::Tabled(definition, args) => {
                format!("s.look_up({definition}, {}, {node})", self.evaluate_all(args, chain))
            }
            Goal::Choice(_) | Goal::Compiled(_) => {
                unreachable!("`goals` takes choices, and the planner compiles nothing")
            }
        };
        chain.conditions.push(condition);
    }

    fn statement(&mut self, subject: Option<&Operand>, opcode: &str, chain: &mut Chain) -> String {
        let subject = super::data::optional(subject, |subject| self.evaluate(subject, chain));
        self.unwrap(format!("view.statement({subject}, {opcode}, {})", chain.scope.node), chain)
    }

    fn instruction(&mut self, subject: Option<&Operand>, plan: &InstructionPlan, chain: &mut Chain) {
        let opcode = super::data::optional(plan.known, |known| format!("Opcode::{known:?}"));
        let statement = self.statement(subject, &opcode, chain);
        let point = format!("{statement}.0");
        chain.conditions.push(format!("{statement}.1.meets(INST)"));
        if plan.known.is_none() {
            chain.conditions.extend((!plan.open).then(|| format!("{point}.prefix().is_none()")));
            self.unify(&plan.opcode, &format!("Datum::Opcode({point}.opcode)"), chain);
        }
        for (pattern, own) in
            [(&plan.ty, format!("view.controlling_type({point}.inst)")), (&plan.prefix, format!("{point}.prefix()"))]
        {
            if let Some(pattern) = pattern {
                let own = self.unwrap(own, chain);
                self.unify(pattern, &own, chain);
            }
        }
        let format = plan
            .known
            .map_or(format!("{point}.opcode.format()"), |known| format!("InstructionFormat::{:?}", known.format()));
        let operand = |index: usize| format!("view.operand({point}, {format}, {index})");
        for (index, pattern) in plan.operands.iter().enumerate() {
            let own = self.unwrap(operand(index), chain);
            chain.conditions.extend(plan.known.is_none().then(|| format!("let Datum::Value(_) = {own}")));
            self.unify(pattern, &own, chain);
        }
        chain.conditions.extend((!plan.open).then(|| format!("{}.is_none()", operand(plan.operands.len()))));
        for (index, pattern) in plan.results.iter().enumerate() {
            let own = self.unwrap(format!("view.result({statement}, {index}, {})", plan.results.len()), chain);
            self.unify(pattern, &own, chain);
        }
    }

    fn choice(&mut self, choice: &Choice, scope: Scope, then: Then<'_>) -> String {
        let (node, item) = (scope.node.clone(), self.name("t"));
        match choice {
            Choice::Any(branches) => self.any(branches, scope, then),
            Choice::Param(pattern) | Choice::Decl(pattern) => {
                let (source, mut chain) =
                    (if let Choice::Param(_) = choice { "params" } else { "slots" }, Chain::new(scope));
                self.unify(pattern, &item, &mut chain);
                format!("for {item} in view.{source}({node}) {{\n{}\n}}", chain.around(|scope| then(self, scope)))
            }
            Choice::Primitive(PrimitivePlan { predicate, inputs, outputs }) => {
                let (mut outer, mut inner) =
                    (Chain::new(scope.clone()), Chain::new(Scope { exit: "return true".into(), ..scope }));
                let inputs = self.evaluate_all(inputs, &mut outer);
                self.unify_all(outputs, &item, &mut inner);
                let body = inner.around(|scope| then(self, scope));
                outer.around(|Scope { exit, .. }| {
                    let visit = format!("|{item}| {{ if s.out_of_steps() {{ return true }}\n{body}\nfalse }}");
                    format!("if view.choose(Predicate::{predicate:?}, {inputs}, {node}, {visit}) {{ {exit} }}")
                })
            }
            Choice::Search(nodes, goals) => self.search(nodes, goals, scope, then),
            Choice::Distinct(registers, goals) => {
                let binding = list(registers.iter().map(|register| format!("&r{register}")));
                let if_new: Then<'_> =
                    &|writer, scope| format!("if {item}.is_new([{binding}]) {{\n{}\n}}", then(writer, scope));
                format!("let mut {item} = Seen::default();\n{}", self.goals(goals, scope, if_new))
            }
            Choice::Guess(guess, args) => {
                let (mut outer, mut inner) = (Chain::new(scope.clone()), Chain::new(scope));
                let given = self.output.given[*guess];
                let mut known = |(index, arg): (usize, _)| {
                    if given.contains(index) { self.evaluate(arg, &mut outer) } else { "Datum::NOTHING".into() }
                };
                let known = list(args.iter().enumerate().map(&mut known));
                self.unify_all(args, &item, &mut inner);
                let body = inner.around(|scope| then(self, scope));
                outer.around(|_| format!("for {item} in s.guesses({guess}, &[{known}]) {{\n{body}\n}}"))
            }
        }
    }

    /// What follows is written once, as a closure over the registers that every branch binds.
    fn any(&mut self, branches: &[Goals], scope: Scope, then: Then<'_>) -> String {
        let (rest, shared) = (self.name("rest"), std::cell::Cell::new(Vars::ALL));
        let note: Then<'_> = &|_, scope| {
            shared.set(shared.get() & scope.bound);
            String::new()
        };
        for branch in branches {
            Writer::new(self.output).goals(branch, Scope { bound: Vars::EMPTY, ..scope.clone() }, note);
        }
        let passed = if branches.is_empty() { return String::new() } else { shared.get() };
        let args = |ty: &str| passed.iter().map(|var| format!(", r{var}{ty}")).collect::<String>();
        let body = then(self, Scope { bound: scope.bound | passed, exit: "return true".into(), ..scope.clone() });
        let mut text =
            format!("let mut {rest} = |s: &mut Search<'a>{}| -> bool {{\n{body}\nfalse }};\n", args(": Datum"));
        for branch in branches {
            text += &self
                .goals(branch, scope.clone(), &|_, scope| format!("if {rest}(s{}) {{ {} }}", args(""), scope.exit));
        }
        text
    }

    fn search(&mut self, nodes: &Nodes, goals: &[Goal], scope: Scope, then: Then<'_>) -> String {
        let (node, exit, there) =
            (scope.node.clone(), scope.exit.clone(), Scope { node: self.name("n"), ..scope.clone() });
        let (at, mut chain) = (there.node.clone(), Chain::new(scope));
        let mut index = |name: &str, operand: &Operand| format!("view.{name}({})", self.evaluate(operand, &mut chain));
        let among = match nodes {
            Nodes::Along(Walk { past, stops, .. }) => format!("view.path({node}, {past}, {stops:?})"),
            Nodes::All(traits) => {
                format!("{{ s.state.work += u64::from(view.model.len()) / 8; view.all_nodes({traits:?}) }}")
            }
            Nodes::Next { past, first_only } => {
                format!("view.model.graph.ahead({node}, {past}){}", if *first_only { ".take(1)" } else { "" })
            }
            Nodes::Named(name) => index("named", name),
            Nodes::Defining(value) => index("defining", &Operand::Read(*value)),
            Nodes::Using(value) => index("using", &Operand::Read(*value)),
            Nodes::Near(location) => index("near", &Operand::Read(*location)),
            Nodes::Computing(name, most) => {
                format!("{}.take({})", index("computing", &Operand::Read(*name)), count(*most))
            }
        };
        let back_here: Then<'_> = &|writer, scope| then(writer, Scope { node: node.clone(), ..scope });
        let visit = format!("if s.out_of_steps() {{ {exit} }}\n{}", self.goals(goals, there.clone(), back_here));
        chain.around(|_| match nodes {
            Nodes::Along(walk) => format!(
                "for {at} in {among} {{\ns.state.origin = {at};\n\
                 if {} || view.model.traits({at}).meets({:?}) {{\n{visit}\n}}\nif !{} {{ break }}\n}}\n\
                 s.state.origin = NONE;",
                walk.at == ANY,
                walk.at,
                self.test(&walk.hold, &there),
            ),
            _ => format!("for {at} in {among} {{\n{visit}\n}}"),
        })
    }
}
