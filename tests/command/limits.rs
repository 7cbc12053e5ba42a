//! Each limit stops hostile input quickly, in little memory, and says so.

use super::{Folder, Run, SLOT, emulator};

/// Optimizes `in.clif` within 1 GiB of address space and 30 s of processor time.
fn capped(folder: &Folder, flags: &str) -> Run {
    // An emulator reserves gigabytes for itself, and is ten times slower.
    let caps = if emulator().is_empty() { "ulimit -v 1048576 && ulimit -t 30" } else { "ulimit -t 300" };
    folder.shell(&format!("{caps} && $clif opt in.clif --jobs 1 {flags}"))
}

fn with_clif(clif: &str) -> Run {
    capped(&Folder::with(&[("in.clif", clif)]), "")
}

fn with_rules(rules: &str) -> Run {
    capped(&Folder::with(&[("in.clif", SLOT), ("in.rules", rules)]), "--rules in.rules --allow-unproved")
}

#[test]
fn file_size() {
    let folder = Folder::with(&[]);
    folder.shell("truncate --size 3G in.clif").succeeds();
    capped(&folder, "").fails_with("larger than the limit of 256 MiB");
    folder.shell("ln -sf /dev/zero in.clif").succeeds();
    capped(&folder, "").fails_with("larger than the limit of 256 MiB");
    with_rules(&"; padding\n".repeat(200_000)).fails_with("a rule file may have at most");
}

#[test]
fn entity_numbers() {
    with_clif(&SLOT.replace("v3", "v4000000000"))
        .fails_with("in.clif:10: `v4000000000` is past the limit of `v8000000`");
    with_clif(&SLOT.replace("block0", "block4000000000")).fails_with("in.clif:6: `block4000000000` is past the limit");
    with_clif(&SLOT.replace("v3 =", "@1v4000000000 =")).fails_with("`v4000000000` is past the limit");
    for declaration in ["ss# = explicit_slot 4", "sig# = ()", "fn# = %f()", "gv# = vmctx"] {
        let declarations = format!("explicit_slot 4\n{}", declaration.replace('#', "4000000000"));
        with_clif(&SLOT.replace("explicit_slot 4", &declarations)).fails_with("is past the limit");
    }
    with_clif(&SLOT.replace("v3", "v100000").replace("Stores", "v4000000000")).succeeds();
}

#[test]
fn entity_numbers_of_a_whole_file() {
    let sparse = "function %f(i32) {\nblock0(v7000000: i32):\n    return\n}\n";
    with_clif(&sparse.repeat(1000)).fails_with("past the limit on skipped entity numbers");
}

#[test]
fn formula_nesting() {
    for opening in ["(", "not ", "AX ", "A(true U ", "exists Y: "] {
        with_rules(&format!("rule deep X = _ => skip if {}true", opening.repeat(50_000)))
            .fails_with("may nest at most");
    }
}

#[test]
fn label_expansion() {
    let doubling = (1..60).map(|level| format!("label l{level} = l{0} and EX l{0}\n", level - 1));
    let rules = format!("label l0 = pure\n{}rule huge X = _ => skip if l59", doubling.collect::<String>());
    with_rules(&rules).fails_with("may have at most");
}

#[test]
fn rules_that_undo_each_other() {
    let rules = "rule there X = iadd A, A => X = ishl A, 1\nrule back X = ishl A, 1 => X = iadd A, A";
    assert_stops(&Folder::with(&[("in.clif", SLOT), ("in.rules", rules)]), "was still rewriting");
}

#[test]
fn a_rule_that_grows_the_function() {
    let rules = "rule grow X = iadd A, B => X = isub (iadd (iadd A, B), (iadd B, A)), (iadd A, B)";
    assert_stops(&Folder::with(&[("in.clif", SLOT), ("in.rules", rules)]), "rule `grow`");
}

#[test]
fn bindings_that_explode() {
    let sums: String = (4..400).map(|value| format!("v{value} = iadd v{}, v0\n", value - 1)).collect();
    let clif = SLOT.replace("return v3", &format!("{sums}return v399")).replace("== 8", "== 1592");
    let others = ["P", "Q", "R", "S"].map(|value| format!("past EF stmt({value} = iadd _, _) and ")).concat();
    let rules =
        format!("rule explode X = iadd A, B => X = iadd B, A if {others} EF (def(P) and def(Q) and def(R) and def(S))");
    assert_stops(&Folder::with(&[("in.clif", &clif), ("in.rules", &rules)]), "rule `explode` used up its budget");
}

#[test]
fn a_match_whose_temporary_needs_too_many_parameters_changes_nothing() {
    let params: Vec<_> = (10..65_000).map(|value| format!("v{value}: i32")).collect();
    let arguments = vec!["v0"; params.len()].join(", ");
    let clif = format!(
        "function %f(i32) -> i32 {{
        block0(v0: i32):
            v1 = ineg v0
            brif v0, block1, block2({arguments})
        block1:
            v2 = ineg v1
            jump block2({arguments})
        block2({}):
            v3 = iadd v0, v0
            v4 = imul v3, v3
            return v4
        }}",
        params.join(", ")
    );
    let rules = "rule pair stmt(Z = ineg _) saving T := Z followed by true until
        P: X = iadd _, _ => X = T  Q: Y = imul _, _ => Y = 7";
    let folder = Folder::with(&[("in.clif", &clif), ("in.rules", rules)]);
    let run = capped(&folder, "--preset none --rules in.rules --allow-unproved --stats");
    assert!(run.stderr.contains("pair reached its limit on block arguments"), "{}", run.stderr);
    let optimized = run.succeeds();
    assert!(optimized.contains("iadd") && optimized.contains("imul"));
}

/// The optimizer stops with a warning, at the same point every time, and leaves a correct function.
#[track_caller]
fn assert_stops(folder: &Folder, warning: &str) {
    let [first, second] = [(); 2].map(|()| capped(folder, "--preset none --rules in.rules --allow-unproved"));
    assert!(first.stderr.contains(warning), "{}", first.stderr);
    folder.write("out.clif", &first.stdout);
    assert_eq!(first.succeeds(), second.succeeds());
    folder.run("test out.clif --preset none").succeeds();
}
