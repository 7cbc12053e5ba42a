//! The rule compiler of clif-rules: rule text to checked rules, to plans, and to Rust.
//!
//! It runs twice: in the build script, on the shipped rules, and in a host, on the rules that are added. So it does
//! not depend on Cranelift, which a host would otherwise build twice. What it must know of CLIF is in [`ir`].
//!
//! Only clif-rules may depend on this crate, and only on the very same version.

pub mod builtins;
pub mod check;
pub mod checked;
pub mod ctl;
pub mod generate;
pub mod ir;
pub mod phases;
pub mod plan;
pub mod promises;
mod sets;
pub mod syntax;

#[doc(hidden)]
pub use bitvec;
