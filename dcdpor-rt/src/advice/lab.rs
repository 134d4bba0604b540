//! Making one experiment, in a trial.

use super::apart::{self, Apart};
use super::wire::{Reader, Writer, CUT_SHORT};
use crate::annotation::Site;
use crate::experiment::{self, Call, Change, Experiment};
use crate::report::{self, Caller, Cut, Failure, FailureKind, Report};
use crate::settings::Settings;
use std::sync::{Arc, OnceLock};

/// Stands for the token in a replay line.
const TOKEN: &str = "v0-token";

/// A model to study.
pub struct Subject<'a> {
    /// Those that it was checked with.
    pub settings: &'a Settings,
    /// Checks it again, in a trial.
    pub search: &'a dyn Fn(&Settings) -> Ending,
    /// Its replay line, which only the process that cargo started can work out.
    command: String,
}

/// How a trial's search ended.
#[derive(Clone, Debug)]
pub enum Ending {
    /// No run failed.
    Passed {
        /// What it covered, in words.
        coverage: String,
        /// It was not stopped before it had covered what it was asked to.
        finished: bool,
    },
    /// A run failed.
    Failed {
        /// The failure in a few words, with no place in the source.
        words: String,
        /// The runtime's token for that run, if it left one.
        token: Option<String>,
    },
    /// Neither is known, for this reason.
    Unknown(String),
}

impl From<Result<Report, Failure>> for Ending {
    fn from(result: Result<Report, Failure>) -> Self {
        let is_stop = |cut: &Cut| matches!(cut, Cut::AdviceBudget | Cut::MaxDuration(_));
        match result {
            Ok(report) => Ending::Passed {
                coverage: report.to_string(),
                finished: !report.cuts.iter().any(is_stop),
            },
            // A token that does not fit names a run that cannot happen.
            Err(failure) if crate::drive::is_misfit(&failure) => Ending::Passed {
                coverage: "no run".into(),
                finished: true,
            },
            Err(failure) => match failure.kind() {
                FailureKind::Nondeterminism | FailureKind::Setting => {
                    Ending::Unknown(failure.in_brief())
                }
                _ => Ending::Failed {
                    words: failure.in_brief(),
                    token: failure.replay_token().map(String::from),
                },
            },
        }
    }
}

/// All that a trial found.
pub(super) struct Tried {
    pub ending: Ending,
    pub events: u64,
    pub calls: Vec<Call>,
}

/// The experiment of this process, if it is a trial.
static EXPERIMENT: OnceLock<Arc<Experiment>> = OnceLock::new();

/// Ends this process, which must be a trial.
pub fn end_trial(ending: Ending) -> ! {
    let experiment = EXPERIMENT.get().expect("only a trial can be ended");
    let mut out = Writer::default();
    match &ending {
        Ending::Passed { coverage, finished } => out.put('P').put(coverage).put(finished),
        Ending::Failed { words, token } => {
            out.put('F').put(words).put(token.as_deref().unwrap_or(""))
        }
        Ending::Unknown(why) => out.put('U').put(why),
    };
    out.put(experiment.events());
    for call in experiment.calls() {
        out.put_call(&call);
    }
    apart::answer(out.0)
}

fn decode(text: &str) -> Option<Tried> {
    let mut fields = Reader(text);
    let ending = match (fields.take()?, fields.take()?) {
        ('P', coverage) => Ending::Passed {
            coverage,
            finished: fields.take()?,
        },
        ('F', words) => Ending::Failed {
            words,
            token: Some(fields.take::<String>()?).filter(|token| !token.is_empty()),
        },
        (_, why) => Ending::Unknown(why),
    };
    Some(Tried {
        ending,
        events: fields.take()?,
        calls: fields.take_all(Reader::take_call)?,
    })
}

impl<'a> Subject<'a> {
    /// The model at `site`, which this thread has just checked.
    pub fn new(
        settings: &'a Settings,
        site: Site,
        search: &'a dyn Fn(&Settings) -> Ending,
    ) -> Self {
        Self {
            settings,
            search,
            command: report::replay_command(TOKEN, site, &Caller::current()),
        }
    }

    pub(super) fn replay_line(&self, token: &str) -> String {
        self.command.replacen(TOKEN, token, 1)
    }

    /// Its own settings, for a search that is the same every time and leaves nothing behind.
    pub(super) fn usual(&self) -> Settings {
        Settings {
            jobs: 1,
            seed: self.settings.seed.or(Some(0)),
            checkpoint_file: None,
            require_complete: false,
            log_filter: None,
            log_all_runs: false,
            progress: false,
            ..self.settings.clone()
        }
    }

    /// Checks it with these changes, for about so many events at most.
    pub(super) fn try_with(&self, mut settings: Settings, changes: &[Change], most: u64) -> Tried {
        apart::end_if_orphaned();
        let trial = Apart::start(|| {
            apart::seclude();
            experiment::begin_trial();
            let experiment = || Arc::new(Experiment::new(changes.into(), most, apart::pulse));
            settings.experiment = Some(EXPERIMENT.get_or_init(experiment).clone());
            end_trial((self.search)(&settings))
        });
        let answer = trial.and_then(Apart::wait);
        let tried = answer.and_then(|text| decode(&text).ok_or(CUT_SHORT.into()));
        tried.unwrap_or_else(|words| Tried {
            ending: match &*words {
                apart::CRASH => Ending::Failed { words, token: None },
                _ => Ending::Unknown(words),
            },
            // What it spent is lost, so it is taken to be a good part of what it had.
            events: most / 16,
            calls: Vec::new(),
        })
    }
}

/// The position of the call that has this one's ordering: its own, or that of the compare-exchange
/// that it is part of.
pub(super) fn owner(calls: &[Call], call: &Call) -> Option<usize> {
    let position = |call: &Call| calls.iter().position(|known| known == call);
    let whole = call.wholes().find_map(|whole| position(&whole));
    whole.or_else(|| position(call))
}
