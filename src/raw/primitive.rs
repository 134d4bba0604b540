//! An object of the runtime, and the helpers that every state machine uses.

use crate::time::Instant;
use dcdpor_rt::{Applied, Class, Condition, Effect, Handle, Object, Rule, Site, View};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{LockResult, PoisonError};
use std::time::Duration;

/// A rule whose caller does not come to hold the primitive.
pub(crate) const fn rule(name: &'static str, view: View, step: fn(u64, u64) -> Effect) -> Rule {
    Rule {
        name,
        view,
        holds: false,
        step,
    }
}

/// A class with no data and nothing to show, and the base for the others.
pub(crate) const fn stateless(name: &'static str) -> Class {
    Class {
        name,
        holds_data: false,
        must_drop: false,
        keeper: dcdpor_rt::Keeper::User,
        part_of: None,
        show: |_| String::new(),
    }
}

/// As `stateless`, for objects that their shim keeps alive by a count.
pub(crate) const fn counted(name: &'static str) -> Class {
    Class {
        keeper: dcdpor_rt::Keeper::Shim,
        ..stateless(name)
    }
}

/// As `counted`, for objects that pass nothing of the user's between threads.
pub(crate) const fn plumbing(name: &'static str) -> Class {
    Class {
        keeper: dcdpor_rt::Keeper::Plumbing,
        ..stateless(name)
    }
}

/// How long an operation may wait.
#[derive(Clone, Copy)]
pub(crate) enum Patience {
    Never,
    For(Duration),
    Forever,
}

impl Patience {
    /// Decides whether a timeout fires at once. One too long for a clock never fires, as in std.
    pub(crate) fn timed(timeout: Duration, site: Site) -> Patience {
        if i64::try_from(timeout.as_secs()).is_err() {
            Patience::Forever
        } else if timeout.is_zero() || dcdpor_rt::early_timeout(timeout, site) {
            Patience::Never
        } else {
            Patience::For(timeout)
        }
    }

    /// The timeout to give a wait that is not `Never`.
    pub(crate) fn timeout(self) -> Option<Duration> {
        match self {
            Patience::For(timeout) => Some(timeout),
            Patience::Never | Patience::Forever => None,
        }
    }
}

/// One timeout that several waits share.
pub(crate) struct Allowance {
    timeout: Duration,
    start: Option<Instant>,
}

impl Allowance {
    pub(crate) fn new(timeout: Duration) -> Allowance {
        let start = None;
        Allowance { timeout, start }
    }

    /// The timeout for the next wait. The first gets all of it.
    pub(crate) fn left(&mut self) -> Duration {
        let now = Instant::now();
        self.timeout
            .saturating_sub(now - *self.start.get_or_insert(now))
    }
}

/// Whether a lock was poisoned when it was taken.
#[derive(Clone, Copy)]
pub(crate) struct Poison(pub(crate) bool);

impl Poison {
    pub(crate) fn wrap<T>(self, value: T) -> LockResult<T> {
        if self.0 {
            Err(PoisonError::new(value))
        } else {
            Ok(value)
        }
    }
}

/// A state machine in the run. It carries the destructor, so that generic types need none.
pub(crate) struct Primitive {
    handle: Handle,
    class: &'static Class,
    initial: u64,
}

impl UnwindSafe for Primitive {}
impl RefUnwindSafe for Primitive {}

impl Primitive {
    /// A primitive that joins a run when first used, in state zero.
    #[track_caller]
    pub(crate) const fn new(class: &'static Class) -> Primitive {
        Primitive::starting_at(class, 0)
    }

    #[track_caller]
    pub(crate) const fn starting_at(class: &'static Class, initial: u64) -> Primitive {
        Primitive {
            handle: Handle::lazy(),
            class,
            initial,
        }
    }

    /// A primitive that joins the run now, so that it is missed if it leaks.
    #[track_caller]
    pub(crate) fn created(class: &'static Class) -> Primitive {
        Primitive {
            handle: Handle::created(class),
            class,
            initial: 0,
        }
    }

    #[inline]
    fn object(&self) -> Object<'_> {
        Object {
            handle: &self.handle,
            class: self.class,
            initial: self.initial,
        }
    }

    /// It compares the pointer, and does not follow it, as the primitive may be dead.
    pub(crate) fn is_of(&self, class: &Class) -> bool {
        std::ptr::eq(self.class, class)
    }

    /// Checks that the primitive is alive and belongs to this run, if there is one.
    #[inline]
    pub(crate) fn touch(&self, site: Site) {
        if dcdpor_rt::in_run() {
            dcdpor_rt::touch(self.object(), site);
        }
    }

    #[inline]
    pub(crate) fn apply(&self, rule: &'static Rule, arg: u64, site: Site) -> Applied {
        dcdpor_rt::apply(self.object(), rule, arg, site)
    }

    /// Whether any of `BITS` is set, in a state that may be stale.
    #[inline]
    pub(crate) fn has<const BITS: u64>(&self, rule: &'static Rule, site: Site) -> bool {
        let answer = |state| u64::from(state & BITS != 0);
        dcdpor_rt::look(self.object(), rule, 0, answer, site).seen & BITS != 0
    }

    /// Applies the rule that waits, or with no patience the one that tries, whose refusal may be
    /// stale. `None` is a timeout.
    #[inline]
    pub(crate) fn attempt(
        &self,
        [waits, tries]: &'static [Rule; 2],
        arg: u64,
        patience: Patience,
        site: Site,
    ) -> Option<Applied> {
        match patience {
            Patience::Never => Some(dcdpor_rt::look(self.object(), tries, arg, |_| 0, site)),
            Patience::For(time) => dcdpor_rt::apply_timed(self.object(), waits, arg, time, site),
            Patience::Forever => Some(self.apply(waits, arg, site)),
        }
    }

    #[inline]
    pub(crate) fn wait_for(
        &self,
        condition: &'static Condition,
        arg: u64,
        timeout: Option<Duration>,
        site: Site,
    ) -> Option<u64> {
        dcdpor_rt::wait_for(self.object(), condition, arg, timeout, site)
    }
}

impl Drop for Primitive {
    #[inline]
    fn drop(&mut self) {
        dcdpor_rt::destroy(&self.handle, self.class);
    }
}
