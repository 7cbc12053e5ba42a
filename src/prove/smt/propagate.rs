//! Substitutes what a conjunction states outright, so that the solver never builds two copies of one circuit.

use rustc_hash::{FxHashMap, FxHashSet};

use super::term::{Expr, Head, all};

const ROUNDS: usize = 3;

/// A formula that follows from `formula`, and is usually much smaller.
pub(crate) fn propagate(formula: &Expr) -> Expr {
    let (mut formula, mut definitions) = (formula.clone(), Vec::new());
    for _ in 0..ROUNDS {
        let (mut substitution, mut rest) = (Substitution::default(), Vec::new());
        for_conjuncts(&formula, &mut |conjunct| match substitution.learn(conjunct) {
            Some(definition) => definitions.push(definition),
            None => rest.push(conjunct.clone()),
        });
        formula = all(rest.iter().map(|conjunct| substitution.apply(conjunct)));
        // A function may still be applied to arguments that are equal but spelled differently.
        definitions.retain(|(old, _)| !old.0.args.is_empty());
        for (old, new) in &mut definitions {
            (*old, *new) = (substitution.apply_inside(old), substitution.apply(new));
        }
        substitution = Substitution {
            replacements: definitions.iter().filter(|(_, new)| new.literal().is_some()).cloned().collect(),
            ..Default::default()
        };
        formula = substitution.apply(&formula);
    }
    let mut used = FxHashSet::default();
    add_parts(&formula, &mut used);
    let used: FxHashSet<_> = used.iter().map(|term| &term.0.head).collect();
    let definitions = definitions.iter().filter(|(old, _)| used.contains(&old.0.head));
    all(definitions.map(|(old, new)| old.equals(new))) & formula
}

fn add_parts(term: &Expr, parts: &mut FxHashSet<Expr>) {
    if parts.insert(term.clone()) {
        term.0.args.iter().for_each(|arg| add_parts(arg, parts));
    }
}

fn for_conjuncts(formula: &Expr, visit: &mut impl FnMut(&Expr)) {
    match formula.0.head {
        Head::Builtin("and") => formula.0.args.iter().for_each(|part| for_conjuncts(part, visit)),
        _ => visit(formula),
    }
}

fn is_unknown(term: &Expr) -> bool {
    matches!(term.0.head, Head::Unknown(_))
}

/// A replacement mentions only terms that were learned after it, so applying it ends.
#[derive(Default)]
struct Substitution {
    replacements: FxHashMap<Expr, Expr>,
    done: FxHashMap<Expr, Expr>,
}

impl Substitution {
    /// The unknown that `conjunct` defines, and its replacement.
    fn learn(&mut self, conjunct: &Expr) -> Option<(Expr, Expr)> {
        let options = match (&conjunct.0.head, &conjunct.0.args[..]) {
            (Head::Builtin("="), [a, b]) => vec![(a, b.clone()), (b, a.clone())],
            (Head::Builtin("not"), [atom]) => vec![(atom, false.into())],
            _ => vec![(conjunct, true.into())],
        };
        let (old, new) = options.into_iter().find(|(old, new)| {
            is_unknown(old)
                && !self.replacements.contains_key(*old)
                && !self.mentions(new, old, &mut FxHashSet::default())
        })?;
        self.replacements.insert(old.clone(), new.clone());
        Some((old.clone(), new))
    }

    fn apply_inside(&mut self, term: &Expr) -> Expr {
        term.with_args(term.0.args.iter().map(|arg| self.apply(arg)).collect())
    }

    fn mentions(&self, term: &Expr, old: &Expr, seen: &mut FxHashSet<Expr>) -> bool {
        seen.insert(term.clone())
            && (term == old
                || self.replacements.contains_key(term)
                || term.0.args.iter().any(|arg| self.mentions(arg, old, seen)))
    }

    fn apply(&mut self, term: &Expr) -> Expr {
        if let Some(done) = self.done.get(term) {
            return done.clone();
        }
        let new = match self.replacements.get(term).cloned() {
            Some(new) => self.apply(&new),
            None => self.apply_inside(term),
        };
        self.done.insert(term.clone(), new.clone());
        new
    }
}
