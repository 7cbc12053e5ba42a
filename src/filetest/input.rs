//! Reads files however an editor saved them, and writes files whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::limits::MOST_FILE_BYTES;
use crate::Rules;

/// The name of `path` in messages.
pub(crate) fn display_name(path: &Path) -> String {
    if path == Path::new("-") { "<stdin>".into() } else { path.display().to_string() }
}

/// Reads `path`, or standard input for `-`, as text whose lines end in `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let name = display_name(path);
    let bytes = read_bytes(path).with_context(|| format!("cannot read {name}"))?;
    let text = decode(&bytes);
    ensure!(!text.contains('\0'), "{name}: this is a binary file, not text");
    // Most likely, whatever was meant to write it has failed.
    ensure!(!text.trim().is_empty(), "{name}: the file is empty");
    Ok(text)
}

/// Reads and checks the rule file at `path`.
pub fn read_rules(path: &Path) -> Result<Rules> {
    Ok(Rules::parse(&display_name(path), &read_text(path)?)?)
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let check_size = |size: u64| {
        ensure!(size <= MOST_FILE_BYTES, "it is larger than the limit of {} MiB", MOST_FILE_BYTES >> 20);
        Ok(())
    };
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        check_size(file.metadata()?.len())?;
        Box::new(file)
    };
    // A pipe has no size to ask for, and may never end.
    let mut bytes = Vec::new();
    check_size(source.take(MOST_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64)?;
    Ok(bytes)
}

/// Both languages are ASCII outside comments, so there is no code page to guess: other bytes become U+FFFD.
fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] => decode_utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => decode_utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Joining files leaves byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    text.trim_end_matches('\x1a').replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n")
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}

fn decode_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let letter = |chunk: &[u8; 4]| char::from_u32(unit(*chunk)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(letter).collect()
}

/// The files among `paths` and the `.clif` files below its folders, in a fixed order.
pub fn clif_files(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let known = files.len();
        if path.is_dir() {
            collect_clif_files(path, &mut files).with_context(|| format!("cannot list {}", path.display()))?;
            ensure!(files.len() > known, "there is no .clif file in {}", path.display());
            files[known..].sort();
        } else {
            files.push(path.clone());
        }
    }
    Ok(files)
}

fn collect_clif_files(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let path = entry.path();
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        }
        // `file_type` does not follow links, so a link to a parent folder is no cycle.
        if entry.file_type()?.is_dir() {
            collect_clif_files(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("clif")) {
            files.push(path);
        }
    }
    Ok(())
}

/// Writes `text` to `path`, which keeps its old contents if anything goes wrong.
pub fn write_whole(path: &Path, text: &str) -> Result<()> {
    replace_file(path, text).with_context(|| format!("cannot write {}", path.display()))
}

fn replace_file(path: &Path, text: &str) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    // Renaming over a device or a pipe would replace it.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return fs::write(path, text);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut draft = tempfile::Builder::new().make_in(folder, |draft| File::create_new(draft))?;
    draft.write_all(text.as_bytes())?;
    if let Some(metadata) = existing {
        draft.as_file().set_permissions(metadata.permissions())?;
    }
    draft.persist(&path)?;
    Ok(())
}
