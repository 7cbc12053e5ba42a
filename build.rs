//! Compiles the shipped rules to Rust, for `src/search/compiled.rs` to include.

use std::error::Error;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn Error>> {
    // The packages in `releases/` are named for their Cranelift, and share the rest with the one at the top.
    let release =
        env::var("CARGO_PKG_NAME")?.strip_prefix("clif-rules-cranelift-0-").map(str::parse::<u32>).transpose()?;
    let top = Path::new(if Path::new("rules").is_dir() { "." } else { "../.." });

    if release >= Some(138) {
        println!("cargo::rustc-cfg=cranelift_0_138");
    }

    if env::var_os("CARGO_FEATURE_PROVE").is_some() {
        // From a registry there is no `compiler`, but then the package's version says which one it is.
        let mut digest = DefaultHasher::new();
        for folder in ["src", "compiler/src"].map(|folder| top.join(folder)).iter().filter(|folder| folder.is_dir()) {
            println!("cargo::rerun-if-changed={}", folder.display());
            add_files(folder, &mut digest)?;
        }
        println!("cargo::rustc-env=CLIF_RULES_SOURCE={:016x}", digest.finish());
    }

    let (rules, out) = (top.join("rules"), PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?));
    println!("cargo::rerun-if-changed={}", rules.display());
    Ok(fs::write(out.join("shipped.rs"), clif_rules_compiler::generate::rust_for(&rules)?)?)
}

fn add_files(path: &Path, digest: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        return fs::read(path).map(|bytes| bytes.hash(digest));
    }
    let mut paths = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    paths.iter().try_for_each(|path| add_files(path, digest))
}
