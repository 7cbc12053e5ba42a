//! The rule language as an author meets it, with one test for each file.
//!
//! - `pass/NAME.rules` loads, and does what the filetest `pass/NAME.clif` says.
//! - `fail/NAME.rules` is refused with the text of `fail/NAME.error`. `BLESS=1` writes that file.

mod host;
mod wild;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use clif_rules::filetest::{Options, Verdict, run_filetest};
use clif_rules::{Optimizer, Preset, Rules};
use libtest_mimic::{Arguments, Failed, Trial};

fn main() -> ExitCode {
    let mut trials = vec![
        Trial::test("host::a_heuristic_only_drops_matches", host::a_heuristic_only_drops_matches),
        Trial::test("host::a_missing_heuristic_is_an_error", host::a_missing_heuristic_is_an_error),
        Trial::test("wild::rules_that_load_keep_functions_valid", wild::rules_that_load_keep_functions_valid),
    ];
    for (folder, check) in [("pass", passes as fn(&Path) -> _), ("fail", fails)] {
        for path in rule_files(folder) {
            let name = format!("{folder}::{}", path.file_stem().unwrap().display());
            trials.push(Trial::test(name, move || check(&path)));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn rule_files(folder: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/language").join(folder)).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "rules"));
    paths.sort();
    paths
}

fn load(path: &Path) -> Result<Rules, clif_rules::RuleError> {
    Rules::parse(path.file_name().unwrap().to_str().unwrap(), &fs::read_to_string(path).unwrap())
}

fn passes(path: &Path) -> Result<(), Failed> {
    let rules = load(path)?;
    let builder = Optimizer::builder().preset(Preset::None).unproved_rules(rules.clone());
    match run_filetest(&path.with_extension("clif"), &builder, Options::default()) {
        Verdict::Passed { report, .. } => match rules.names().find(|rule| report.count(rule) == 0) {
            Some(idle) => Err(format!("`{idle}` never fired").into()),
            None => Ok(()),
        },
        Verdict::Failed(cause) => Err(cause.into()),
        Verdict::Skipped(reason) => {
            eprintln!("only the text was checked: {reason}");
            Ok(())
        }
    }
}

fn fails(path: &Path) -> Result<(), Failed> {
    let found = format!("{}\n", load(path).err().ok_or("the file loads")?);
    let expectation = path.with_extension("error");
    if env::var_os("BLESS").is_some() {
        fs::write(&expectation, &found)?;
    }
    let expected = fs::read_to_string(expectation)?;
    if found == expected { Ok(()) } else { Err(format!("expected\n{expected}\nbut got\n{found}").into()) }
}
