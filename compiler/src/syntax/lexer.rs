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
    /// The bits of an `f64`.
    Float(u64),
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
        } else if let Some(len) = float_length(rest) {
            let bits = float_value(&rest[..len]).map(f64::to_bits);
            (Class::Float(bits.ok_or_else(|| span(at, at + len).fault("this is not a finite `f64`"))?), len)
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

/// The length of the float that `text` starts with. It has a point between digits, as in `1.5e-3` or `0x1.8p3`.
fn float_length(text: &str) -> Option<usize> {
    let (bytes, is_hex) = (text.as_bytes(), text.starts_with("0x"));
    let word_end = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    let point = bytes[0].is_ascii_digit().then(|| word_end(0))?;
    let end = matches!(bytes[point..], [b'.', digit, ..] if digit.is_ascii_hexdigit()).then(|| word_end(point + 1))?;
    let has_sign = matches!(bytes[end..], [b'+' | b'-', ..]) && bytes[end - 1] == if is_hex { b'p' } else { b'e' };
    Some(if has_sign { word_end(end + 1) } else { end })
}

/// A decimal is rounded to the nearest. A hexadecimal must be exact, as in CLIF.
fn float_value(text: &str) -> Option<f64> {
    let Some(hex) = text.strip_prefix("0x") else { return text.parse().ok().filter(|value: &f64| value.is_finite()) };
    let (digits, exponent) = hex.split_once('p').unwrap_or((hex, "0"));
    let (whole, fraction) = digits.split_once('.')?;
    let significand =
        u64::from_str_radix(&[whole, fraction].concat(), 16).ok().filter(|bits| *bits as f64 as u64 == *bits)?;
    let exponent = i32::from(exponent.parse::<i16>().ok()?) - 4 * i32::from(u8::try_from(fraction.len()).ok()?);
    // One bit at a time, so that nothing is lost unless the result itself cannot be had.
    let scale =
        |value: f64, by: i32| (0..by.abs()).fold(value, |value, _| if by < 0 { value / 2.0 } else { value * 2.0 });
    let value = scale(significand as f64, exponent);
    (scale(value, -exponent) == significand as f64).then_some(value)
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
