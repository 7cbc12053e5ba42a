//! Compiles the shipped rules to Rust, for `src/search/compiled.rs` to include.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=rules");
    let folder = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    Ok(fs::write(folder.join("shipped.rs"), clif_rules_compiler::generate::rust_for(Path::new("rules"))?)?)
}
