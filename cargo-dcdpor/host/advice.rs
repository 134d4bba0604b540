//! The fix for a test that has failed, and the audit of one that has passed.
//!
//! Each has a process of its own, which starts after the test's verdict, and so cannot change it.
//! The runtime copies that process for every experiment, and `trial` is what such a copy does.

use crate::guest::places;
use crate::harness::child::{self, Coverage, Outcome};
use crate::harness::options::{Options, Token};
use crate::memory::{leaks, plain, suppress};
use crate::{livelock, run, search};
use dcdpor_rt::advice::{self, Audit, Call, Ending, Subject, Verdict};
use dcdpor_rt::{Failure, FailureKind, Settings};
use std::collections::HashSet;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs};

/// A search that covers no budget counts as a pass once it has made so many runs.
const FEWEST_RUNS: u64 = 100;
/// The time between two lines of progress.
const QUIET: Duration = Duration::from_secs(3);

fn trial(settings: &Settings, seed: u64) -> Ending {
    run::RUNS.set(0);
    plain::TRAILING.set(suppress::is_on());
    let (mut settings, time) = (settings.clone(), settings.max_duration);
    settings.max_duration = None;
    let Some(steps) = settings.replay.take() else {
        search::SETTINGS.replace(Some(settings));
        search::search(time.unwrap_or_default(), seed)
    };
    let (steps, leak) = Token::split_leak(&steps).unwrap_or((&steps, None));
    leaks::SUSPECT.set(leak.or(leaks::SUSPECT.get()));
    settings.replay = Some(steps.into());
    run::check(&settings).map_or_else(ending, |report| Ok(report).into())
}

/// The end of a trial in which a run has failed.
pub fn ending(failure: Failure) -> Ending {
    let mut ending = Ending::from(Err(failure));
    if let Ending::Failed {
        token: Some(steps), ..
    } = &mut ending
    {
        *steps = child::token(steps).run();
    }
    ending
}

/// The end of a trial that would have had this outcome as a test.
pub fn ending_for(outcome: Outcome) -> Ending {
    match outcome {
        Outcome::Passed { coverage, runs, .. } => Ending::Passed {
            coverage: coverage.describe(runs),
            finished: coverage != Coverage::Sampled || runs >= FEWEST_RUNS,
        },
        Outcome::Unchecked(why) => Ending::Unknown(why),
        _ => Ending::Unknown("a run is too long to be kept".into()),
    }
}

fn study<R>(options: &Options, work: impl FnOnce(&Subject) -> R) -> R {
    let mut settings = search::settings();
    settings.max_duration = Some(options.time);
    let (_, site) = run::test().expect("a test has been prepared");
    let search = |settings: &Settings| trial(settings, options.seed);
    // The subject's replay line is to name no leak but a trial's.
    let suspect = leaks::SUSPECT.take();
    let subject = Subject::new(&settings, site, &search);
    leaks::SUSPECT.set(suspect);
    work(&subject)
}

/// Ends the process with what there is to say of a failure that it has just replayed.
pub fn fix(failure: &Failure, options: &Options) -> ! {
    livelock::IS_BELIEVED.set(failure.kind() == FailureKind::Livelock);
    let text = study(options, |subject| advice::fix(subject, failure));
    child::finish(Outcome::Advice(text))
}

/// Audits the test, and ends the process.
pub fn audit(name: &str, options: &Options) -> ! {
    let terminal = io::stderr().as_fd().try_clone_to_owned();
    let mut terminal = terminal.map(fs::File::from).ok().filter(|_| !options.terse);
    child::mute();
    livelock::IS_BELIEVED.set(true);
    // What this run teaches of source lines, no trial has to read again.
    let mut settings = search::settings();
    settings.max_permutations = Some(1);
    _ = run::check(&settings);
    places::look_up_all();
    let (mut due, mut others) = (Instant::now(), Others::default());
    let mut wanted = |call: &Call, done, all| {
        if let Some(folder) = &options.audit {
            others.catch_up(folder);
        }
        let is_wanted = is_in_scope(call, options) && !others.settle(call);
        if let Some(terminal) = terminal
            .as_mut()
            .filter(|_| is_wanted && Instant::now() >= due)
        {
            let line = format!("    Auditing {name}: call {} of {all}\n", done + 1);
            _ = terminal.write_all(line.as_bytes());
            due = Instant::now() + QUIET;
        }
        is_wanted
    };
    let audit = study(options, |subject| advice::audit(subject, &mut wanted));
    record(name, audit, options);
    child::finish(Outcome::Advice(String::new()))
}

/// Only the workspace's own files have paths from its root.
fn is_in_scope(call: &Call, options: &Options) -> bool {
    let file = Path::new(&call.file);
    let is_own = |root: &Path| file.is_relative() && root.join(file).exists();
    options.audits_dependencies || options.workspace.as_deref().is_some_and(is_own)
}

/// The audits that other tests have left so far. More come while this one is made, and none changes.
#[derive(Default)]
struct Others {
    read: HashSet<PathBuf>,
    merged: Audit,
}

impl Others {
    fn catch_up(&mut self, folder: &Path) {
        for file in fs::read_dir(folder).into_iter().flatten().flatten() {
            if self.read.insert(file.path()) {
                let text = fs::read_to_string(file.path()).unwrap_or_default();
                self.merged.merge(Audit::decode(&text).unwrap_or_default());
            }
        }
    }

    /// Whether they show that the call cannot be weakened at all.
    fn settle(&self, call: &Call) -> bool {
        let findings = self.merged.findings.iter().filter(|it| it.call == *call);
        findings.map(|it| it.verdict).min() == Some(Verdict::Needed)
    }
}

/// Leaves an audit in the command's folder, if it has asked for any.
pub fn record(test: &str, mut audit: Audit, options: &Options) {
    let Some(folder) = &options.audit else { return };
    audit
        .findings
        .retain(|finding| is_in_scope(&finding.call, options));
    audit
        .gaps
        .iter_mut()
        .for_each(|gap| *gap = format!("{test}: {gap}"));
    let (text, program) = (audit.encode(), env::current_exe().unwrap_or_default());
    let name = crate::global::hash_text(&format!("{} {test} {text}", program.display()));
    // Nobody may read half of it.
    let draft = folder.with_extension(format!("{name:x}"));
    let written = fs::write(&draft, text);
    let written = written.and_then(|()| fs::rename(&draft, folder.join(format!("{name:x}"))));
    written.unwrap_or_else(|error| eprintln!("error: cannot save the audit of {test}: {error}"));
}

/// Records why a test has no audit.
pub fn record_gap(test: &str, why: &str, options: &Options) {
    let mut audit = Audit::default();
    audit.gaps.push(why.into());
    record(test, audit, options);
}
