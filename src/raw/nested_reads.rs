//! Warns when a writer can queue between two read locks of one thread.
//!
//! The model lets the second reader in, but a real lock may hold it behind the writer for good.
//! Nothing here affects the search, so locks can be told apart by address.

use dcdpor_rt::{Mark, Site, ThreadId};
use std::cell::RefCell;
use std::marker::PhantomData;

const WARNING: &str = "this thread takes a second read guard on an RwLock while a writer may be \
                       waiting for the first, which can deadlock on a real lock";

#[derive(Default)]
struct Book {
    /// One entry for each read guard.
    readers: Vec<(usize, ThreadId)>,
    /// One entry for each thread that is waiting to write.
    writers: Vec<usize>,
    /// The latest read lock at each site that was taken under another.
    nested: Vec<(usize, Site, Mark)>,
}

fn with_book<R>(f: impl FnOnce(&mut Book) -> R) -> R {
    f(&mut dcdpor_rt::run_slot::<RefCell<Book>>().borrow_mut())
}

fn remove_one<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if let Some(index) = list.iter().rposition(|other| *other == item) {
        list.swap_remove(index);
    }
}

/// The record of one read guard. Like the guard, it stays on its thread.
pub(super) struct ReadEntry {
    key: (usize, ThreadId),
    nested: bool,
    _not_send: PhantomData<*const ()>,
}

impl ReadEntry {
    pub(super) fn new(lock: usize) -> ReadEntry {
        let key = (lock, dcdpor_rt::current_thread());
        let nested = with_book(|book| {
            let nested = book.readers.contains(&key);
            book.readers.push(key);
            nested
        });
        ReadEntry {
            key,
            nested,
            _not_send: PhantomData,
        }
    }

    /// Warns if this guard is a second one and a writer is waiting, or looks out for a later one.
    pub(super) fn check_nesting(&self, site: Site) {
        if !self.nested {
            return;
        }
        let (lock, mark) = (self.key.0, dcdpor_rt::mark());
        let contended = with_book(|book| {
            book.nested.retain(|old| (old.0, old.1) != (lock, site));
            book.nested.push((lock, site, mark));
            book.writers.contains(&lock)
        });
        if contended {
            dcdpor_rt::warn(WARNING, site);
        }
    }

    pub(super) fn remove(&self) {
        with_book(|book| remove_one(&mut book.readers, self.key));
    }
}

/// Runs a writer's `wait`, and warns if it could have begun before a nested read.
pub(super) fn queue_writer<R>(lock: usize, wait: impl FnOnce() -> R) -> R {
    let overtaken = with_book(|book| {
        book.writers.push(lock);
        let mut nested = book.nested.iter().copied();
        nested.find(|&(other, _, mark)| other == lock && !dcdpor_rt::happened_before(mark))
    });
    if let Some((_, site, _)) = overtaken {
        dcdpor_rt::warn(WARNING, site);
    }
    let result = wait();
    with_book(|book| remove_one(&mut book.writers, lock));
    result
}
