//! Rule text to tokens. Variables start with a capital, everything else does not, and `;` starts a comment.

use super::{Fault, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Word,
    Keyword,
    Variable,
    Number(u64),
    /// `%name`
    Callee,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub class: Class,
    pub text: &'a str,
    pub span: Span,
    pub starts_line: bool,
    pub after_space: bool,
}

macro_rules! keywords {
    ($($word:literal)*) => {
        pub(super) const KEYWORDS: &[&str] = &[$($word),*];

        fn is_keyword(text: &str) -> bool {
            matches!(text, $($word)|*)
        }
    };
}

keywords! {
    "rule" "label" "analysis" "fact" "also" "if" "then" "followed" "preceded" "strictly" "by" "until" "with" "witness"
    "filtered" "through" "defines" "means" "saving" "and" "or" "not" "implies" "is" "in" "exists" "forall" "past"
    "case" "when" "else" "end" "U" "W" "AX" "AF" "AG" "EX" "EF" "EG"
}

/// Longer symbols come before their prefixes.
const SYMBOLS: &[&str] = &[
    "(", ")", ",", "=>", "==", "=", "...", ".", "<=u", "<=s", ">=u", ">=s", "<<", ">>", "<u", "<s", ">u", ">s", "!=",
    ":=", ":", "|=", "+", "-", "*", "&", "|", "^", "@",
];

pub(super) fn tokenize(text: &str, in_prelude: bool) -> Result<Vec<Token<'_>>, Fault> {
    let bytes = text.as_bytes();
    let span = |start: usize, end: usize| Span { start: start as u32, end: end as u32, in_prelude };
    let mut tokens = Vec::with_capacity(text.len() / 6);
    let (mut at, mut starts_line, mut after_space) = (0, true, true);
    while let Some(&first) = bytes.get(at) {
        let rest = &text[at..];
        let (class, len) = if first == b';' {
            at += rest.find(['\n', '\r']).unwrap_or(rest.len());
            continue;
        } else if first.is_ascii_whitespace() {
            starts_line |= matches!(first, b'\n' | b'\r');
            (at, after_space) = (at + 1, true);
            continue;
        } else if first.is_ascii_alphanumeric() || first == b'_' {
            let len = rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
            let class = classify(&rest[..len]);
            (class.ok_or_else(|| span(at, at + len).fault("this is not a number of at most 64 bits"))?, len)
        } else if first == b'%' && rest[1..].starts_with(is_in_name) {
            (Class::Callee, 1 + rest[1..].find(|letter| !is_in_name(letter)).unwrap_or(rest.len() - 1))
        } else if let Some(symbol) = SYMBOLS.iter().find(|s| s.as_bytes()[0] == first && rest.starts_with(**s)) {
            (Class::Symbol, symbol.len())
        } else {
            let odd = rest.chars().next().unwrap_or_default();
            if odd == '\u{feff}' || odd.is_whitespace() {
                (at, after_space) = (at + odd.len_utf8(), true);
                continue;
            }
            return Err(unexpected(odd, span(at, at + odd.len_utf8())));
        };
        tokens.push(Token { class, text: &rest[..len], span: span(at, at + len), starts_line, after_space });
        (at, starts_line, after_space) = (at + len, false, false);
    }
    let end = tokens.last().map_or(0, |last| last.span.end as usize);
    tokens.push(Token { class: Class::End, text: "", span: span(end, end), starts_line: true, after_space: true });
    Ok(tokens)
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

fn classify(word: &str) -> Option<Class> {
    Some(match word.as_bytes()[0] {
        b'0'..=b'9' => {
            let digits = word.replace('_', "");
            let number = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16));
            Class::Number(number.ok()?)
        }
        _ if is_keyword(word) => Class::Keyword,
        b'A'..=b'Z' | b'_' => Class::Variable,
        _ => Class::Word,
    })
}

fn unexpected(odd: char, span: Span) -> Fault {
    let fault = span.fault(format!("unexpected character {odd:?}"));
    match odd {
        '<' | '>' => fault.help("a comparison says whether it is signed: `<s`, `<u`, `>=s`, `>=u` and so on"),
        '#' | '/' => fault.help("comments start with `;`, as in CLIF"),
        '!' => fault.help("negation is written `not`"),
        _ => fault,
    }
}
