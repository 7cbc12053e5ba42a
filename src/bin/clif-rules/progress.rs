//! Tells standard error how far a long run is: often and in place on a terminal, and seldom in a log.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

pub struct Progress {
    unit: &'static str,
    total: u64,
    is_terminal: bool,
    start: Instant,
    last_shown: Instant,
}

// Progress is a courtesy, so a failure to write it is no reason to stop.
impl Progress {
    pub fn start(unit: &'static str, total: u64) -> Progress {
        let start = Instant::now();
        Progress { unit, total, is_terminal: io::stderr().is_terminal(), start, last_shown: start }
    }

    pub fn seconds(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    pub fn show(&mut self, done: u64) {
        let (pause, line_end) =
            if self.is_terminal { (Duration::from_millis(200), '\r') } else { (Duration::from_secs(10), '\n') };
        if self.last_shown.elapsed() >= pause {
            self.last_shown = Instant::now();
            let rate = done as f64 / self.seconds();
            let _ = write!(io::stderr(), "{done} of {} {}, {rate:.0} a second{line_end}", self.total, self.unit);
        }
    }

    /// Makes way for other output.
    pub fn clear(&self) {
        if self.is_terminal {
            let _ = write!(io::stderr(), "\x1b[K");
        }
    }
}
