//! Comments that tell the filetest runner something, such as `; fires: forward_load`.

use cranelift_codegen::ir::SourceLoc;

use super::data::Data;
use crate::{Preset, Volatile};

/// What a directive is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    /// Which rules run, and what they may assume. These stand in the header.
    Selection,
    /// Which rules must fire, and which must not.
    Firing,
    /// The optimized text, in the language of the filecheck crate.
    Text,
    /// A call to make.
    Run,
}

/// A comment of the form `; keyword: text`.
#[derive(Clone, Debug)]
pub(super) struct Directive {
    pub line: usize,
    pub topic: Topic,
    pub keyword: String,
    pub text: String,
}

impl Directive {
    /// Reads `comment`, unless it is prose.
    pub fn parse(line: usize, comment: &str) -> Option<Directive> {
        let comment = comment.trim().strip_prefix(';')?.trim_start_matches(';').trim_start();
        let (keyword, text) =
            if matches!(comment, "run" | "print") { (comment, "") } else { comment.split_once(':')? };
        let topic = match keyword.trim_end() {
            "preset" | "enable" | "disable" | "rules" | "inline" => Topic::Selection,
            // Anything else after this word is prose, as it was before it became a directive.
            "volatile" if volatile_named(text.trim()).is_ok() => Topic::Selection,
            "data" if Data::is_stated_by(text) => Topic::Selection,
            "fires" | "never" => Topic::Firing,
            "check" | "sameln" | "nextln" | "unordered" | "not" | "regex" => Topic::Text,
            "run" | "print" => Topic::Run,
            _ => return None,
        };
        Some(Directive { line, topic, keyword: keyword.trim_end().into(), text: text.trim().into() })
    }

    /// The rule names that the directive lists.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.text.split(|letter: char| letter == ',' || letter.is_whitespace()).filter(|name| !name.is_empty())
    }
}

impl std::fmt::Display for Directive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.text.as_str() {
            "" => write!(f, "; {}", self.keyword),
            text => write!(f, "; {}: {text}", self.keyword),
        }
    }
}

/// The preset that filetests and the command line call `name`.
pub fn preset_named(name: &str) -> Result<Preset, String> {
    match name {
        "none" => Ok(Preset::None),
        "fast" => Ok(Preset::Fast),
        "full" => Ok(Preset::Full),
        _ => Err(format!("there is no preset `{name}`; choose none, fast or full")),
    }
}

/// The accesses that filetests and the command line call `name`.
pub fn volatile_named(name: &str) -> Result<Volatile, String> {
    let region = || name.strip_prefix("region=")?.parse().ok().map(Volatile::Region);
    let location = || u32::from_str_radix(name.strip_prefix('@')?, 16).ok().map(SourceLoc::new).map(Volatile::At);
    let named = (name == "shared").then_some(Volatile::Shared).or_else(region).or_else(location);
    named.ok_or_else(|| format!("`{name}` names no accesses; write shared, region=ID or a source location like @1f"))
}
