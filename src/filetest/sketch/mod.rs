//! Writes a random program in which a rule is likely to match: its own patterns in order, with bystanders between.

mod calls;
mod program;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::instructions::ResolvedConstraint;
use cranelift_codegen::ir::{Opcode, TrapCode, Type, types};
use fastrand::Rng;

use self::program::{Address, Program, Value};
use crate::filetest::counterexample::boundary_bits;
use crate::model::typing::{TYPES, accessed_type, can_control};
use crate::model::{Datum, Kind, UNTYPED, semantics, shape, signed, truncate};
use crate::plan::{Case, Contract, Form, Formula, Function, Instruction, Pattern, Predicate, Term, Var, vars_of};

#[derive(Clone)]
enum Binding {
    Value(Value),
    Location(Address, Type),
    Expression(Type, String),
    Datum(Datum),
}

struct Sketch<'a> {
    program: Program,
    bound: Vec<Option<Binding>>,
    /// What the rule's equations, or else the solver, say about variables.
    samples: Vec<(Var, Datum)>,
    /// The conjuncts `X is ...` whose instructions have yet to be written.
    definitions: Vec<(&'a Term, &'a Pattern)>,
    callees: Vec<(&'a Term, calls::Callee<'a>)>,
    contracts: &'a [Contract],
}

/// What a sketch has beyond the rule's own patterns.
#[derive(Clone, Copy)]
pub(super) struct Style {
    /// The most bystanders in one place.
    pub bystanders: u64,
    /// Whether a loop may go around the rewritten statement, or around the bystanders before it.
    pub has_loops: bool,
    /// Whether the slot is filled first, so that no load can give just anything.
    pub writes_its_slot: bool,
}

/// Nothing if the random choices do not fit together. `samples` are what the solver chose for the variables.
pub(super) fn sketch(
    case: &Case,
    contracts: &[Contract],
    samples: &[(Var, Datum)],
    style: Style,
    mut rng: Rng,
) -> Option<String> {
    let samples = if rng.u8(..3) == 0 { Vec::new() } else { samples.into() };
    let (bound, mut earlier) = (vec![None; case.variables.len()], case.rewrites.iter().collect::<Vec<_>>());
    if earlier.len() > 1 && rng.u8(..4) == 0 {
        earlier.reverse();
    }
    let rewrite = earlier.pop()?;
    let mut sketch =
        Sketch { program: Program::new(rng), bound, samples, definitions: Vec::new(), callees: Vec::new(), contracts };
    let (mut before, mut after) = (Vec::new(), Vec::new());
    [&case.guard, &rewrite.nested].into_iter().for_each(|formula| sketch.gather(formula, &mut before, &mut after));
    earlier.iter().for_each(|other| sketch.gather(&other.nested, &mut before, &mut after));
    if let Some(path) = &case.path {
        sketch.gather(&path.enabling, if path.forward { &mut before } else { &mut after }, &mut Vec::new());
    }

    let others: Vec<_> = earlier.iter().map(|other| Form::Stmt(other.from.clone())).collect();
    let before: Vec<_> = before.into_iter().chain(&others).collect();

    // Code that moves is mostly bound for the front of a loop, and goes wrong by what it passes on the way.
    let is_hoisted = !earlier.is_empty() && sketch.program.rng.bool();
    let (bystanders, fewer) = (style.bystanders, style.bystanders.saturating_sub(1));
    let looped = style.has_loops.then(|| sketch.program.rng.u8(..6));
    let is_local = before.is_empty() && after.is_empty();
    sketch.bystanders(u64::from(!after.is_empty() || is_local).min(fewer));
    let (update, mut counting) = (case.path.as_ref().and_then(|path| sketch.gather_update(&path.innocuous)), None);
    for atom in &before {
        match (atom, update) {
            (Form::Primitive(Predicate::Passes, args), Some([_, param])) if args[1] == *param => {
                let first = sketch.value(&args[0], None)?;
                let (header, value) = sketch.program.open_counting(first);
                sketch.bind(param, Binding::Value(value));
                counting = Some((header, value.ty));
            }
            _ => sketch.establish(atom)?,
        }
    }
    if let Some(path) = case.path.as_ref().filter(|path| path.forward && update.is_none()) {
        sketch.let_through(&path.innocuous)?;
    }
    sketch.perhaps_in_a_loop(looped == Some(0), |sketch| {
        sketch.bystanders(if before.is_empty() { 0 } else { bystanders });
        Some(())
    })?;
    let named = vars_of(rewrite.from.terms());
    if let Some(at) =
        sketch.definitions.iter().position(|(value, _)| !(case.guard.free & value.vars()).is_subset(named))
    {
        let value = sketch.definitions[at].0;
        sketch.value(value, None)?;
    }
    sketch.perhaps_in_a_loop(is_hoisted || matches!(looped, Some(1 | 2)), |sketch| {
        if is_hoisted {
            sketch.program.bystander();
        }
        sketch.statement(&rewrite.from, None)?;
        sketch.bystanders(if before.is_empty() { bystanders } else { fewer });
        Some(())
    })?;
    if let Some(((header, ty), [next, _])) = counting.zip(update) {
        let next = sketch.value(next, Some(ty))?;
        sketch.program.close_counting(header, next);
    }
    after.iter().try_for_each(|atom| sketch.establish(atom))?;
    sketch.bystanders(fewer);
    let callee = sketch.contracted().map(calls::definition).unwrap_or_default();
    Some(sketch.program.finish(style.writes_its_slot) + &callee)
}

