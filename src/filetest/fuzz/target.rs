//! The targets and settings that programs are generated for, each as the lines that ask for it in a filetest.

use anyhow::Result;
use cranelift_codegen::isa::OwnedTargetIsa;

use super::emit::TABLE;
use crate::Optimizer;
use crate::filetest::ClifFile;
use crate::filetest::data::Data;

/// Tail calls need it.
const FRAME_POINTERS: &str = "set preserve_frame_pointers\n";
const BACK_ENDS: [&str; 7] =
    ["x86_64", "pulley64", "aarch64", "s390x", "riscv64 has_v", "pulley64", "x86_64 x86-64-v3"];

pub(in crate::filetest) struct Target {
    pub header: String,
    pub isa: OwnedTargetIsa,
}

impl Target {
    fn parse(header: String) -> Result<Target> {
        Ok(Target { isa: ClifFile::parse("<target>", &header)?.isa(), header })
    }

    /// This host, with or without leave to move code out of loops.
    pub fn host(may_hoist: bool) -> Result<Target> {
        let licm = if may_hoist { "" } else { "set enable_licm=false\n" };
        Target::parse(format!("test run\n{FRAME_POINTERS}{licm}; data: {TABLE}\n"))
    }

    /// Every back end, to compile for. Pulley comes twice, since it lacks the most.
    pub fn back_ends() -> Result<Vec<Target>> {
        BACK_ENDS.iter().map(|name| Target::parse(format!("test compile\n{FRAME_POINTERS}target {name}\n"))).collect()
    }
}

/// The read-only data of every program.
pub(in crate::filetest) fn table() -> Data {
    Data::parse(TABLE).expect("the text is fixed")
}

pub(crate) fn knowing_the_table(optimizer: &Optimizer) -> Optimizer {
    let table = table();
    optimizer.with_data(table.name.clone(), table.contents())
}
