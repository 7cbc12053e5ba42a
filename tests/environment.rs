//! `Builder::environment`. Each case runs this test's program again, since a process cannot safely set its own variables.
#![cfg(feature = "filetest")]

use std::process::Command;
use std::{env, fs};

use clif_rules::{Optimizer, Workspace};
use cranelift_codegen::settings;

const VARIABLE: &str = "HOST_OPTIMIZER";
const SLOT: &str = "
function %slot(i64) -> i64 {
    ss0 = explicit_slot 8
block0(v0: i64):
    v1 = stack_addr.i64 ss0
    store notrap v0, v1
    v2 = load.i64 notrap v1
    return v2
}";

/// What a host prints.
fn host() -> String {
    let isa = cranelift_native::builder().unwrap().finish(settings::Flags::new(settings::builder())).unwrap();
    let mut func = cranelift_reader::parse_functions(SLOT).unwrap().remove(0);
    match Optimizer::builder().environment(VARIABLE).build() {
        Ok(optimizer) => optimizer.optimize(&mut func, &*isa, &mut Workspace::default()).to_string(),
        Err(error) => error.to_string(),
    }
}

fn host_with(value: &str) -> String {
    let output = Command::new(env::current_exe().unwrap()).arg("--nocapture").env(VARIABLE, value).output().unwrap();
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_variable_overrides_the_hosts_choices() {
    if env::var_os(VARIABLE).is_some() {
        return eprint!("{}", host());
    }
    assert!(host().contains("1 promote_slot"), "{}", host());
    assert_eq!(host_with(""), host());
    assert_eq!(host_with("preset=none"), "0 rewrites");
    assert!(!host_with("disable=promote_slot").contains("promote_slot"));
    let starved = host_with("preset=fast, fuel=1");
    assert!(starved.starts_with("1 rewrite\n  1 ") && starved.ends_with("ran out of fuel"), "{starved}");
    for (value, problem) in [("fuel=-1", "`-1` is not"), ("preset=best", "there is no preset"), ("on", "`on` is not")] {
        let error = host_with(value);
        assert!(error.starts_with(&format!("environment variable {VARIABLE}: {problem}")), "{error}");
    }

    let folder = tempfile::tempdir().unwrap();
    assert_eq!(host_with(&format!("dump={}", folder.path().display())), host());
    let mut files: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    let texts: Vec<_> = files.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    let [after, before] = &texts[..] else { panic!("{files:?}") };
    assert!(before.contains("load") && !after.contains("load"), "{before}{after}");
    assert_eq!(cranelift_reader::parse_functions(before).unwrap().len(), 1);
}
