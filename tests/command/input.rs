//! Files as people save them, and mistakes as people make them.

use super::{DOUBLE, Folder, SLOT};

fn as_saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let (windows, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    vec![
        ("CRLF", windows.clone().into()),
        ("CR", text.replace('\n', "\r").into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", format!("\u{feff}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16BE", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("UTF-16 without a mark", text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("tabs", text.replace("    ", "\t").into()),
        ("no final newline", text.trim_end().into()),
        ("accents", format!("{text}; caf\u{e9} \u{2192} \u{65e5}\n").into()),
        ("Latin-1", [text.as_bytes(), b"; caf\xe9\n"].concat()),
        ("Shift JIS", [text.as_bytes(), b"; \x95\x5c\x8e\xa6\n"].concat()),
    ]
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let folder = Folder::with(&[("in.clif", SLOT), ("in.rules", DOUBLE)]);
    let optimize = || folder.run("opt in.clif --rules in.rules --allow-unproved").succeeds();
    let expected = optimize();
    for ((form, clif), (_, rules)) in as_saved(SLOT).into_iter().zip(as_saved(DOUBLE)) {
        folder.write("in.clif", clif);
        folder.write("in.rules", rules);
        assert_eq!(optimize(), expected, "{form}");
    }
}

#[test]
fn errors_name_the_file_the_line_and_the_cause() {
    for (right, wrong, error) in [
        ("iadd v2, v2", "iadd v2 v2", "in.clif:10: expected ','"),
        ("iadd v2, v2", "iadd v2, v9", "in.clif:10: undefined operand value v9"),
        ("iadd v2, v2", "iadd v2, v1", "in.clif:10: arg 1 (v1) has type i64, expected i32"),
        (
            "iadd v2, v2",
            "iadd_imm v2, 1",
            "in.clif:10: `iadd_imm` is an opcode of older Cranelift; in 0.135, write `iconst` and `iadd`",
        ),
        ("load.i32 notrap v1", "stack_load.i32 ss0", "write `stack_addr` and `load`"),
        ("iadd", "iplus", "in.clif:10: unknown opcode `iplus`"),
        ("ss0 = explicit_slot 4", "gv0 = dyn_scale_target_const.i32", "in.clif:5: Cranelift's reader gave up here"),
        ("explicit_slot 4", "explicit_slot 4\nfn0 = userextname7()", "in.clif:4: `userextname7` stands for no name"),
        ("test run", "target sparc64", "in.clif:2: unsupported target 'sparc64'"),
        ("test run", "test\0\0run", "in.clif: this is a binary file"),
    ] {
        Folder::with(&[("in.clif", &SLOT.replace(right, wrong))]).run("opt in.clif").fails_with(error);
    }
    Folder::with(&[]).run("opt - < /dev/null").fails_with("<stdin>: the file is empty");
    Folder::with(&[]).run("opt absent.clif").fails_with("cannot read absent.clif");
}