impl<'a> Sketch<'a> {
    /// Collects the atoms of one way to satisfy `formula`. Those that it wants in the future go to `later`.
    fn gather(&mut self, formula: &'a Formula, atoms: &mut Vec<&'a Form>, later: &mut Vec<&'a Form>) {
        match &formula.form {
            Form::Is(value, pattern) => self.definitions.push((value, pattern)),
            form if let Some(callee) = calls::Callee::fitting(form, self.contracts) => self.callees.push(callee),
            Form::Stmt(_) => atoms.push(&formula.form),
            Form::Primitive(Predicate::Passes | Predicate::LearnsZero | Predicate::LearnsNonzero, _) => {
                atoms.push(&formula.form)
            }
            Form::Primitive(Predicate::InSlot | Predicate::Private | Predicate::Unread, _) => {
                self.program.wants_slot = true
            }
            Form::Equal(_, Term::Apply(Function::Contents, args)) => {
                let address = self.program.address_in_table();
                self.bind(&args[0], Binding::Location(address, types::I8));
            }
            Form::Equal(subject, Term::Literal(literal)) => {
                let subject = match subject {
                    Term::Apply(Function::TypeOfValue | Function::TypeOfLocation, args) => &args[0],
                    _ => subject,
                };
                if let Term::Var(var) = subject {
                    self.samples.insert(0, (*var, (*literal).into()));
                }
            }
            Form::Or(parts) => {
                self.program.rng.choice(parts).into_iter().for_each(|part| self.gather(part, atoms, later))
            }
            Form::Until { paths, sides, .. } if paths.past => self.gather(&sides[1], atoms, later),
            Form::Until { sides, .. } => self.gather(&sides[1], later, &mut Vec::new()),
            Form::Not(_) => {}
            form => form.children().iter().for_each(|part| self.gather(part, atoms, later)),
        }
    }

