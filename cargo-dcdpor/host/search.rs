//! Which runs to make, so that any time is a good time to stop.
//!
//! The search goes in stages, each a search of the runtime's with a share of the time that is left.
//! The budgets rise from zero. The exact explorer gets an early try, as it ends small tests soonest.
//! Random runs come between the stages, and take over once one of them runs out of time.

use crate::engine::long;
use crate::global::{mix, state, value, State, Value};
use crate::harness::child::{self, Coverage, Outcome};
use crate::livelock;
use crate::memory::{leaks, plain, suppress};
use crate::model::{clock, threads};
use crate::run::{self, give_up};
use dcdpor_rt::advice::{end_trial, in_trial};
use dcdpor_rt::{Cut, Failure, FailureKind, Report, Settings};
use std::time::{Duration, Instant};

/// The exact explorer is tried on runs with fewer steps than this. It can be slow to give up on others.
const SHORT_RUN: u64 = 1000;
/// The shares of the time left that a stage gets.
const FIRST_SHARE: f64 = 0.1;
const BUDGET_SHARE: f64 = 0.6;
const PARTIAL_SHARE: f64 = 0.3;

/// The library's settings that its reports may tell the user to raise.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub spin_limit: Option<usize>,
    pub loop_rounds: Option<usize>,
    pub advice_budget: Option<usize>,
}

/// The settings that all stages share.
pub static SETTINGS: State<Option<Settings>> = state(None);
static COVERED: Value<Coverage> = value(Coverage::Sampled);
/// Whether some run has depended on its schedule in a way that no stage knows of.
pub static HAS_UNSEEN_ORDER: Value<bool> = value(false);
/// When a random run is to be left unfinished.
static RANDOM_END: Value<Option<Instant>> = value(None);
/// When a search is to end. A replay has no end.
static END: Value<Option<Instant>> = value(None);

pub fn settings() -> Settings {
    SETTINGS.borrow().clone().expect("they are set first")
}

pub fn set_limits(limits: Limits) {
    let usual = Settings::default();
    SETTINGS.replace(Some(Settings {
        advice_budget: limits.advice_budget.unwrap_or(usual.advice_budget),
        spin_limit: limits.spin_limit.unwrap_or(usual.spin_limit),
        loop_rounds: limits.loop_rounds.unwrap_or(usual.loop_rounds),
        max_threads: usize::MAX,
        max_branches: usize::MAX,
        early_timeouts: 0,
        stack_size: threads::HOST_STACK,
        progress: false,
        ..usual
    }));
}

fn pass() -> ! {
    child::finish(Outcome::Passed {
        coverage: if HAS_UNSEEN_ORDER.get() {
            Coverage::Sampled
        } else {
            COVERED.get()
        },
        runs: run::RUNS.get(),
        suppressed: suppress::hits(),
    })
}

pub fn fail(failure: Failure) -> ! {
    if in_trial() {
        end_trial(crate::advice::ending(failure));
    }
    match failure.kind() {
        FailureKind::Nondeterminism => {
            give_up("it does not take the same steps under the same schedule")
        }
        _ => child::finish(Outcome::Failed {
            token: failure.replay_token().map(child::token),
            report: failure.to_string(),
        }),
    }
}

/// Ends the search, or a random run, if its time is up. Until some run has ended there is nothing to
/// pass, and it is for the pool to stop.
pub fn stop_if_late() {
    let is_past = |end: &Value<Option<Instant>>| end.get().is_some_and(|end| Instant::now() >= end);
    let has_sample = run::RUNS.get() > 1 && run::SHORTEST.get() < u64::MAX;
    if has_sample && !clock::IS_REAL.get() && is_past(&END) {
        pass();
    } else if is_past(&RANDOM_END) {
        threads::cut_run_short();
    }
}

/// Whether this is a search, and no replay.
pub fn is_searching() -> bool {
    END.get().is_some()
}

/// Ends the search after a run with one thread, which is the only run there is.
pub fn stop_alone() {
    if is_searching() && (run::RUNS.get() == 1 || clock::IS_REAL.get()) {
        COVERED.set(Coverage::Complete);
        pass();
    }
}

/// Whether the first run has had one thread.
fn is_alone() -> bool {
    run::RUNS.get() == 1 && threads::count() == 1
}

/// A test with one thread may have failed only because time is virtual, as when it reads a file's
/// age. It passes if it does so in real time.
fn try_real_time(settings: &Settings) {
    if clock::may_matter() {
        clock::IS_REAL.set(true);
        _ = run::check(settings);
    }
}

/// Whether the clock was hurried before a failure that this could cause.
fn is_doubtful(failure: &Failure) -> bool {
    use FailureKind::{Deadlock, Livelock, Panic};
    clock::was_hurried() && matches!(failure.kind(), Panic | Deadlock | Livelock)
}

fn may_be_a_long_loop(failure: &Failure) -> bool {
    failure.kind() == FailureKind::Livelock
        && dcdpor_rt::host::was_counting()
        && !livelock::IS_BELIEVED.get()
}

struct Search {
    end: Instant,
    seed: u64,
    /// Whether a failure has been dropped, as a volatile read may have contradicted a stale one.
    shuns_stale_reads: bool,
}

impl Search {
    fn new(time: Duration, seed: u64) -> Search {
        let end = Instant::now() + time;
        END.set(Some(end));
        Search {
            end,
            seed,
            shuns_stale_reads: false,
        }
    }

    fn share(&self, share: f64) -> Duration {
        let left = self.end.saturating_duration_since(Instant::now());
        left.mul_f64(share)
    }

