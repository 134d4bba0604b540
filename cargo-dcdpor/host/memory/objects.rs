//! The runtime's objects in this run: atomics and locks, known by address, and the host's own.
//!
//! Memory is an object from its first atomic operation until a plain write. It always holds the
//! value last written, so the guest can read or move an atomic that it owns.

use super::plain;
use super::shadow::{Access, Conflict, Kind, Occupant, SHADOW};
use super::{faults, heap};
use crate::engine::long::steps::Flow;
use crate::engine::{self, is_past};
use crate::global::{state, value, State, Value};
use crate::guest::{peek, poke};
use crate::model::step::{self, Phase, NOW, PHASE};
use dcdpor_rt::{Class, Handle, Site};
use std::cell::{Cell, RefCell, UnsafeCell};

#[derive(Clone, Copy, Default)]
pub struct ObjectId(u32);

/// Who has written an atomic. If it is one thread, or only updates, then the write that was
/// executed last is the last in every order.
#[derive(Clone, Copy, Default)]
struct Writers {
    first: Option<u16>,
    several: bool,
    stored: bool,
}

#[derive(Clone, Copy)]
struct Facts {
    class: &'static Class,
    at: usize,
    size: usize,
    initial: u64,
    /// What we last left in its memory.
    latest: u64,
    writers: Writers,
}

pub struct Object {
    handle: UnsafeCell<Handle>,
    facts: Cell<Facts>,
    /// The threads that have asked for its final value since the last write.
    settled: RefCell<Vec<u16>>,
    pub flow: RefCell<Flow>,
}

/// Those from `USED` on are kept for later.
static POOL: State<Vec<&'static Object>> = state(Vec::new());
static USED: Value<usize> = value(0);

pub const fn class(name: &'static str, show: fn(u64) -> String) -> Class {
    Class {
        name,
        holds_data: false,
        must_drop: false,
        keeper: dcdpor_rt::Keeper::Shim,
        part_of: None,
        show,
    }
}

pub fn reset() {
    USED.set(0);
}

fn add(facts: Facts, made: Option<Site>) -> (ObjectId, &'static Object) {
    let (mut pool, index) = (POOL.borrow_mut(), USED.replace(USED.get() + 1));
    if index == pool.len() {
        pool.push(Box::leak(Box::new(Object {
            handle: UnsafeCell::new(Handle::made_at(None)),
            facts: Cell::new(facts),
            settled: RefCell::default(),
            flow: RefCell::default(),
        })));
    }
    let object = pool[index];
    // SAFETY: it was last lent in an earlier run.
    unsafe { *object.handle.get() = Handle::made_at(made) };
    object.facts.set(facts);
    object.flow.borrow_mut().reset(facts.initial);
    object.settled.borrow_mut().clear();
    (ObjectId(index as u32), object)
}

impl Facts {
    fn new(class: &'static Class, at: usize, size: usize, initial: u64) -> Facts {
        Facts {
            class,
            at,
            size,
            initial,
            latest: initial,
            writers: Writers::default(),
        }
    }
}

impl Object {
    /// An object in state zero that is not in the guest's memory.
    pub fn new(class: &'static Class, made: Option<Site>) -> &'static Object {
        add(Facts::new(class, 0, 0, 0), made).1
    }

    /// The object at an address, or `None` if the memory is to be used directly.
    #[inline]
    pub fn at(at: usize, size: usize, class: &'static Class) -> Option<&'static Object> {
        let value = peek(at, size);
        let occupant = SHADOW.borrow_mut().occupant(at..at + size);
        match occupant {
            Occupant::Exempt => return None,
            Occupant::Freed => {
                faults::use_after_free(at, step::access(Kind::AtomicRead));
                return None;
            }
            Occupant::Nothing => {}
            Occupant::Object(id) => {
                let object = POOL.borrow()[id.0 as usize];
                let facts = object.facts.get();
                let same = (facts.at, facts.size, facts.latest) == (at, size, value);
                if same && std::ptr::eq(facts.class, class) {
                    return Some(object);
                }
                evict(at, size);
            }
        }
        let made = plain::TRAILING
            .get()
            .then(|| heap::birthplace(at))
            .flatten();
        let (id, object) = add(Facts::new(class, at, size, value), made);
        SHADOW.borrow_mut().occupy(at..at + size, id);
        Some(object)
    }

    #[inline]
    pub fn lend(&self) -> dcdpor_rt::Object<'_> {
        let facts = self.facts.get();
        dcdpor_rt::Object {
            // SAFETY: it is replaced only in a later run.
            handle: unsafe { &*self.handle.get() },
            class: facts.class,
            initial: facts.initial,
        }
    }

    pub fn latest(&self) -> u64 {
        self.facts.get().latest
    }

    /// Notes the value that the current thread has just read from it.
    #[inline]
    pub fn gave(&self, value: u64) {
        if value != self.latest() {
            plain::OLD_VALUE.set(true);
        }
    }

    /// Checks and records the step that the current thread has just taken on it.
    #[inline]
    pub fn used(&self, kind: Kind) {
        if PHASE.get() != Phase::Together {
            return;
        }
        let (Facts { at, size, .. }, mut access) = (self.facts.get(), plain::now(kind));
        access.epoch.after -= 1;
        super::frames::note_use(at, access);
        let span = at..at + size;
        let conflict = SHADOW.borrow_mut().access(span, access, true, is_past);
        if let Some((conflict, at)) = conflict {
            let trail = step::access(kind).trail;
            plain::report(conflict, at, Access { trail, ..access });
        }
    }

    /// Puts a value in its memory.
    #[inline]
    pub fn set(&self, latest: u64) {
        let facts = self.facts.get();
        if latest != facts.latest {
            crate::run::count_change();
        }
        super::private::write_object(facts.at, || poke(facts.at, facts.size, latest));
        self.facts.set(Facts { latest, ..facts });
    }

    /// Notes that the current thread has written it, by a store or else by an update.
    #[inline]
    pub fn wrote(&self, value: u64, is_store: bool) {
        self.used(Kind::AtomicWrite);
        self.set(value);
        let (mut facts, thread) = (self.facts.get(), NOW.get().thread);
        facts.writers.several |= *facts.writers.first.get_or_insert(thread) != thread;
        facts.writers.stored |= is_store;
        self.facts.set(facts);
        self.settled.borrow_mut().clear();
    }
}

/// Ends the objects in a span that has been written, or is being used at another size, unseen.
#[cold]
fn evict(at: usize, size: usize) {
    let (mut shadow, access) = (SHADOW.borrow_mut(), plain::now(Kind::Write));
    let conflict = shadow.access(at..at + size, access, false, is_past);
    shadow.met.clear();
    if matches!(conflict, Some((Conflict::Race(_), _))) {
        crate::run::give_up(
            "threads share an atomic at two sizes, or with code that is not instrumented",
        );
    }
}

/// Gets an atomic's memory ready for a plain access that all its writes happen before. Which of
/// several threads' stores came last is for the search to say.
pub fn settle(id: ObjectId) {
    let (object, thread) = (POOL.borrow()[id.0 as usize], NOW.get().thread);
    let writers = object.facts.get().writers;
    if writers.several && writers.stored && !object.settled.borrow().contains(&thread) {
        let value = engine::final_value(object);
        object.set(value);
        object.settled.borrow_mut().push(thread);
    }
}
