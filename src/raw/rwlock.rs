//! A readers-writer lock whose readers commute, with optional poisoning.

use super::nested_reads::{self, ReadEntry};
use super::{rule, stateless, Patience, Poison, Primitive};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::{Settled, Summed};
use dcdpor_rt::{Class, Edge, Effect, Mark, Rule, Site, View, Watch};
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const READERS: u64 = u32::MAX as u64;
const WRITTEN: u64 = 1 << 32;
const POISONED: u64 = 1 << 33;
/// One of the readers has the right to upgrade.
const UPGRADABLE: u64 = 1 << 34;

fn show(state: u64) -> String {
    // The count of readers is not shown, since a reader sees only part of it.
    let mode = ["no writer", "write-locked"][usize::from(state & WRITTEN != 0)];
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

/// A reader's edge, which is none if it follows the last writer's mark instead.
fn read_edge(has_mark: u64) -> Edge {
    match has_mark {
        0 => Edge::Acquire,
        _ => Edge::None,
    }
}

fn write(state: u64) -> Option<Effect> {
    (state & (READERS | WRITTEN) == 0).then_some(Set(state | WRITTEN, Edge::Acquire))
}

fn upgradable(state: u64, has_mark: u64) -> Option<Effect> {
    let taken = state.wrapping_add(1) | UPGRADABLE;
    (state & (WRITTEN | UPGRADABLE) == 0).then_some(Set(taken, read_edge(has_mark)))
}

fn upgrade(state: u64) -> Option<Effect> {
    (state & READERS == 1).then_some(Set(state & POISONED | WRITTEN, Edge::Acquire))
}

static READ: [Rule; 2] = [
    taking("read", Settled, |state, has_mark| match state & WRITTEN {
        0 => Share(1, read_edge(has_mark)),
        _ => Block,
    }),
    taking("try_read", Settled, |state, has_mark| {
        match state & WRITTEN {
            0 => Share(1, read_edge(has_mark)),
            _ => Share(0, Edge::None),
        }
    }),
];
static WRITE: [Rule; 2] = [
    taking("write", Summed, |state, _| write(state).unwrap_or(Block)),
    taking("try_write", Summed, |state, _| {
        write(state).unwrap_or(Set(state, Edge::None))
    }),
];
static UPGRADABLE_READ: [Rule; 2] = [
    taking("upgradable_read", Summed, |state, has_mark| {
        upgradable(state, has_mark).unwrap_or(Block)
    }),
    taking("try_upgradable_read", Summed, |state, has_mark| {
        upgradable(state, has_mark).unwrap_or(Set(state, Edge::None))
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
static IS_LOCKED: Rule = rule("is_locked", Summed, |state, _| Set(state, Edge::None));
static IS_WRITTEN: Rule = rule("is_locked_exclusive", Settled, |_, _| Share(0, Edge::None));
static IS_POISONED: Rule = rule("is_poisoned", Settled, |_, _| Share(0, Edge::None));
static CLEAR_POISON: Rule = rule("clear_poison", Summed, |state, _| {
    Set(state & !POISONED, Edge::None)
});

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

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Applies a pair of rules that succeed if the `busy` bits are clear.
    fn take(
        &self,
        rules: &'static [Rule; 2],
        busy: u64,
        patience: Patience,
        site: Site,
    ) -> Option<Poison> {
        let has_mark = self.state.is_of(&CLASSES[1]).into();
        let seen = self.state.attempt(rules, has_mark, patience, site)?.seen;
        (seen & busy == 0).then_some(Poison(seen & POISONED != 0))
    }

    fn start_reading(&self, upgradable: bool, site: Site) -> Reading<'_> {
        Reading {
            lock: self,
            entry: ReadEntry::new(self.address()),
            upgradable,
            site,
        }
    }

    fn follow_last_writer(&self, site: Site) {
        if let Some(mark) = self.last_write.get() {
            dcdpor_rt::acquire(mark, site);
        }
    }

    /// Takes a read lock that would queue behind a waiting writer on a real system.
    pub(crate) fn read(&self, patience: Patience, site: Site) -> Option<(Reading<'_>, Poison)> {
        let (reading, poison) = self.read_recursive(patience, site)?;
        if matches!(patience, Patience::Forever) {
            reading.entry.check_nesting(site);
        }
        Some((reading, poison))
    }

    pub(crate) fn read_recursive(
        &self,
        patience: Patience,
        site: Site,
    ) -> Option<(Reading<'_>, Poison)> {
        let poison = self.take(&READ, WRITTEN, patience, site)?;
        self.follow_last_writer(site);
        Some((self.start_reading(false, site), poison))
    }

    pub(crate) fn upgradable_read(&self, patience: Patience, site: Site) -> Option<Reading<'_>> {
        self.take(&UPGRADABLE_READ, WRITTEN | UPGRADABLE, patience, site)?;
        self.follow_last_writer(site);
        Some(self.start_reading(true, site))
    }

    /// Takes the write lock, unless patience runs out.
    ///
    /// # Safety
    ///
    /// `data` must stay valid while `self` is borrowed.
    pub(crate) unsafe fn write(
        &self,
        data: *const [u8],
        patience: Patience,
        site: Site,
    ) -> Option<(Writing<'_>, Poison)> {
        let take = || self.take(&WRITE, READERS | WRITTEN, patience, site);
        let poison = match patience {
            Patience::Forever => nested_reads::queue_writer(self.address(), take),
            _ => take(),
        }?;
        // SAFETY: the caller's promise.
        Some((unsafe { self.start_writing(data, site) }, poison))
    }

    /// # Safety
    ///
    /// `data` must stay valid while `self` is borrowed.
    unsafe fn start_writing(&self, data: *const [u8], site: Site) -> Writing<'_> {
        Writing {
            lock: self,
            // SAFETY: the caller's promise, and `Writing` borrows `self`.
            watch: unsafe { dcdpor_rt::watch(data) },
            poisons: self.poisons && !dcdpor_rt::panicking(),
            site,
            _not_send: PhantomData,
        }
    }

    pub(crate) fn is_locked(&self, site: Site) -> bool {
        self.state.apply(&IS_LOCKED, 0, site).seen & (READERS | WRITTEN) != 0
    }

    pub(crate) fn is_written(&self, site: Site) -> bool {
        self.state.apply(&IS_WRITTEN, 0, site).seen & WRITTEN != 0
    }

    pub(crate) fn is_poisoned(&self, site: Site) -> bool {
        self.state.apply(&IS_POISONED, 0, site).seen & POISONED != 0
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
    entry: ReadEntry,
    upgradable: bool,
    site: Site,
}

impl<'a> Reading<'a> {
    /// Turns an upgradable read lock into the write lock, once the other readers have left.
    ///
    /// # Safety
    ///
    /// `data` must stay valid for `'a`.
    pub(crate) unsafe fn upgrade(
        self,
        data: *const [u8],
        patience: Patience,
        site: Site,
    ) -> Result<Writing<'a>, Self> {
        let applied = self.lock.state.attempt(&UPGRADE, 0, patience, site);
        let alone = applied.is_some_and(|applied| applied.seen & READERS == 1);
        if !alone {
            return Err(self);
        }
        let this = ManuallyDrop::new(self);
        this.entry.remove();
        // SAFETY: the caller's promise.
        Ok(unsafe { this.lock.start_writing(data, site) })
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
            self.entry.remove();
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
    watch: Watch,
    /// Whether a panic under way at the unlock began while the lock was held, and so poisons it.
    poisons: bool,
    site: Site,
    _not_send: PhantomData<*const ()>,
}

impl<'a> Writing<'a> {
    fn release(&mut self, how: &'static Rule, bits: u64, site: Site) {
        // SAFETY: the data is valid while the lock is borrowed.
        unsafe { mem::take(&mut self.watch).finish() };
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
