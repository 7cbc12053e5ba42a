//! What the compiler knows of CLIF: the words that rules can spell, and the classes of statements.
//!
//! Nothing here holds one of Cranelift's numbers, so plans suit every release. The engine translates, and its tests
//! compare these tables with the release that it is built on.

pub mod changes;
pub mod effects;
mod literal;
pub mod needs;
mod opcode;

pub use literal::{CONDITIONS, FLOAT_CONDITIONS, Kind, Literal, Name, Onward, TRAPS, TYPES, Trap};
pub use opcode::{Format, Opcode, Shape};
