//! The build script. It checks and plans the shipped rules with the crate's own front half, and writes the plans out
//! as Rust for `src/search/compiled.rs` to include.
//!
//! Goals and atoms become functions, whose variables are locals. The rest of a plan stays data.

mod checks;
mod data;
mod goals;

#[allow(dead_code, unused_imports, reason = "only the planner is run")]
#[path = "../src/logic/mod.rs"]
mod logic;
#[allow(dead_code, unused_imports, reason = "only the planner is run")]
#[path = "../src/model/mod.rs"]
mod model;
#[allow(dead_code, unused_imports, reason = "only the planner is run")]
#[path = "../src/plan/mod.rs"]
mod plan;
#[allow(dead_code, unused_imports, reason = "only the planner is run")]
#[path = "../src/syntax/mod.rs"]
mod syntax;

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

const FILES: [&str; 7] = ["slots", "memory", "motion", "values", "dead", "branches", "blocks"];

/// The items that have been written so far. Each is called by its number in its list.
#[derive(Default)]
struct Output {
    /// The bodies of the functions for goals and for atoms. Those that come out the same are shared.
    goals: Vec<String>,
    atoms: Vec<String>,
    checks: Vec<String>,
    /// The arguments that each guess of the file at hand is given.
    given: Vec<plan::Vars>,
}

fn number_of(items: &mut Vec<String>, item: String) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

impl Output {
    fn finish(self, files: Vec<String>) -> String {
        let mut text = String::new();
        for (number, body) in self.goals.iter().enumerate() {
            text += &format!(
                "fn goals{number}<'a>(s: &mut Search<'a>, node: Node, found: Found<'_, 'a>) -> bool {{\n{body}\n}}\n"
            );
        }
        for (number, body) in self.atoms.iter().enumerate() {
            text += &format!(
                "fn atom{number}<'a>(l: &mut Labelling<'_, 'a>, node: Node, wanted: Word) -> Word {{\n{body}\n}}\n"
            );
        }
        for (number, check) in self.checks.iter().enumerate() {
            text += &format!("static CHECK{number}: LazyLock<Arc<Check>> = LazyLock::new(|| Arc::new({check}));\n");
        }
        for (table, ty, name, count) in
            [("GOALS", "CompiledGoals", "goals", self.goals.len()), ("ATOMS", "CompiledAtom", "atom", self.atoms.len())]
        {
            let functions = list((0..count).map(|number| format!("{name}{number}")));
            text += &format!("pub(super) static {table}: [{ty}; {count}] = [{functions}];\n");
        }
        text + &format!(
            "/// Each shipped file's name, text and plans.\n\
             pub(crate) fn shipped_plans() -> Vec<(&'static str, &'static str, Plans)> {{\nvec![{}]\n}}\n",
            list(files)
        )
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=rules");
    let (mut output, mut files) = (Output::default(), Vec::new());
    for file in FILES {
        let name = format!("rules/{file}.rules");
        let text = fs::read_to_string(&name).map_err(|error| format!("{name}: {error}"))?;
        let source = syntax::Source { name, text };
        let (_, plans) = plan::load(&source)?;
        files.push(format!("({:?}, {:?}, {})", source.name, source.text, output.plans(&plans)));
    }
    let folder = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    Ok(fs::write(folder.join("shipped.rs"), output.finish(files))?)
}
