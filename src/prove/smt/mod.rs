//! SMT-LIB terms, their text, and the solver that reads it. Nothing here knows about rules.

mod fields;
mod numbers;
mod polynomial;
mod propagate;
mod script;
mod session;
mod term;

pub(super) use propagate::{cases, propagate};
pub(super) use script::{Script, View};
pub use session::Solver;
pub(super) use session::{Answer, Session, Trouble};
pub(super) use term::{Expr, Sort, all, any, sweep};
