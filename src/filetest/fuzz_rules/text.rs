//! Rule text as tokens and brackets, which is all that mutation knows of the grammar. The checker rejects its nonsense.

use std::ops::Range;

const OPERATOR_LETTERS: &str = "<>=!|:";
const CONNECTIVES: [&str; 5] = ["and", "or", "implies", "U", "W"];

/// A word, number or symbol, with its place and the number of brackets around it.
#[derive(Clone)]
pub(super) struct Token<'a> {
    pub text: &'a str,
    pub range: Range<usize>,
    pub depth: usize,
}

impl Token<'_> {
    pub fn is_number(&self) -> bool {
        self.text.trim_start_matches('-').starts_with(|letter: char| letter.is_ascii_digit())
    }
}

fn is_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// `text` on one line, without its comments.
pub(super) fn flatten(text: &str) -> String {
    let code = text.lines().flat_map(|line| line.split(';').next().unwrap_or_default().split_whitespace());
    code.collect::<Vec<_>>().join(" ")
}

pub(super) fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut start, mut depth) = (Vec::new(), 0, 0usize);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start + first.len_utf8()..];
        let run = |belongs: fn(char) -> bool| rest.find(|letter| !belongs(letter)).unwrap_or(rest.len());
        let more = match first {
            '-' if rest.starts_with(|letter: char| letter.is_ascii_digit()) => run(is_word),
            '<' | '>' if !rest.starts_with(first) => run(|letter| letter == '=') + 1,
            _ if OPERATOR_LETTERS.contains(first) => run(|letter| OPERATOR_LETTERS.contains(letter)),
            _ if is_word(first) => run(is_word),
            _ => 0,
        };
        let end = text.ceil_char_boundary(start + first.len_utf8() + more);
        let token = &text[start..end];
        depth = depth.saturating_sub(usize::from(matches!(token, ")" | "end")));
        if !first.is_whitespace() {
            tokens.push(Token { text: token, range: start..end, depth });
        }
        depth += usize::from(matches!(token, "(" | "case"));
        start = end;
    }
    tokens
}

pub(super) fn mentions(text: &str, word: &str) -> bool {
    text.contains(word) && tokens(text).iter().any(|token| token.text == word)
}

/// Cuts `text` at each of `keywords` outside brackets. Each piece comes with the keyword before it, the first with none.
pub(super) fn sections<'a>(text: &'a str, keywords: &[&str]) -> Vec<(&'a str, &'a str)> {
    let (mut sections, mut keyword, mut start) = (Vec::new(), "", 0);
    for token in tokens(text).iter().filter(|token| token.depth == 0 && keywords.contains(&token.text)) {
        sections.push((keyword, text[start..token.range.start].trim()));
        (keyword, start) = (token.text, token.range.end);
    }
    sections.push((keyword, text[start..].trim()));
    sections
}

/// The places of the subformulas that connectives join, at any depth, and of the whole.
pub(super) fn subformulas(formula: &str) -> Vec<Range<usize>> {
    let tokens = tokens(formula);
    let mut places = Vec::from_iter((!tokens.is_empty()).then_some(0..formula.len()));
    for (at, connective) in tokens.iter().enumerate().filter(|(_, token)| CONNECTIVES.contains(&token.text)) {
        let belongs = |token: &&Token| {
            token.depth > connective.depth
                || token.depth == connective.depth && !CONNECTIVES.contains(&token.text) && token.text != "saving"
        };
        let first = tokens[..at].iter().rev().take_while(belongs).last();
        let last = tokens[at + 1..].iter().take_while(belongs).last();
        places.extend(first.map(|first| first.range.start..tokens[at - 1].range.end));
        places.extend(last.map(|last| tokens[at + 1].range.start..last.range.end));
    }
    places.dedup();
    places
}

/// `text` with each token for which `replacement` has one replaced.
pub(super) fn substitute(text: &str, mut replacement: impl FnMut(&Token) -> Option<String>) -> String {
    let (mut result, mut copied) = (String::new(), 0);
    for token in tokens(text) {
        if let Some(new) = replacement(&token) {
            result.extend([&text[copied..token.range.start], &new]);
            copied = token.range.end;
        }
    }
    result + &text[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subformulas_are_found_inside_brackets() {
        let formula = "K <=u -1 and AX A(not def(X) W covers(M, L))";
        let found: Vec<_> = subformulas(formula).into_iter().map(|place| &formula[place]).collect();
        assert_eq!(found, [formula, "K <=u -1", "AX A(not def(X) W covers(M, L))", "not def(X)", "covers(M, L)"]);
        assert_eq!(
            tokens("K <=u -1<<J").iter().map(|token| token.text).collect::<Vec<_>>(),
            ["K", "<=u", "-1", "<<", "J"]
        );
    }
}
