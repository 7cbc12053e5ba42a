//! Runs what the manual shows, and checks that its tables are complete.
//!
//! Each page gets a scratch folder. A block after a line that ends in "`name.ext`:" is saved there under that name.
//! In a `console` block, the lines after a command must be its output, where `...` stands for any text.
#![cfg(all(feature = "cli", unix))]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clif_rules::filetest::{ClifFile, Options, Verdict, run_filetest};
use clif_rules::{Optimizer, Preset, Rules};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

struct Block {
    language: String,
    file_name: Option<String>,
    text: String,
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.chain([Path::new(ROOT).join("README.md")]).collect()
}

fn blocks(page: &str) -> Vec<Block> {
    let pieces: Vec<_> = page.split("\n```").collect();
    let block = |[prose, code]: &[&str; 2]| {
        let (language, text) = code.split_once('\n').unwrap();
        let name = prose.trim_end().strip_suffix("`:").and_then(|before| before.rsplit('`').next());
        let file_name = name.filter(|name| name.ends_with(&format!(".{language}")) && !name.contains('/'));
        Block { language: language.into(), file_name: file_name.map(Into::into), text: format!("{text}\n") }
    };
    pieces.as_chunks().0.iter().map(block).collect()
}

/// Whether `text` is `pattern`, with anything in place of each `...`. Spacing does not count.
fn matches(pattern: &str, text: &str) -> bool {
    let squeeze = |text: &str| text.split_whitespace().collect::<String>();
    let (pattern, text) = (squeeze(pattern), squeeze(text));
    let mut pieces = pattern.split("...");
    let after_first = text.strip_prefix(pieces.next().unwrap());
    let mut middle: Vec<_> = pieces.collect();
    let Some(last) = middle.pop() else { return after_first == Some("") };
    let rest = after_first.and_then(|rest| middle.iter().try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)));
    rest.is_some_and(|rest| rest.ends_with(last))
}

/// Runs one command line of the manual in `folder`, and says whether it was one that this test can run.
fn run_command(folder: &Path, line: &str, expected: &str) -> bool {
    let line = line.split(" #").next().unwrap().replace("cargo run --release -- ", "clif-rules ");
    let words: Vec<_> = line.split_whitespace().collect();
    let script = match words[..] {
        // These take minutes as they are shown, so only their options are checked.
        ["clif-rules", "fuzz" | "fuzz-rules" | "bench", ..] => format!("{line} --help"),
        ["clif-rules", "prove", ..] if !words.iter().any(|word| word.ends_with(".rules") && !word.contains('/')) => {
            format!("{line} --help")
        }
        ["clif-rules", ..] => line.clone(),
        [script, ..] if script.contains('/') && !script.contains('=') && !script.starts_with("target/") => {
            assert!(Path::new(ROOT).join(script).exists(), "there is no {script}");
            return false;
        }
        _ => return false,
    };
    let runner = format!("CARGO_TARGET_{}_UNKNOWN_LINUX_GNU_RUNNER", std::env::consts::ARCH.to_uppercase());
    let binary = format!("{} {}", std::env::var(runner).unwrap_or_default(), env!("CARGO_BIN_EXE_clif-rules"));
    let merged = format!("exec 2>&1; {}", script.replacen("clif-rules", &binary, 1));
    let mut shell = Command::new("sh");
    let output = shell.args(["-c", &merged]).current_dir(folder).env("XDG_CACHE_HOME", folder).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    match expected.trim().is_empty() || script.ends_with("--help") {
        true => assert!(output.status.success(), "`{line}` failed:\n{printed}"),
        false => assert!(matches(expected, &printed), "`{line}` printed\n{printed}\nbut the manual shows\n{expected}"),
    }
    true
}

