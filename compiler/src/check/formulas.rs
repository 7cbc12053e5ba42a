//! Checks formulas, and expands the labels that they call.

use super::floats::Float;
use super::names::Meaning;
use super::{Checking, Lowering, counted};
use crate::builtins::{Function, Predicate, Role};
use crate::checked::{Form, Formula, Term, Vars};
use crate::ctl::Paths;
use crate::ir::{Kind, Literal};
use crate::syntax::ast::{self, Expr, ExprKind, Name, Statement};
use crate::syntax::{MAX_NESTING, Span};

/// How many atoms and connectives a rule may have once its labels are expanded.
const MAX_SIZE: usize = 4096;

impl<'a> Lowering<'_, 'a> {
    pub(super) fn formula(&mut self, formula: &Expr<'a>) -> Checking<Formula> {
        (self.depth, self.size) = (self.depth + 1, self.size + 1);
        if self.depth > MAX_NESTING {
            return Err(
                self.fault(formula.span, format!("with labels expanded, formulas may nest at most {MAX_NESTING} deep"))
            );
        }
        if self.size > MAX_SIZE {
            return Err(
                self.fault(formula.span, format!("with labels expanded, a rule may have at most {MAX_SIZE} parts"))
            );
        }
        let may_save = self.may_save;
        self.may_save &= matches!(formula.kind, ExprKind::Or(_) | ExprKind::Saving { .. });
        let checked = self.connective(formula);
        (self.depth, self.may_save) = (self.depth - 1, may_save);
        checked
    }

    pub(super) fn form(&self, form: Form, span: Span) -> Formula {
        Formula::new(form, self.place(span))
    }

    fn all_of(&mut self, parts: &[Expr<'a>]) -> Checking<Vec<Formula>> {
        parts.iter().map(|part| self.formula(part)).collect()
    }

    fn connective(&mut self, formula: &Expr<'a>) -> Checking<Formula> {
        let span = formula.span;
        let about_paths = matches!(formula.kind, ExprKind::Next(..) | ExprKind::Until { .. } | ExprKind::Stmt(_));
        if self.in_witness && about_paths {
            return Err(self.fault(span, "a witness speaks of the state, not of statements or paths"));
        }
        let form = match &formula.kind {
            ExprKind::And(parts) => Form::And(self.all_of(parts)?),
            ExprKind::Or(parts) => Form::Or(self.all_of(parts)?),
            ExprKind::Not(inner) => {
                self.negated ^= true;
                let inner = self.formula(inner);
                self.negated ^= true;
                return Ok(Formula { span: self.place(span), ..inner?.negated() });
            }
            ExprKind::Next(paths, inner) => Form::Next(direction(*paths), Box::new(self.formula(inner)?)),
            ExprKind::Until { paths, weak, sides } => {
                let sides = Box::new([self.formula(&sides[0])?, self.formula(&sides[1])?]);
                Form::Until { paths: direction(*paths), weak: *weak, sides }
            }
            ExprKind::Exists { names, domain, body } => return self.quantified(names, domain.as_deref(), body),
            ExprKind::Saving { body, temporary, value } => {
                let saving = self.saving(body, *temporary, value)?;
                let saving = self.form(saving, span);
                // The assignment may read its temporary, which no match has to bind.
                let read = saving.form.children()[0].free;
                return Ok(Formula { free: saving.free & !self.temporaries | read, ..saving });
            }
            ExprKind::Case { arms, otherwise } => return self.case_label(arms, otherwise),
            _ => {
                let before = self.variables.len();
                let atom = self.atom(formula)?;
                return Ok(Formula::exists(self.hidden_since(before), atom));
            }
        };
        Ok(self.form(form, span))
    }

    fn quantified(&mut self, names: &[Name<'a>], domain: Option<&Expr<'a>>, body: &Expr<'a>) -> Checking<Formula> {
        let expression = match domain.map(|domain| (&domain.kind, domain.span)) {
            None => None,
            Some((ExprKind::Call(name, args), _)) if name.text == "operands" && args.len() == 1 => {
                Some(self.term(&args[0], Some(Kind::Expression))?)
            }
            Some((_, span)) => return Err(self.fault(span, "a quantifier ranges over `operands(E)`, or over anything")),
        };
        let (outer, mut vars, mut parts) = (self.scope.len(), Vars::EMPTY, Vec::new());
        for name in names {
            let var = self.declare(*name)?;
            vars |= Vars::only(var);
            if let Some(expression) = &expression {
                self.variables[var].1 = Some(Kind::Value);
                parts.push(
                    self.form(Form::Primitive(Predicate::Operand, vec![Term::Var(var), expression.clone()]), name.span),
                );
            }
        }
        parts.push(self.formula(body)?);
        self.scope.drain(outer..outer + names.len());
        Ok(super::scope_parts(Formula::all(parts, self.place(body.span)), vars))
    }

    fn saving(&mut self, body: &Expr<'a>, temporary: Name<'a>, value: &Expr<'a>) -> Checking<Form> {
        if !std::mem::take(&mut self.may_save) {
            let fault = self.fault(temporary.span, "`saving` belongs to the enabling formula of `followed by`");
            return Err(fault.help("write `(A saving T := X) or (B saving T := Y)`, then `followed by`"));
        }
        self.may_save = matches!(body.kind, ExprKind::Saving { .. });
        let body = Box::new(self.formula(body)?);
        let known = self.variables.len();
        let name = Expr { kind: ExprKind::Variable(temporary.text), span: temporary.span };
        let var = match self.term(&name, Some(Kind::Value))? {
            Term::Var(var) if var >= known || self.temporaries.contains(var) => var,
            _ => {
                return Err(
                    self.fault(temporary.span, format!("the temporary `{}` needs a name of its own", temporary.text))
                );
            }
        };
        self.temporaries |= Vars::only(var);
        let mut actions = Vec::new();
        self.action(&Statement { results: vec![name], value: value.clone(), span: value.span }, &mut actions)?;
        Ok(Form::Saving { body, temporary: var, value: actions })
    }

    /// The first arm whose statement matches decides.
    fn case_label(&mut self, arms: &[(Statement<'a>, Expr<'a>)], otherwise: &Expr<'a>) -> Checking<Formula> {
        let Some(((statement, body), later)) = arms.split_first() else { return self.formula(otherwise) };
        let matches = Expr { kind: ExprKind::Stmt(Box::new(statement.clone())), span: statement.span };
        let mut locally = |parts: &[&Expr<'a>]| {
            let (outer, before) = (self.scope.len(), self.variables.len());
            let parts = parts.iter().map(|part| self.formula(part)).collect::<Checking<_>>()?;
            self.scope.truncate(outer);
            Ok(super::scope_parts(Formula::all(parts, self.place(statement.span)), self.made_since(before)))
        };
        let (taken, missed) = (locally(&[&matches, body])?, locally(&[&matches])?.negated());
        let rest = ExprKind::Case { arms: later.to_vec(), otherwise: Box::new(otherwise.clone()) };
        let rest = vec![missed, self.formula(&Expr { kind: rest, span: otherwise.span })?];
        Ok(self.form(Form::Or(vec![taken, self.form(Form::And(rest), otherwise.span)]), statement.span))
    }

    fn atom(&mut self, formula: &Expr<'a>) -> Checking<Formula> {
        let span = formula.span;
        let form = match &formula.kind {
            ExprKind::Call(name, args) => return self.call(*name, args, span),
            ExprKind::Stmt(statement) => {
                let mut nested = Vec::new();
                let pattern = self.pattern(statement, &mut nested)?;
                nested.insert(0, self.form(Form::Stmt(pattern), span));
                return Ok(Formula::all(nested, self.place(span)));
            }
            ExprKind::Infix("is", sides) => {
                let (value, mut parts) = (self.term(&sides[0], Some(Kind::Value))?, Vec::new());
                self.defined_by(value, &sides[1], &mut parts)?;
                return Ok(Formula { span: self.place(span), ..Formula::all(parts, span) });
            }
            ExprKind::Infix("|=", sides) => {
                Form::At(self.term(&sides[0], Some(Kind::Node))?, Box::new(self.formula(&sides[1])?))
            }
            ExprKind::Infix("==", sides) => self.equal(&sides[0], &sides[1])?,
            ExprKind::Infix("!=", sides) => return self.different(&sides[0], &sides[1], span),
            ExprKind::Infix("in", sides) => {
                let ExprKind::Or(choices) = &sides[1].kind else { unreachable!("the parser lists the choices") };
                let equal = |choice| self.equal(&sides[0], choice).map(|form| self.form(form, span));
                Form::Or(choices.iter().map(equal).collect::<Checking<_>>()?)
            }
            ExprKind::Infix(operator, sides) if let Some(condition) = comparison(operator) => {
                let (left, right) =
                    (self.term(&sides[0], Some(Kind::Constant))?, self.term(&sides[1], Some(Kind::Constant))?);
                Form::Primitive(Predicate::Holds, vec![Term::Literal(condition), left, right])
            }
            ExprKind::Inst(_) => {
                return Err(self.fault(span, "an instruction is not a formula").help("write `stmt(...)` around it"));
            }
            _ => return Err(self.fault(span, "expected a formula, found an operand")),
        };
        Ok(self.form(form, span))
    }

    fn equal(&mut self, left: &Expr<'a>, right: &Expr<'a>) -> Checking<Form> {
        for (side, other) in [(left, right), (right, left)] {
            if let Some(float) = Float::of(other) {
                let term = self.term(side, Some(Kind::Constant))?;
                return Ok(self.equals_float(&term, float, left.span.to(right.span)));
            }
        }
        let first = self.term(left, None)?;
        // Some words, such as `eq`, mean one thing to integers and another to floats.
        let hint = self.kind_of(&first).filter(|_| right.as_word().is_some());
        let second = self.term(right, hint)?;
        self.unify(&first, &second, right.span)?;
        Ok(Form::Equal(first, second))
    }

    /// Like any atom, `!=` is false if a side is undefined.
    fn different(&mut self, left: &Expr<'a>, right: &Expr<'a>, span: Span) -> Checking<Formula> {
        let (left, right) = match self.equal(left, right)? {
            Form::Equal(left, right) => (left, right),
            with_float => return Ok(self.form(with_float, span).negated()),
        };
        let computed = [&left, &right].into_iter().filter(|side| matches!(side, Term::Apply(..)));
        let mut parts: Vec<_> = computed.map(|side| self.form(Form::Equal(side.clone(), side.clone()), span)).collect();
        parts.push(self.form(Form::Equal(left, right), span).negated());
        Ok(Formula::all(parts, self.place(span)))
    }

    fn call(&mut self, name: Name<'a>, args: &[Expr<'a>], span: Span) -> Checking<Formula> {
        match self.names.meaning(name.text, self.in_prelude) {
            Some(Meaning::Label { label, in_prelude }) => return self.expand(label, in_prelude, name, args, span),
            Some(Meaning::Definition(index)) => return self.defined(index, name, args, span),
            None => {}
        }
        let form = match (name.text, args) {
            ("true", []) => Form::And(Vec::new()),
            ("false", []) => Form::Or(Vec::new()),
            ("somewhere", [body]) => Form::Somewhere(Box::new(self.formula(body)?)),
            ("host", _) => return Err(self.fault(span, "`host(...)` can only be a conjunct of `filtered through`")),
            _ => self.primitive(name, args)?,
        };
        Ok(self.form(form, span))
    }

    fn primitive(&mut self, name: Name<'a>, args: &[Expr<'a>]) -> Checking<Form> {
        let Some(predicate) = Predicate::named(name.text) else {
            if Function::ALL.iter().any(|function| function.signature().0 == name.text) {
                return Err(self.fault(name.span, format!("`{}` gives an operand, not a truth", name.text)));
            }
            let primitives = Predicate::ALL.iter().map(|predicate| predicate.signature().name);
            let known = self.names.known().chain(primitives).chain(["true", "false", "somewhere", "stmt"]);
            return Err(self
                .fault(name.span, format!("there is no label called `{}`", name.text))
                .suggest(name.text, known));
        };
        let signature = predicate.signature();
        self.check_arity(name, signature.params.len(), args.len())?;
        if signature.role == Role::State && !self.in_witness {
            return Err(self
                .fault(name.span, format!("`{}` speaks of a running program, so it belongs in a witness", name.text)));
        }
        let args = args.iter().zip(signature.params).map(|(arg, kind)| self.term(arg, Some(*kind)));
        Ok(Form::Primitive(predicate, args.collect::<Checking<_>>()?))
    }

    fn check_arity(&self, name: Name<'a>, expected: usize, found: usize) -> Checking<()> {
        let message = || format!("`{}` takes {}, not {found}", name.text, counted(expected, "argument"));
        if expected == found { Ok(()) } else { Err(self.fault(name.span, message())) }
    }

    fn defined(&mut self, index: usize, name: Name<'a>, args: &[Expr<'a>], span: Span) -> Checking<Formula> {
        let declared = &self.names.definitions[index];
        self.check_arity(name, declared.params.len(), args.len())?;
        if self.negated && self.group == Some(declared.group) {
            let fault = self.fault(name.span, format!("`{}` depends on its own negation", name.text));
            return Err(fault.help("recursion through `not` has no meaning"));
        }
        let args = args.iter().zip(&declared.kinds).map(|(arg, kind)| self.term(arg, *kind));
        let form = Form::Defined(index, args.collect::<Checking<_>>()?);
        Ok(self.form(form, span))
    }

    /// A label's other variables are its own, and mean "there is one".
    fn expand(
        &mut self,
        label: &ast::Label<'a>,
        in_prelude: bool,
        name: Name<'a>,
        args: &[Expr<'a>],
        span: Span,
    ) -> Checking<Formula> {
        self.check_arity(name, label.params.len(), args.len())?;
        let args = args.iter().map(|arg| self.term(arg, None)).collect::<Checking<Vec<_>>>()?;
        let (caller, before) = ((self.frame, self.call_site, self.in_prelude), self.variables.len());
        let span = self.place(span);
        (self.frame, self.in_prelude) = (self.scope.len(), in_prelude);
        self.call_site = self.call_site.or(label.name.span.in_prelude.then_some(span));
        self.scope.extend(label.params.iter().map(|param| param.text).zip(args));
        let body = self.formula(&label.body)?;
        self.scope.truncate(self.frame);
        (self.frame, self.call_site, self.in_prelude) = caller;
        Ok(Formula { span, ..super::scope_parts(body, self.made_since(before)) })
    }
}

fn direction(paths: ast::Paths) -> Paths {
    Paths { all: paths.all, past: paths.past }
}

/// The condition that an operator such as `<=u` stands for.
fn comparison(operator: &str) -> Option<Literal> {
    let (order, sign) = operator.split_at_checked(operator.len().checked_sub(1)?)?;
    let (_, order) = [("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge")].into_iter().find(|own| own.0 == order)?;
    Literal::parse(&format!("{sign}{order}"), Kind::Condition)
}
