//! `Condvar` and the result of its timed waits.

use super::MutexGuard;
use crate::raw::{opaque_impls, Allowance, OnTwoMutexes, Patience, Poison, RawCondvar};
use std::panic::Location;
use std::sync::LockResult;
use std::time::Duration;

/// A checked [`std::sync::Condvar`]. A notification orders nothing: the mutex does that.
///
/// Waits wake spuriously only within `Builder::spurious`. See [`time`](crate::time) for timeouts.
/// Waiting with two mutexes at once gets a warning, since std may panic there.
///
/// ```
/// use dcdpor::sync::{Condvar, Mutex};
///
/// dcdpor::model(|| {
///     let (ready, changed) = (Mutex::new(false), Condvar::new());
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| {
///             *ready.lock().unwrap() = true;
///             changed.notify_one();
///         });
///         assert!(*changed.wait_while(ready.lock().unwrap(), |ready| !*ready).unwrap());
///     });
/// });
/// ```
pub struct Condvar(RawCondvar);

/// Says how a timed wait on a condvar ended.
///
/// ```
/// use dcdpor::sync::{Condvar, Mutex};
///
/// dcdpor::model(|| {
///     let (mutex, second) = (Mutex::new(()), std::time::Duration::from_secs(1));
///     let (_guard, result) = Condvar::new().wait_timeout(mutex.lock().unwrap(), second).unwrap();
///     assert!(result.timed_out());
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(pub(crate) bool);

impl WaitTimeoutResult {
    /// Whether the time ran out.
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    /// Makes a condvar with no waiters.
    #[track_caller]
    pub const fn new() -> Condvar {
        Condvar(RawCondvar::new())
    }

    /// Waits once, and says whether the time ran out.
    #[track_caller]
    fn sleep<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Option<Duration>,
    ) -> (bool, Poison) {
        let site = Location::caller();
        if dcdpor_rt::spurious(site) {
            return guard
                .locked
                .unlocked(site, || timeout == Some(Duration::ZERO));
        }
        let patience = timeout.map_or(Patience::Forever, |time| Patience::timed(time, site));
        let (notified, poison) = self
            .0
            .wait(&mut guard.locked, patience, OnTwoMutexes::Warn, site);
        (!notified, poison)
    }

    /// Waits until `condition` is false, and says whether the time ran out first.
    #[track_caller]
    fn sleep_while<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Option<Duration>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> (bool, Poison) {
        let (mut allowance, mut expired) = (timeout.map(Allowance::new), false);
        while condition(guard) {
            if expired {
                return (true, Poison(false));
            }
            let (timed_out, poison) = self.sleep(guard, allowance.as_mut().map(Allowance::left));
            if poison.0 {
                return (timed_out, poison);
            }
            expired = timed_out;
        }
        (false, Poison(false))
    }

    /// Unlocks the mutex, sleeps until notified, and locks it again.
    #[track_caller]
    pub fn wait<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
    ) -> LockResult<MutexGuard<'a, T>> {
        self.sleep(&mut guard, None).1.wrap(guard)
    }

    /// Waits for as long as `condition` is true.
    #[track_caller]
    pub fn wait_while<'a, T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        condition: F,
    ) -> LockResult<MutexGuard<'a, T>> {
        self.sleep_while(&mut guard, None, condition).1.wrap(guard)
    }

    /// As [`wait`](Self::wait), with a timeout.
    #[track_caller]
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (timed_out, poison) = self.sleep(&mut guard, Some(timeout));
        poison.wrap((guard, WaitTimeoutResult(timed_out)))
    }

    /// As [`wait_while`](Self::wait_while). It times out only if `condition` is still true.
    #[track_caller]
    pub fn wait_timeout_while<'a, T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        condition: F,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (timed_out, poison) = self.sleep_while(&mut guard, Some(timeout), condition);
        poison.wrap((guard, WaitTimeoutResult(timed_out)))
    }

    /// Wakes one waiter. Every choice of waiter is explored.
    #[track_caller]
    pub fn notify_one(&self) {
        self.0.notify_one(Location::caller());
    }

    /// Wakes every waiter.
    #[track_caller]
    pub fn notify_all(&self) {
        self.0.notify_all(Location::caller());
    }
}

opaque_impls!(Condvar);
