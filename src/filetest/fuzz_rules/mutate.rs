//! Changes to the text of a rule.
//!
//! Some keep its meaning and say it in another way, which tests the engine on proofs that are sure to succeed. Others
//! may make it wrong. If the prover still accepts one of those, it rests on something that the engine must believe too.

use std::ops::Range;

use fastrand::Rng;

use super::draft::{BACKWARD, Draft, FORWARD};
use super::text::{Token, mentions, sections, subformulas, substitute, tokens};
use super::vocabulary::Vocabulary;
use crate::model::Kind;

type Mutation = fn(&mut Mutator) -> Option<()>;

const MUTATIONS: [(Mutation, u8); 15] = [
    (|it| it.swap_word(), 5),
    (|it| it.replace_subformula(|_, _| Some("true".into())), 3),
    (|it| it.edit_subformula(), 4),
    (|it| it.borrow_subformula(), 2),
    (|it| it.exclude_statements(), 2),
    (|it| it.admit_and_forbid(), 5),
    (|it| it.name_subformula(), 3),
    (|it| it.name_number(), 2),
    (|it| it.add_operation(), 3),
    (|it| it.use_temporary(), 3),
    (|it| it.use_other_value(), 3),
    (|it| it.replace_right_side(), 2),
    (|it| it.reverse(), 2),
    (|it| it.respell_path(), 1),
    (|it| it.drop_witness(), 1),
];

/// `draft` with one change that the checker accepts, if a few tries find one. `examples` are there to borrow from.
pub(super) fn mutate(draft: &Draft, examples: &[Draft], rng: &mut Rng) -> Option<Draft> {
    let variables = draft.variables()?;
    let tickets: Vec<_> = MUTATIONS.iter().flat_map(|(mutation, weight)| vec![mutation; (*weight).into()]).collect();
    (0..12).find_map(|_| {
        let mutation = rng.choice(&tickets)?;
        let words = Vocabulary { rng, variables: variables.clone() };
        let mut mutator = Mutator { draft: draft.clone(), words, examples };
        mutation(&mut mutator)?;
        mutator.draft.drop_unused_definitions();
        Some(mutator.draft).filter(|mutant| mutant != draft && mutant.variables().is_some())
    })
}

/// Restricts `draft` to one type, unless it has one, which spares the prover all the others.
pub(super) fn pin_type(draft: &mut Draft, ty: &str, rng: &mut Rng) -> Option<()> {
    let is_pinned = |part: &str| part.starts_with("type(") && part.contains(") == i");
    let mut variables =
        draft.variables().filter(|_| !sections(&draft.guard, &["and"]).iter().any(|own| is_pinned(own.1)))?;
    let first = match draft.left.as_str() {
        "skip" => &draft.enabling,
        left if left.ends_with(": skip") => &draft.right,
        _ => &draft.left,
    };
    variables.retain(|(name, _)| mentions(first, name));
    let mut words = Vocabulary { rng, variables };
    let subject = words.variable(Kind::Location).or_else(|| words.variable(Kind::Value))?;
    conjoin(&mut draft.guard, &format!("type({subject}) == {ty}"));
    Some(())
}

/// The same for the values that each clause of a fact concludes something about.
pub(super) fn pin_facts(draft: &mut Draft, ty: &str) -> Option<()> {
    let rules = super::draft::parse(&[draft])?;
    for fact in rules.checked().definitions.iter().filter(|own| own.meaning.is_some() && !own.is_analysis) {
        let Some(subject) = fact.variables[..fact.params].iter().position(|var| var.kind == Kind::Value) else {
            continue;
        };
        let text = draft.definitions.iter_mut().find(|text| text.starts_with(&format!("fact {}(", fact.name)))?;
        let clauses = sections(text, &["if"]);
        let pin = |(_, clause): &(&str, &str)| {
            let (body, conclusion) = clause.rsplit_once(" then ")?;
            let value = conclusion.split(['(', ',', ')']).nth(subject + 1)?.trim();
            Some(format!(" if ({body}) and type({value}) == {ty} then {conclusion}"))
        };
        *text = clauses[0].1.to_string() + &clauses[1..].iter().map(pin).collect::<Option<String>>()?;
    }
    Some(())
}

