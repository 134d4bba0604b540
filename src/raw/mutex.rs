//! Mutual exclusion, with optional poisoning.

use super::{rule, stateless, Patience, Poison, Primitive};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Class, Edge, Rule, Site};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const HELD: u64 = 1;
const POISONED: u64 = 2;

const EMPTY: Class = Class {
    show: |state| ["free", "held", "poisoned", "held, poisoned"][state as usize & 3].to_owned(),
    ..stateless("Mutex")
};
const WITH_DATA: Class = Class {
    holds_data: true,
    ..EMPTY
};
static CLASSES: [Class; 2] = [EMPTY, WITH_DATA];

static LOCK: [Rule; 2] = [
    Rule {
        holds: true,
        ..rule("lock", Settled, |state, _| match state & HELD {
            0 => Set(state | HELD, Edge::Acquire),
            _ => Block,
        })
    },
    Rule {
        holds: true,
        ..rule("try_lock", Settled, |state, _| match state & HELD {
            0 => Set(state | HELD, Edge::Acquire),
            _ => Share(0, Edge::None),
        })
    },
];
static UNLOCK: Rule = rule("unlock", Settled, |state, poison| {
    Set(state & !HELD | poison, Edge::Release)
});
static IS_LOCKED: Rule = rule("is_locked", Settled, |_, _| Share(0, Edge::Fenced));
static IS_POISONED: Rule = rule("is_poisoned", Settled, |_, _| Share(0, Edge::None));
static CLEAR_POISON: Rule = rule("clear_poison", Settled, |state, _| match state & POISONED {
    0 => Share(0, Edge::None),
    _ => Set(state & !POISONED, Edge::None),
});

pub(crate) struct RawMutex {
    state: Primitive,
    /// Whether a holder's panic poisons it.
    poisons: bool,
    /// A copy of the poison bit, which an exclusive owner reads without an event.
    poisoned: AtomicBool,
}

impl RawMutex {
    /// A mutex for a `T`. If that has no size there is nothing to reset, so it may outlive a run.
    #[track_caller]
    pub(crate) const fn new<T>(poisons: bool) -> RawMutex {
        RawMutex {
            state: Primitive::new(&CLASSES[(size_of::<T>() > 0) as usize]),
            poisons,
            poisoned: AtomicBool::new(false),
        }
    }

    /// Takes the lock, unless patience runs out.
    #[inline]
    pub(crate) fn lock(&self, patience: Patience, site: Site) -> Option<(Locked<'_>, Poison)> {
        let poison = self.acquire(patience, site)?;
        let locked = Locked {
            mutex: self,
            poisons: self.poisons && !dcdpor_rt::panicking(),
            site,
            _not_send: PhantomData,
        };
        Some((locked, poison))
    }

    #[inline]
    fn acquire(&self, patience: Patience, site: Site) -> Option<Poison> {
        let applied = self.state.attempt(&LOCK, 0, patience, site)?;
        let poison = Poison(applied.seen & POISONED != 0);
        applied.exclusive.then_some(poison)
    }

    #[inline]
    pub(crate) fn release(&self, poison: bool, site: Site) {
        if poison {
            self.poisoned.store(true, Relaxed);
        }
        self.state
            .apply(&UNLOCK, if poison { POISONED } else { 0 }, site);
    }

    pub(crate) fn is_locked(&self, site: Site) -> bool {
        self.state.has::<HELD>(&IS_LOCKED, site)
    }

    pub(crate) fn is_poisoned(&self, site: Site) -> bool {
        self.state.has::<POISONED>(&IS_POISONED, site)
    }

    pub(crate) fn clear_poison(&self, site: Site) {
        if self.state.apply(&CLEAR_POISON, 0, site).exclusive {
            self.poisoned.store(false, Relaxed);
        }
    }

    /// Checks an access that needs no locking.
    pub(crate) fn exclusive(&mut self, site: Site) -> Poison {
        self.state.touch(site);
        Poison(*self.poisoned.get_mut())
    }
}

/// A held mutex, which unlocks when dropped.
pub(crate) struct Locked<'a> {
    mutex: &'a RawMutex,
    /// Whether a panic under way at the unlock began while the lock was held, and so poisons it.
    poisons: bool,
    /// Where the lock was taken. A destructor has no line of its own.
    site: Site,
    _not_send: PhantomData<*const ()>,
}

impl Locked<'_> {
    pub(super) fn mutex(&self) -> *const RawMutex {
        self.mutex
    }

    /// Gives the lock up while `f` runs, and takes it again even if `f` panics.
    pub(crate) fn unlocked<R>(&mut self, site: Site, f: impl FnOnce() -> R) -> (R, Poison) {
        struct Relock<'a, 'b>(&'a mut Locked<'b>, &'a mut Poison, Site);

        impl Drop for Relock<'_, '_> {
            fn drop(&mut self) {
                if let Some(poison) = self.0.mutex.acquire(Patience::Forever, self.2) {
                    *self.1 = poison;
                }
            }
        }

        self.mutex.release(false, site);
        let mut poison = Poison(false);
        let relock = Relock(self, &mut poison, site);
        let result = f();
        drop(relock);
        (result, poison)
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        if dcdpor_rt::in_run() {
            self.mutex
                .release(self.poisons && dcdpor_rt::panicking(), self.site);
        }
    }
}
