mod sample;

use sample::{Random, print_checksum};
use similar::{Algorithm, TextDiff};

#[unsafe(no_mangle)]
pub extern "C" fn main() -> i32 {
    let mut random = Random(1);
    for _ in 0..30 {
        let old = random.text(1_500);
        let edit = |word: &str| if random.below(6) == 0 { random.word() + " " } else { word.to_owned() };
        let new: String = old.split_inclusive(' ').map(edit).collect();
        let mut config = TextDiff::configure();
        config.algorithm(Algorithm::Myers);
        print_checksum(config.diff_lines(&old, &new).unified_diff().to_string().as_bytes());
        println!("{} {}", config.diff_words(&old, &new).ratio(), config.diff_chars(&old, &new).ops().len());
    }
    0
}
