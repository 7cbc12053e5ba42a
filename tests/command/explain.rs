//! `explain` and `query`

use serde_json::{Value, json};

use super::{DOUBLE, Folder, SLOT};

const ALIASED: &str = "function %aliased(i64, i64, i8) -> i8 {
block0(v0: i64, v1: i64, v2: i8):
    store v2, v0
    brif v2, block1, block2

block1:
    store v2, v1
    jump block2

block2:
    v3 = load.i8 v0
    return v3
}
";

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in\n{text}"));
}

/// What `explain` says about `ALIASED` and one rule called `mine`.
fn why_not(case: &str) -> String {
    let folder = Folder::with(&[("in.clif", ALIASED), ("mine.rules", &format!("rule mine {case}"))]);
    folder.run("explain in.clif --preset none --rules mine.rules --rule mine").succeeds()
}

#[test]
fn query_lists_nodes_and_substitutions() {
    let folder = Folder::with(&[("in.clif", ALIASED)]);
    assert_eq!(
        folder.run("query 'stmt(store V, L) and EF stmt(_ = load L)' - < in.clif").succeeds(),
        "%aliased block0: store.i8 v2, v0  with V = v2, L = v0+0:i8\n1 answer\n"
    );
    assert_eq!(folder.run("query 'calls' in.clif").succeeds(), "0 answers\n");
    let answers: Value = folder.run("query --json 'loads and def(X)' in.clif").succeeds().parse().unwrap();
    assert_eq!(answers[0]["bindings"], json!({"X": "v3"}));
    assert_eq!(answers[0]["function"], "%aliased");
}

#[test]
fn query_takes_labels_from_a_file_and_reports_mistakes() {
    let folder =
        Folder::with(&[("in.clif", ALIASED), ("labels.rules", "label last_store = stores and AX AG not stores")]);
    let answers = folder.run("query --rules labels.rules last_store in.clif").succeeds();
    assert_eq!(answers, "%aliased block1: store.i8 v2, v1\n1 answer\n");
    folder.run("query --rules labels.rules last_stroe in.clif").fails_with("did you mean `last_store`?");
    folder.run("query 'not def(X)' in.clif").fails_with("nothing binds `X`");
    folder.run("query '' in.clif").fails_with("the text ends here");
}

#[test]
fn explain_shows_each_rewrite_with_bindings_and_a_diff() {
    let folder = Folder::with(&[("in.clif", SLOT), ("double.rules", DOUBLE)]);
    let text = folder.run("explain in.clif --rules double.rules").succeeds();
    assert_has(&text, &["1. promote_slot at block0: v2 = load.i32 notrap v1", "with L = ss0+0:i32"]);
    assert_has(&text, &["-     v2 = load.i32 notrap v1\n", "+     v3 = iadd v0, v0\n", "(double.rules:3)"]);
    assert!(!folder.run("explain in.clif --rule unused_slot").succeeds().contains("promote_slot"));
    assert_has(&folder.run("explain in.clif --fuel 1").succeeds(), &["%slot: 1 rewrite\n", "stopped early"]);
    folder.run("explain in.clif --rule promote_slto").fails_with("did you mean `promote_slot`?");
    folder.run("explain in.clif --function other").fails_with("no function called `other`");
}

#[test]
fn explain_shows_the_path_and_the_instruction_that_break_a_pattern() {
    let text = why_not("stmt(store V, L) followed by not calls and unchanged(L) until X = load L => X = V");
    assert_has(
        &text,
        &["not rewritten: block2: v3 = load.i8 v0", "`unchanged(L)` is false at `block1: store.i8 v2, v1`"],
    );
    assert!(text.ends_with("block1: jump block2\n         block1: store.i8 v2, v1\n"), "{text}");
    let text = why_not("store _, L => skip if AX A(not loads U stmt(store _, L))");
    assert_has(&text, &["`not loads` is false at `block2: v3 = load.i8 v0`"]);
}

#[test]
fn explain_names_the_condition_that_fails() {
    assert_has(&why_not("X = load L => X = 0 if loads and private(L)"), &["the guard `private(L)` is false"]);
    assert_has(&why_not("X = load _ => X = 0 filtered through in_loop"), &["the filter `in_loop` is false"]);
    assert_has(&why_not("X = load L => X = base(L)"), &["`X = base(L)` cannot be put here"]);
    assert_has(&why_not("P: X = load _ => skip Q: fence => X = 0"), &["no other statement matches `fence`"]);
    assert_has(&why_not("X = imul A, _ => X = A"), &["no statement of the optimized function matches"]);
    let fact = "X = load L => X = 0 if kept(L) fact kept(L) means true \
                if accesses(L) then kept(L) if kept(L) and unchanged(L) then kept(L)";
    assert_has(&why_not(fact), &["`kept(L)` is lost at `block1: store.i8 v2, v1`"]);
    let disabled = Folder::with(&[("in.clif", SLOT)]).run("explain in.clif --preset none --rule promote_slot");
    assert_has(&disabled.succeeds(), &["every condition holds, but the rule is not enabled"]);
}

