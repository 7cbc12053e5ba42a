//! Settings from an environment variable, with which a host's users can bisect a miscompile without rebuilding.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use cranelift_codegen::ir::Function;

use super::{Builder, Preset};

/// Applies `text`, a list such as `preset=fast,fuel=100`, and gives the folder for dumps if it names one.
pub(super) fn apply(mut builder: Builder, text: &str) -> Result<(Builder, Option<DumpFolder>), String> {
    let mut dump = None;
    for setting in text.split(',').map(str::trim).filter(|setting| !setting.is_empty()) {
        builder = match setting.split_once('=') {
            Some(("preset", "none")) => builder.preset(Preset::None),
            Some(("preset", "fast")) => builder.preset(Preset::Fast),
            Some(("preset", "full")) => builder.preset(Preset::Full),
            Some(("preset", name)) => return Err(format!("there is no preset `{name}`; choose none, fast or full")),
            Some(("fuel", count)) => {
                builder.fuel(count.parse().map_err(|_| format!("`{count}` is not a number of rewrites"))?)
            }
            Some(("disable", rule)) => builder.disable(rule),
            Some(("dump", folder)) if !folder.is_empty() => {
                fs::create_dir_all(folder).map_err(|error| format!("cannot make the folder `{folder}`: {error}"))?;
                dump = Some(DumpFolder(folder.into()));
                builder
            }
            _ => return Err(format!("`{setting}` is not one of preset=NAME, fuel=N, disable=RULE and dump=FOLDER")),
        };
    }
    Ok((builder, dump))
}

/// Gets a pair of files for each function or module that is optimized.
pub(super) struct DumpFolder(PathBuf);

/// A pair of which the first file has been written.
pub(super) struct Dump(PathBuf);

impl DumpFolder {
    pub fn before<'a>(&self, functions: impl IntoIterator<Item = &'a Function>) -> Dump {
        // Many optimizers and processes may share the folder, as a host's tests do.
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let dump = Dump(self.0.join(format!("{}-{:05}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))));
        dump.write("before.clif", functions);
        dump
    }
}

impl Dump {
    pub fn after<'a>(self, functions: impl IntoIterator<Item = &'a Function>) {
        self.write("after.clif", functions);
    }

    fn write<'a>(&self, extension: &str, functions: impl IntoIterator<Item = &'a Function>) {
        let (path, texts) = (self.0.with_extension(extension), functions.into_iter().map(Function::to_string));
        // A full disk is no reason to fail the host's compilation.
        if let Err(error) = fs::write(&path, texts.collect::<Vec<_>>().join("\n")) {
            log::warn!("cannot write {}: {error}", path.display());
        }
    }
}
