//! A readers-writer lock whose readers commute, with optional poisoning.

use super::{rule, stateless, Patience, Poison, Primitive};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::{Settled, Summed};
use dcdpor_rt::{Class, Edge, Effect, LockStep, Mark, Rule, Site, View};
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const READERS: u64 = u32::MAX as u64;
const WRITTEN: u64 = 1 << 32;
const POISONED: u64 = 1 << 33;
/// One of the readers has the right to upgrade.
const UPGRADABLE: u64 = 1 << 34;
/// The top bits count the writers that hold back readers while they wait.
const QUEUED: u64 = !0 << 35;
const ONE_QUEUED: u64 = 1 << 35;

// A reader's argument is the bits of the state that keep it out, and this one.
/// The reader follows the last writer's mark, and so needs no edge.
const HAS_MARK: u64 = 1;

fn show(state: u64) -> String {
    // The count of readers is not shown, since a reader sees only part of it.
    let mode = match (state & WRITTEN, state & QUEUED) {
        (0, 0) => "no writer",
        (0, _) => "a writer waits",
        _ => "write-locked",
    };
    let poison = ["", ", poisoned"][usize::from(state & POISONED != 0)];
    format!("{mode}{poison}")
}

const EMPTY: Class = Class {
    show,
    ..stateless("RwLock")
};
const WITH_DATA: Class = Class {
    holds_data: true,
    ..EMPTY
};
static CLASSES: [Class; 2] = [EMPTY, WITH_DATA];

const fn taking(name: &'static str, view: View, step: fn(u64, u64) -> Effect) -> Rule {
    Rule {
        holds: true,
        ..rule(name, view, step)
    }
}

/// A reader's edge, if it is let in.
fn admit(state: u64, reader: u64) -> Option<Edge> {
    let edge = [Edge::Acquire, Edge::None][usize::from(reader & HAS_MARK != 0)];
    (state & reader & !HAS_MARK == 0).then_some(edge)
}

fn read(state: u64, reader: u64) -> Option<Effect> {
    admit(state, reader).map(|edge| Share(1, edge))
}

fn write(state: u64) -> Option<Effect> {
    (state & (READERS | WRITTEN) == 0).then_some(Set(state | WRITTEN, Edge::Acquire))
}

fn upgradable(state: u64, reader: u64) -> Option<Effect> {
    admit(state, reader).map(|edge| Set(state.wrapping_add(1) | UPGRADABLE, edge))
}

fn upgrade(state: u64) -> Option<Effect> {
    let written = state & (POISONED | QUEUED) | WRITTEN;
    (state & READERS == 1).then_some(Set(written, Edge::Acquire))
}

static READ: [Rule; 2] = [
    taking("read", Settled, |state, reader| {
        read(state, reader).unwrap_or(Block)
    }),
    taking("try_read", Settled, |state, reader| {
        read(state, reader).unwrap_or(Share(0, Edge::None))
    }),
];
static WRITE: [Rule; 2] = [
    taking("write", Summed, |state, _| write(state).unwrap_or(Block)),
    taking("try_write", Summed, |state, _| {
        write(state).unwrap_or(Set(state, Edge::None))
    }),
];
static UPGRADABLE_READ: [Rule; 2] = [
    taking("upgradable_read", Summed, |state, reader| {
        upgradable(state, reader).unwrap_or(Block)
    }),
    taking("try_upgradable_read", Summed, |state, reader| {
        upgradable(state, reader).unwrap_or(Set(state, Edge::None))
    }),
];
static UPGRADE: [Rule; 2] = [
    taking("upgrade", Summed, |state, _| {
        upgrade(state).unwrap_or(Block)
    }),
    taking("try_upgrade", Summed, |state, _| {
        upgrade(state).unwrap_or(Set(state, Edge::None))
    }),
];
static QUEUE: Rule = taking("queue to write", Summed, |state, _| {
    Set(state + ONE_QUEUED, Edge::None)
});
static LEAVE_QUEUE: Rule = taking("leave the queue of", Summed, |state, _| {
    Set(state - ONE_QUEUED, Edge::None)
});
static READ_UNLOCK: Rule = rule("read unlock", Settled, |_, _| Share(-1, Edge::Release));
static UPGRADABLE_UNLOCK: Rule = rule("upgradable unlock", Summed, |state, _| {
    Set(state.wrapping_sub(1) & !UPGRADABLE, Edge::Release)
});
static FORGO_UPGRADE: Rule = taking("downgrade", Summed, |state, _| {
    Set(state & !UPGRADABLE, Edge::None)
});
static WRITE_UNLOCK: Rule = rule("write unlock", Summed, |state, poison| {
    Set(state & !WRITTEN | poison, Edge::Release)
});
static DOWNGRADE: Rule = taking("downgrade", Summed, |state, reader| {
    Set(state & !WRITTEN | reader, Edge::Release)
});
static IS_LOCKED: Rule = rule("is_locked", Summed, |state, _| Set(state, Edge::Fenced));
static IS_WRITTEN: Rule = rule("is_locked_exclusive", Settled, |_, _| {
    Share(0, Edge::Fenced)
});
static IS_POISONED: Rule = rule("is_poisoned", Settled, |_, _| Share(0, Edge::None));
static CLEAR_POISON: Rule = rule("clear_poison", Summed, |state, _| {
    Set(state & !POISONED, Edge::None)
});

