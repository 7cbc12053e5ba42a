//! Substitutes what a conjunction states outright, so that the solver never builds two copies of one circuit.
//!
//! Every step replaces a term by one that the formula says is equal, or drops a conjunct, so the result follows.

use rustc_hash::{FxHashMap, FxHashSet};

use super::term::{Expr, Head, all};

/// Each round can uncover the definition of one more nested operand.
const MOST_ROUNDS: usize = 16;

/// A formula that follows from `formula`, and is usually much smaller.
pub(crate) fn propagate(formula: &Expr) -> Expr {
    let (mut rest, mut definitions) = (Vec::new(), Vec::<(Expr, Expr)>::new());
    add_conjuncts(formula, &mut rest);
    for round in 0..MOST_ROUNDS {
        let mut substitution = Substitution::default();
        for (old, new) in std::mem::take(&mut definitions) {
            match substitution.learn(&old, &new) {
                true => definitions.push((old, new)),
                false => rest.push(old.equals(&new)),
            }
        }
        let known = definitions.len();
        rest.retain(|conjunct| {
            let definition = readings(conjunct).into_iter().flatten().find(|(old, new)| substitution.learn(old, new));
            definition.map(|definition| definitions.push(definition)).is_none()
        });
        let mut has_changed = round == 0 || definitions.len() > known;
        let mut clashes = Vec::new();
        // Each of the others is true wherever it comes up inside another.
        rest.retain(|conjunct| {
            let (atom, truth) = as_literal(conjunct);
            let (truth, earlier) = (Expr::from(truth), substitution.replacements.get(atom).cloned());
            match earlier {
                Some(earlier) => clashes.push(earlier.equals(&truth)),
                None => return substitution.replacements.insert(atom.clone(), truth).is_none(),
            }
            false
        });
        for conjunct in std::mem::take(&mut rest) {
            let (atom, truth) = as_literal(&conjunct);
            let new = substitution.apply_inside(atom).equals(&truth.into());
            if new.is_false() {
                return new;
            }
            has_changed |= new != conjunct;
            add_conjuncts(&new, &mut rest);
        }
        for clash in clashes {
            add_conjuncts(&substitution.apply(&clash), &mut rest);
        }
        // A function may still be applied to arguments that are equal but spelled differently.
        definitions.retain(|(old, _)| !old.0.args.is_empty());
        for (old, new) in &mut definitions {
            let respelled = substitution.apply_inside(old);
            has_changed |= respelled != *old;
            (*old, *new) = (respelled, substitution.apply(new));
        }
        if !has_changed {
            break;
        }
    }
    let formula = all(rest);
    let mut used = FxHashSet::default();
    formula.visit(&mut |term| used.extend([&term.0.head]));
    // All low bits share one head, so they count as used only if their own unknown is.
    let is_used = |old: &Expr| match old.0.head {
        Head::Extract(_) => used.contains(&old.0.args[0].0.head),
        _ => used.contains(&old.0.head),
    };
    // The size of a known type has been put in, and would only tell apart queries that are alike.
    let is_wanted = |old: &Expr| is_used(old) && old.0.args.iter().any(|arg| arg.literal().is_none());
    let definitions = definitions.iter().filter(|(old, _)| is_wanted(old));
    all(definitions.map(|(old, new)| old.equals(new))) & formula.clone()
}

/// The formula for each number that one of its conjuncts allows a shift count, or else the formula alone.
pub(crate) fn cases(formula: &Expr) -> Vec<Expr> {
    let (mut conjuncts, mut in_counts) = (Vec::new(), FxHashSet::default());
    add_conjuncts(formula, &mut conjuncts);
    formula.visit(&mut |term| {
        if let (Head::Builtin("bvshl" | "bvlshr" | "bvashr"), [_, count]) = (&term.0.head, &term.0.args[..]) {
            count.visit(&mut |part| in_counts.extend([part]));
        }
    });
    let fixes_count = |way: &Expr| {
        let fixes = |(old, new): (Expr, Expr)| is_unknown(&old) && in_counts.contains(&old) && new.literal().is_some();
        way.0.head == Head::Builtin("=") && readings(way).into_iter().flatten().any(fixes)
    };
    let choice = conjuncts.iter().find(|own| own.0.head == Head::Builtin("or") && own.0.args.iter().all(fixes_count));
    let in_case = |way: &Expr| propagate(&(way.clone() & formula.clone()));
    choice.map_or_else(|| vec![formula.clone()], |choice| choice.0.args.iter().map(in_case).collect())
}

fn add_conjuncts(formula: &Expr, conjuncts: &mut Vec<Expr>) {
    match (&formula.0.head, &formula.0.args[..]) {
        (Head::Literal(1), _) => {}
        (Head::Builtin("and"), parts) => parts.iter().for_each(|part| add_conjuncts(part, conjuncts)),
        (Head::Builtin("not"), [inner]) if inner.0.head == Head::Builtin("or") => {
            inner.0.args.iter().for_each(|part| add_conjuncts(&!part.clone(), conjuncts));
        }
        _ => conjuncts.push(formula.clone()),
    }
}

/// A formula that is no negation, and the truth value that `conjunct` gives it.
fn as_literal(conjunct: &Expr) -> (&Expr, bool) {
    match conjunct.0.head {
        Head::Builtin("not") => (&conjunct.0.args[0], false),
        _ => (conjunct, true),
    }
}

/// The ways to read a conjunct as a term and its replacement.
fn readings(conjunct: &Expr) -> [Option<(Expr, Expr)>; 2] {
    match (&conjunct.0.head, &conjunct.0.args[..], as_literal(conjunct)) {
        (Head::Builtin("="), [a, b], _) => [Some((a.clone(), b.clone())), Some((b.clone(), a.clone()))],
        (.., (atom, truth)) => [Some((atom.clone(), truth.into())), None],
    }
}

/// An unknown, or the low bits of one, which is what a constant or a temporary is.
fn is_unknown(term: &Expr) -> bool {
    match (&term.0.head, &term.0.args[..]) {
        (Head::Extract(0), [whole]) => matches!(whole.0.head, Head::Unknown(_)) && whole.0.args.is_empty(),
        (head, _) => matches!(head, Head::Unknown(_)),
    }
}

/// A replacement mentions only terms that were learned after it, so applying it ends.
#[derive(Default)]
struct Substitution {
    replacements: FxHashMap<Expr, Expr>,
    done: FxHashMap<Expr, Expr>,
}

impl Substitution {
    fn learn(&mut self, old: &Expr, new: &Expr) -> bool {
        let mut is_usable = is_unknown(old) && !self.replacements.contains_key(old);
        if is_usable && new.literal().is_none() {
            new.visit(&mut |part| is_usable &= part != old && !self.replacements.contains_key(part));
        }
        if is_usable {
            self.replacements.insert(old.clone(), new.clone());
        }
        is_usable
    }

    fn apply_inside(&mut self, term: &Expr) -> Expr {
        term.with_args(term.0.args.iter().map(|arg| self.apply(arg)).collect())
    }

    fn apply(&mut self, term: &Expr) -> Expr {
        if term.literal().is_some() {
            return term.clone();
        }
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
