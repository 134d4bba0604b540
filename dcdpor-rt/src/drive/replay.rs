//! Making one known run again: for a replay token, or to log or confirm a failure.

use super::Model;
use crate::annotation::{LoopId, Site};
use crate::execute::{Executor, Trial};
use crate::experiment::{in_trial, Change, Experiment};
use crate::explore::{Search, Shape, Step};
use crate::report::{notice, Cut, Failure, Replay, Report};
use crate::settings::{MemoryModel, Settings};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

pub(super) const MISFIT: &str =
    "the token in DCDPOR_REPLAY no longer fits this model: its threads now do other \
    operations than when it was made. Run the test without DCDPOR_REPLAY to get a new token";

const MOST_RESTARTS: usize = 4;

pub(super) fn executor<'a>(
    model: &Model<'a>,
    settings: &Settings,
    mut steps: Vec<Step>,
) -> Executor<'a> {
    let trial = Trial::of_token(&mut steps);
    let search = Search::following(settings, steps);
    let mut executor = Executor::new(search, settings, model.site, model.body);
    if let Some(trial) = trial {
        executor.put_on_trial(trial);
    }
    executor
}

/// Makes the token's run, under the settings that it was found with.
pub(super) fn check(model: Model, token: Replay) -> Result<Report, Failure> {
    let is_changed = !token.changes.is_empty() && !in_trial();
    let own = is_changed.then(|| Arc::new(Experiment::new(token.changes, u64::MAX, || ())));
    if is_changed && token.steps.is_empty() {
        return search_for_crash(model, own);
    }
    let settings = Settings {
        experiment: own.clone().or(model.settings.experiment.clone()),
        memory_model: if token.sc {
            MemoryModel::Sc
        } else {
            MemoryModel::Rust
        },
        early_timeouts: token.early_timeouts as usize,
        spurious: token.spurious as usize,
        ..model.settings.clone()
    };
    let model = Model {
        settings: &settings,
        ..model
    };
    let mut executor = executor(&model, &settings, token.steps);
    if token.version == 1 {
        executor.use_version_1_events();
    }
    let result = model.run(&mut executor, 1, true);
    if executor.search().shape().map(Shape::to_bits) != Some(token.shape)
        || own.is_some_and(|experiment| experiment.changed().is_empty())
    {
        return Err(Failure::setting(MISFIT.into()));
    }
    model.runs.store(1, Relaxed);
    model.cut(Cut::Replay);
    model.halt(|findings| {
        (findings.classes, findings.failed) = (1, result.err().map(|failed| (failed, 1)))
    });
    model.conclude(true)
}

/// A token for a crash in a trial, which left no steps: it has the latest model of this thread searched
/// with the change.
pub(crate) fn token_to_search(change: Change) -> String {
    let token = Replay {
        version: Replay::VERSION,
        model: super::identity(super::MODELS.get().saturating_sub(1)).1 as u32,
        changes: vec![change],
        ..Replay::default()
    };
    token.encode()
}

/// Does what such a token asks. A pass would say nothing of the model as it is written.
fn search_for_crash(model: Model, experiment: Option<Arc<Experiment>>) -> Result<Report, Failure> {
    let settings = Settings {
        experiment,
        checkpoint_file: None,
        ..model.settings.clone()
    };
    let model = Model {
        settings: &settings,
        // That of a trial.
        seed: settings.seed.unwrap_or_default(),
        ..model
    };
    _ = model.search();
    if model.findings.lock().failed.is_none() {
        return Err(Failure::setting(MISFIT.into()));
    }
    model.conclude(false)
}

pub(crate) fn is_misfit(failure: &Failure) -> bool {
    failure.message() == MISFIT
}

/// Whether a token that did not fit may be another model's. Doctests, and threads that are no
/// test's own, have no name to tell their models apart by.
pub(super) fn is_for_a_namesake(model: &Model, failure: &Failure) -> bool {
    let may_be = is_misfit(failure) && !in_trial() && model.caller.may_have_namesakes();
    if may_be {
        let site = model.site;
        notice(&format!("the token in DCDPOR_REPLAY no longer fits the model at {site}, or is another's, so this one is checked in full"));
    }
    may_be
}

/// Logs a failing run. The failure that counts is the one already found.
pub(super) fn log(model: &Model, steps: Vec<Step>, number: u64) {
    _ = model.run(&mut executor(model, model.settings, steps), number, true);
}

/// If the search failed after some loop had ended very late, and the failing run does not repeat
/// itself, that loop. It must be waiting on a clock that we cannot see. `last` is the latest such.
pub(super) fn clocked_loop(model: &Model, last: Option<(LoopId, Site)>) -> Option<(LoopId, Site)> {
    let (suspect, steps, number) = {
        let findings = model.findings.lock();
        let (failed, number) = findings.failed.as_ref()?;
        // A busy machine can run out such a clock in any run, but not time after time.
        let suspect = failed
            .long_loop
            .or(last)
            .filter(|_| model.clocked.len() < MOST_RESTARTS)?;
        (suspect, failed.steps.clone(), *number)
    };
    let repeats = |_| {
        let again = model.run(
            &mut executor(model, model.settings, steps.clone()),
            number,
            false,
        );
        again.is_err_and(|again| again.fault.is_some() && again.steps.len() == steps.len())
    };
    // A clock can give the same number of rounds by chance.
    (!(0..3).all(repeats)).then_some(suspect)
}
