//! Which changes to a function can give a case a match that it did not have.
//!
//! An atom can turn true if a statement of its kind comes, and false if one goes. Which of the two matters depends on
//! how many negations are around it.

use rustc_hash::FxHashSet;

use super::scope;
use crate::builtins::{Function, Predicate};
use crate::checked::{Definition, Form, Formula, Pattern, Term};
use crate::ir::changes::*;
use crate::ir::effects::{ACCESS, ANY, BRANCH, CALL, CHECK, COPY, INST, LOAD, STORE, Traits};
use crate::ir::{Kind, Opcode};

/// What can make `conditions` hold at a node where they did not.
pub(super) fn wakes(conditions: &[Formula], definitions: &[Definition]) -> Changes {
    let mut reader = Reader { definitions, entered: FxHashSet::default() };
    let is_about_private = |part: &Formula| match &part.form {
        Form::Primitive(Predicate::Private | Predicate::Unread, _) => true,
        Form::Not(inner) => matches!(inner.form, Form::Primitive(Predicate::Referenced, _)),
        _ => false,
    };
    // Only a new model can tell which slots still escape, and only a rule that needs one not to is worth that.
    let leaks = LEAKS.when(conditions.iter().any(is_about_private));
    conditions.iter().map(|condition| reader.formula(condition, true)).chain([leaks.into()]).collect()
}

/// Whether a match that new or replaced values bring about has one of them right at its site.
pub(super) fn stays_near(site: &Pattern, conditions: &[Formula]) -> bool {
    let has_path = conditions.iter().any(|condition| condition.temporal);
    let looks_further = |part: &Formula| match &part.form {
        Form::Defined(..) | Form::At(..) | Form::Somewhere(_) => true,
        Form::Is(_, Pattern::Instruction(own)) => {
            let has_no_values = |opcode: Opcode| !opcode.shape().operands.contains(&Kind::Value) && !opcode.is_call();
            has_path || !own.named_opcode().is_some_and(has_no_values)
        }
        _ => false,
    };
    !matches!(site, Pattern::Skip | Pattern::Decl(_)) && !conditions.iter().any(|own| own.contains(&looks_further))
}

struct Reader<'a> {
    definitions: &'a [Definition],
    entered: FxHashSet<(usize, bool)>,
}

/// The coming of statements with these traits, or their going.
fn statements(traits: Traits, come: bool) -> Changes {
    Changes { added: traits.when(come), removed: traits.when(!come), ..Changes::NONE }
}

impl Reader<'_> {
    /// What can turn `formula` to `truth`.
    fn formula(&mut self, formula: &Formula, truth: bool) -> Changes {
        let inside = truth != matches!(formula.form, Form::Not(_));
        let parts: Changes = formula.form.children().iter().map(|part| self.formula(part, inside)).collect();
        let (own, terms): (Changes, Vec<&Term>) = match &formula.form {
            Form::Stmt(Pattern::Skip) => (LAYOUT.into(), Vec::new()),
            Form::Stmt(Pattern::Decl(_)) => (Changes::NONE, Vec::new()),
            Form::Stmt(Pattern::Param(_)) => ((VALUES | PATHS).into(), Vec::new()),
            Form::Stmt(pattern) => (statements(pattern.traits(), truth) | VALUES.into(), pattern.terms()),
            Form::Is(value, pattern) => (VALUES.into(), [vec![value], pattern.terms()].concat()),
            Form::Primitive(predicate, args) => (primitive(*predicate, truth), args.iter().collect()),
            Form::Equal(left, right) => (Changes::NONE, vec![left, right]),
            Form::Defined(index, args) => (self.definition(*index, truth), args.iter().collect()),
            Form::Until { .. } => (PATHS.into(), Vec::new()),
            Form::Next(_, inner) if matches!(inner.form, Form::Until { .. }) => (PATHS.into(), Vec::new()),
            // What comes before a head is the copies on its edges, however the code is laid out.
            Form::Next(paths, inner) if paths.past && scope::traits(inner) == COPY => (PATHS.into(), Vec::new()),
            Form::Next(..) => ((PATHS | LAYOUT | JOINS).into(), Vec::new()),
            Form::Somewhere(_) | Form::At(..) => (PATHS.when(!truth).into(), Vec::new()),
            Form::Not(_) | Form::And(_) | Form::Or(_) | Form::Exists(..) | Form::Saving { .. } => {
                (Changes::NONE, Vec::new())
            }
        };
        terms.into_iter().map(term).chain([own, parts]).collect()
    }

    fn definition(&mut self, index: usize, truth: bool) -> Changes {
        let definition = &self.definitions[index];
        let clauses = if self.entered.insert((index, truth)) { &definition.clauses[..] } else { &[] };
        let flows = PATHS.when(definition.meaning.is_some());
        clauses.iter().map(|clause| self.formula(clause, truth)).chain([flows.into()]).collect()
    }
}