    /// The argument and the parameter of a copy at which a temporary is assigned from itself.
    fn gather_update(&mut self, innocuous: &'a Formula) -> Option<&'a [Term; 2]> {
        let saves = |part: &&Formula| part.contains(&|inner| matches!(inner.form, Form::Saving { .. }));
        let mut atoms = Vec::new();
        self.gather(innocuous.form.children().iter().find(saves)?, &mut atoms, &mut Vec::new());
        atoms.into_iter().find_map(|atom| match atom {
            Form::Primitive(Predicate::Passes, args) => args.first_chunk(),
            _ => None,
        })
    }

    /// Perhaps writes a statement that the path allows by name.
    fn let_through(&mut self, innocuous: &'a Formula) -> Option<()> {
        let mut atoms = Vec::new();
        if innocuous.contains(&|part| matches!(part.form, Form::Stmt(_))) && self.program.rng.bool() {
            self.gather(innocuous, &mut atoms, &mut Vec::new());
        }
        atoms.into_iter().filter(|atom| matches!(atom, Form::Stmt(_))).try_for_each(|atom| self.establish(atom))
    }

    fn perhaps_in_a_loop(&mut self, is_looped: bool, body: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let header = is_looped.then(|| self.program.open_loop());
        body(self)?;
        header.into_iter().for_each(|header| self.program.close_loop(header));
        Some(())
    }

    fn bystanders(&mut self, most: u64) {
        (0..self.program.rng.u64(..=most)).for_each(|_| self.program.bystander());
    }

    fn establish(&mut self, atom: &Form) -> Option<()> {
        match atom {
            Form::Stmt(pattern) => self.statement(pattern, None)?,
            Form::Primitive(Predicate::Passes, args) => {
                let argument = self.value(&args[0], None)?;
                let param = self.program.pass(argument);
                self.bind(&args[1], Binding::Value(param));
            }
            Form::Primitive(predicate, args) => {
                let (tested, is_zero) = (self.value(&args[0], None)?, *predicate == Predicate::LearnsZero);
                self.program.fork(|stops, goes_on| match is_zero {
                    true => format!("brif {tested}, {stops}, {goes_on}"),
                    false => format!("brif {tested}, {goes_on}, {stops}"),
                });
            }
            _ => {}
        }
        Some(())
    }

    fn lookup(&self, term: &Term) -> Option<Binding> {
        match term {
            Term::Var(var) => self.bound[*var].clone(),
            Term::Literal(literal) => Some(Binding::Datum((*literal).into())),
            Term::Apply(Function::FoldUnary, args) => match [0, 1, 2].map(|index| self.lookup(&args[index])) {
                [
                    Some(Binding::Datum(Datum::Opcode(opcode))),
                    Some(Binding::Datum(Datum::Type(ty))),
                    Some(Binding::Datum(Datum::Constant(own, bits))),
                ] => Some(Binding::Datum(Datum::Constant(ty, semantics::fold(opcode, ty, &[(own, bits)])?))),
                _ => None,
            },
            _ => None,
        }
    }

    fn bind(&mut self, term: &Term, binding: Binding) {
        if let Term::Var(var) = term {
            self.bound[*var] = Some(binding);
        }
    }

    fn sample(&self, term: &Term) -> Option<Datum> {
        self.samples.iter().find(|(var, _)| *term == Term::Var(*var)).map(|(_, datum)| *datum)
    }

    /// The type that a value or location has been given, or else the one that the solver chose.
    fn type_of(&self, term: &Term) -> Option<Type> {
        match (self.lookup(term), self.sample(term)) {
            (Some(Binding::Value(Value { ty, .. }) | Binding::Location(_, ty)), _) => Some(ty),
            (None, Some(Datum::Constant(ty, _) | Datum::Type(ty))) if ty != UNTYPED => Some(ty),
            _ => None,
        }
    }

    fn datum(&mut self, term: &Term, random: impl FnOnce(&mut Program) -> Datum) -> Datum {
        let known = if let Some(Binding::Datum(datum)) = self.lookup(term) { Some(datum) } else { self.sample(term) };
        let datum = known.unwrap_or_else(|| random(&mut self.program));
        self.bind(term, Binding::Datum(datum));
        datum
    }

    fn value(&mut self, term: &Term, wanted: Option<Type>) -> Option<Value> {
        if let Some(at) =
            self.definitions.iter().position(|(value, _)| *value == term).filter(|_| self.lookup(term).is_none())
        {
            let pattern = self.definitions.remove(at).1;
            self.statement(pattern, Some((term, wanted)))?;
        }
        if let Some(Binding::Value(value)) = self.lookup(term) {
            return Some(value);
        }
        let ty = wanted.or(self.type_of(term)).unwrap_or_else(|| self.program.integer());
        let value = self.program.param(ty);
        self.bind(term, Binding::Value(value));
        Some(value)
    }

    /// `subject` is the value that the pattern defines, and the type that it should have.
    fn statement(&mut self, pattern: &Pattern, subject: Option<(&Term, Option<Type>)>) -> Option<()> {
        let (term, value) = match pattern {
            Pattern::Instruction(instruction) => return self.instruction(instruction, subject),
            Pattern::Skip | Pattern::Decl(_) => return self.branch(Opcode::Jump, None),
            Pattern::Param(param) if let Some(Binding::Value(value)) = self.lookup(param) => (param, value),
            Pattern::Param(param) => {
                let argument = self.value(&Term::Any, self.type_of(param))?;
                (param, self.program.pass(argument))
            }
            Pattern::Expression(result, expression) => {
                if self.lookup(expression).is_none() {
                    let (ty, opcode) = (self.program.integer(), self.program.pick(&["iadd", "udiv", "sdiv"]));
                    let text = format!("{opcode} {}, {}", self.program.param(ty), self.program.param(ty));
                    self.bind(expression, Binding::Expression(ty, text));
                }
                let (ty, text) = match self.lookup(expression) {
                    Some(Binding::Expression(ty, text)) => (ty, text),
                    _ => (
                        types::I32,
                        format!("udiv {}, {}", self.program.param(types::I32), self.program.param(types::I32)),
                    ),
                };
                (result, self.program.define(ty, text))
            }
        };
        self.give(subject.map_or(term, |(term, _)| term), value, subject.is_none());
        Some(())
    }

    fn give(&mut self, term: &Term, value: Value, may_return: bool) {
        self.bind(term, Binding::Value(value));
        if may_return && self.program.rng.u8(..4) > 0 {
            self.program.results.push(value);
        }
    }

    /// The controlling type that agrees best with what the operands and the result already are.
    fn control(&mut self, opcode: Opcode, pattern: &Instruction, result: Option<Type>) -> Option<Type> {
        let constraints = opcode.constraints();
        if let Some(written) = &pattern.ty {
            let Datum::Type(ty) = self.datum(written, |program| Datum::Type(program.integer())) else { return None };
            return can_control(opcode, ty).then_some(ty);
        }
        let liked = self.program.integer();
        let score = |control: &Type| {
            let gives = (constraints.num_fixed_results() > 0).then(|| constraints.result_type(0, *control));
            let agrees = |(index, term): (usize, &Term)| match (shape(opcode).operands[index], self.type_of(term)) {
                (Kind::Location, Some(ty)) => 4 * usize::from(ty == accessed_type(opcode, *control)),
                (Kind::Value, Some(ty)) => match constraints.value_argument_constraint(index, *control) {
                    ResolvedConstraint::Bound(only) => 2 * usize::from(ty == only),
                    ResolvedConstraint::Free(allowed) => 2 * usize::from(allowed.contains(ty)),
                },
                _ => 0,
            };
            let operands: usize = pattern.operands.iter().enumerate().map(agrees).sum();
            (
                operands + 3 * usize::from(result.is_some() && result == gives),
                *control == liked,
                [types::I64, types::F64].contains(control),
            )
        };
        let best = TYPES.into_iter().rev().filter(|ty| can_control(opcode, *ty)).max_by_key(score);
        best.or((!constraints.is_polymorphic()).then_some(UNTYPED))
    }

    fn instruction(&mut self, pattern: &Instruction, subject: Option<(&Term, Option<Type>)>) -> Option<()> {
        use Opcode::*;
        let usual: &[_] = match pattern.operands.len() {
            0 => &[Load, Udiv, Iadd],
            1 => &[Ineg, Bnot, Uextend, Sextend, Clz],
            _ => &[Iadd, Isub, Imul, Udiv, Sdiv, Ishl, Sshr],
        };
        let Datum::Opcode(opcode) = self.datum(&pattern.opcode, |program| Datum::Opcode(program.pick(usual))) else {
            return None;
        };
        if opcode == Call {
            return self.call(pattern, subject.map(|(term, _)| term));
        }
        let (shape, constraints) = (shape(opcode), opcode.constraints());
        (!shape.variadic && pattern.operands.len() <= shape.operands.len()).then_some(())?;
        let results: Vec<_> = subject.map_or_else(|| pattern.results.iter().collect(), |(term, _)| vec![term]);
        let wanted = subject.and_then(|(_, ty)| ty).or_else(|| self.type_of(results.first()?));
        let control = self.control(opcode, pattern, wanted)?;
        let gives: Vec<_> =
            (0..constraints.num_fixed_results()).map(|index| constraints.result_type(index, control)).collect();
        let prefix =
            shape.prefix.map(|kind| self.immediate(pattern.prefix.as_ref().unwrap_or(&Term::Any), kind, control));
        let mut operands = Vec::new();
        for (index, kind) in shape.operands.iter().enumerate() {
            let term = pattern.operands.get(index).unwrap_or(&Term::Any);
            operands.push(match kind {
                Kind::Value => {
                    let ty = match constraints.value_argument_constraint(index, control) {
                        ResolvedConstraint::Bound(ty) => ty,
                        ResolvedConstraint::Free(allowed) => {
                            let float = self.program.pick(&[types::F32, types::F64]);
                            let liked = [self.type_of(term), Some(self.program.integer()), Some(float)];
                            liked.into_iter().flatten().chain(TYPES).find(|ty| allowed.contains(*ty))?
                        }
                    };
                    self.value(term, Some(ty))?.to_string()
                }
                Kind::Location => {
                    let address = if let Some(Binding::Location(known, _)) = self.lookup(term) {
                        known
                    } else {
                        self.program.address()
                    };
                    self.bind(term, Binding::Location(address, accessed_type(opcode, control)));
                    address.to_string()
                }
                Kind::Constant | Kind::Trap => self.immediate(term, *kind, gives.first().copied().unwrap_or(control)),
                Kind::Edge | Kind::Table => return self.branch(opcode, operands.first()),
                _ => return None,
            });
        }
        let values: Vec<_> = gives.into_iter().map(|ty| self.program.value(ty)).collect();
        let names = values.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");
        let (equals, suffix) = (if names.is_empty() { "" } else { "=" }, Some(control).filter(|ty| *ty != UNTYPED));
        let suffix = suffix.map(|ty| format!(".{ty}")).unwrap_or_default();
        self.program.line(format!(
            "{names} {equals} {opcode}{suffix} {} {}",
            prefix.unwrap_or_default(),
            operands.join(", ")
        ));
        for (index, value) in values.into_iter().enumerate() {
            self.give(results.get(index).copied().unwrap_or(&Term::Any), value, subject.is_none());
        }
        Some(())
    }

    fn branch(&mut self, opcode: Opcode, tested: Option<&String>) -> Option<()> {
        match (opcode, tested) {
            (Opcode::Brif, Some(tested)) => {
                self.program.fork(|stops, goes_on| format!("brif {tested}, {goes_on}, {stops}"))
            }
            (_, Some(index)) => self
                .program
                .fork(|stops, goes_on| format!("br_table {index}, {goes_on}, [{stops}, {goes_on}, {stops}]")),
            _ => self.program.edge(),
        }
        Some(())
    }

    fn immediate(&mut self, term: &Term, kind: Kind, ty: Type) -> String {
        let datum = self.datum(term, |program| match kind {
            Kind::Condition => Datum::Condition(program.pick(IntCC::all())),
            Kind::FloatCondition => Datum::FloatCondition(program.pick(FloatCC::all())),
            Kind::Trap => Datum::Trap(program.pick(&[None, Some(TrapCode::HEAP_OUT_OF_BOUNDS), TrapCode::user(1)])),
            _ => Datum::Constant(ty, boundary_bits(ty, &mut program.rng) as u64),
        });
        match (datum, ty) {
            (Datum::Constant(_, bits), types::F32) => Ieee32::with_bits(bits as u32).to_string(),
            (Datum::Constant(_, bits), types::F64) => Ieee64::with_bits(bits).to_string(),
            (Datum::Constant(_, bits), _) => signed(truncate(bits, ty), ty).to_string(),
            _ => datum.to_string(),
        }
    }
}
