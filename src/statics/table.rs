//! The values of a run's statics.

use dcdpor_rt::ThreadId;
use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// The address of a static, and the type of its storage.
type Key = (usize, TypeId);

struct Entry {
    key: Key,
    /// `None` once its destructor has begun.
    storage: Option<Rc<dyn Any>>,
    /// More than that of any static that its initialiser used, so that it is dropped before them.
    /// The order of first use will not do, as it differs between replays of one run.
    rank: u32,
}

#[derive(Default)]
struct Table {
    entries: RefCell<Vec<Entry>>,
    /// The entries that threads are in the middle of getting, and so perhaps initialising.
    getting: RefCell<Vec<(ThreadId, usize)>>,
    /// Whether there may be anything to drop.
    used: Cell<bool>,
}

impl Table {
    #[track_caller]
    fn find_or_add<S: Default + 'static>(&self, address: usize) -> (usize, Option<Rc<dyn Any>>) {
        let key = (address, TypeId::of::<S>());
        let mut entries = self.entries.borrow_mut();
        let found = entries.iter().position(|entry| entry.key == key);
        let index = found.unwrap_or(entries.len());
        if found.is_none() {
            self.used.set(true);
            let storage = Some(Rc::new(S::default()) as Rc<dyn Any>);
            let rank = 0;
            entries.push(Entry { key, storage, rank });
        }
        (index, entries[index].storage.clone())
    }

    fn take_next(&self) -> Option<Rc<dyn Any>> {
        let mut entries = self.entries.borrow_mut();
        let live = entries.iter_mut().filter(|entry| entry.storage.is_some());
        let next = live.max_by_key(|entry| (entry.rank, entry.key))?;
        next.storage.take()
    }
}

/// Marks an entry as being got by this thread, and ranks above it the one that was before.
struct Getting<'a>(&'a Table, ThreadId);

impl Drop for Getting<'_> {
    fn drop(&mut self) {
        let Getting(table, thread) = *self;
        let mut getting = table.getting.borrow_mut();
        let Some(place) = getting.iter().rposition(|other| other.0 == thread) else {
            return;
        };
        let (_, inner) = getting.remove(place);
        if let Some(&(_, outer)) = getting.iter().rfind(|other| other.0 == thread) {
            let mut entries = table.entries.borrow_mut();
            entries[outer].rank = entries[outer].rank.max(entries[inner].rank + 1);
        }
    }
}

/// Finds the run's storage for the static at `address`, and lets `fill` get the value from it.
/// The pointer is valid until the run drops its statics.
#[track_caller]
pub(crate) fn get<S: Default + 'static, T>(
    address: usize,
    fill: impl FnOnce(&S) -> &T,
) -> *const T {
    let table = dcdpor_rt::run_slot::<Table>();
    let (index, storage) = table.find_or_add::<S>(address);
    let storage = storage.expect("a static was used after the end of its run had dropped it");
    let thread = dcdpor_rt::current_thread();
    table.getting.borrow_mut().push((thread, index));
    let _getting = Getting(&table, thread);
    fill(storage.downcast_ref().expect("the key includes the type"))
}

/// Drops the run's statics, and says whether there were any.
pub(crate) fn destroy_all() -> bool {
    let Some(table) = dcdpor_rt::used_run_slot::<Table>() else {
        return false;
    };
    while let Some(storage) = table.take_next() {
        drop(storage);
    }
    table.used.replace(false)
}
