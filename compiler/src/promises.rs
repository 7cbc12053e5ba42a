//! Which locations' alias regions and `readonly` flags can be believed.
//!
//! Those flags are promises about the bytes that an access touches *when it runs*. A location that a rule has taken
//! from code that need not run, or has computed with `part`, has the flags but not the promise. The prover assumes a
//! promise, and the engine puts it on an emitted access, only inside a location that this module finds.

use crate::builtins::{Function, Predicate};
use crate::checked::{Definition, Form, Formula, Path, Pattern, Term, Vars};
use crate::ir::effects::ACCESS;

fn variable(term: &Term) -> Vars {
    if let Term::Var(var) = term { Vars::only(*var) } else { Vars::EMPTY }
}

/// The location that a statement which matches `pattern` accesses.
pub fn accessed_by(pattern: &Pattern) -> Vars {
    match pattern {
        Pattern::Instruction(own) if !own.open && own.named_opcode().is_some_and(|own| own.traits().meets(ACCESS)) => {
            own.operands.last().map_or(Vars::EMPTY, variable)
        }
        _ => Vars::EMPTY,
    }
}

/// What `of_atom` gives for every way in which `formula` can hold.
fn certainly(formula: &Formula, of_atom: &impl Fn(&Form) -> Vars) -> Vars {
    let parts = formula.form.children().iter().map(|part| certainly(part, of_atom));
    match &formula.form {
        Form::And(_) | Form::Saving { .. } => parts.collect(),
        Form::Exists(local, _) => parts.collect::<Vars>() & !*local,
        Form::Or(_) => parts.fold(Vars::ALL, |all, part| all & part),
        atom => of_atom(atom),
    }
}

/// The locations that a statement accesses if it satisfies `formula`.
pub fn accessed(formula: &Formula) -> Vars {
    certainly(formula, &|atom| match atom {
        Form::Stmt(pattern) => accessed_by(pattern),
        Form::Primitive(Predicate::Accesses, args) => variable(&args[0]),
        _ => Vars::EMPTY,
    })
}

/// What `of_predicate` gives for the predicates that `formula` says are false.
fn denied(formula: &Formula, of_predicate: &impl Fn(Predicate, &[Term]) -> Vars) -> Vars {
    let denies = |inner: &Formula| match &inner.form {
        Form::Primitive(predicate, args) => of_predicate(*predicate, args),
        _ => Vars::EMPTY,
    };
    certainly(formula, &|atom| match atom {
        Form::Not(inner) if let Form::Or(parts) = &inner.form => parts.iter().map(denies).collect(),
        Form::Not(inner) => denies(inner),
        _ => Vars::EMPTY,
    })
}

/// The locations that a statement which satisfies `formula` leaves at their address.
pub fn unmoved(formula: &Formula) -> Vars {
    denied(formula, &|predicate, args| match (predicate, args) {
        (Predicate::Moves, [location]) => variable(location),
        (Predicate::Def, [Term::Apply(Function::Base, location)]) => variable(&location[0]),
        _ => Vars::EMPTY,
    })
}

/// The locations that the enabling statement of `path` accesses, if a run that gets to the rewrite is sure to run it.
pub fn accessed_on(path: &Path) -> Vars {
    let ends_runs =
        |predicate, _: &[Term]| Vars::ALL.when(matches!(predicate, Predicate::Observes | Predicate::MayTrap));
    let is_reached = path.forward || path.strict && !denied(&path.innocuous, &ends_runs).is_empty();
    (accessed(&path.enabling) & path.enabling.free).when(is_reached)
}

/// The parameters of the fact numbered `index` that some statement has accessed wherever the fact holds.
pub fn accessed_before(fact: &Definition, index: usize) -> Vars {
    let carried = |atom: &Form| match atom {
        Form::Defined(own, args) if *own == index => {
            (0..args.len()).filter(|param| args[*param] == Term::Var(*param)).collect()
        }
        _ => Vars::EMPTY,
    };
    let of_clause = |clause: &Formula| accessed(clause) | certainly(clause, &carried) & unmoved(clause);
    fact.clauses.iter().map(of_clause).fold((0..fact.params).collect(), |all, clause| all & clause)
}
