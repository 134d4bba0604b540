//! Which orderings would mend a model that fails, and which a model that passes needs. Both are found
//! by experiment. Depends on `drive`, `experiment` and `report`.
//!
//! - `fix` and `audit` choose the experiments, and put the results into words.
//! - `lab` makes each one in a *trial*: a process of its own, so that nothing that the model does there
//!   reaches the test. `apart` starts such processes, and `wire` carries what they find.
//! - `remarks` says what a reader must know about a call, such as that it lies in a helper.
//!
//! # For a host
//!
//! [`raise`] and [`report_audit`] serve the library. A host calls `fix` and `audit` instead, from a
//! process with one thread, in which it has checked the test as itself:
//!
//! - [`Subject::search`] is called in each trial. Its calls of [`check`](crate::check) must keep the
//!   given settings' `experiment`, `memory_model` and `replay`. With a `replay` it makes that one run.
//! - Wherever it would end its process, it must call [`end_trial`] if [`in_trial`].
//! - [`Host::call_site`](crate::host::Host) is asked once a trial about each site. It is quick if the
//!   process has looked up a source line before.
//! - An [`Audit`] is data. It can be sent as text, and merged with those of other tests. A test's own
//!   models send theirs in [`News::Audited`](crate::guest::News).

mod apart;
mod audit;
mod fix;
mod lab;
mod remarks;
mod wire;

pub use crate::experiment::{in_trial, Call, Order};
pub use audit::{audit, Audit, Finding, Verdict};
pub use fix::fix;
pub use lab::{end_trial, Ending, Subject};

use crate::annotation::Site;
use crate::report::{notice, write_uncaptured, Failure, QUIET};
use crate::settings::{MemoryModel, Settings};
use apart::Apart;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::time::Instant;

/// Starts a process that studies a model, which this thread has just checked. The test's own process
/// may have many threads, and is copied only this once.
fn study(
    settings: &Settings,
    site: Site,
    body: &(dyn Fn() + Sync),
    work: impl FnOnce(&Subject) -> String,
) -> Result<Apart, String> {
    let search = &|settings: &Settings| crate::check(settings, site, body).into();
    let subject = Subject::new(settings, site, search);
    Apart::start(|| work(&subject))
}

/// Prints its process's advice as the test unwinds, which is after the report.
struct Afterword(Option<Apart>);

impl Drop for Afterword {
    fn drop(&mut self) {
        if let Some(Ok(advice)) = self.0.take().map(Apart::wait) {
            // A closed stderr would make this a second panic, and so an abort.
            _ = catch_unwind(AssertUnwindSafe(|| eprintln!("{advice}")));
        }
    }
}

/// As [`Failure::raise`], for the failure of the model that this thread has just checked. The report
/// is followed by a fix, if one is wanted.
#[track_caller]
pub fn raise(failure: Failure, settings: &Settings, site: Site, body: &(dyn Fn() + Sync)) -> ! {
    let is_wanted = settings.advice && settings.replay.is_none() && fix::may_matter(failure.kind());
    let start = || study(settings, site, body, |subject| fix(subject, &failure)).ok();
    let _afterword = Afterword(is_wanted.then(start).flatten());
    failure.raise()
}

/// Prints the audit of the model that this thread has just seen pass, if one is wanted.
pub fn report_audit(settings: &Settings, site: Site, body: &(dyn Fn() + Sync)) {
    if !settings.audit || settings.replay.is_some() {
        return;
    }
    let test = std::thread::current().name().unwrap_or("").to_owned();
    let work = |subject: &Subject| {
        let (started, mut due) = (Instant::now(), QUIET);
        let audit = audit(subject, &mut |_, done, all| {
            if settings.progress && started.elapsed() >= due {
                notice(&format!("{test}: audited {done} of {all} calls"));
                due = 2 * started.elapsed();
            }
            true
        });
        audit.encode()
    };
    let sent = match settings.memory_model {
        MemoryModel::Sc => Err("under sequential consistency, orderings have no effect".into()),
        _ => study(settings, site, body, work).and_then(Apart::wait),
    };
    let audit = sent.and_then(|sent| Audit::decode(&sent).ok_or(wire::CUT_SHORT.into()));
    let audit = audit.unwrap_or_else(Audit::impossible);
    crate::guest::tell_of_audit(&audit.encode());
    write_uncaptured(&format!(
        "dcdpor: {test}: audit of the model at {site}\n{audit}"
    ));
}
