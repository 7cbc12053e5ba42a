//! Any text is either a rule file or a mistake with a line, and never a panic.
#![no_main]

use clif_rules::{Query, Rules};

libfuzzer_sys::fuzz_target!(|text: &str| {
    for error in [Rules::parse("fuzz.rules", text).err(), Query::parse(text).err()].into_iter().flatten() {
        assert!(error.line() >= 1 && !error.message().is_empty());
    }
});
