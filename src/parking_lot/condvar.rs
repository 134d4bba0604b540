//! `Condvar`.

use super::{within, MutexGuard};
use crate::raw::{opaque_impls, Allowance, OnTwoMutexes, Patience, RawCondvar};
use crate::sync::WaitTimeoutResult;
use crate::time::{Duration, Instant};
use std::panic::Location;

/// A checked `parking_lot::Condvar`. Like the real one, it never wakes spuriously, and a wait panics
/// if another thread is waiting with another mutex.
///
/// ```
/// use dcdpor::parking_lot::{Condvar, Mutex};
///
/// dcdpor::model(|| {
///     let (ready, changed) = (Mutex::new(false), Condvar::new());
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| {
///             *ready.lock() = true;
///             changed.notify_one();
///         });
///         changed.wait_while(&mut ready.lock(), |ready| !*ready);
///     });
/// });
/// ```
pub struct Condvar(RawCondvar);

impl Condvar {
    /// Makes a condvar with no waiters.
    #[track_caller]
    pub const fn new() -> Condvar {
        Condvar(RawCondvar::new())
    }

    /// Waits once, and says whether it was notified.
    #[track_caller]
    fn sleep<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>, patience: Patience) -> bool {
        let site = Location::caller();
        self.0
            .wait(&mut guard.locked, patience, OnTwoMutexes::Panic, site)
            .0
    }

    /// Unlocks the mutex, sleeps until notified, and locks it again.
    #[track_caller]
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        self.sleep(guard, Patience::Forever);
    }

    /// As [`wait`](Self::wait), with a timeout.
    #[track_caller]
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        WaitTimeoutResult(!self.sleep(guard, within(timeout)))
    }

    /// As [`wait`](Self::wait), with a deadline.
    #[track_caller]
    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_for(guard, deadline.remaining())
    }

    /// Waits for as long as `condition` is true.
    #[track_caller]
    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: F,
    ) {
        while condition(guard) {
            self.wait(guard);
        }
    }

    /// As [`wait_while`](Self::wait_while), with a timeout.
    #[track_caller]
    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        let (mut allowance, mut result) = (Allowance::new(timeout), WaitTimeoutResult(false));
        while !result.timed_out() && condition(guard) {
            result = self.wait_for(guard, allowance.left());
        }
        result
    }

    /// As [`wait_while`](Self::wait_while), with a deadline.
    #[track_caller]
    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_for(guard, condition, deadline.remaining())
    }

    /// Wakes any one waiter, and says whether there was one.
    #[track_caller]
    pub fn notify_one(&self) -> bool {
        self.0.notify_one(Location::caller())
    }

    /// Wakes every waiter, and counts them.
    #[track_caller]
    pub fn notify_all(&self) -> usize {
        self.0.notify_all(Location::caller())
    }
}

opaque_impls!(Condvar);
