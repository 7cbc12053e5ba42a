//! Rule text to a syntax tree with spans. Nothing here knows what a name means.

pub(crate) mod ast;
mod error;
mod lexer;
mod parser;

pub use error::RuleError;
pub use error::{Fault, Source, Span, nearest};
pub(crate) use parser::{MAX_NESTING, parse, parse_formula};
