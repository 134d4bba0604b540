use super::{lasting, Builder, JoinHandle, Result, Thread};
use crate::sync::State;
use dcdpor_core::__host::{Operation, POISONED};
use std::marker::PhantomData;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::{fmt, io};

/// The threads of a scope.
pub(super) struct Members {
    running: State,
}

impl Members {
    pub(super) fn enter(&self) {
        self.running.apply(Operation::EnterScope, 0);
    }

    pub(super) fn leave(&self) {
        self.running.apply(Operation::LeaveScope, 0);
    }

    /// One panicked, and nobody joined it.
    pub(super) fn note_panic(&self) {
        self.running.apply(Operation::PanicInScope, 0);
    }
}

pub struct Scope<'scope, 'env: 'scope> {
    members: &'static Members,
    invariant: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

pub struct ScopedJoinHandle<'scope, T>(JoinHandle<T>, PhantomData<&'scope ()>);

#[track_caller]
pub fn scope<'env, F, T>(f: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    let scope = Scope {
        members: lasting(Members {
            running: State::new(0),
        }),
        invariant: PhantomData,
    };
    let result = catch_unwind(AssertUnwindSafe(|| f(&scope)));
    let state = scope.members.running.apply(Operation::CloseScope, 0);
    match result {
        Err(payload) => resume_unwind(payload),
        Ok(_) if state & POISONED != 0 => panic!("a scoped thread panicked"),
        Ok(value) => value,
    }
}

impl<'scope> Scope<'scope, '_> {
    pub fn spawn<F, T>(&'scope self, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        Builder::new().spawn_scoped(self, f).unwrap()
    }
}

impl Builder {
    pub fn spawn_scoped<'scope, 'env, F, T>(
        self,
        scope: &'scope Scope<'scope, 'env>,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        // SAFETY: the scope waits for the thread.
        let handle = unsafe { self.start(f, Some(scope.members)) }?;
        Ok(ScopedJoinHandle(handle, PhantomData))
    }
}

impl<T> ScopedJoinHandle<'_, T> {
    pub fn join(self) -> Result<T> {
        self.0.join()
    }

    #[must_use]
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }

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