/// What a rule did, if it is one of these, given the state that it saw and its argument.
fn describe(rule: &Rule, state: u64, arg: u64) -> Option<LockStep> {
    let is = |other: &Rule| std::ptr::eq(rule, other);
    if READ.iter().chain(&UPGRADABLE_READ).any(is) {
        admit(state, arg).map(|_| match arg & QUEUED {
            0 => LockStep::Guard,
            _ => LockStep::Read,
        })
    } else if is(&READ_UNLOCK) || is(&UPGRADABLE_UNLOCK) {
        Some(LockStep::Release)
    } else if is(&UPGRADE[1]) {
        upgrade(state).map(|_| LockStep::Release)
    } else if is(&UPGRADE[0]) {
        Some(LockStep::Upgrade)
    } else if is(&DOWNGRADE) {
        Some(LockStep::Guard)
    } else {
        is(&WRITE[0]).then_some(LockStep::Write)
    }
}

pub(crate) struct RawRwLock {
    state: Primitive,
    /// Whether a writer's panic poisons it.
    poisons: bool,
    /// A copy of the poison bit, which an exclusive owner reads without an event.
    poisoned: AtomicBool,
    /// The last write unlock. Readers follow this, and so never each other. A lock without data may
    /// be shared by parallel tests, so it keeps no mark and its readers acquire the state.
    last_write: Cell<Option<Mark>>,
}

// SAFETY: `last_write` is used only on a lock with data, after an operation that has confined the
// lock to one run. The threads of a run share an OS thread.
unsafe impl Sync for RawRwLock {}
impl RefUnwindSafe for RawRwLock {}

impl RawRwLock {
    /// A lock for a `T`. If that has no size there is nothing to reset, so it may outlive a run.
    #[track_caller]
    pub(crate) const fn new<T>(poisons: bool) -> RawRwLock {
        RawRwLock {
            state: Primitive::new(&CLASSES[(size_of::<T>() > 0) as usize]),
            poisons,
            poisoned: AtomicBool::new(false),
            last_write: Cell::new(None),
        }
    }

    /// Takes a read lock by a pair of rules, which succeed if the `busy` bits are clear.
    fn take_shared(
        &self,
        rules: &'static [Rule; 2],
        busy: u64,
        patience: Patience,
        site: Site,
    ) -> Option<(Reading<'_>, Poison)> {
        let has_mark = if self.state.is_of(&CLASSES[1]) {
            HAS_MARK
        } else {
            0
        };
        let seen = self
            .state
            .attempt(rules, busy | has_mark, patience, site)?
            .seen;
        if seen & busy != 0 {
            return None;
        }
        if let Some(mark) = self.last_write.get() {
            dcdpor_rt::acquire(mark, site);
        }
        let reading = self.start_reading(busy & UPGRADABLE != 0, site);
        Some((reading, Poison(seen & POISONED != 0)))
    }

    /// Applies a pair of a writer's rules, and returns the state that it saw.
    fn take_exclusive(
        &self,
        rules: &'static [Rule; 2],
        patience: Patience,
        site: Site,
    ) -> Option<u64> {
        let waits = !matches!(patience, Patience::Never);
        let explored = waits && dcdpor_rt::explores_spurious();
        let queues = explored && dcdpor_rt::spurious(site);
        if queues {
            self.state.apply(&QUEUE, 0, site);
        } else if waits && !explored {
            dcdpor_rt::look_for_queued_writers(describe);
        }
        let applied = self.state.attempt(rules, 0, patience, site);
        if queues {
            self.state.apply(&LEAVE_QUEUE, 0, site);
        }
        Some(applied?.seen)
    }

