//! Checked rules to plans that the engine can run.

mod candidates;
mod cases;
mod conjuncts;
pub mod goal;
mod order;
mod probe;
pub mod scope;
mod temporal;
mod wakes;

pub use cases::{plan, plan_query};
pub use probe::Prober;
