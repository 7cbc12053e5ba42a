//! Takes conjunctions apart, and recognises the conjuncts that planning treats specially.

use crate::builtins::Predicate;
use crate::checked::*;

/// Collects the conjuncts of `formula`. Quantified variables are simply bound like the others.
pub(super) fn flatten<'f>(formula: &'f Formula, conjuncts: &mut Vec<&'f Formula>) {
    match &formula.form {
        Form::And(_) | Form::Exists(..) => formula.form.children().iter().for_each(|part| flatten(part, conjuncts)),
        _ => conjuncts.push(formula),
    }
}

/// Whether `formula` looks far from its node, whatever is bound.
pub(super) fn is_costly(formula: &Formula) -> bool {
    formula.temporal
        || formula.contains(&|part| matches!(part.form, Form::Somewhere(_) | Form::Defined(..) | Form::Next(..)))
}

/// `somewhere(node(N) and body)`
pub(super) fn somewhere_named(node: &Term, body: &Formula) -> Formula {
    let here = Formula::new(Form::Primitive(Predicate::AtNode, vec![node.clone()]), body.span);
    Formula::new(Form::Somewhere(Box::new(Formula::all(vec![here, body.clone()], body.span))), body.span)
}

/// If `clause` is "the fact held before, and ...", the rest of it.
pub(super) fn carried(clause: &Formula, fact: usize) -> Option<Formula> {
    let is_same = |part: &&Formula| match &part.form {
        Form::Defined(index, args) => {
            *index == fact && args.iter().enumerate().all(|(param, arg)| *arg == Term::Var(param))
        }
        _ => false,
    };
    let mut conjuncts = Vec::new();
    flatten(clause, &mut conjuncts);
    conjuncts.remove(conjuncts.iter().position(is_same)?);
    let rest = Formula::all(conjuncts.into_iter().cloned().collect(), clause.span);
    Some(Formula::exists(!clause.free, rest))
}

/// The location that these conjuncts access, and one among `others` that they need to have the same root.
pub(super) fn same_root<'f>(
    conjuncts: impl Iterator<Item = &'f Formula> + Clone,
    others: Vars,
) -> Option<(usize, usize)> {
    let accessed = conjuncts.clone().find_map(|conjunct| match &conjunct.form {
        Form::Primitive(Predicate::Accesses, args) => args.last(),
        Form::Stmt(pattern @ Pattern::Instruction(instruction)) if !instruction.open => {
            let is_access = pattern.traits().meets(crate::ir::effects::LOAD | crate::ir::effects::STORE);
            instruction.operands.last().filter(|_| is_access)
        }
        _ => None,
    })?;
    conjuncts.into_iter().find_map(|conjunct| match (&conjunct.form, accessed) {
        (Form::Primitive(Predicate::Covers | Predicate::Overlaps, args), Term::Var(own)) if args.contains(accessed) => {
            (vars_of(args.iter().filter(|arg| arg.inputs().is_empty())) & others & !Vars::only(*own))
                .iter()
                .next()
                .map(|other| (*own, other))
        }
        _ => None,
    })
}