    fn start_reading(&self, upgradable: bool, site: Site) -> Reading<'_> {
        Reading {
            lock: self,
            upgradable,
            site,
            _not_send: PhantomData,
        }
    }

    pub(crate) fn read(&self, patience: Patience, site: Site) -> Option<(Reading<'_>, Poison)> {
        self.take_shared(&READ, WRITTEN | QUEUED, patience, site)
    }

    /// Takes a read lock that passes waiting writers.
    pub(crate) fn read_recursive(
        &self,
        patience: Patience,
        site: Site,
    ) -> Option<(Reading<'_>, Poison)> {
        self.take_shared(&READ, WRITTEN, patience, site)
    }

    pub(crate) fn upgradable_read(&self, patience: Patience, site: Site) -> Option<Reading<'_>> {
        let busy = WRITTEN | QUEUED | UPGRADABLE;
        Some(self.take_shared(&UPGRADABLE_READ, busy, patience, site)?.0)
    }

    /// Takes the write lock, unless patience runs out.
    pub(crate) fn write(&self, patience: Patience, site: Site) -> Option<(Writing<'_>, Poison)> {
        let seen = self.take_exclusive(&WRITE, patience, site)?;
        let poison = (seen & (READERS | WRITTEN) == 0).then_some(Poison(seen & POISONED != 0))?;
        Some((self.start_writing(site), poison))
    }

    fn start_writing(&self, site: Site) -> Writing<'_> {
        Writing {
            lock: self,
            poisons: self.poisons && !dcdpor_rt::panicking(),
            site,
            _not_send: PhantomData,
        }
    }

    pub(crate) fn is_locked(&self, site: Site) -> bool {
        self.state
            .has::<{ READERS | WRITTEN | QUEUED }>(&IS_LOCKED, site)
    }

    pub(crate) fn is_written(&self, site: Site) -> bool {
        self.state.has::<{ WRITTEN | QUEUED }>(&IS_WRITTEN, site)
    }

    pub(crate) fn is_poisoned(&self, site: Site) -> bool {
        self.state.has::<POISONED>(&IS_POISONED, site)
    }

    pub(crate) fn clear_poison(&self, site: Site) {
        self.state.apply(&CLEAR_POISON, 0, site);
        self.poisoned.store(false, Relaxed);
    }

    /// Checks an access that needs no locking.
    pub(crate) fn exclusive(&mut self, site: Site) -> Poison {
        self.state.touch(site);
        Poison(*self.poisoned.get_mut())
    }
}

/// A held read lock, which unlocks when dropped.
pub(crate) struct Reading<'a> {
    lock: &'a RawRwLock,
    upgradable: bool,
    site: Site,
    _not_send: PhantomData<*const ()>,
}

impl<'a> Reading<'a> {
    /// Turns an upgradable read lock into the write lock, once the other readers have left.
    pub(crate) fn upgrade(self, patience: Patience, site: Site) -> Result<Writing<'a>, Self> {
        let seen = self.lock.take_exclusive(&UPGRADE, patience, site);
        if seen.is_none_or(|seen| seen & READERS != 1) {
            return Err(self);
        }
        let this = ManuallyDrop::new(self);
        Ok(this.lock.start_writing(site))
    }

    /// Turns an upgradable read lock into a plain one.
    pub(crate) fn forgo_upgrade(mut self, site: Site) -> Self {
        self.lock.state.apply(&FORGO_UPGRADE, 0, site);
        self.upgradable = false;
        self
    }
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        if dcdpor_rt::in_run() {
            let unlock = match self.upgradable {
                true => &UPGRADABLE_UNLOCK,
                false => &READ_UNLOCK,
            };
            self.lock.state.apply(unlock, 0, self.site);
        }
    }
}

/// A held write lock, which unlocks when dropped.
pub(crate) struct Writing<'a> {
    lock: &'a RawRwLock,
    /// Whether a panic under way at the unlock began while the lock was held, and so poisons it.
    poisons: bool,
    site: Site,
    _not_send: PhantomData<*const ()>,
}

impl<'a> Writing<'a> {
    fn release(&mut self, how: &'static Rule, bits: u64, site: Site) {
        self.lock.state.apply(how, bits, site);
        if self.lock.state.is_of(&CLASSES[1]) {
            self.lock.last_write.set(Some(dcdpor_rt::mark()));
        }
    }

    /// Becomes a reader, with no moment at which another writer could enter.
    pub(crate) fn downgrade(self, upgradable: bool, site: Site) -> Reading<'a> {
        let mut this = ManuallyDrop::new(self);
        let reader = if upgradable { UPGRADABLE | 1 } else { 1 };
        this.release(&DOWNGRADE, reader, site);
        this.lock.start_reading(upgradable, site)
    }
}

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        if !dcdpor_rt::in_run() {
            return;
        }
        let poison = self.poisons && dcdpor_rt::panicking();
        if poison {
            self.lock.poisoned.store(true, Relaxed);
        }
        self.release(&WRITE_UNLOCK, if poison { POISONED } else { 0 }, self.site);
    }
}
