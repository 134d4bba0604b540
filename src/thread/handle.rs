//! Thread handles, and parking.

use super::local::Locals;
use crate::raw::{counted, plumbing, show_token, Patience, Primitive, Token};
use dcdpor_rt::{Class, Site};
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

static PARKER: Class = Class {
    show: show_token,
    ..counted("Thread")
};
static LIFE: Class = Class {
    show: |state| ["running", "returned", "finished"][state.min(2) as usize].to_owned(),
    ..plumbing("thread")
};
static TOKEN: Token = Token::named("unpark", "park");

/// Identifies a thread within a run.
///
/// ```
/// use dcdpor::thread;
///
/// dcdpor::model(|| {
///     let other = thread::spawn(|| thread::current().id());
///     assert_ne!(other.join().unwrap(), thread::current().id());
/// });
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ThreadId(pub(super) dcdpor_rt::ThreadId);

impl fmt::Debug for ThreadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ThreadId({})", self.0.to_bits())
    }
}

/// What all handles to one thread share.
pub(super) struct Shared {
    name: Option<String>,
    token: Primitive,
    /// Whether its closure has returned, and then whether it has finished.
    pub(super) life: Primitive,
}

impl Shared {
    #[track_caller]
    pub(super) fn new(name: Option<String>) -> Arc<Shared> {
        Arc::new(Shared {
            name,
            token: Primitive::new(&PARKER),
            life: Primitive::new(&LIFE),
        })
    }
}

/// A handle to a thread.
///
/// ```
/// dcdpor::model(|| {
///     let sleeper = dcdpor::thread::spawn(dcdpor::thread::park);
///     sleeper.thread().unpark();
///     sleeper.join().unwrap();
/// });
/// ```
#[derive(Clone)]
pub struct Thread {
    pub(super) id: ThreadId,
    pub(super) shared: Arc<Shared>,
}

impl Thread {
    /// The thread's identity.
    pub fn id(&self) -> ThreadId {
        self.id
    }

    /// The name that its [`Builder`](super::Builder) gave it. The model's first thread has none.
    pub fn name(&self) -> Option<&str> {
        self.shared.name.as_deref()
    }

    /// Gives the thread its token. This happens before the [`park`] that takes it.
    #[track_caller]
    pub fn unpark(&self) {
        TOKEN.give(&self.shared.token, Location::caller());
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thread")
            .field("id", &self.id)
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

/// A handle to the calling thread.
#[track_caller]
pub fn current() -> Thread {
    let locals = Locals::current();
    if locals.shared.get().is_none() {
        // Only the model's first thread starts without one.
        let _ = locals.shared.set(Shared::new(None));
    }
    Thread {
        id: ThreadId(dcdpor_rt::current_thread()),
        shared: locals.shared.get().expect("it was just set").clone(),
    }
}

#[track_caller]
fn park_within(timeout: Option<Duration>) {
    let site = Location::caller();
    if !dcdpor_rt::spurious(site) {
        let patience = timeout.map_or(Patience::Forever, |time| Patience::timed(time, site));
        TOKEN.take(&current().shared.token, patience, site);
    }
}

/// Follows a wait that std builds on `park`, and which may so have used up the thread's token.
pub(crate) fn after_parked_wait(site: Site) {
    if !dcdpor_rt::explores_spurious() || !dcdpor_rt::may_have_slept() {
        return;
    }
    if let Some(Shared { token, .. }) = Locals::current().shared.get().map(Arc::as_ref) {
        if Token::is_there(token, site) && dcdpor_rt::spurious(site) {
            TOKEN.take(token, Patience::Never, site);
        }
    }
}

/// Waits for this thread's token, and takes it.
///
/// Within `Builder::spurious` it may return for no reason, and a wait on a channel or at the end of
/// a [`scope`](super::scope) may use up the token, as std's do.
#[track_caller]
pub fn park() {
    park_within(None);
}

/// As [`park`], with a timeout. See [`time`](crate::time) for when that fires.
#[track_caller]
pub fn park_timeout(timeout: Duration) {
    park_within(Some(timeout));
}