fn term(term: &Term) -> Changes {
    let Term::Apply(function, args) = term else { return Changes::NONE };
    let own = match function {
        Function::TargetSize | Function::LoopSize => statements(INST, false) | (LAYOUT | JOINS).into(),
        Function::LoopDepth => PATHS.into(),
        Function::At | Function::Span | Function::Contents => VALUES.into(),
        Function::Counterpart => statements(INST, true) | (VALUES | PATHS | ESCAPES).into(),
        Function::StoresSince => statements(ACCESS, true) | statements(STORE, false) | VALUES.into(),
        Function::UseCount => (USES | VALUES).into(),
        _ => Changes::NONE,
    };
    args.iter().map(self::term).chain([own]).collect()
}

fn primitive(predicate: Predicate, truth: bool) -> Changes {
    use Predicate::*;
    let here = statements(predicate.signature().at.unwrap_or_default(), truth);
    match predicate {
        Pure | Loads | Stores | Calls | Branches | Returns | MayTrap | Clobbers | Observes | Literal => here,
        Accesses | Displaced | Borrows | Lends | LearnsZero | LearnsNonzero | LearnsEqual => here | VALUES.into(),
        LoadsFrom | StoresInto | ClobbersInto | ObservesFrom => here | (VALUES | ESCAPES.when(!truth)).into(),
        Def | Moves | Passes | Brings | Covers | Overlaps | Operand | Conlit => VALUES.into(),
        Use | Observed | Flows | Exposes => statements(ANY.when(truth), true) | (VALUES | USES.when(!truth)).into(),
        Unused => if truth { USES } else { VALUES }.into(),
        Private | InSlot | Straddles | Punned => statements(ACCESS, true) | ESCAPES.into(),
        Unread => statements(LOAD | CALL, !truth) | ESCAPES.into(),
        Referenced => statements(ACCESS | CALL, truth) | ESCAPES.into(),
        Available | Addressable | Invariant | MaySpin => (VALUES | PATHS).into(),
        InLoop | LeavesLoop | Merge | Merges | EntersLoop | BackEdge => PATHS.into(),
        Jumps => LAYOUT.into(),
        Cold => (LAYOUT | JOINS.when(truth)).into(),
        TargetEnds | InTarget => (LAYOUT | JOINS).into(),
        SameTarget | BriefFork => statements(INST, false) | (VALUES | USES | LAYOUT | JOINS).into(),
        Revisits => statements(ACCESS | BRANCH | CHECK, truth) | (VALUES | PATHS).into(),
        StoredAgain => statements(STORE, truth) | (VALUES | PATHS).into(),
        Entry | Exit | AtNode | Readonly | BigEndian | Holds | IsInteger | IsFloat | IsVector => Changes::NONE,
        MayHoist | LimitsStack | Named | IsPure | Copies | Fills | NeverReturns | AlwaysReturns | IsItself => {
            Changes::NONE
        }
        SameExcept | SameExceptMemory | SameWhereNeeded | Writable | Unexposed | PointsTo | SameBytes => Changes::NONE,
    }
}
