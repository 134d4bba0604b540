//! Threads that may borrow from their parent.

use super::spawn::{wait_for, Builder, JoinHandle, HAS_RETURNED};
use super::Thread;
use dcdpor_rt::Site;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

/// Starts threads whose closures return before their [`scope`] does.
///
/// ```
/// dcdpor::model(|| {
///     let mut total = 0;
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| total += 1);
///     });
///     assert_eq!(total, 1);
/// });
/// ```
pub struct Scope<'scope, 'env: 'scope> {
    /// The threads not yet waited for, each after the thread that started it.
    threads: Mutex<Vec<(dcdpor_rt::ThreadId, Thread)>>,
    _scope: PhantomData<&'scope mut &'scope ()>,
    _env: PhantomData<&'env mut &'env ()>,
}

/// The right to join a scoped thread before its scope ends.
///
/// ```
/// dcdpor::model(|| {
///     let word = String::from("borrowed");
///     let length = dcdpor::thread::scope(|scope| scope.spawn(|| word.len()).join().unwrap());
///     assert_eq!(length, 8);
/// });
/// ```
pub struct ScopedJoinHandle<'scope, T>(JoinHandle<T>, PhantomData<&'scope ()>);

/// Waits for a scope's threads, whether its closure returns or panics.
struct WaitForAll<'a, 'scope, 'env>(&'a Scope<'scope, 'env>, Site);

impl Drop for WaitForAll<'_, '_, '_> {
    fn drop(&mut self) {
        let WaitForAll(scope, site) = *self;
        scope.wait_for_children(dcdpor_rt::current_thread(), site);
        // What is left was started by threads from outside the scope.
        loop {
            let parents = scope
                .threads()
                .iter()
                .map(|entry| entry.0)
                .collect::<Vec<_>>();
            match parents.into_iter().min_by_key(|parent| parent.to_bits()) {
                Some(parent) => scope.wait_for_children(parent, site),
                None => break,
            }
        }
    }
}

/// Calls `f`, and then waits for the closure of every thread that was started in the scope.
///
/// As in std, a thread that was not joined may then still be running its thread-local destructors.
#[track_caller]
pub fn scope<'env, F, T>(f: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    let scope = Scope {
        threads: Mutex::default(),
        _scope: PhantomData,
        _env: PhantomData,
    };
    let _wait = WaitForAll(&scope, Location::caller());
    f(&scope)
}

impl<'scope> Scope<'scope, '_> {
    fn threads(&self) -> MutexGuard<'_, Vec<(dcdpor_rt::ThreadId, Thread)>> {
        self.threads.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits family by family, since the order of the whole list differs between replays.
    fn wait_for_children(&self, parent: dcdpor_rt::ThreadId, site: Site) {
        let children: Vec<_> = self
            .threads()
            .extract_if(.., |entry| entry.0 == parent)
            .collect();
        for (_, child) in children {
            wait_for(&child, &HAS_RETURNED, site);
            super::after_parked_wait(site);
            self.wait_for_children(child.id.0, site);
        }
    }

    /// Starts a thread that may borrow what outlives the scope.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + 'scope,
        T: 'scope,
    {
        self.start(Builder::new(), f)
    }

    #[track_caller]
    fn start<F, T>(&'scope self, builder: Builder, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + 'scope,
        T: 'scope,
    {
        // SAFETY: the scope waits for every closure on its list before `'scope` ends, and no
        // switch comes between the start and the listing. If a failure stops the waiting thread,
        // its stack is leaked with all that is borrowed from it.
        let handle = unsafe { builder.start(f) };
        let entry = (dcdpor_rt::current_thread(), handle.thread().clone());
        self.threads().push(entry);
        ScopedJoinHandle(handle, PhantomData)
    }
}

impl Builder {
    /// Starts the thread in a scope. It never fails.
    #[track_caller]
    pub fn spawn_scoped<'scope, 'env, F, T>(
        self,
        scope: &'scope Scope<'scope, 'env>,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + 'scope,
        T: 'scope,
    {
        Ok(scope.start(self, f))
    }
}

impl<T> ScopedJoinHandle<'_, T> {
    /// As [`JoinHandle::join`].
    #[track_caller]
    pub fn join(self) -> std::thread::Result<T> {
        self.0.join()
    }

    /// The thread's handle.
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }

    /// Whether the thread's closure has returned. This orders nothing.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopedJoinHandle").finish_non_exhaustive()
    }
}
