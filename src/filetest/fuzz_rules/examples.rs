//! The rules that mutants start from. They are built in, so that an installed command has them too.

use super::draft::Draft;
use crate::Rules;
use crate::plan::Construction;

macro_rules! texts {
    ($($folder:literal: $($name:literal)*;)*) => {
        &[$($(include_str!(concat!("../../../", $folder, "/", $name, ".rules")),)*)*]
    };
}

const FILES: &[&str] = texts! {
    "rules/papers": "cobalt" "frederiksen" "lacey" "lacey_motion";
    "rules/examples": "arithmetic" "floats" "motion" "strength" "strength_in_steps";
    "tests/language/pass": "analysis" "case_labels" "facts" "insertion" "instructions" "nested_ctl" "one_sided_variables"
        "operands" "recursive_labels" "several_solutions" "temporaries" "waking";
    "tests/prover": "wrong";
    "examples": "host";
};

/// These count several times, as do a user's, since shipped rules come with many cases that are much alike.
const RARE_CONSTRUCTS: &str = include_str!("examples.rules");
const WEIGHT: usize = 3;

const PAGES: [&str; 2] = [include_str!("../../../docs/language.md"), include_str!("../../../docs/tutorial.md")];

/// Each case of the shipped rules, of the examples, and of `added`.
pub(super) fn examples(added: &[Rules]) -> Vec<Draft> {
    let shipped = Rules::shipped();
    let on_pages =
        PAGES.iter().flat_map(|page| page.split("```rules").skip(1)).filter_map(|rest| rest.split("```").next());
    let loaded = shipped.iter().map(|rules| &*rules.source().text);
    let weighty =
        added.iter().map(|rules| &*rules.source().text).chain([RARE_CONSTRUCTS]).flat_map(|text| [text; WEIGHT]);
    let mut drafts: Vec<_> =
        loaded.chain(FILES.iter().copied()).chain(on_pages).chain(weighty).flat_map(Draft::all_in).collect();
    // These are proved by construction, whatever is done to the rest of them.
    drafts.retain(|draft| Construction::WORDS.iter().all(|(word, _)| draft.right != *word));
    drafts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_survives_being_taken_apart() {
        let examples = examples(&[]);
        let broken: Vec<_> =
            examples.iter().filter(|draft| draft.variables().is_none()).map(|draft| draft.rule("r")).collect();
        assert!(examples.len() > 150 && broken.is_empty(), "{}", broken.join("\n"));
    }
}
