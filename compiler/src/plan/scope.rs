//! What can be told about where a formula holds, without a function to try it on.

use crate::builtins::{Function, Predicate};
use crate::checked::*;
use crate::ir::effects::{self, ANY, Sort, Traits};
use crate::ir::{Literal, Opcode};

pub(super) fn term_depends_on_node(term: &Term) -> bool {
    matches!(term, Term::Apply(function, args) if function.depends_on_node() || args.iter().any(term_depends_on_node))
}

/// Whether `formula` can hold at one node and fail at another. Calls within the `group` do not count.
pub(super) fn depends_on_node(formula: &Formula, definitions: &[Definition], group: Option<usize>) -> bool {
    match &formula.form {
        Form::Stmt(_) | Form::Next(..) | Form::Until { .. } | Form::Saving { .. } => true,
        Form::Somewhere(_) => false,
        Form::At(node, _) => term_depends_on_node(node),
        Form::Is(value, pattern) => pattern.terms().into_iter().chain([value]).any(term_depends_on_node),
        Form::Primitive(predicate, args) => predicate.signature().at.is_some() || args.iter().any(term_depends_on_node),
        Form::Equal(left, right) => term_depends_on_node(left) || term_depends_on_node(right),
        Form::Defined(index, args) => {
            args.iter().any(term_depends_on_node)
                || Some(definitions[*index].group) != group && definition_depends_on_node(definitions, *index)
        }
        form => form.children().iter().any(|child| depends_on_node(child, definitions, group)),
    }
}

/// Calls out of the group are not followed, and count as depending on the node.
pub fn definition_depends_on_node(definitions: &[Definition], index: usize) -> bool {
    let group = definitions[index].group;
    let calls_out =
        |formula: &Formula| matches!(formula.form, Form::Defined(other, _) if definitions[other].group != group);
    definitions.iter().filter(|member| member.group == group).any(|member| {
        let depends =
            |clause: &Formula| clause.contains(&calls_out) || depends_on_node(clause, definitions, Some(group));
        member.meaning.is_some() || member.clauses.iter().any(depends)
    })
}

impl Pattern {
    /// The one sort of node that can match, if there is only one.
    pub(super) fn sort(&self) -> Option<Sort> {
        let other = || Sort::OTHERS.into_iter().find(|other| other.traits().meets(self.traits()));
        self.opcode().map(Sort::Instruction).or_else(other)
    }

    /// The number of operands, if the opcode is a variable.
    pub(super) fn arity(&self) -> Option<usize> {
        match self {
            Pattern::Instruction(instruction) if self.opcode().is_none() && !instruction.open => {
                Some(instruction.operands.len())
            }
            _ => None,
        }
    }

    fn opcode(&self) -> Option<Opcode> {
        if let Pattern::Instruction(instruction) = self { instruction.named_opcode() } else { None }
    }

    /// A node that matches has one of these traits.
    pub(super) fn traits(&self) -> Traits {
        use effects::*;
        match self {
            Pattern::Skip => SKIP,
            Pattern::Param(_) => HEAD,
            Pattern::Decl(_) => ENTRY,
            Pattern::Expression(..) => EXPRESSION,
            Pattern::Instruction(_) => {
                let traits = self.opcode().map_or(Traits::EMPTY, Opcode::traits);
                let selective = [LOAD, STORE, CHECK, BRANCH, JUMP, CALL, RETURN, EXPRESSION];
                selective.into_iter().find(|selective| traits.meets(*selective)).unwrap_or(INST)
            }
        }
    }
}

/// The opcodes that `conditions` ask of the definitions of the first two operands of `pattern`.
pub(super) fn operand_sorts<'f>(
    pattern: &Pattern,
    conditions: impl Iterator<Item = &'f Formula>,
) -> [Option<Opcode>; 2] {
    let (Pattern::Instruction(instruction), mut sorts) = (pattern, [None; 2]) else { return [None; 2] };
    conditions.for_each(|condition| {
        condition.for_conjuncts(&mut |conjunct| {
            for (operand, sort) in instruction.operands.iter().zip(&mut sorts) {
                if let Form::Is(value, definition) = &conjunct.form
                    && value == operand
                {
                    *sort = sort.or(definition.opcode());
                }
            }
        });
    });
    sorts
}

/// A node where `formula` holds has one of these traits. [`ANY`] includes deleted nodes, which have none.
pub(super) fn traits(formula: &Formula) -> Traits {
    match &formula.form {
        Form::Stmt(pattern) => pattern.traits(),
        Form::Primitive(predicate, _) => predicate.signature().at.unwrap_or(ANY),
        Form::And(parts) => narrowest(parts.iter()),
        Form::Or(parts) => parts.iter().fold(Traits::EMPTY, |so_far, part| so_far | traits(part)),
        Form::Exists(_, body) | Form::Saving { body, .. } => traits(body),
        _ => ANY,
    }
}

/// [`traits`] of a conjunction.
pub(super) fn narrowest<'f>(conjuncts: impl Iterator<Item = &'f Formula>) -> Traits {
    conjuncts.map(traits).min_by_key(|traits| breadth(*traits)).unwrap_or(ANY)
}

