//! The `clif-rules` command, run as a user would run it.
#![cfg(feature = "cli")]

mod explain;
mod fuzzing;
mod input;
mod limits;
mod prove;
mod subcommands;

use std::fs;
use std::process::{Command, Output};

use tempfile::TempDir;

const SLOT: &str = "; Stores a value and loads it back.
test run

function %slot(i32) -> i32 {
    ss0 = explicit_slot 4
block0(v0: i32):
    v1 = stack_addr.i64 ss0
    store notrap v0, v1
    v2 = load.i32 notrap v1
    v3 = iadd v2, v2
    return v3
}
; run: %slot(4) == 8
";

const DOUBLE: &str = "; Doubles by shifting.\nrule double\n    X = iadd A, A => X = ishl A, 1\n";

/// A scratch folder to run the command in.
struct Folder(TempDir);

struct Run {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Runs a shell script in which `$clif` is the command.
    fn shell(&self, script: &str) -> Run {
        let command = format!("{} {}", emulator(), env!("CARGO_BIN_EXE_clif-rules"));
        let Output { status, stdout, stderr } = Command::new("sh")
            .args(["-c", script])
            .env("clif", command)
            .env("CLIF_RULES_CACHE", ".proofs")
            .current_dir(&self.0)
            .output()
            .unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Run { status: status.code(), stdout, stderr }
    }

    fn run(&self, arguments: &str) -> Run {
        self.shell(&format!("$clif {arguments}"))
    }
}

/// What cargo runs this test with, when it is cross-compiled.
fn emulator() -> String {
    let variable = format!("CARGO_TARGET_{}_UNKNOWN_LINUX_GNU_RUNNER", std::env::consts::ARCH.to_uppercase());
    std::env::var(variable).unwrap_or_default()
}

impl Run {
    #[track_caller]
    fn succeeds(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    fn fails_with(self, cause: &str) {
        assert!(self.status == Some(1) && self.stderr.contains(cause), "{:?}: {:.2000}", self.status, self.stderr);
    }
}
