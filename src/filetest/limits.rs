//! Limits on input, checked before cranelift-reader sees it.
//!
//! The reader keeps entities in tables indexed by their number, so `v4000000000` costs four billion entries.

use rustc_hash::FxHashMap;

pub(super) const MOST_FILE_BYTES: u64 = 256 << 20;

const HIGHEST_VALUE: u64 = 8_000_000;
const HIGHEST_OTHER_ENTITY: u64 = 1_000_000;

/// The reader's own limit.
const MOST_BLOCKS: u64 = 100_000;

const TABLES: [&str; 8] = ["v", "block", "ss", "dss", "dt", "gv", "sig", "fn"];

/// Finds the first entity whose number is too high, and gives its line and the cause.
pub(super) fn check_entity_numbers(text: &str) -> Result<(), (usize, String)> {
    // Densely numbered entities pay for their entries with the bytes that spell them.
    let mut allowance = 2 * HIGHEST_VALUE + text.len() as u64;
    let mut table_sizes = [0; TABLES.len()];
    for (line, word) in words(text) {
        if word == "function" {
            table_sizes.fill(0);
        }
        let prefix = word.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let Some(table) = TABLES.iter().position(|table| *table == prefix && prefix != word) else { continue };
        let highest = if prefix == "v" { HIGHEST_VALUE } else { HIGHEST_OTHER_ENTITY };
        let Some(number) = word[prefix.len()..].parse().ok().filter(|number: &u64| *number <= highest) else {
            return Err((line, format!("`{word:.40}` is past the limit of `{prefix}{highest}`")));
        };
        let growth = number.saturating_sub(table_sizes[table]);
        table_sizes[table] += growth;
        allowance = allowance.checked_sub(growth * (HIGHEST_VALUE / highest)).ok_or_else(|| {
            (line, format!("at `{word}`, the file is past the limit on skipped entity numbers; number them densely"))
        })?;
    }
    Ok(())
}

/// Numbers the values and blocks of each function densely, if `text` could not be read otherwise. Optimizing adds
/// numbers above the highest, and leaves gaps below.
pub(super) fn within_limits(text: String) -> String {
    let number = |word: &str, prefix: &str| word.strip_prefix(prefix)?.parse::<u64>().ok();
    if check_entity_numbers(&text).is_ok() && words(&text).all(|(_, word)| number(word, "block") < Some(MOST_BLOCKS)) {
        return text;
    }
    // These comments show the constants among the operands, by their old names.
    let lines = text.lines().map(|line| line.rsplit_once("  ; v").map_or(line, |(code, _)| code));
    let text: String = lines.flat_map(|line| [line, "\n"]).collect();
    let (mut dense, mut copied, mut tables) =
        (String::new(), 0, [("v", FxHashMap::default()), ("block", FxHashMap::default())]);
    for (_, word) in words(&text) {
        for (prefix, table) in &mut tables {
            if word == "function" {
                table.clear();
            }
            let Some(old) = number(word, prefix) else { continue };
            let (start, next) = (word.as_ptr().addr() - text.as_ptr().addr(), table.len());
            dense += &format!("{}{prefix}{}", &text[copied..start], table.entry(old).or_insert(next));
            copied = start + word.len();
        }
    }
    dense + &text[copied..]
}

/// The words outside comments and strings, with their lines. A `%name` keeps its sign.
fn words(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let (mut rest, mut line) = (text, 1);
    std::iter::from_fn(move || {
        loop {
            let first = rest.chars().next()?;
            let tail = &rest[first.len_utf8()..];
            let starts_word = is_word(first) || first == '%';
            let tail_length = match first {
                ';' => tail.find('\n'),
                '"' => tail.find(['"', '\n']).map(|end| end + 1),
                // The reader ends these at the first letter that is no hex digit, and starts a new word there.
                '@' | '#' => tail.find(|letter: char| !letter.is_ascii_hexdigit()),
                _ if starts_word => tail.find(|letter| !is_word(letter)),
                _ => Some(0),
            };
            let token;
            (token, rest) = rest.split_at(first.len_utf8() + tail_length.unwrap_or(tail.len()));
            if starts_word {
                return Some((line, token));
            }
            line += token.bytes().filter(|byte| *byte == b'\n').count();
        }
    })
}
