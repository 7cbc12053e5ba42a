//! Writes plans out as Rust, for the engine to include.
//!
//! Goals and atoms become functions, whose variables are locals. The rest of a plan stays data.

mod checks;
mod data;
mod goals;

use std::error::Error;
use std::fs;
use std::path::Path;

use crate::check::check;
use crate::checked::Vars;
use crate::plan::plan;
use crate::syntax::{RuleError, Source};

/// The items that have been written so far. Each is called by its number in its list.
#[derive(Default)]
struct Output {
    /// The bodies of the functions for goals and for atoms. Those that come out the same are shared.
    goals: Vec<String>,
    atoms: Vec<String>,
    checks: Vec<String>,
    /// The arguments that each guess of the file at hand is given.
    given: Vec<Vars>,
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

/// The Rust for every rule file in `folder`, in the order of their names.
///
/// Types are not checked, since that takes Cranelift. The engine drops an ill-typed rewrite in any case.
pub fn rust_for(folder: &Path) -> Result<String, Box<dyn Error>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "rules"));
    paths.sort();
    let (mut output, mut files) = (Output::default(), Vec::new());
    for path in paths {
        let name = format!("rules/{}", path.file_name().unwrap_or_default().display());
        let source = Source { text: fs::read_to_string(&path).map_err(|error| format!("{name}: {error}"))?, name };
        let plans = check(&source.text, |_| Ok(())).and_then(|checked| plan(&checked));
        let plans = plans.map_err(|faults| RuleError::new(&source, &faults))?;
        if !plans.rules.is_empty() {
            files.push(format!("({:?}, {:?}, {})", source.name, source.text, output.plans(&plans)));
        }
    }
    Ok(output.finish(files))
}
