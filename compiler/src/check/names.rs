//! What the words of a rule file mean, and which of its labels are recursive.

use bitvec::{bitvec, vec::BitVec};
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use crate::ir::Kind;
use crate::syntax::ast::{Expr, ExprKind, Fact, File, Label, Name};
use crate::syntax::{self, Fault};

const PRELUDE: &str = include_str!("../prelude.rules");

pub(super) static PRELUDE_FILE: LazyLock<File<'static>> =
    LazyLock::new(|| syntax::parse(PRELUDE, true).expect("the prelude parses"));

const MAX_DEFINITIONS: usize = 256;
const MAX_LABELS: usize = 2048;

#[derive(Clone, Copy)]
pub(super) enum Meaning<'a> {
    /// Expanded where it is called.
    Label {
        label: &'a Label<'a>,
        in_prelude: bool,
    },
    Definition(usize),
}

/// A fact or a recursive label, before it is checked.
pub(super) struct Declared<'a> {
    pub name: Name<'a>,
    pub params: &'a [Name<'a>],
    pub kinds: Vec<Option<Kind>>,
    pub body: Option<&'a Expr<'a>>,
    pub fact: Option<&'a Fact<'a>>,
    pub group: usize,
}

pub(super) struct Names<'a> {
    own: FxHashMap<&'a str, Meaning<'a>>,
    prelude: FxHashMap<&'a str, Meaning<'a>>,
    pub definitions: Vec<Declared<'a>>,
}

impl<'a> Names<'a> {
    pub fn new(file: &'a File<'a>) -> Result<Names<'a>, Vec<Fault>> {
        let faults = duplicates(file);
        if !faults.is_empty() {
            return Err(faults);
        }
        let as_label = |in_prelude| move |label: &'a Label<'a>| (label.name.text, Meaning::Label { label, in_prelude });
        let mut names = Names {
            own: file.labels.iter().map(as_label(false)).collect(),
            prelude: PRELUDE_FILE.labels.iter().map(as_label(true)).collect(),
            definitions: Vec::new(),
        };
        names.declare_definitions(file).map_err(|fault| vec![fault])?;
        Ok(names)
    }

    /// A file's own names hide the prelude's, but not from the prelude.
    pub fn meaning(&self, name: &str, in_prelude: bool) -> Option<Meaning<'a>> {
        self.own.get(name).filter(|_| !in_prelude).or_else(|| self.prelude.get(name)).copied()
    }

    pub fn known(&self) -> impl Iterator<Item = &'a str> {
        self.own.keys().chain(self.prelude.keys()).copied()
    }

    fn declare_definitions(&mut self, file: &'a File<'a>) -> Result<(), Fault> {
        let facts = file.facts.iter().map(|fact| (fact.name, &fact.params[..], None, Some(fact)));
        let labels = file.labels.iter().map(|label| (label.name, &label.params[..], Some(&label.body), None));
        let items: Vec<_> = facts.chain(labels).collect();
        if let Some((name, ..)) = items.get(MAX_LABELS) {
            return Err(name.span.fault(format!("a file may have at most {MAX_LABELS} labels and facts")));
        }
        let numbers: FxHashMap<_, _> = items.iter().enumerate().map(|(number, item)| (item.0.text, number)).collect();
        let mut calls = vec![Vec::new(); items.len()];
        for ((_, _, body, fact), calls) in items.iter().zip(&mut calls) {
            let premises = fact.iter().flat_map(|fact| &fact.clauses).map(|clause| &clause.premise);
            premises.chain(*body).for_each(|body| for_calls(body, &mut |name| calls.extend(numbers.get(name))));
        }
        let reach: Vec<_> = (0..items.len()).map(|start| reachable(&calls, start)).collect();
        let mut declared: Vec<usize> = Vec::new();
        for (number, &(name, params, body, fact)) in items.iter().enumerate() {
            let in_cycle_with = |other: usize| reach[number][other] && reach[other][number];
            // A cycle through a fact is the fact's recursion, and the labels on it are expanded as usual.
            let is_recursive = reach[number][number] && !(0..file.facts.len()).any(in_cycle_with);
            if fact.is_none() && !is_recursive {
                continue;
            }
            if declared.len() == MAX_DEFINITIONS {
                return Err(name
                    .span
                    .fault(format!("a file may have at most {MAX_DEFINITIONS} facts and recursive labels")));
            }
            let group = declared.iter().position(|other| in_cycle_with(*other)).unwrap_or(declared.len());
            self.own.insert(name.text, Meaning::Definition(declared.len()));
            let kinds = vec![None; params.len()];
            self.definitions.push(Declared { name, params, kinds, body, fact, group });
            declared.push(number);
        }
        Ok(())
    }
}

/// A variable that is mentioned once matches anything, so one that is spelled almost like another is a slip.
pub(super) fn check_spelling(mentions: &[Name<'_>]) -> Result<(), Fault> {
    // Short names are all alike.
    let mut counts = FxHashMap::<&str, usize>::default();
    mentions.iter().filter(|name| name.text.len() > 2).for_each(|name| *counts.entry(name.text).or_default() += 1);
    let lone = mentions.iter().rev().filter(|name| counts.get(name.text) == Some(&1));
    let slip = lone.filter_map(|name| Some((name, syntax::nearest(name.text, counts.keys().copied())?)));
    slip.min_by_key(|(_, near)| counts[near] == 1).map_or(Ok(()), |(name, near)| {
        let fault = name.span.fault(format!("`{}` is mentioned only once", name.text));
        Err(fault.help(format!("did you mean `{near}`? To match anything, write `_`")))
    })
}

fn duplicates(file: &File<'_>) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut check = |names: &mut dyn Iterator<Item = &Name<'_>>| {
        let mut seen = rustc_hash::FxHashSet::default();
        let repeated = names.filter(|name| !seen.insert(name.text));
        faults.extend(repeated.map(|name| name.span.fault(format!("`{}` is defined twice", name.text))));
    };
    check(&mut file.rules.iter().map(|rule| &rule.name));
    check(&mut file.labels.iter().map(|label| &label.name).chain(file.facts.iter().map(|fact| &fact.name)));
    file.labels.iter().for_each(|label| check(&mut label.params.iter()));
    file.facts.iter().for_each(|fact| check(&mut fact.params.iter()));
    faults
}

fn reachable(calls: &[Vec<usize>], start: usize) -> BitVec {
    let (mut seen, mut stack) = (bitvec![0; calls.len()], calls[start].clone());
    while let Some(next) = stack.pop() {
        if !seen.replace(next, true) {
            stack.extend(&calls[next]);
        }
    }
    seen
}

fn for_calls<'a>(formula: &Expr<'a>, visit: &mut dyn FnMut(&'a str)) {
    match &formula.kind {
        ExprKind::Call(name, args) => {
            visit(name.text);
            args.iter().for_each(|arg| for_calls(arg, visit));
        }
        ExprKind::And(parts) | ExprKind::Or(parts) => parts.iter().for_each(|part| for_calls(part, visit)),
        ExprKind::Until { sides, .. } | ExprKind::Infix("|=", sides) => {
            sides.iter().for_each(|side| for_calls(side, visit))
        }
        ExprKind::Not(body) | ExprKind::Next(_, body) => for_calls(body, visit),
        ExprKind::Exists { body, .. } | ExprKind::Saving { body, .. } => for_calls(body, visit),
        ExprKind::Case { arms, otherwise } => {
            arms.iter().map(|arm| &arm.1).chain([&**otherwise]).for_each(|body| for_calls(body, visit));
        }
        _ => {}
    }
}
