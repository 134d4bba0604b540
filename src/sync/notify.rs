//! Loom's `Notify`, which also wakes `block_on`.

use crate::raw::{opaque_impls, show_token, stateless, Patience, Primitive, Token};
use dcdpor_rt::{Class, Site};
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static NOTIFY: Class = Class {
    holds_data: true,
    show: show_token,
    ..stateless("Notify")
};
static TOKEN: Token = Token::named("notify", "wait");

/// Wakes one waiting thread, or the next to wait. A notification happens before the wait it ends.
///
/// A wait returns for no reason only as `Builder::spurious` allows.
///
/// ```
/// use dcdpor::sync::atomic::{AtomicBool, Ordering::Relaxed};
///
/// dcdpor::model(|| {
///     let (done, notify) = (AtomicBool::new(false), dcdpor::sync::Notify::new());
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| {
///             done.store(true, Relaxed);
///             notify.notify();
///         });
///         while !done.load(Relaxed) {
///             notify.wait();
///         }
///     });
/// });
/// ```
pub struct Notify {
    token: Primitive,
    waiting: AtomicBool,
    /// One wait may return for no reason, whatever the settings.
    restless: AtomicBool,
}

impl Notify {
    /// Makes a `Notify` with no notification pending.
    #[track_caller]
    pub fn new() -> Notify {
        Notify::with_state(Primitive::new(&NOTIFY), false)
    }

    pub(crate) fn with_state(token: Primitive, restless: bool) -> Notify {
        Notify {
            token,
            waiting: AtomicBool::new(false),
            restless: AtomicBool::new(restless),
        }
    }

    /// Wakes the waiter. Notifications do not add up.
    #[track_caller]
    pub fn notify(&self) {
        self.notify_at(Location::caller());
    }

    pub(crate) fn notify_at(&self, site: Site) {
        TOKEN.give(&self.token, site);
    }

    /// Waits for a notification. Two threads waiting at once fail the model.
    #[track_caller]
    pub fn wait(&self) {
        let site = Location::caller();
        if self.waiting.swap(true, Relaxed) {
            return dcdpor_rt::misuse("two threads wait on one `Notify`".to_owned(), site);
        }
        let spurious = match self.restless.load(Relaxed) {
            true => dcdpor_rt::choose(2, site) == 1,
            false => dcdpor_rt::spurious(site),
        };
        if spurious {
            self.restless.store(false, Relaxed);
            dcdpor_rt::changed();
            // Like any wait, it lets other threads run without a preemption.
            dcdpor_rt::hint(site);
        } else {
            TOKEN.take(&self.token, Patience::Forever, site);
        }
        self.waiting.store(false, Relaxed);
    }
}

opaque_impls!(Notify);