#[test]
fn explain_draws_the_graph() {
    let folder = Folder::with(&[("slot.clif", SLOT), ("aliased.clif", ALIASED)]);
    assert_has(&folder.run("explain slot.clif --dot").succeeds(), &["digraph {", "notrap v1  <i>; promote_slot</i>"]);
    assert_has(&folder.run("explain slot.clif --dot --rule promote_slot").succeeds(), &["enables", "rewritten"]);
    let broken = folder.run("explain aliased.clif --dot --rule forward_load").succeeds();
    assert_has(&broken, &["block0 -> block1", "breaks the guard", "bgcolor=\"#f6b3ae\">store.i8 v2, v1<"]);
}

#[test]
fn explain_colours_only_where_it_is_wanted() {
    let folder = Folder::with(&[("in.clif", SLOT)]);
    let is_coloured = |env: &str| {
        folder.shell(&format!("unset NO_COLOR CLICOLOR_FORCE; {env} $clif explain in.clif")).succeeds().contains('\x1b')
    };
    assert!(is_coloured("CLICOLOR_FORCE=1") && !is_coloured("") && !is_coloured("CLICOLOR_FORCE=1 NO_COLOR=1"));
}

#[test]
fn a_closed_pipe_ends_them_quietly() {
    let many: String = (0..600).map(|number| ALIASED.replace("%aliased", &format!("%f{number}"))).collect();
    let folder = Folder::with(&[("in.clif", &many)]);
    for command in ["explain in.clif --rule forward_load", "query true in.clif"] {
        assert_eq!(folder.shell(&format!("($clif {command}; echo $? >&2) | head -n 1")).stderr, "141\n");
    }
}

#[test]
fn explain_agrees_with_the_optimizer_on_each_shipped_rule() {
    let folder = Folder::with(&[]);
    for rule in clif_rules::Optimizer::default().rules() {
        let subject = rule.file.trim_start_matches("rules/").trim_end_matches(".rules");
        let file = format!("{}/filetests/{subject}/{}.clif", env!("CARGO_MANIFEST_DIR"), rule.name);
        let Ok(text) = std::fs::read_to_string(&file) else { panic!("there is no {file}") };
        let others = text.lines().find_map(|line| line.strip_prefix("; enable: "));
        let chosen =
            others.map(|others| format!("--preset none --enable {}", others.replace(' ', ","))).unwrap_or_default();
        let inline = if text.contains("\n; inline: on") { "--inline" } else { "" };
        let explain = format!("explain '{file}' {chosen} {inline} --rule {}", rule.name);
        assert_has(&folder.run(&explain).succeeds(), &[&format!(". {} at ", rule.name)]);
        assert_has(&folder.run(&format!("{explain} --dot")).succeeds(), &[">rewritten<"]);
    }
}

const CALLS: &str = "function %one() -> i64 {
block0:
    v0 = iconst.i64 1
    return v0
}

function %main(i64) -> i64 {
    fn0 = %one() -> i64
    fn1 = %elsewhere(i64) -> i64
    fn2 = %main(i64) -> i64
block0(v0: i64):
    v1 = call fn0()
    v2 = iadd v1, v1
    v3 = call fn1(v2)
    v4 = call fn2(v3)
    v5 = udiv v4, v0
    return v5
}
";

#[test]
fn explain_says_what_became_of_each_call() {
    let folder = Folder::with(&[("in.clif", CALLS)]);
    let text = folder.run("explain in.clif --inline --function main").succeeds();
    assert_has(&text, &["\ninlined: block0: v1 = call fn0()  (%one)\n   because the body is no larger"]);
    assert_has(&text, &["(%elsewhere)\n   because the module has no sealed", "(%main)\n   because the callee is part"]);
    assert_has(text.split_once("\ninlined:").unwrap().1, &["fold_constants", "iconst.i64 2"]);
    assert_has(&folder.run("explain in.clif --inline --fuel 0").succeeds(), &["because the fuel has run out"]);
    assert_has(&folder.run("explain in.clif --inline --export main --function one").succeeds(), &["left out"]);
}

#[test]
fn opt_leaves_out_what_no_exported_function_needs() {
    let folder = Folder::with(&[("in.clif", CALLS)]);
    assert_has(&folder.run("opt in.clif --inline").succeeds(), &["function %one"]);
    let text = folder.run("opt in.clif --inline --export main").succeeds();
    assert!(text.contains("function %main") && !text.contains("function %one"), "{text}");
    folder.run("opt in.clif --inline --export mian").fails_with("no function called `mian`");
}
