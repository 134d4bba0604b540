//! Tests that call `dcdpor::model`.
//!
//! Such a test is started again and called just once, outside any run of ours, as its own copy of the
//! runtime makes the runs. We check plain memory against those.
//!
//! - `order` says what happens before what, when a model also uses std's types.
//! - `heap` keeps the blocks that a run frees until it ends.

pub mod heap;
pub mod order;

use crate::abi::Test;
use crate::global::{state, value, State, Value};
use crate::guest::gate::{self, hook};
use crate::guest::image::image;
use crate::guest::places;
use crate::guest::trails::{Trail, OTHER_STACKS};
use crate::harness::child::{self, Coverage, Outcome};
use crate::harness::options::Options;
use crate::memory::shadow::{Access, Kind, SHADOW};
use crate::memory::{plain, suppress};
use crate::model::step::{Phase, PHASE};
use crate::model::threads;
use crate::{advice, run};
use dcdpor_rt::advice::Audit;
use dcdpor_rt::guest::{News, Runtime};
use dcdpor_rt::host::{Deed, Epoch};

/// Hooks run on a stack of this size, so that they leave nothing on the model's.
const HOOK_STACK: usize = 1 << 20;

const OTHER_VERSION: &str = "its dcdpor library is of another version than the command";

/// Whether this process runs such a test.
pub static IS_ON: Value<bool> = value(false);
/// The runtime that is making a run, if one is.
static RUNNING: Value<Option<&'static Runtime>> = value(None);
static SEARCHING: Value<Option<&'static Runtime>> = value(None);
static HOOK_SP: Value<usize> = value(0);
static COVERED: Value<Coverage> = value(Coverage::Complete);
/// Those of its models, as text.
static AUDITS: State<Vec<String>> = state(Vec::new());
/// The message of the latest panic, which has been printed.
pub static LAST_PANIC: State<String> = state(String::new());

/// Calls the test, and ends the process.
pub fn main(test: Test, options: &Options) -> ! {
    IS_ON.set(true);
    HOOK_SP.set(gate::new_stack(HOOK_STACK));
    // SAFETY: it is the guest's own call.
    unsafe { (test.body.function)(test.body.argument) };
    for audit in AUDITS.take() {
        match Audit::decode(&audit) {
            Some(audit) => advice::record(test.name(), audit, options),
            None => advice::record_gap(test.name(), OTHER_VERSION, options),
        }
    }
    child::finish(match threads::COMPLAINT.take() {
        Some(complaint) => Outcome::Failed {
            token: None,
            // The library prints its own reports, with or without the panic hook.
            report: if complaint == LAST_PANIC.take() || complaint.starts_with("dcdpor: ") {
                String::new()
            } else {
                complaint
            },
        },
        None => Outcome::Passed {
            coverage: COVERED.get(),
            runs: run::RUNS.get(),
            suppressed: suppress::hits(),
        },
    })
}

extern "C" fn hear(news: &mut News) -> u64 {
    if PHASE.get() != Phase::Outside {
        child::finish(Outcome::OnShims);
    }
    match news {
        _ if !IS_ON.get() => {}
        News::Search(runtime) => SEARCHING.set(Some(runtime)),
        News::Run => {
            run::RUNS.set(run::RUNS.get() + 1);
            child::note_run();
            SHADOW.borrow_mut().reset();
            OTHER_STACKS.borrow_mut().clear();
            order::reset();
            RUNNING.set(SEARCHING.get());
            gate::use_stack(HOOK_SP.get());
        }
        News::Thread(thread, start, end) => {
            // Another thread may have had this stack.
            SHADOW.borrow_mut().forget(*start..*end);
            OTHER_STACKS.borrow_mut().push(*start..*end);
            order::add_thread(*thread);
        }
        News::Ran => {
            RUNNING.set(None);
            heap::release();
        }
        News::Passed { complete: true, .. } => {}
        News::Passed { finished: true, .. } if COVERED.get() != Coverage::Sampled => {
            COVERED.set(Coverage::OwnBounds);
        }
        News::Passed { .. } => COVERED.set(Coverage::Sampled),
        News::Audited(audit) => AUDITS.borrow_mut().push((*audit).into()),
        News::Fork(pid) => **pid = child::fork(),
        News::Command(token, command) => **command = child::replay_command(token).leak(),
    }
    0
}

/// Where the model's current thread is, if its accesses are to be checked.
#[inline]
fn epoch() -> Option<Epoch> {
    (RUNNING.get()?.epoch)()
}

/// An access by the model's current thread, if it is to be checked.
fn access(kind: Kind) -> Option<Access> {
    let epoch = epoch()?;
    let trail = Trail::here();
    Some(Access { kind, epoch, trail })
}

/// Checks and records a plain access. std's atomics are not part of the model.
pub fn check(at: usize, len: usize, kind: Kind) {
    // The model's threads share the real thread-locals.
    if kind.is_atomic() || image().locals.contains(&at) {
        return;
    }
    let Some(access) = access(kind) else { return };
    let span = at..at.saturating_add(len);
    let conflict = SHADOW
        .borrow_mut()
        .access(span, access, true, order::is_past);
    if let Some((conflict, at)) = conflict {
        plain::report(conflict, at, access);
    }
}

/// Fails the model's run.
pub fn fail(is_race: bool, headline: &str, deeds: &[Deed], advice: &'static str) {
    let shown = |deed: &Deed| Deed {
        site: places::resolve(deed.site),
        ..*deed
    };
    let deeds: Vec<_> = deeds.iter().map(shown).collect();
    if let Some(runtime) = RUNNING.get() {
        (runtime.fail)(is_race, headline, &deeds, advice);
    }
}

hook!("dcdpor_library_1", hear);
