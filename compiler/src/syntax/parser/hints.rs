//! Guesses what an author meant where the parser cannot go on.

use crate::ir::Opcode;
use crate::syntax::lexer::{Class, KEYWORDS, Token};
use crate::syntax::{Fault, nearest};

/// The fault for finding the token `at` in place of `what`.
pub(super) fn unexpected(tokens: &[Token<'_>], at: usize, what: &str) -> Fault {
    let Token { text, span, class, .. } = tokens[at.min(tokens.len() - 1)];
    let fault = span.fault(match class {
        Class::End => format!("expected {what}, but the text ends here"),
        Class::Keyword => format!("expected {what}, found the reserved word `{text}`"),
        _ => format!("expected {what}, found `{text}`"),
    });
    let before = |count| at.checked_sub(count).map_or("", |earlier| tokens[earlier].text);
    let is_statement = Opcode::named(before(1)).is_some() && class != Class::Keyword || text == "=";
    match (class, text) {
        (_, "U" | "W") => fault.help("`U` and `W` are temporal operators; give the variable another name"),
        (_, "if" | "with") if what.contains("`rule`") => {
            fault.help("a case has at most one `if`, `with witness` and `filtered through`, in that order")
        }
        _ if is_statement && before(2) == "(" && nearest(before(3), ["stmt"]).is_some() => {
            fault.help(format!("did you mean `stmt`, and not `{}`?", before(3)))
        }
        _ if is_statement && what != "`=>`" => {
            fault.help("in a formula, write `stmt(...)` around a statement, and `==` to compare")
        }
        (Class::Variable, _) if before(1) == "past" => {
            fault.help("the operators are `AX`, `AF`, `AG`, `EX`, `EF`, `EG`, `A(... U ...)` and `E(... U ...)`")
        }
        (Class::Word, _) => fault.suggest(text, KEYWORDS.iter().copied()),
        _ => fault,
    }
}
