//! `AtomicWaker`.

use crate::raw::{opaque_impls, rule, stateless, Primitive};
use dcdpor_rt::Effect::Set;
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Class, Edge, Rule};
use std::panic::Location;
use std::sync::{Mutex, PoisonError};
use std::task::Waker;

static ATOMIC_WAKER: Class = Class {
    holds_data: true,
    show: |state| ["empty", "registered"][usize::from(state != 0)].to_owned(),
    ..stateless("AtomicWaker")
};
static REGISTER: Rule = rule("register", Settled, |_, _| Set(1, Edge::AcqRel));
static TAKE: Rule = rule("take_waker", Settled, |_, _| Set(0, Edge::AcqRel));

/// A place for one task's waker. Each operation on it happens before the next.
///
/// ```
/// use dcdpor::future::{block_on, AtomicWaker};
/// use dcdpor::sync::atomic::{AtomicBool, Ordering::Relaxed};
/// use std::task::Poll;
///
/// dcdpor::model(|| {
///     let (done, waker) = (AtomicBool::new(false), AtomicWaker::new());
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| {
///             done.store(true, Relaxed);
///             waker.wake();
///         });
///         block_on(std::future::poll_fn(|context| {
///             waker.register_by_ref(context.waker());
///             if done.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending }
///         }));
///     });
/// });
/// ```
pub struct AtomicWaker {
    state: Primitive,
    waker: Mutex<Option<Waker>>,
}

impl AtomicWaker {
    /// Makes an empty place.
    #[track_caller]
    pub const fn new() -> AtomicWaker {
        AtomicWaker {
            state: Primitive::new(&ATOMIC_WAKER),
            waker: Mutex::new(None),
        }
    }

    #[track_caller]
    fn replace(&self, how: &'static Rule, waker: Option<Waker>) -> Option<Waker> {
        self.state.apply(how, 0, Location::caller());
        let mut slot = self.waker.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut slot, waker)
    }

    /// Stores `waker`, and drops the one that was there.
    #[track_caller]
    pub fn register(&self, waker: Waker) {
        self.replace(&REGISTER, Some(waker));
    }

    /// Stores a clone of `waker`.
    #[track_caller]
    pub fn register_by_ref(&self, waker: &Waker) {
        self.register(waker.clone());
    }

    /// Takes the waker out, if there is one.
    #[track_caller]
    pub fn take_waker(&self) -> Option<Waker> {
        self.replace(&TAKE, None)
    }

    /// Takes the waker out and wakes it, if there is one.
    #[track_caller]
    pub fn wake(&self) {
        if let Some(waker) = self.take_waker() {
            waker.wake();
        }
    }
}

opaque_impls!(AtomicWaker);
