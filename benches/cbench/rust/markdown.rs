mod sample;

use pulldown_cmark::{Options, Parser, html};
use sample::{Random, print_checksum};

fn document(random: &mut Random) -> String {
    let mut text = String::new();
    while text.len() < 300_000 {
        let (a, b, c) = (random.word(), random.word(), random.text(60));
        text += &match random.below(7) {
            0 => format!("## {a} {b}\n\n"),
            1 => format!("- {a} *{b}*\n- `{b}`\n  1. {a} & {b}\n\n"),
            2 => format!("> {a} **{b}** {c}\n\n"),
            3 => format!("```{a}\n{c}\n```\n\n"),
            4 => format!("| {a} | {b} |\n|---|--:|\n| ~~{b}~~ | _{a}_ |\n\n"),
            5 => format!("{c} [{a}](/{b} \"{a}\") <b>{b}</b>\n\n"),
            _ => format!("{c}{}\n\n", random.text(200)),
        };
    }
    text
}

#[unsafe(no_mangle)]
pub extern "C" fn main() -> i32 {
    let text = document(&mut Random(1));
    for round in 0..20 {
        let options = if round % 2 == 0 { Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH } else { Options::empty() };
        let mut page = String::new();
        html::push_html(&mut page, Parser::new_ext(&text, options));
        println!("{}", page.len());
        if round < 2 {
            print_checksum(page.as_bytes());
        }
    }
    0
}
