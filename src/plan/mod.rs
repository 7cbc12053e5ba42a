//! Syntax trees to checked rules, and checked rules to plans that the engine can run.

mod builtins;
mod check;
mod checked;

pub(crate) use builtins::{Function, Predicate, Role};
pub(crate) use check::{PRELUDE, check, check_query};
pub(crate) use checked::*;

#[cfg(test)]
#[test]
fn shipped() {
    for entry in std::fs::read_dir("rules").unwrap() {
        let path = entry.unwrap().path();
        if path.is_file() {
            let source = crate::syntax::Source { name: path.display().to_string(), text: std::fs::read_to_string(path).unwrap() };
            if let Err((source, faults)) = check(source, true) { println!("{}", crate::RuleError::new(&source, &faults)); }
        }
    }
}