/// The opcodes that `conditions` allow a pattern that has a variable for its own, or else none.
pub(super) fn opcodes<'f>(pattern: &Pattern, conditions: impl Iterator<Item = &'f Formula>) -> Vec<Opcode> {
    let (Pattern::Instruction(Instruction { opcode, .. }), mut allowed) = (pattern, None) else { return Vec::new() };
    let choice = |side: &Formula| match &side.form {
        Form::Equal(own, Term::Literal(Literal::Opcode(named))) if own == opcode => Some(*named),
        _ => None,
    };
    conditions.for_each(|condition| {
        condition.for_conjuncts(&mut |conjunct| {
            if let (Form::Or(sides), None) = (&conjunct.form, &allowed) {
                allowed = sides.iter().map(choice).collect();
            }
        })
    });
    allowed.unwrap_or_default()
}

/// The trait that a call has because `conjuncts` say of its callee that it copies or fills.
pub(super) fn of_callee<'f>(conjuncts: impl Iterator<Item = &'f Formula> + Clone) -> Traits {
    fn is_routine(formula: &Formula, callee: &Term) -> bool {
        match &formula.form {
            Form::Primitive(Predicate::Copies | Predicate::Fills, args) => args[0] == *callee,
            Form::Or(sides) => sides.iter().all(|side| is_routine(side, callee)),
            _ => false,
        }
    }
    let calls_one = |conjunct: &Formula| match &conjunct.form {
        Form::Stmt(pattern @ Pattern::Instruction(call)) if pattern.opcode() == Some(Opcode::Call) => {
            call.operands.first().is_some_and(|callee| conjuncts.clone().any(|other| is_routine(other, callee)))
        }
        _ => false,
    };
    effects::ROUTINE.when(conjuncts.clone().any(calls_one))
}

/// The traits that a node all has where `formula` holds.
pub(super) fn demanded(formula: &Formula) -> Traits {
    match &formula.form {
        Form::And(_) | Form::Exists(..) => {
            formula.form.children().iter().fold(Traits::EMPTY, |all, part| all | demanded(part))
        }
        _ => Some(traits(formula)).filter(|traits| traits.len() == 1).unwrap_or(Traits::EMPTY),
    }
}

/// The traits that some node all has if `formula` holds anywhere, because a path from there has to end at it.
pub(super) fn met(formula: &Formula) -> Traits {
    match &formula.form {
        Form::Next(_, body) => met(body),
        Form::Until { weak: false, sides, .. } => demanded(&sides[1]) & !effects::ON_DEMAND,
        _ => Traits::EMPTY,
    }
}

/// The traits that no node has where `conjunct` holds.
pub(super) fn excluded(conjunct: &Formula) -> Traits {
    match &conjunct.form {
        Form::Not(inner) => match &inner.form {
            Form::Primitive(predicate, _) => as_class(*predicate).unwrap_or(Traits::EMPTY),
            Form::Stmt(Pattern::Skip) => effects::SKIP,
            _ => Traits::EMPTY,
        },
        _ => Traits::EMPTY,
    }
}

/// Roughly how many nodes have one of `traits`.
fn breadth(traits: Traits) -> usize {
    let common = effects::INST | effects::PURE | effects::EXPRESSION;
    traits.len() + 4 * (traits & common).len() + (traits & effects::INST).len()
}

/// The traits that a function must have for `conjunct` to hold anywhere in it.
pub(super) fn requirement(conjunct: &Formula) -> Traits {
    use Predicate::*;
    match &conjunct.form {
        Form::Primitive(Private | Unread, _) => effects::PRIVATE_SLOT,
        Form::Primitive(Straddles | Punned, _) => effects::MIXED_SLOT,
        Form::Primitive(LeavesLoop | InLoop | Invariant, _) => effects::CYCLE,
        Form::Primitive(IsPure, _) => effects::PURE_CALLEE,
        Form::Primitive(Copies | Fills, _) => effects::ROUTINE_CALLEE,
        Form::Primitive(NeverReturns, _) => effects::ENDLESS_CALLEE,
        Form::Primitive(AlwaysReturns, _) => effects::CONSTANT_CALLEE,
        Form::Primitive(IsItself, _) => effects::SELF_CALLEE,
        Form::Equal(_, Term::Apply(Function::Contents, _)) => effects::READ_ONLY_DATA,
        // These traits are not there until they are asked for.
        Form::Primitive(Revisits | StoredAgain | BriefFork, _) => Traits::EMPTY,
        Form::And(parts) => parts.iter().fold(of_callee(parts.iter()), |so_far, part| so_far | requirement(part)),
        Form::Or(sides) if !sides.is_empty() => {
            sides.iter().fold(Traits::ALL, |so_far, side| so_far & requirement(side))
        }
        Form::Exists(_, body) | Form::Next(_, body) => requirement(body),
        // Some path into the past ends, at the entry.
        Form::Until { paths, weak, sides } if !weak || paths.all && paths.past => requirement(&sides[1]),
        _ => Some(traits(conjunct)).filter(|traits| traits.len() == 1).unwrap_or(Traits::EMPTY),
    }
}

/// The predicate's only trait, if that is all that it asks.
pub(super) fn as_class(predicate: Predicate) -> Option<Traits> {
    use Predicate::*;
    let is_effect =
        matches!(predicate, Pure | Loads | Stores | Calls | Branches | Returns | MayTrap | Clobbers | Observes);
    let is_hint = matches!(
        predicate,
        Merge | Merges | EntersLoop | BackEdge | MaySpin | Literal | Revisits | StoredAgain | BriefFork
    );
    let is_class = matches!(predicate, Entry | Exit) || is_effect || is_hint;
    predicate.signature().at.filter(|_| is_class)
}
