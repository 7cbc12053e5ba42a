//! A plug-in optimizer for Cranelift, built from proved temporal-logic rewrite rules.
//!
//! It does what Cranelift's own mid-end leaves undone: stack slots become SSA values, loads are forwarded and hoisted,
//! dead stores and implied checks go, jumps are threaded and loops rotated.
//!
//! # Example
//!
//! Build an [`Optimizer`] once, and call it on each function before `Context::compile`. Threads can share it, and each
//! keeps a [`Workspace`]. Here both paths store what the last block loads, so the load becomes a block parameter.
//!
//! ```
//! # #[cfg(feature = "filetest")]
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use clif_rules::{Optimizer, Preset, Workspace};
//! use cranelift_codegen::{Context, settings};
//!
//! let text = "
//!     function %pick(i64, i32, i32) -> i32 {
//!     block0(v0: i64, v1: i32, v2: i32):
//!         brif v1, block1, block2
//!     block1:
//!         store v1, v0
//!         jump block3
//!     block2:
//!         store v2, v0
//!         jump block3
//!     block3:
//!         v3 = load.i32 v0
//!         return v3
//!     }";
//! let mut context = Context::for_function(cranelift_reader::parse_functions(text)?.remove(0));
//! let isa = cranelift_native::builder()?.finish(settings::Flags::new(settings::builder()))?;
//!
//! let optimizer = Optimizer::new(Preset::Full);
//! let mut workspace = Workspace::default();
//! let report = optimizer.optimize_context(&mut context, &*isa, &mut workspace);
//! assert_eq!(report.count("forward_load"), 1);
//! assert!(!context.func.to_string().contains("load"));
//!
//! context.compile(&*isa, &mut Default::default()).map_err(|error| error.inner)?;
//! # Ok(())
//! # }
//! # #[cfg(not(feature = "filetest"))]
//! # fn main() {}
//! ```
//!
//! # Where to look
//!
//! | To | Use |
//! |---|---|
//! | Choose the shipped rules | [`Preset`], [`Builder`] |
//! | Add rules of your own | [`Rules`], [`Builder::proved_rules`], [`Builder::unproved_rules`] |
//! | Keep volatile accesses | [`Builder::volatile`] |
//! | Inline, and optimize across calls | [`Optimizer::optimize_module`], [`Summary`] |
//! | See what fired, and what a limit cut short | [`Report`] |
//!
//! The manual, with the rule language, is in the `docs` folder of the source.
//!
//! # Features
//!
//! With `default-features = false` the crate is the optimizer alone, with no JIT, solver or command line.
//!
//! | Feature | Adds |
//! |---|---|
//! | `module` | `OptimizingModule`, which wraps any `cranelift_module::Module` and optimizes each function on its way in |
//! | `prove` | The prover, which runs z3 or cvc5 |
//! | `filetest` | Filetests, the JIT comparison and the fuzzers |
//! | `cli` | All of those, and the `clif-rules` command. This is the default |
//!
//! # Cranelift releases
//!
//! The package `clif-rules` is for Cranelift 0.135. For 0.136 to 0.138, the `releases` folder of the source has packages
//! with the same library, such as `clif-rules-cranelift-0-138`.

#[cfg(feature = "filetest")]
pub mod filetest;
mod logic;
mod model;
mod pass;
mod plan;
#[cfg(feature = "prove")]
pub mod prove;
mod rewrite;
mod search;

use clif_rules_compiler::syntax;

pub use pass::ModuleOptions;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use pass::explain;
pub use pass::{
    Answer, BuildError, Builder, Callee, Candidate, Limit, Optimizer, Preset, ProvedRules, Query, ReadOnlyData, Report,
    RuleInfo, Rules, Stop, StopReason, Summary, Volatile, Workspace,
};
#[cfg(feature = "module")]
pub use pass::{Keep, OptimizingModule};
pub use syntax::RuleError;

#[cfg(all(doctest, feature = "filetest", feature = "jit"))]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingPage;

#[cfg(all(doctest, feature = "filetest", feature = "jit"))]
#[doc = include_str!("../docs/inlining.md")]
struct InliningPage;
