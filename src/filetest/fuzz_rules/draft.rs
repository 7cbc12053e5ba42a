//! One case of a rule as text, cut into its parts, with the labels and facts that it needs.

use super::text::{flatten, mentions, sections, tokens};
use crate::Rules;
use crate::model::Kind;

pub(super) const FORWARD: &str = "followed by";
pub(super) const BACKWARD: [&str; 2] = ["preceded by", "strictly preceded by"];

/// A part that the case lacks is empty.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Draft {
    pub enabling: String,
    pub direction: &'static str,
    pub innocuous: String,
    pub left: String,
    /// With several nodes, the later rewrites are here too.
    pub right: String,
    pub guard: String,
    pub witness: String,
    pub filter: String,
    /// Each label, fact or analysis, whole.
    pub definitions: Vec<String>,
}

/// The variables that a draft names, with what each stands for.
pub(super) type Variables = Vec<(String, Kind)>;

impl Draft {
    /// The cases of the rules in a file.
    pub fn all_in(file: &str) -> Vec<Draft> {
        let file = flatten(file);
        let (rules, others): (Vec<_>, Vec<_>) =
            sections(&file, &["rule", "label", "fact", "analysis", "phase", "contract"])
                .into_iter()
                .skip(1)
                .partition(|item| item.0 == "rule");
        let definitions: Vec<_> = others.iter().map(|(keyword, text)| format!("{keyword} {text}")).collect();
        let bodies = rules.iter().filter_map(|(_, text)| without_heading(text));
        let cases = bodies.flat_map(|body| sections(body, &["also"]));
        cases.filter_map(|(_, case)| Draft::from_case(case, &definitions)).collect()
    }

    fn from_case(case: &str, definitions: &[String]) -> Option<Draft> {
        let keywords =
            ["followed", "strictly", "preceded", "by", "until", "=>", "if", "with", "witness", "filtered", "through"];
        let mut draft = Draft { definitions: definitions.into(), ..Draft::default() };
        for (keyword, text) in sections(case, &keywords) {
            match keyword {
                "" => draft.left = text.into(),
                "followed" => draft.direction = FORWARD,
                "strictly" => draft.direction = BACKWARD[1],
                "preceded" if draft.direction.is_empty() => draft.direction = BACKWARD[0],
                "by" => draft.innocuous = text.into(),
                "until" => draft.enabling = std::mem::replace(&mut draft.left, text.into()),
                "=>" if !draft.right.is_empty() => draft.right += &format!(" => {text}"),
                "=>" => draft.right = text.into(),
                "if" => draft.guard = text.into(),
                "witness" => draft.witness = text.into(),
                "through" if !mentions(text, "host") => draft.filter = text.into(),
                _ => {}
            }
        }
        draft.drop_unused_definitions();
        Some(draft)
    }

    pub fn drop_unused_definitions(&mut self) {
        let (mut unused, mut users) = (std::mem::take(&mut self.definitions), self.rule("r"));
        while let Some(at) = unused.iter().position(|definition| mentions(&users, name_of(definition))) {
            users.extend([" ", &unused[at]]);
            self.definitions.push(unused.remove(at));
        }
    }

    /// The rule, without its definitions.
    pub fn rule(&self, name: &str) -> String {
        let mut text = format!("rule {name}\n");
        if !self.direction.is_empty() {
            text += &format!("    {}\n    {} {} until\n", self.enabling, self.direction, self.innocuous);
        }
        text += &format!("    {} => {}\n", self.left, self.right);
        let clauses = [("if", &self.guard), ("with witness", &self.witness), ("filtered through", &self.filter)];
        text.extend(
            clauses.iter().filter(|clause| !clause.1.is_empty()).map(|(word, body)| format!("    {word} {body}\n")),
        );
        text
    }

    /// Nothing if the checker refuses the draft.
    pub fn variables(&self) -> Option<Variables> {
        let (rules, own) = (parse(&[self])?, self.rule(&rule_name(0)).len());
        let all = &rules.checked().rules.first()?.cases.first()?.variables;
        let named =
            all.iter().filter(|var| !var.name.is_empty() && !var.span.in_prelude && (var.span.start as usize) < own);
        let is_written = |name: &str| [&self.left, &self.enabling, &self.guard].iter().any(|part| mentions(part, name));
        Some(named.filter(|var| is_written(&var.name)).map(|var| (var.name.to_string(), var.kind)).collect())
    }

    /// Whether the two can share a file, since they mean the same by each name.
    pub fn agrees_with(&self, other: &Draft) -> bool {
        let clashes =
            |own: &String| other.definitions.iter().any(|theirs| own != theirs && name_of(own) == name_of(theirs));
        let hides = |a: &Draft, b: &Draft| {
            let names = a.definitions.iter().filter(|own| !b.definitions.contains(own)).map(|own| name_of(own));
            names.into_iter().any(|name| mentions(&b.rule("r"), name))
        };
        !self.definitions.iter().any(clashes) && !hides(self, other) && !hides(other, self)
    }
}

fn name_of(definition: &str) -> &str {
    let words = tokens(definition);
    let before = words.iter().position(|word| word.text == "defines");
    let callee = words.iter().position(|word| word.text == "%").filter(|_| definition.starts_with("contract"));
    let before = before.or(callee).unwrap_or(0);
    words.get(before + 1).map_or("", |word| word.text)
}

/// What [`file`] calls the rule at `index`.
pub(super) fn rule_name(index: usize) -> String {
    format!("mutant{index}")
}

/// A rule file with all of `drafts`, which must agree with each other.
pub(super) fn file(drafts: &[&Draft]) -> String {
    let mut items: Vec<_> = drafts.iter().enumerate().map(|(index, draft)| draft.rule(&rule_name(index))).collect();
    for definition in drafts.iter().flat_map(|draft| &draft.definitions) {
        let item = format!("{}\n", definition.replace(" if ", "\n    if "));
        if !items.contains(&item) {
            items.push(item);
        }
    }
    items.join("\n")
}

pub(super) fn parse(drafts: &[&Draft]) -> Option<Rules> {
    Rules::parse("mutants.rules", &file(drafts)).ok()
}

/// What follows `NAME in PHASE, preset PRESET`, of which only the name is always there.
fn without_heading(rule: &str) -> Option<&str> {
    let after_word = |text| str::split_once(text, ' ').map(|(_, rest)| rest);
    let body = after_word(rule)?;
    let body = body.strip_prefix("in ").map_or(Some(body), after_word)?;
    body.strip_prefix("preset ").map_or(Some(body), after_word)
}