    fn stage(&mut self, time: Duration, mut settings: Settings) -> Report {
        settings.max_duration = Some(time);
        loop {
            if run::RUNS.get() > 0 && Instant::now() >= self.end {
                pass();
            }
            if self.shuns_stale_reads {
                settings.stale_bound = Some(0);
            }
            match run::check(&settings) {
                Ok(_) if leaks::RECHECK.take() && settings.random_runs.is_none() => {}
                Ok(report) if report.cuts.contains(&Cut::AdviceBudget) => pass(),
                Ok(report) => return report,
                Err(_) if plain::may_be_inconsistent() && !self.shuns_stale_reads => {
                    self.shuns_stale_reads = true;
                }
                // An older value may also stand for a preemption, except in a random run.
                Err(_) if plain::may_be_inconsistent() && settings.random_runs.is_none() => {
                    self.random(self.share(1.0));
                    pass()
                }
                Err(failure) if is_doubtful(&failure) => match run::IS_PARTIAL.get() {
                    true => pass(),
                    false => child::finish(Outcome::TooLong { may_hurry: true }),
                },
                Err(failure) if may_be_a_long_loop(&failure) => match run::IS_PARTIAL.get() {
                    true => pass(),
                    false => livelock::judge(failure, self.seed),
                },
                Err(failure) if failure.kind() == FailureKind::Panic && is_alone() => {
                    try_real_time(&settings);
                    fail(failure)
                }
                Err(failure) => fail(failure),
            }
        }
    }

    /// Stale reads can make a long run very slow to choose, so half of the time goes to runs with none.
    fn random(&mut self, time: Duration) {
        for stale_bound in [Some(0), None] {
            self.seed = mix(self.seed, 1);
            let mut settings = settings();
            (settings.random_runs, settings.seed) = (Some(usize::MAX), Some(self.seed));
            settings.stale_bound = stale_bound;
            RANDOM_END.set(Some(Instant::now() + time));
            self.stage(time / 2, settings);
        }
        RANDOM_END.set(None);
    }

    /// Covers every class within the budget, if there is one, or as many as the time allows. It
    /// does not return if there is nothing left to raise.
    fn cover(&mut self, share: f64, budget: Option<(usize, usize)>) -> Report {
        let mut settings = settings();
        (settings.preemption_bound, settings.stale_bound) = budget.unzip();
        let report = self.stage(self.share(share), settings);
        let is_budget = |cut: &Cut| matches!(cut, Cut::PreemptionBound(_) | Cut::StaleBound(_));
        let is_loop = |cut: &Cut| matches!(cut, Cut::BusyLoop(_));
        if report.complete {
            COVERED.set(Coverage::Complete);
            pass();
        } else if report.cuts.iter().all(|cut| is_budget(cut) || is_loop(cut)) {
            let budget = budget.filter(|_| report.cuts.iter().any(is_budget));
            let cut_loop = report.cuts.iter().any(is_loop);
            COVERED.set(Coverage::Within { budget, cut_loop });
        }
        let is_shunned = |cut: &Cut| self.shuns_stale_reads && matches!(cut, Cut::StaleBound(_));
        if report
            .cuts
            .iter()
            .all(|cut| is_loop(cut) || is_shunned(cut))
        {
            self.random(self.share(FIRST_SHARE).max(report.time));
            pass();
        }
        report
    }

    /// Gives the exact explorer a little time, and more if its estimate says that will do.
    fn try_exact(&mut self) {
        let report = self.cover(FIRST_SHARE / 2.0, None);
        let needed = report
            .share_done
            .map(|done| report.time.as_secs_f64() / done);
        if needed.is_some_and(|needed| needed < self.share(0.2).as_secs_f64()) {
            self.cover(0.4, None);
        }
    }

    fn raise_budgets(&mut self) {
        let first = self.cover(FIRST_SHARE, Some((0, 0)));
        if is_late(&first) {
            return;
        }
        match run::SHORTEST.get() < SHORT_RUN {
            true => self.try_exact(),
            false => self.random(self.share(2.0 * FIRST_SHARE)),
        }
        let (mut preemptions, mut stale_reads) = (1, 0);
        loop {
            let report = self.cover(BUDGET_SHARE, Some((preemptions, stale_reads)));
            if is_late(&report) {
                return;
            }
            self.random(report.time);
            let lacks_stale = report.cuts.contains(&Cut::StaleBound(stale_reads));
            let lacks_switch = report.cuts.contains(&Cut::PreemptionBound(preemptions));
            match lacks_stale && (stale_reads < preemptions || !lacks_switch) {
                true => stale_reads += 1,
                false if lacks_switch => preemptions += 1,
                false => return,
            }
        }
    }
}

fn is_late(report: &Report) -> bool {
    report
        .cuts
        .iter()
        .any(|cut| matches!(cut, Cut::MaxDuration(_)))
}

/// Searches the test for so long, and ends the process.
pub fn search(time: Duration, seed: u64) -> ! {
    let mut search = Search::new(time, seed);
    search.raise_budgets();
    search.random(search.share(1.0));
    pass()
}

/// Samples a test whose runs are too long for the runtime, and ends the process. Once one has been
/// made in full, the runtime samples their beginnings, in which reads can be stale.
pub fn sample_long_runs(time: Duration, seed: u64, may_hurry: bool) -> ! {
    let mut search = Search::new(time, seed);
    let pace = if may_hurry { long::HURRIES } else { 0 };
    let whole_run = |number| long::run(long::seed(seed, number) | pace, run::run);
    whole_run(0);
    run::IS_PARTIAL.set(true);
    search.random(search.share(PARTIAL_SHARE));
    run::IS_PARTIAL.set(false);
    (1..)
        .take_while(|_| Instant::now() < search.end)
        .for_each(whole_run);
    pass()
}
