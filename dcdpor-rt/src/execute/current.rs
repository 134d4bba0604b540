//! The run that this OS thread is executing, which is how a shim's call finds it.

use super::{gate, Run};
use std::cell::RefCell;
use std::ptr::NonNull;

scoped_tls::scoped_thread_local!(static CURRENT: RefCell<Run>);

/// Makes `run` the current one while `f` runs.
pub(super) fn enter<R>(run: &RefCell<Run>, f: impl FnOnce() -> R) -> R {
    CURRENT.set(run, f)
}

/// Only code beside the static can reach it without indirect calls, so this is not inlined.
#[inline(never)]
fn find() -> Option<NonNull<RefCell<Run>>> {
    CURRENT
        .is_set()
        .then(|| CURRENT.with(|run| NonNull::from(run)))
}

/// Whether the caller is inside a run.
#[inline]
pub fn in_run() -> bool {
    find().is_some()
}

/// Calls `f` with the current run, if there is one. `f` must not run user code or switch threads.
#[inline(always)]
pub(super) fn try_with<R>(f: impl FnOnce(&RefCell<Run>) -> R) -> Option<R> {
    gate::enter(|_| try_inside(f))
}

/// Borrows the current run. `f` must not run user code or switch threads.
#[inline(always)]
pub(super) fn with<R>(f: impl FnOnce(&mut Run) -> R) -> R {
    gate::enter(|_| inside(f))
}

/// As `try_with`, for code that is past the gate already, or that leaves nothing on the stack.
#[inline(always)]
pub(super) fn try_inside<R>(f: impl FnOnce(&RefCell<Run>) -> R) -> Option<R> {
    // SAFETY: `enter` borrows the run until its closure returns. That closure is further up this
    // stack, or has resumed this coroutine, which `f` does not leave.
    find().map(|run| f(unsafe { run.as_ref() }))
}

/// As `with`, likewise.
#[inline(always)]
pub(super) fn inside<R>(f: impl FnOnce(&mut Run) -> R) -> R {
    let Some(run) = find() else { outside_model() };
    // SAFETY: as in `try_inside`.
    f(&mut unsafe { run.as_ref() }.borrow_mut())
}

#[cold]
fn outside_model() -> ! {
    panic!(
        "a dcdpor type was used outside `dcdpor::model`. Make and use it inside the model's closure. \
         If this is a real OS thread that the model started, start it with `dcdpor::thread::spawn`."
    )
}