fn conjoin(formula: &mut String, conjunct: &str) {
    let is_loose = sections(formula, &["or", "implies", "exists", "forall", "saving"]).len() > 1;
    *formula = match formula.as_str() {
        "" => conjunct.into(),
        old if is_loose => format!("({old}) and {conjunct}"),
        old => format!("{old} and {conjunct}"),
    };
}

struct Mutator<'a> {
    draft: Draft,
    words: Vocabulary<'a>,
    examples: &'a [Draft],
}

impl Mutator<'_> {
    /// Replaces a subformula of one of those that decide where the rule applies, or fills an empty guard.
    fn replace_subformula(&mut self, new: impl FnOnce(&mut Self, &str) -> Option<String>) -> Option<()> {
        let parts: [fn(&mut Draft) -> &mut String; 3] =
            [|draft| &mut draft.guard, |draft| &mut draft.enabling, |draft| &mut draft.innocuous];
        let mut places = Vec::new();
        for part in parts {
            places.extend(subformulas(part(&mut self.draft)).into_iter().map(|place| (part, place)));
        }
        places.extend(self.draft.guard.is_empty().then_some((parts[0], 0..0)));
        let (part, place) = self.words.rng.choice(places)?;
        let old = part(&mut self.draft)[place.clone()].to_string();
        let new = new(self, if old.is_empty() { "true" } else { &old })?;
        part(&mut self.draft).replace_range(place, &new);
        Some(())
    }

    /// A name that no other rule of the round is likely to have.
    fn fresh_name(&mut self, prefix: &str) -> String {
        format!("{prefix}{}", self.words.rng.u16(..))
    }

    /// Any token of `text` that `is_wanted` accepts, with its place.
    fn token(rng: &mut Rng, text: &str, is_wanted: impl Fn(&Token) -> bool) -> Option<(String, Range<usize>)> {
        let wanted: Vec<_> = tokens(text).into_iter().filter(is_wanted).collect();
        rng.choice(wanted).map(|token| (token.text.into(), token.range))
    }

    /// A value that the right side reads, or a number that it has.
    fn operand_on_the_right(&mut self, takes_numbers: bool) -> Option<(String, Range<usize>)> {
        let (right, mut rng) = (&self.draft.right, self.words.rng.fork());
        let is_read = |token: &Token| !right[token.range.end..].starts_with(" =");
        let is_value = |token: &Token| self.words.kind_of(token.text) == Some(Kind::Value) && is_read(token);
        Self::token(&mut rng, right, |token| is_value(token) || takes_numbers && token.is_number())
    }

    /// Exchanges one word for another of its sort, there or wherever the rule has it.
    fn swap_word(&mut self) -> Option<()> {
        let Draft { enabling, innocuous, left, right, guard, witness, definitions, .. } = &mut self.draft;
        let mut parts = vec![enabling, innocuous, left, right, guard, witness];
        parts.extend(self.words.rng.choice(definitions));
        parts.retain(|part| !part.is_empty());
        let chosen = self.words.rng.usize(..parts.len());
        let all = tokens(parts[chosen]);
        let (old, new) = (0..8).find_map(|_| {
            let old = self.words.rng.choice(&all)?;
            Some((old, self.words.word_like(old)?))
        })?;
        let (old, place) = (old.text.to_string(), old.range.clone());
        if self.words.one_in(2) {
            parts[chosen].replace_range(place, &new);
        } else {
            parts
                .into_iter()
                .for_each(|part| *part = substitute(part, |token| (token.text == old).then(|| new.clone())));
        }
        Some(())
    }

    fn edit_subformula(&mut self) -> Option<()> {
        self.replace_subformula(|it, old| {
            let [first, second] = [it.words.condition()?, it.words.condition()?];
            Some(match it.words.rng.u8(1..8) {
                1 => first,
                2 => format!("not ({old})"),
                3 => format!("({old} or {first})"),
                4 => format!("({old} or {first} and {second})"),
                _ => format!("(({old}) and {first})"),
            })
        })
    }

    /// Some text of another rule, in this one's variables.
    fn borrow(&mut self, choose: impl FnOnce(&Draft, &mut Rng) -> Option<String>) -> Option<String> {
        let lender = self.words.rng.choice(self.examples).filter(|lender| lender.agrees_with(&self.draft))?;
        let text = choose(lender, self.words.rng)?;
        let rename = |(name, kind): (String, Kind)| match self.words.kind_of(&name) {
            Some(own) if own == kind => None,
            _ => Some((name, self.words.variable(kind)?)),
        };
        let renamed: Vec<_> = lender.variables()?.into_iter().filter_map(rename).collect();
        let missing: Vec<_> = lender.definitions.iter().filter(|text| !self.draft.definitions.contains(text)).collect();
        // Its facts would have to be proved for every type.
        self.draft.definitions.extend(missing.into_iter().filter(|text| !text.starts_with("fact")).cloned());
        Some(substitute(&text, |token| renamed.iter().find(|(old, _)| old == token.text).map(|(_, new)| new.clone())))
    }

    fn borrow_subformula(&mut self) -> Option<()> {
        let borrowed = self.borrow(|lender, rng| {
            let formula = rng.choice([&lender.enabling, &lender.innocuous, &lender.guard, &lender.filter])?;
            Some(formula[rng.choice(subformulas(formula))?].into())
        })?;
        let connective = self.words.pick(&["and", "and", "or"]);
        self.replace_subformula(|_, old| Some(format!("(({old}) {connective} ({borrowed}))")))
    }

    fn exclude_statements(&mut self) -> Option<()> {
        (!self.draft.direction.is_empty()).then(|| conjoin(&mut self.draft.innocuous, &self.words.exclusions()))
    }

    /// Lets any statement with some property pass, and then forbids the property at the rewritten one. That is right
    /// only if the property is the same at every node.
    fn admit_and_forbid(&mut self) -> Option<()> {
        (!self.draft.direction.is_empty()).then_some(())?;
        self.words.variables.retain(|(name, _)| mentions(&self.draft.left, name));
        let property = self.words.condition()?;
        let property = if self.words.one_in(4) { property } else { self.define(&property)? };
        self.draft.innocuous = format!("({}) or {property}", self.draft.innocuous);
        conjoin(&mut self.draft.guard, &format!("not {property}"));
        Some(())
    }

    /// Makes a label, a recursive label or a fact of `formula`, and gives its use. Numbers can become arguments too.
    fn define(&mut self, formula: &str) -> Option<String> {
        let (name, passes_numbers) = (self.fresh_name("named"), self.words.one_in(2));
        let (mut parameters, mut arguments) = (Vec::new(), Vec::<String>::new());
        let body = substitute(formula, |token| {
            let is_passed = passes_numbers && token.is_number();
            let parameter = if is_passed { format!("Number{}", parameters.len()) } else { token.text.into() };
            if (is_passed || self.words.kind_of(token.text).is_some()) && !parameters.contains(&parameter) {
                parameters.push(parameter.clone());
                arguments.push(token.text.into());
            }
            Some(parameter)
        });
        let call = |arguments: &[String]| match arguments {
            [] => name.clone(),
            _ => format!("{name}({})", arguments.join(", ")),
        };
        let head = call(&parameters);
        self.draft.definitions.push(match self.words.rng.u8(..4) {
            0 => format!("label {head} = {body}"),
            1 | 2 => format!("label {head} = ({body}) or {head}"),
            _ => format!("fact {head} means {body} if {body} then {head}"),
        });
        Some(call(&arguments))
    }

    fn name_subformula(&mut self) -> Option<()> {
        self.replace_subformula(|it, old| it.define(old))
    }

    /// Puts a variable in the place of a number, and says in the guard what it is.
    fn name_number(&mut self) -> Option<()> {
        let (name, is_on_the_left) = (self.fresh_name("Known"), self.words.one_in(2));
        let part = if is_on_the_left { &mut self.draft.left } else { &mut self.draft.right };
        let (number, place) = Self::token(self.words.rng, part, |token| token.is_number())?;
        part.replace_range(place, &if is_on_the_left { format!("(iconst {name})") } else { name.clone() });
        self.words.variables.push((name.clone(), Kind::Constant));
        let equation = format!("{name} == {number}");
        let equation = if self.words.one_in(2) { self.define(&equation)? } else { equation };
        conjoin(&mut self.draft.guard, &equation);
        Some(())
    }

    /// Has the right side compute a little more on the way.
    fn add_operation(&mut self) -> Option<()> {
        let (value, place) = self.operand_on_the_right(false)?;
        let mut operation = self.words.neutral_operation(&value);
        if self.words.one_in(2) {
            operation = self.words.neutral_operation(&format!("({operation})"));
        }
        self.draft.right.replace_range(place, &format!("({operation})"));
        Some(())
    }

    /// Has the right side get a value or a number from a temporary.
    fn use_temporary(&mut self) -> Option<()> {
        if self.words.one_in(2) {
            self.add_operation()?;
        }
        let ((saved, _), name) = (self.operand_on_the_right(true)?, self.fresh_name("Saved"));
        let (is_value, draft) = (self.words.kind_of(&saved).is_some(), &mut self.draft);
        draft.right = substitute(&draft.right, |token| (token.text == saved).then(|| name.clone()));
        if draft.direction.is_empty() {
            let start = if is_value { format!("def({saved})") } else { "entry".into() };
            (draft.enabling, draft.direction, draft.innocuous) = (start, FORWARD, "true".into());
        }
        if is_value {
            conjoin(&mut draft.innocuous, &format!("not def({saved})"));
        }
        draft.enabling = format!("({}) saving {name} := {saved}", draft.enabling);
        conjoin(&mut draft.witness, &format!("{name} == {saved}"));
        Some(())
    }

    /// Has the right side read another value, which the guard says is the same one or has some other property.
    fn use_other_value(&mut self) -> Option<()> {
        let ((value, place), name) = (self.operand_on_the_right(false)?, self.fresh_name("Other"));
        self.draft.right.replace_range(place, &name);
        let operator = self.words.pick(&["somewhere", "somewhere", "past EF ", "EF "]);
        let source = self.words.pick(&["def(V)", "use(V)", "stmt(V = iconst _)"]).replace('V', &name);
        self.words.variables = vec![(name.clone(), Kind::Value)];
        let property = (0..8).find_map(|_| self.words.condition().filter(|property| property.contains(&name)))?;
        conjoin(&mut self.draft.guard, &format!("{operator}({source}) and ({name} == {value} or {property})"));
        Some(())
    }

    fn replace_right_side(&mut self) -> Option<()> {
        let result = self.draft.left.split_once(" = ").map(|(result, _)| result.to_string());
        self.draft.right = match (self.words.rng.u8(..4), result) {
            (0, _) => "skip".into(),
            (1, Some(result)) => format!("{result} = {}", self.words.term(Kind::Constant, 1)?),
            (2, Some(result)) => format!("{result} = {}", self.words.variable(Kind::Value)?),
            _ => self.borrow(|lender, _| Some(lender.right.clone()))?,
        };
        Some(())
    }

    /// Makes a deletion of an insertion, an expansion of a simplification, and the other way round.
    fn reverse(&mut self) -> Option<()> {
        std::mem::swap(&mut self.draft.left, &mut self.draft.right);
        self.draft.filter.clear();
        if self.words.one_in(2) {
            self.exclude_statements();
        }
        Some(())
    }

    /// Writes the path as a formula of the guard, or changes whether it must end.
    fn respell_path(&mut self) -> Option<()> {
        let Draft { enabling, direction, innocuous, guard, .. } = &mut self.draft;
        let formula = match *direction {
            "" => return None,
            FORWARD => format!("past AX past A(({innocuous}) W ({enabling}))"),
            old if self.words.one_in(2) => {
                *direction = BACKWARD[usize::from(old == BACKWARD[0])];
                return Some(());
            }
            old => {
                format!("AX A(not exit and ({innocuous}) {} ({enabling}))", if old == BACKWARD[0] { "W" } else { "U" })
            }
        };
        conjoin(guard, &formula);
        (*enabling, *direction, *innocuous) = Default::default();
        Some(())
    }

    fn drop_witness(&mut self) -> Option<()> {
        self.draft.witness.clear();
        Some(())
    }
}
