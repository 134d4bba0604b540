//! Shows how a long search is getting on: a bar on a terminal, an occasional line in a log.

use std::io::IsTerminal;
use std::time::Duration;

use super::names::{clip, grouped};
use super::outcome::{notice, write_uncaptured};

/// Shorter searches say nothing.
const QUIET: Duration = Duration::from_secs(3);
const BAR_INTERVAL: Duration = Duration::from_millis(200);
/// The gap between lines in a log doubles until it reaches this.
const LONGEST_LINE_INTERVAL: Duration = Duration::from_secs(60);
const BAR_WIDTH: usize = 16;
const CLEAR_LINE: &str = "\r\x1b[K";

pub(crate) struct Progress {
    test: String,
    /// When to print next, from the start of the search.
    due: Duration,
    bar_is_showing: bool,
}

impl Progress {
    pub fn new(test: &str) -> Progress {
        Progress {
            test: test.into(),
            due: QUIET,
            bar_is_showing: false,
        }
    }

    /// Prints if it is time to. `share_done` is an estimate between 0 and 1.
    pub fn show(&mut self, runs: u64, elapsed: Duration, share_done: Option<f64>) {
        if elapsed < self.due {
            return;
        }
        let share_done = share_done
            .filter(|share| share.is_finite() && *share > 0.0)
            .map(|share| share.min(1.0));
        let status = status(runs, elapsed, share_done);
        if std::io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
        {
            let bar = "=".repeat((share_done.unwrap_or(0.0) * BAR_WIDTH as f64) as usize);
            let test = clip(&self.test, 40);
            // Wrapping is off while the bar is drawn, or a narrow terminal would scroll.
            write_uncaptured(&format!(
                "{CLEAR_LINE}\x1b[?7l[{bar:BAR_WIDTH$}] {status}: {test}\x1b[?7h"
            ));
            self.bar_is_showing = true;
            self.due = elapsed + BAR_INTERVAL;
        } else {
            notice(&format!("{}: {status}", self.test));
            self.due = elapsed + elapsed.min(LONGEST_LINE_INTERVAL);
        }
    }

    /// Takes the bar off the screen.
    pub fn finish(&mut self) {
        if std::mem::take(&mut self.bar_is_showing) {
            write_uncaptured(CLEAR_LINE);
        }
    }
}

fn status(runs: u64, elapsed: Duration, share_done: Option<f64>) -> String {
    let seconds = elapsed.as_secs_f64();
    let rate = grouped((runs as f64 / seconds) as u64);
    let estimate = share_done.map_or(String::new(), |share| {
        format!(
            ", about {:.1}% done, {} left",
            100.0 * share,
            roughly(seconds * (1.0 - share) / share)
        )
    });
    format!(
        "{} runs in {}, {rate} runs/s{estimate}",
        grouped(runs),
        roughly(seconds)
    )
}

fn roughly(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.0} h", seconds / 3600.0),
        ..31_536_000.0 => format!("{:.0} days", seconds / 86_400.0),
        _ => "over a year".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_gives_runs_rate_share_and_time_left() {
        let minute = Duration::from_secs(60);
        assert_eq!(
            status(600_000, minute, None),
            "600,000 runs in 60 s, 10,000 runs/s"
        );
        assert_eq!(
            status(600_000, minute, Some(0.25)),
            "600,000 runs in 60 s, 10,000 runs/s, about 25.0% done, 3 min left"
        );
        assert!(status(1, minute, Some(1e-300)).ends_with("over a year left"));
    }
}
