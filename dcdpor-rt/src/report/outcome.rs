//! The result of a search that found nothing wrong.

use std::fmt;
use std::io::Write;
use std::time::Duration;

use super::names::{count, place};
use super::progress::done;
use crate::annotation::Site;

/// What a search did, when no run failed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// How often the model's closure was entered.
    pub runs: u64,
    /// How many observation classes those runs covered. Those of the runs that every shard makes
    /// are counted by the first shard alone.
    pub classes: u64,
    /// The wall-clock time of the search.
    pub time: Duration,
    /// Whether every class was covered, which is when `cuts` is empty.
    pub complete: bool,
    /// Why the search may have left classes out.
    pub cuts: Vec<Cut>,
    /// An estimate, from 0 to 1, of the share of its runs that the search had made, if
    /// `max_permutations` or `max_duration` stopped it.
    pub share_done: Option<f64>,
    /// Things that the model did which are suspect but not wrong.
    pub warnings: Vec<String>,
}

/// A reason why a search was incomplete.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cut {
    /// It stopped after this many runs.
    MaxPermutations(usize),
    /// It stopped after this long.
    MaxDuration(Duration),
    /// It left out schedules with more preemptions than this.
    PreemptionBound(usize),
    /// It left out runs with more stale reads than this.
    StaleBound(usize),
    /// No search gives this reason. See `StaleBound`.
    Retries(usize),
    /// It covered only share `i` of `n`, counted from 1.
    Shard(usize, usize),
    /// It ran a random sample of the classes.
    Sample {
        /// The seed that draws the same sample again.
        seed: u64,
    },
    /// It replayed one run from a token.
    Replay,
    /// The model turned exploration off for part of a run.
    NotExplored,
    /// The steps at this place depend on state that the checker cannot see, as in std's `Arc`.
    Diverged(Site),
    /// The loop at this place was not proved only to wait, and some of its rounds were left out.
    BusyLoop(Site),
    /// The loop at this place ends by a real clock, and its giving up was not explored.
    RealClock(Site),
    /// The part searched before the checkpoint that this search resumed from was incomplete.
    BeforeCheckpoint,
    /// It was a search for advice, and used up its share of `advice_budget`.
    AdviceBudget,
}

impl Report {
    pub(crate) fn new(
        runs: u64,
        classes: u64,
        time: Duration,
        cuts: Vec<Cut>,
        warnings: Vec<String>,
    ) -> Report {
        Report {
            runs,
            classes,
            time,
            complete: cuts.is_empty(),
            cuts,
            share_done: None,
            warnings,
        }
    }

    /// Tells the user of an incomplete search, even though its test passes.
    pub(crate) fn announce(&self, model: &str) {
        if !self.complete {
            notice(&format!("{model}: {self}"));
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.complete {
            "complete"
        } else {
            "incomplete"
        };
        let runs = count(self.runs, "run", "runs");
        let classes = count(self.classes, "class", "classes");
        write!(f, "{verdict} search, {runs} ")?;
        let later_shard = |cut: &Cut| matches!(cut, Cut::Shard(2.., _));
        let stopped = |cut: &Cut| matches!(cut, Cut::MaxPermutations(_) | Cut::MaxDuration(_));
        if self.classes == 0 && self.cuts.iter().any(later_shard) && !self.cuts.iter().any(stopped)
        {
            write!(
                f,
                "in {:.1?}; the search is too short to give this shard classes of its own",
                self.time
            )?;
        } else {
            write!(f, "over {classes} in {:.1?}", self.time)?;
        }
        self.cuts.iter().try_for_each(|cut| write!(f, "; {cut}"))?;
        self.share_done
            .map_or(Ok(()), |share| write!(f, "; {}", done(share)))
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cut::MaxPermutations(limit) => write!(f, "stopped by max_permutations = {limit}"),
            Cut::MaxDuration(limit) => write!(f, "stopped by max_duration = {limit:?}"),
            Cut::PreemptionBound(bound) => write!(f, "limited by preemption_bound = {bound}"),
            Cut::StaleBound(bound) => write!(f, "limited by stale_bound = {bound}"),
            Cut::Retries(count) => write!(f, "limited by explored_retries = {count}"),
            Cut::Shard(index, total) => write!(f, "this is shard {index}/{total}, and the other shards cover the rest"),
            Cut::Sample { seed } => write!(f, "a random sample, which DCDPOR_SEED={seed} draws again"),
            Cut::Replay => f.write_str("only the run in DCDPOR_REPLAY was tried, and it did not fail"),
            Cut::NotExplored => f.write_str("stop_exploring, skip_branch or expect_explicit_explore left steps unexplored"),
            Cut::BeforeCheckpoint => f.write_str("the part searched before the checkpoint was incomplete"),
            Cut::AdviceBudget => f.write_str("stopped by advice_budget (DCDPOR_ADVICE_BUDGET)"),
            Cut::Diverged(site) => write!(
                f,
                "the steps at {} depend on state that dcdpor cannot see, such as an address, or which thread drops a std::sync::Arc last",
                place(site)
            ),
            Cut::RealClock(site) => write!(f, "the loop at {} gives up by a real clock, which only dcdpor::time::Instant would have explored", place(site)),
            Cut::BusyLoop(site) => write!(
                f,
                "the loop at {} does more than wait, so only some of its rounds were explored; raise loop_rounds (DCDPOR_LOOP_ROUNDS) for more",
                place(site)
            ),
        }
    }
}

/// Writes one line to the process's own stderr, which the test harness does not capture.
pub fn notice(text: &str) {
    write_uncaptured(&format!("dcdpor: {text}\n"));
}

/// One write, so that parallel tests do not mix their lines. A closed stderr fails no test.
pub(crate) fn write_uncaptured(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_makes_a_report_incomplete_and_is_named() {
        let time = Duration::from_millis(2);
        let whole = Report::new(1, 1, time, vec![], vec![]);
        assert_eq!(
            whole.to_string(),
            "complete search, 1 run over 1 class in 2.0ms"
        );
        let cut = Report::new(1200, 1200, time, vec![Cut::MaxPermutations(1200)], vec![]);
        assert_eq!(
            cut.to_string(),
            "incomplete search, 1,200 runs over 1,200 classes in 2.0ms; stopped by max_permutations = 1200"
        );
    }
}
