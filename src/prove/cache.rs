//! Remembers which rule files have been proved: one small file for each, named by a digest of its text.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use sha2::{Digest, Sha256};

/// The version of the format.
const FORMAT: &str = "clif-rules proof 1";
/// A digest of the source of the prover and of all that it rests on, from the build script.
const PROVER: &str = env!("CLIF_RULES_SOURCE");

pub(super) struct Entry {
    path: PathBuf,
    contents: String,
}

impl Entry {
    pub fn new(folder: &Path, rules: &str) -> Entry {
        let parts = [FORMAT, env!("CARGO_PKG_VERSION"), PROVER, rules];
        let digest = parts.iter().fold(Sha256::new(), |all, part| all.chain_update(Sha256::digest(part))).finalize();
        let name: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        Entry { path: folder.join(&name), contents: format!("{FORMAT}\n{name}\n") }
    }

    pub fn exists(&self) -> bool {
        fs::read_to_string(&self.path).is_ok_and(|found| found == self.contents)
    }

    /// Writes the entry whole, or not at all.
    pub fn write(&self) -> io::Result<()> {
        let folder = self.path.parent().expect("the path was joined to a folder");
        fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(self.contents.as_bytes())?;
        file.persist(&self.path)?;
        Ok(())
    }
}
