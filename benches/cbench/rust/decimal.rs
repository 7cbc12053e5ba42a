mod sample;

use rust_decimal::{Decimal, MathematicalOps};
use sample::{Random, print_checksum};

#[unsafe(no_mangle)]
pub extern "C" fn main() -> i32 {
    let (mut random, mut ledger) = (Random(1), String::new());
    for account in 0..3_000 {
        let mut balance: Decimal = format!("{}.{:02}", 1 + random.below(1 << 20), random.below(100)).parse().unwrap();
        let rate = Decimal::new(1 + random.below(900) as i64, 4) / Decimal::from(12);
        for _ in 0..60 {
            balance = (balance + balance * rate + Decimal::new(random.below(10_000) as i64, 2)).round_dp(6);
        }
        if account % 8 == 0 {
            balance = balance.sqrt().unwrap() % Decimal::TEN + rate.exp();
        }
        ledger += &balance.normalize().to_string();
    }
    print_checksum(ledger.as_bytes());
    0
}
