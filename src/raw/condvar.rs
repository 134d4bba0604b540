//! A queue of sleeping threads. It orders nothing: the mutex does that.
//!
//! The state counts the waiters, and each sleeps on an object of its own. The list of them lives in
//! the run, so a static condvar needs no reset.

use super::{counted, rule, stateless, Locked, Patience, Poison, Primitive, RawMutex};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Class, Condition, Edge, Rule, Site};
use std::cell::RefCell;
use std::rc::Rc;

/// A thread is choosing whom to take off the list.
const BUSY: u64 = 1 << 32;

static CONDVAR: Class = Class {
    show: |state| format!("{} waiting", state & !BUSY),
    ..stateless("Condvar")
};
static WAITER: Class = Class {
    part_of: Some(&CONDVAR),
    ..counted("Condvar")
};

static ENQUEUE: Rule = rule("wait", Settled, |state, _| match state {
    BUSY.. => Block,
    _ => Set(state + 1, Edge::None),
});
static NOTIFY_ONE: Rule = rule("notify_one", Settled, |state, _| match state {
    BUSY.. => Block,
    0 => Share(0, Edge::None),
    1 => Set(0, Edge::None),
    _ => Set(state | BUSY, Edge::None),
});
static NOTIFY_ALL: Rule = rule("notify_all", Settled, |state, _| match state {
    BUSY.. => Block,
    0 => Share(0, Edge::None),
    _ => Set(0, Edge::None),
});
static TIME_OUT: Rule = rule("time out", Settled, |state, _| match state {
    BUSY.. => Block,
    _ => Set(state | BUSY, Edge::None),
});
static DEQUEUE: Rule = rule("dequeue", Settled, |_, left| Set(left, Edge::None));
static WAKE: Rule = rule("wake a waiter of", Settled, |_, _| Set(1, Edge::None));
static WOKEN: Condition = Condition {
    name: "wait",
    acquire: false,
    join: false,
    holds: |state, _| state == 1,
};

const WARNING: &str = "this waits on a Condvar while another thread does so with another Mutex. \
                       Std's Condvar may panic at that, on some platforms";

struct Waiter {
    condvar: *const RawCondvar,
    mutex: *const RawMutex,
    bed: Rc<Primitive>,
}

/// The waiters of every condvar, oldest first. A condvar cannot move while it has any, nor a mutex.
#[derive(Default)]
struct Waiters(RefCell<Vec<Waiter>>);

/// What a wait does if another thread is waiting with another mutex.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnTwoMutexes {
    Warn,
    Panic,
}

pub(crate) struct RawCondvar(Primitive);

impl RawCondvar {
    #[track_caller]
    pub(crate) const fn new() -> RawCondvar {
        RawCondvar(Primitive::new(&CONDVAR))
    }

    /// Counts this condvar's waiters that `wanted` accepts.
    fn count(&self, wanted: impl Fn(&Waiter) -> bool) -> u64 {
        let waiters = dcdpor_rt::run_slot::<Waiters>();
        let list = waiters.0.borrow();
        let own = list
            .iter()
            .filter(|waiter| std::ptr::eq(waiter.condvar, self));
        own.filter(|waiter| wanted(waiter)).count() as u64
    }

    /// Takes off the list the first of this condvar's waiters that `wanted` accepts.
    fn remove(&self, mut wanted: impl FnMut(&Rc<Primitive>) -> bool) -> Option<Rc<Primitive>> {
        let waiters = dcdpor_rt::run_slot::<Waiters>();
        let mut list = waiters.0.borrow_mut();
        let index = list
            .iter()
            .position(|waiter| std::ptr::eq(waiter.condvar, self) && wanted(&waiter.bed))?;
        Some(list.remove(index).bed)
    }

    /// Sleeps with the mutex unlocked, and says whether a notification ended the sleep.
    #[track_caller]
    pub(crate) fn wait(
        &self,
        locked: &mut Locked<'_>,
        patience: Patience,
        on_two_mutexes: OnTwoMutexes,
        site: Site,
    ) -> (bool, Poison) {
        if matches!(patience, Patience::Never) {
            return locked.unlocked(site, || false);
        }
        let waiter = Rc::new(Primitive::new(&WAITER));
        self.0.apply(&ENQUEUE, 0, site);
        let (condvar, mutex, bed) = (std::ptr::from_ref(self), locked.mutex(), waiter.clone());
        if self.count(|other| other.mutex != mutex) > 0 {
            if on_two_mutexes == OnTwoMutexes::Warn {
                dcdpor_rt::warn(WARNING, site);
            } else if !dcdpor_rt::replays_version_1() {
                self.withdraw(&waiter, site);
                panic!("attempted to use a condition variable with more than one mutex");
            }
        }
        let entry = Waiter {
            condvar,
            mutex,
            bed,
        };
        dcdpor_rt::run_slot::<Waiters>().0.borrow_mut().push(entry);
        locked.unlocked(site, || {
            let woken = waiter.wait_for(&WOKEN, 0, patience.timeout(), site);
            woken.is_some() || !self.withdraw(&waiter, site)
        })
    }

    /// Leaves the list unless a notifier got there first, and corrects the count.
    fn withdraw(&self, waiter: &Rc<Primitive>, site: Site) -> bool {
        self.0.apply(&TIME_OUT, 0, site);
        let listed = self.remove(|other| Rc::ptr_eq(other, waiter)).is_some();
        self.0.apply(&DEQUEUE, self.count(|_| true), site);
        listed
    }

    /// Wakes any one waiter, and says whether there was one.
    pub(crate) fn notify_one(&self, site: Site) -> bool {
        let applied = self.0.apply(&NOTIFY_ONE, 0, site);
        if !applied.exclusive {
            return false;
        }
        let mut pick = 0;
        if applied.seen > 1 {
            pick = dcdpor_rt::choose(applied.seen as usize, site);
            self.0.apply(&DEQUEUE, applied.seen - 1, site);
        }
        let mut index = 0..;
        // The count includes a thread that is about to panic, which is not on the list.
        let waiter = self.remove(|_| index.next() == Some(pick));
        let waiter = waiter.or_else(|| self.remove(|_| true));
        waiter.map(|waiter| waiter.apply(&WAKE, 0, site)).is_some()
    }

    /// Wakes every waiter, and counts them.
    pub(crate) fn notify_all(&self, site: Site) -> usize {
        if !self.0.apply(&NOTIFY_ALL, 0, site).exclusive {
            return 0;
        }
        let waiters: Vec<_> = std::iter::from_fn(|| self.remove(|_| true)).collect();
        for waiter in &waiters {
            waiter.apply(&WAKE, 0, site);
        }
        waiters.len()
    }
}
