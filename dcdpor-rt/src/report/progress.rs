//! Shows how a long search is getting on: a bar on a terminal, an occasional line in a log.

use std::fmt;
use std::io::IsTerminal;
use std::time::Duration;

use super::names::{clip, grouped};
use super::outcome::{notice, write_uncaptured};

/// Shorter searches say nothing.
pub(crate) const QUIET: Duration = Duration::from_secs(3);
const BAR_INTERVAL: Duration = Duration::from_millis(200);
/// The gap between lines in a log doubles until it reaches this.
const LONGEST_LINE_INTERVAL: Duration = Duration::from_secs(60);
const BAR_WIDTH: usize = 16;
const CLEAR_LINE: &str = "\r\x1b[K";

/// Where a search stands.
pub(crate) struct Status {
    pub runs: u64,
    /// Those of the runs that were made before the checkpoint that it resumed from.
    pub resumed: u64,
    pub elapsed: Duration,
    /// A guess at the runs to come, if one has settled.
    pub left: Option<f64>,
    /// The limits on preemptions and on stale reads, if the search is bounded.
    pub budgets: Option<[Option<usize>; 2]>,
}

impl Status {
    fn share_done(&self) -> Option<f64> {
        Some(self.runs as f64 / (self.runs as f64 + self.left?))
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.elapsed.as_secs_f64();
        let own = self.runs.saturating_sub(self.resumed);
        let rate = own as f64 / seconds;
        write!(f, "{} runs in {}", grouped(own), roughly(seconds))?;
        if self.resumed > 0 {
            write!(f, " after {} earlier", grouped(self.resumed))?;
        }
        write!(f, ", {} runs/s", grouped(rate as u64))?;
        for (name, limit) in ["preemption_bound", "stale_bound"]
            .into_iter()
            .zip(self.budgets.into_iter().flatten())
        {
            limit.map_or(Ok(()), |limit| write!(f, ", {name} = {limit}"))?;
        }
        match self.share_done().zip(self.left) {
            Some((share, left)) => write!(f, ", {}, {} left", done(share), roughly(left / rate)),
            None => Ok(()),
        }
    }
}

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

    /// Prints if it is time to.
    pub fn show(&mut self, status: &Status) {
        let elapsed = status.elapsed;
        if elapsed < self.due {
            return;
        }
        if std::io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
        {
            let bar = "=".repeat((status.share_done().unwrap_or(0.0) * BAR_WIDTH as f64) as usize);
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

/// Words for an estimated share, of a search that is not over.
pub(super) fn done(share: f64) -> String {
    match 100.0 * share {
        ..0.1 => "under 0.1% done".into(),
        percent @ ..9.95 => format!("about {percent:.1}% done"),
        percent => format!("about {:.0}% done", percent.min(99.0)),
    }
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
        let status = |resumed, left| {
            let status = Status {
                runs: 600_000,
                resumed,
                elapsed: Duration::from_secs(60),
                left,
                budgets: None,
            };
            status.to_string()
        };
        assert_eq!(status(0, None), "600,000 runs in 60 s, 10,000 runs/s");
        assert_eq!(
            status(0, Some(1.8e6)),
            "600,000 runs in 60 s, 10,000 runs/s, about 25% done, 3 min left"
        );
        assert_eq!(
            status(540_000, Some(6e5)),
            "60,000 runs in 60 s after 540,000 earlier, 1,000 runs/s, about 50% done, 10 min left"
        );
        assert!(status(0, Some(1.0)).contains("about 99% done"));
        assert!(status(0, Some(f64::INFINITY)).ends_with("under 0.1% done, over a year left"));
    }
}
