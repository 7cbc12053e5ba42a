//! The valid instructions that one of Cranelift's back ends cannot compile. No rewrite emits them.

use cranelift_codegen::ir::{Endianness, Opcode, Type, types};
use cranelift_codegen::isa::TargetIsa;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Backend {
    Pulley {
        big_endian: bool,
    },
    /// RISC-V without its vector extension.
    Scalar,
    #[default]
    Other,
}

impl Backend {
    pub fn of(isa: &dyn TargetIsa) -> Backend {
        match isa.name() {
            name if name.starts_with("pulley") => Backend::Pulley { big_endian: isa.endianness() == Endianness::Big },
            "riscv64" if !isa.isa_flags().iter().any(|flag| flag.name == "has_v" && flag.as_bool() == Some(true)) => {
                Backend::Scalar
            }
            _ => Backend::Other,
        }
    }

    /// Whether a `call` of a callee goes where a call of its address does. On Pulley a far one goes to the host.
    pub fn calls_directly(self, colocated: bool) -> bool {
        colocated || !matches!(self, Backend::Pulley { .. })
    }

    /// Whether it has a lowering for `opcode` from `operands` to the controlling type.
    pub fn lowers(self, opcode: Opcode, control: Type, operands: &[Type]) -> bool {
        let has = |ty: Type| control == ty || operands.contains(&ty);
        match self {
            Backend::Pulley { big_endian } => {
                let moves_vector = matches!(opcode, Opcode::Load | Opcode::Store) && control.is_vector();
                !(opcode == Opcode::Bitcast && has(types::I128) || big_endian && moves_vector)
            }
            Backend::Scalar => !control.is_vector(),
            Backend::Other => true,
        }
    }
}
