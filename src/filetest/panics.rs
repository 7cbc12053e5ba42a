//! Turns panics, which Cranelift's reader and backends use for some bad input, into errors.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static CAUGHT: Cell<String> = const { Cell::new(String::new()) };
}

/// Runs `work`. If it panics, prints nothing and returns the message. The caller discards what `work` touched.
pub(super) fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual_hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !CATCHING.get() {
                return usual_hook(info);
            }
            let place = info.location().map(|at| {
                let file = at.file().rsplit("src/").next().unwrap_or_default();
                format!(" (at {file}:{})", at.line())
            });
            CAUGHT.set(format!("{}{}", info.payload_as_str().unwrap_or("no message"), place.unwrap_or_default()));
        }));
    });
    let was_catching = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(was_catching);
    result.map_err(|_| CAUGHT.take())
}