#[test]
fn the_rules_functions_and_commands_of_each_page_work() {
    let mut commands = 0;
    for page in pages() {
        let (scratch, name) = (tempfile::tempdir().unwrap(), page.display().to_string());
        let folder = scratch.path();
        for shared in ["benches", "examples", "filetests", "rules"] {
            std::os::unix::fs::symlink(Path::new(ROOT).join(shared), folder.join(shared)).unwrap();
        }
        for Block { language, file_name, text } in blocks(&read(&page)) {
            let path = folder.join(file_name.as_deref().unwrap_or("unnamed"));
            fs::write(&path, &text).unwrap();
            match language.as_str() {
                "rules" => drop(Rules::parse(&name, &text).unwrap()),
                "clif" if file_name.is_some() => drop(ClifFile::parse(&name, &text).unwrap()),
                "clif" => {
                    if let Verdict::Failed(cause) = run_filetest(&path, &Optimizer::builder(), Options::default()) {
                        panic!("{name}: {cause}");
                    }
                }
                "sh" => commands += text.lines().filter(|line| run_command(folder, line, "")).count(),
                "console" => {
                    let text = format!("\n{text}");
                    let shown = text.split("\n$ ").skip(1).map(|shown| shown.split_once('\n').unwrap_or((shown, "")));
                    commands += shown.filter(|(line, expected)| run_command(folder, line, expected)).count();
                }
                _ => {}
            }
        }
    }
    assert!(commands >= 8, "only {commands} commands were found");
}

#[test]
fn links_lead_somewhere() {
    for page in pages() {
        let text = read(&page);
        let targets = text.split("](").skip(1).map(|link| link.split([')', '#']).next().unwrap());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(page.with_file_name(target).exists(), "{} links to {target}", page.display());
        }
    }
}

#[test]
fn the_reference_lists_every_primitive_function_and_prelude_label() {
    let (builtins, prelude) = (read("compiler/src/builtins.rs"), read("compiler/src/prelude.rules"));
    let declared = builtins.lines().filter_map(|line| Some(line.split_once(" = \"")?.1.split_once("\"(")?.0));
    let labels = prelude.lines().filter_map(|line| line.strip_prefix("label ")?.split(['(', ' ']).next());
    let names: Vec<_> = declared.chain(labels).collect();
    assert!(names.contains(&"entry") && names.contains(&"<<") && names.contains(&"trans"));
    let reference = read("docs/language.md");
    let rows = reference.lines().filter_map(|line| line.strip_prefix("| ")?.split(" | ").next());
    let listed = rows.collect::<String>().replace('\\', "");
    let is_listed = |name: &str| listed.contains(&format!("`{name}`")) || listed.contains(&format!("`{name}("));
    let missing: Vec<_> = names.into_iter().filter(|name| !is_listed(name)).collect();
    assert!(missing.is_empty(), "docs/language.md lacks {missing:?}");
}

#[test]
fn the_catalogue_lists_the_rules_of_the_papers() {
    let catalogue = read("docs/rules.md");
    for entry in fs::read_dir(Path::new(ROOT).join("rules/papers")).unwrap() {
        let rules = Rules::parse("paper.rules", &read(entry.unwrap().path())).unwrap();
        rules.names().for_each(|name| assert!(catalogue.contains(&format!("`{name}`")), "docs/rules.md lacks {name}"));
    }
}

#[test]
fn the_catalogue_lists_every_rule_with_its_file_and_preset() {
    let (catalogue, mut listed) = (read("docs/rules.md"), Vec::new());
    for section in catalogue.split("\n## ") {
        let Some((_, file)) = section.lines().next().unwrap().split_once("](../") else { continue };
        for row in section.lines().filter(|line| line.starts_with("| `")) {
            let cells: Vec<_> = row.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
            listed.push(format!("{} {} {}", file.trim_end_matches(')'), cells[1], cells[2]));
        }
    }
    let describe = |rule: &clif_rules::RuleInfo| {
        let preset = rule.preset.map_or("-", |preset| if preset == Preset::Fast { "fast" } else { "full" });
        format!("{} {} {preset}", rule.file, rule.name)
    };
    let shipped: Vec<_> = Optimizer::default().rules().iter().map(describe).collect();
    let missing: Vec<_> = shipped.iter().filter(|rule| !listed.contains(rule)).collect();
    let stale: Vec<_> = listed.iter().filter(|rule| !shipped.contains(rule)).collect();
    assert!(missing.is_empty() && stale.is_empty(), "docs/rules.md lacks {missing:#?}, and should not have {stale:#?}");
}
