//! `Once`, which also underlies `OnceLock` and `LazyLock`.

use crate::raw::{opaque_impls, rule, stateless, Primitive};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Class, Condition, Edge, Effect, Rule, Site};
use std::panic::Location;

const NEW: u64 = 0;
const RUNNING: u64 = 1;
const DONE: u64 = 2;
const POISONED: u64 = 4;

const POISON_MESSAGE: &str = "Once instance has previously been poisoned";

/// The class of a type that is built on `Once`.
pub(super) const fn once_class(name: &'static str, holds_data: bool) -> Class {
    Class {
        holds_data,
        show: |state| ["new", "running", "done", "poisoned"][state.min(3) as usize].to_owned(),
        ..stateless(name)
    }
}

fn look(state: u64) -> Effect {
    match state {
        DONE => Share(0, Edge::Acquire),
        _ => Share(0, Edge::None),
    }
}

static ONCE: Class = once_class("Once", false);
static BEGIN: Rule = Rule {
    holds: true,
    ..rule("call_once", Settled, |state, force| match state {
        NEW => Set(RUNNING, Edge::None),
        POISONED if force != 0 => Set(RUNNING, Edge::Acquire),
        RUNNING => Block,
        _ => look(state),
    })
};
static END: Rule = rule("end of call_once", Settled, |_, outcome| {
    Set(outcome, Edge::Release)
});
static IS_COMPLETED: Rule = rule("is_completed", Settled, |state, _| look(state));
static WAIT: Rule = rule("wait", Settled, |state, _| match state {
    NEW | RUNNING => Block,
    _ => look(state),
});
static COMPLETED: Condition = Condition {
    name: "wait",
    acquire: true,
    join: false,
    holds: |state, _| state == DONE,
};

/// A checked [`std::sync::Once`]. The initialisation happens before every call that finds it done.
///
/// A `Once` in a `static` starts each run afresh.
///
/// ```
/// static SETUP: dcdpor::sync::Once = dcdpor::sync::Once::new();
///
/// dcdpor::model(|| {
///     let mut calls = 0;
///     SETUP.call_once(|| calls += 1);
///     SETUP.call_once(|| calls += 1);
///     assert_eq!(calls, 1);
/// });
/// ```
pub struct Once(Primitive);

/// What [`Once::call_once_force`] tells its closure.
///
/// ```
/// dcdpor::model(|| {
///     dcdpor::sync::Once::new().call_once_force(|state| assert!(!state.is_poisoned()));
/// });
/// ```
#[derive(Debug)]
pub struct OnceState {
    poisoned: bool,
}

impl OnceState {
    /// Whether an earlier initialisation panicked.
    pub fn is_poisoned(&self) -> bool {
        self.poisoned
    }
}

/// Ends an initialisation, whether it returns or panics.
struct Running<'a> {
    once: &'a Once,
    outcome: u64,
    site: Site,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.once.0.apply(&END, self.outcome, self.site);
    }
}

impl Once {
    /// Makes a `Once` that has not run.
    #[track_caller]
    pub const fn new() -> Once {
        Once::of_class(&ONCE)
    }

    #[track_caller]
    pub(super) const fn of_class(class: &'static Class) -> Once {
        Once(Primitive::new(class))
    }

    /// Makes a `Once` that is done already.
    #[track_caller]
    pub(super) const fn done(class: &'static Class) -> Once {
        Once(Primitive::starting_at(class, DONE))
    }

    pub(super) fn touch(&self, site: Site) {
        self.0.touch(site);
    }

    #[track_caller]
    pub(super) fn call(&self, force: bool, site: Site, f: impl FnOnce(&OnceState)) {
        let applied = self.0.apply(&BEGIN, force.into(), site);
        let poisoned = applied.seen == POISONED;
        if !applied.exclusive {
            assert!(!poisoned, "{POISON_MESSAGE}");
            return;
        }
        let mut running = Running {
            once: self,
            outcome: POISONED,
            site,
        };
        f(&OnceState { poisoned });
        running.outcome = DONE;
    }

    /// Runs `f` if no call has yet, and otherwise waits for the one that did.
    ///
    /// # Panics
    ///
    /// If an earlier initialisation panicked.
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, f: F) {
        self.call(false, Location::caller(), |_| f());
    }

    /// As [`call_once`](Self::call_once), but tries again after an initialisation that panicked.
    #[track_caller]
    pub fn call_once_force<F: FnOnce(&OnceState)>(&self, f: F) {
        self.call(true, Location::caller(), f);
    }

    /// Whether an initialisation has finished. It may miss one that does not happen before it.
    #[track_caller]
    pub fn is_completed(&self) -> bool {
        self.0.has::<DONE>(&IS_COMPLETED, Location::caller())
    }

    /// Waits for an initialisation to end.
    ///
    /// # Panics
    ///
    /// If it panicked.
    #[track_caller]
    pub fn wait(&self) {
        let seen = self.0.apply(&WAIT, 0, Location::caller()).seen;
        assert!(seen != POISONED, "{POISON_MESSAGE}");
    }

    /// Waits for an initialisation to finish without a panic.
    #[track_caller]
    pub fn wait_force(&self) {
        self.0.wait_for(&COMPLETED, 0, None, Location::caller());
    }
}

opaque_impls!(Once);
