//! `block_on` and its waker.

use crate::raw::{counted, show_token, Primitive};
use crate::sync::Notify;
use dcdpor_rt::{Class, Site};
use std::future::Future;
use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};

static WAKER: Class = Class {
    must_drop: true,
    show: show_token,
    ..counted("Waker")
};

/// What a waker points to. Its destructor has no steps, so its count need not be in the model.
struct Task {
    notify: Notify,
    /// The call of `block_on`. It stands for the line of each wake, which a vtable cannot pass on.
    site: Site,
}

// A static has one address, which `Waker::will_wake` compares.
static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake_by_ref, release);

unsafe fn clone(task: *const ()) -> RawWaker {
    // SAFETY: a waker's pointer holds a count of an `Arc<Task>`.
    unsafe { Arc::increment_strong_count(task.cast::<Task>()) };
    RawWaker::new(task, &VTABLE)
}

unsafe fn wake(task: *const ()) {
    // SAFETY: the waker is consumed, so its count is ours to use and release.
    unsafe {
        wake_by_ref(task);
        release(task);
    }
}

unsafe fn wake_by_ref(task: *const ()) {
    // SAFETY: a waker's pointer holds a count of an `Arc<Task>`.
    let task = unsafe { &*task.cast::<Task>() };
    if dcdpor_rt::in_run() {
        task.notify.notify_at(task.site);
    }
}

unsafe fn release(task: *const ()) {
    // SAFETY: a waker's pointer holds a count of an `Arc<Task>`.
    unsafe { Arc::decrement_strong_count(task.cast::<Task>()) };
}

/// Polls `future` on this thread until it is ready, waiting for its waker in between.
///
/// A wake happens before the poll that it causes. One poll that nothing asked for is explored too.
/// A clone of the waker that outlives the run is a leak.
///
/// ```
/// dcdpor::model(|| assert_eq!(dcdpor::future::block_on(async { 7 }), 7));
/// ```
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    let task = Arc::new(Task {
        notify: Notify::with_state(Primitive::created(&WAKER), true),
        site: Location::caller(),
    });
    // SAFETY: the pointer holds a count of an `Arc<Task>`, as the vtable expects.
    let waker = unsafe { Waker::new(Arc::into_raw(task.clone()).cast(), &VTABLE) };
    let mut context = Context::from_waker(&waker);
    loop {
        match future.as_mut().poll(&mut context) {
            Poll::Ready(output) => return output,
            Poll::Pending => task.notify.wait(),
        }
    }
}
