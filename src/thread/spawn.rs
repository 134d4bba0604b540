//! Starting and joining threads.

use super::handle::{Shared, Thread, ThreadId};
use super::local::Locals;
use crate::raw::{plumbing, rule, Primitive};
use dcdpor_rt::Effect::{Set, Share};
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Class, Condition, Edge, Rule, Site};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io, mem};

/// The thread's closure has returned.
const RETURNED: u64 = 1;
/// Its thread-local destructors have run too.
const FINISHED: u64 = RETURNED | 2;

static RETURN: Rule = rule("return", Settled, |_, _| Set(RETURNED, Edge::Release));
static FINISH: Rule = rule("finish", Settled, |_, _| Set(FINISHED, Edge::Release));
static IS_FINISHED: Rule = rule("is_finished", Settled, |_, _| Share(0, Edge::Fenced));
static HAS_FINISHED: Condition = Condition {
    name: "join",
    acquire: true,
    join: true,
    holds: |state, _| state == FINISHED,
};
pub(super) static HAS_RETURNED: Condition = Condition {
    holds: |state, _| state & RETURNED != 0,
    ..HAS_FINISHED
};

static RESULT: Class = plumbing("JoinHandle");
/// The thread and its detached handle each let go of the result, and the second drops it.
static LET_GO: Rule = rule("let go of the result", Settled, |state, _| match state {
    0 => Set(1, Edge::Release),
    _ => Share(0, Edge::Acquire),
});

/// Waits for a thread to end.
pub(super) fn wait_for(thread: &Thread, how: &'static Condition, site: Site) {
    let id = thread.id.0.to_bits();
    thread.shared.life.wait_for(how, id, None, site);
}

/// Where a thread leaves its result.
struct Packet<T> {
    result: Cell<Option<T>>,
    owners: Primitive,
    site: Site,
}

// SAFETY: the result is taken only after an event of the thread that left it, so within its run,
// whose threads share an OS thread. Elsewhere the packet can only be dropped, by its last owner.
unsafe impl<T: Send> Sync for Packet<T> {}
impl<T> UnwindSafe for Packet<T> {}
impl<T> RefUnwindSafe for Packet<T> {}

impl<T> Packet<T> {
    /// Which thread runs the result's destructor can be observed, so it is a step of the model.
    fn let_go(&self) {
        if mem::needs_drop::<T>() && self.owners.apply(&LET_GO, 0, self.site).seen == 1 {
            drop(self.result.take());
        }
    }
}

/// The right to take a thread's result.
struct Claim<T> {
    packet: Arc<Packet<T>>,
    joined: bool,
}

impl<T> Drop for Claim<T> {
    fn drop(&mut self) {
        if !self.joined && dcdpor_rt::in_run() {
            self.packet.let_go();
        }
    }
}

/// The right to join a thread. Dropping it lets the thread run on.
///
/// ```
/// dcdpor::model(|| assert_eq!(dcdpor::thread::spawn(|| 7).join().unwrap(), 7));
/// ```
pub struct JoinHandle<T> {
    thread: Thread,
    claim: Claim<T>,
}

impl<T> JoinHandle<T> {
    /// Waits for the thread and its thread-local destructors, and returns its result.
    ///
    /// A run never goes on with an error, because a thread's panic fails the model.
    #[track_caller]
    pub fn join(mut self) -> std::thread::Result<T> {
        wait_for(&self.thread, &HAS_FINISHED, Location::caller());
        self.claim.joined = true;
        let result = self.claim.packet.result.take();
        Ok(result.expect("a thread leaves its result before it finishes"))
    }

    /// The thread's handle.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    /// Whether the thread's closure has returned. This orders nothing.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        let life = &self.thread.shared.life;
        life.has::<RETURNED>(&IS_FINISHED, Location::caller())
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}

/// Starts a thread. As in loom, neither the closure nor its result need be `Send`.
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + 'static,
    T: 'static,
{
    // SAFETY: both types are `'static`.
    unsafe { Builder::new().start(f) }
}

/// Settings for a new thread.
///
/// ```
/// use dcdpor::thread;
///
/// dcdpor::model(|| {
///     let builder = thread::Builder::new().name("worker".to_owned());
///     builder.spawn(|| assert_eq!(thread::current().name(), Some("worker"))).unwrap();
/// });
/// ```
#[derive(Debug, Default)]
pub struct Builder {
    name: Option<String>,
    stack_size: Option<usize>,
}

impl Builder {
    /// Settings for a thread with no name and the model's usual stack.
    pub fn new() -> Builder {
        Builder::default()
    }

    /// Names the thread, in failure reports too.
    pub fn name(mut self, name: String) -> Builder {
        self.name = Some(name);
        self
    }

    /// Asks for a stack of at least `size` bytes.
    pub fn stack_size(mut self, size: usize) -> Builder {
        self.stack_size = Some(size);
        self
    }

    /// Starts the thread. It never fails.
    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + 'static,
        T: 'static,
    {
        // SAFETY: both types are `'static`.
        Ok(unsafe { self.start(f) })
    }

    /// Starts a thread that may borrow. It never fails.
    ///
    /// # Safety
    ///
    /// `f` must return before the end of anything that it or its result borrows.
    #[track_caller]
    pub unsafe fn spawn_unchecked<F: FnOnce() -> T, T>(self, f: F) -> io::Result<JoinHandle<T>> {
        // SAFETY: the caller's promise.
        Ok(unsafe { self.start(f) })
    }

    /// # Safety
    ///
    /// `f` must return before the end of anything that it or its result borrows.
    #[track_caller]
    pub(super) unsafe fn start<F: FnOnce() -> T, T>(self, f: F) -> JoinHandle<T> {
        let site = Location::caller();
        let shared = Shared::new(self.name.clone());
        let packet = Arc::new(Packet {
            result: Cell::new(None),
            owners: Primitive::new(&RESULT),
            site,
        });
        let (own, outbox) = (shared.clone(), packet.clone());
        // The body outlasts what `f` borrows, so it must not hold `f` as a live value.
        let f = MaybeUninit::new(f);
        let body: Box<dyn FnOnce() + '_> = Box::new(move || {
            let locals = Locals::current();
            let _ = locals.shared.set(own.clone());
            // SAFETY: it was initialised above.
            outbox.result.set(Some(unsafe { f.assume_init() }()));
            outbox.let_go();
            drop(outbox);
            if locals.has_destructors() && !dcdpor_rt::replays_version_1() {
                own.life.apply(&RETURN, 0, site);
            }
            locals.destroy();
            own.life.apply(&FINISH, 0, site);
        });
        // SAFETY: only the lifetime changes, and the caller answers for that.
        let body = unsafe { mem::transmute::<Box<dyn FnOnce() + '_>, Box<dyn FnOnce()>>(body) };
        let id = ThreadId(dcdpor_rt::spawn(body, self.name, self.stack_size, site));
        let joined = false;
        JoinHandle {
            thread: Thread { id, shared },
            claim: Claim { packet, joined },
        }
    }
}
