//! Substitutes what a conjunction states outright, so that the solver never builds two copies of one circuit.

use rustc_hash::{FxHashMap, FxHashSet};

use super::term::{Expr, Head, Sort, all};

const ROUNDS: usize = 3;

/// A formula that follows from `formula`, and is usually much smaller.
pub(crate) fn propagate(formula: &Expr) -> Expr {
    let (mut formula, mut kept) = (formula.clone(), Vec::new());
    for _ in 0..ROUNDS {
        let (mut substitution, mut rest) = (Substitution::default(), Vec::new());
        for_conjuncts(&formula, &mut |conjunct| match substitution.learn(conjunct) {
            // What names a computed bit vector has now been replaced, and is seldom needed again.
            Some(new) if matches!(new.sort(), Sort::Bits(_)) && !new.0.args.is_empty() && !is_unknown(&new) => {}
            Some(_) => kept.push(conjunct.clone()),
            None => rest.push(conjunct.clone()),
        });
        formula = all(rest.iter().map(|conjunct| substitution.apply(conjunct)));
    }
    formula & all(kept)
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
    /// The replacement that `conjunct` gives, if it gives one.
    fn learn(&mut self, conjunct: &Expr) -> Option<Expr> {
        let options = match (&conjunct.0.head, &conjunct.0.args[..]) {
            (Head::Builtin("="), [a, b]) => vec![(a, b.clone()), (b, a.clone())],
            (Head::Builtin("not"), [atom]) => vec![(atom, false.into())],
            _ => vec![(conjunct, true.into())],
        };
        let (old, new) = options.into_iter().find(|(old, new)| {
            (is_unknown(old) || new.literal().is_some() && old.sort() == Sort::Bool)
                && old.literal().is_none()
                && !self.replacements.contains_key(*old)
                && !self.mentions(new, old, &mut FxHashSet::default())
        })?;
        self.replacements.insert(old.clone(), new.clone());
        Some(new)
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
            None => term.with_args(term.0.args.iter().map(|arg| self.apply(arg)).collect()),
        };
        self.done.insert(term.clone(), new.clone());
        new
    }
}
