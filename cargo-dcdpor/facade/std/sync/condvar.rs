use super::{unless_poisoned, MutexGuard};
use dcdpor_core::__host::{dcdpor_notify, dcdpor_wait, nanos, Operation, FOR_EVER};
use std::fmt;
use std::sync::{LockResult, PoisonError};
use std::time::{Duration, Instant};

/// The host knows it by its address, as it cannot move while a thread waits.
#[derive(Default)]
pub struct Condvar(#[allow(dead_code)] std::sync::atomic::AtomicU32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

type Timed<'a, T> = LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>;

impl Condvar {
    pub const fn new() -> Condvar {
        Condvar(std::sync::atomic::AtomicU32::new(0))
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Returns the state in which it found the mutex again, and whether it timed out.
    fn sleep<T>(&self, guard: &MutexGuard<'_, T>, nanos: u64) -> (u32, WaitTimeoutResult) {
        let mutex = &guard.lock.state;
        // SAFETY: the state is that of a mutex which this thread holds.
        let woken = unsafe { dcdpor_wait(self.address(), mutex.0.get(), nanos) };
        (mutex.apply(Operation::Lock, 0), WaitTimeoutResult(!woken))
    }

    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        unless_poisoned(self.sleep(&guard, FOR_EVER).0, guard)
    }

    pub fn wait_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: F,
    ) -> LockResult<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    pub fn wait_timeout<'a, T>(&self, guard: MutexGuard<'a, T>, timeout: Duration) -> Timed<'a, T> {
        let (state, result) = self.sleep(&guard, nanos(timeout));
        unless_poisoned(state, (guard, result))
    }

    pub fn wait_timeout_ms<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        millis: u32,
    ) -> LockResult<(MutexGuard<'a, T>, bool)> {
        let woken = |(guard, result): (_, WaitTimeoutResult)| (guard, !result.0);
        self.wait_timeout(guard, Duration::from_millis(millis.into()))
            .map(woken)
            .map_err(|error| PoisonError::new(woken(error.into_inner())))
    }

    pub fn wait_timeout_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        mut condition: F,
    ) -> Timed<'a, T> {
        let start = Instant::now();
        while condition(&mut guard) {
            match timeout.checked_sub(start.elapsed()) {
                Some(left) => guard = self.wait_timeout(guard, left)?.0,
                None => return Ok((guard, WaitTimeoutResult(true))),
            }
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    pub fn notify_one(&self) {
        dcdpor_notify(self.address(), false);
    }

    pub fn notify_all(&self) {
        dcdpor_notify(self.address(), true);
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
