//! Reports the start and end of each access to a cell, and rejects accesses that overlap.

use crate::constructor::{constructor, created};
use crate::raw::stateless;
use dcdpor_rt::{Class, Handle, Object, Site};
use std::cell::{Cell, OnceCell};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::Arc;

static CELL: Class = Class {
    holds_data: true,
    ..stateless("UnsafeCell")
};

#[inline]
fn object(handle: &Handle) -> Object<'_> {
    Object {
        handle,
        class: &CELL,
        initial: 0,
    }
}

/// What an access adds to a count of those under way, which is that of the reads, or -1 for a write.
#[inline]
fn weight(write: bool) -> i32 {
    if write {
        -1
    } else {
        1
    }
}

#[inline]
fn admits(open: i32, write: bool) -> bool {
    open == 0 || !write && open > 0
}

/// What pointer guards share with their cell. They have no lifetime, so it may end first, or move,
/// even to another OS thread.
struct Loans {
    open: AtomicI32,
    /// A copy of the cell's handle.
    handle: Handle,
    alive: AtomicBool,
}

/// The part of a cell that does not depend on its type.
pub(super) struct Tracker {
    handle: Handle,
    /// The accesses by closures.
    open: Cell<i32>,
    loans: OnceCell<Arc<Loans>>,
}

impl Tracker {
    #[track_caller]
    pub(super) const fn lazy() -> Tracker {
        Tracker::with_handle(Handle::lazy())
    }

    constructor! {
        pub(super) fn created() -> Tracker {
            Tracker::with_handle(created(&CELL))
        }
    }

    const fn with_handle(handle: Handle) -> Tracker {
        Tracker {
            handle,
            open: Cell::new(0),
            loans: OnceCell::new(),
        }
    }

    /// Checks only that the cell is alive and belongs to this run.
    pub(super) fn touch(&self, site: Site) {
        dcdpor_rt::cell_touch(object(&self.handle), site);
    }

    /// Checks an access that takes no time.
    #[inline]
    pub(super) fn check(&self, write: bool, site: Site) {
        dcdpor_rt::cell_access(object(&self.handle), write, site);
        let lent = self.loans.get().map_or(0, |loans| loans.open.load(Relaxed));
        if !admits(self.open.get(), write) || !admits(lent, write) {
            overlap(write, site);
        }
    }

    #[inline]
    fn finish(handle: &Handle, write: bool, site: Site) {
        if dcdpor_rt::in_run() {
            dcdpor_rt::cell_release(object(handle), write, site);
        }
    }

    /// Starts an access that ends within a borrow of the cell.
    #[inline]
    pub(super) fn begin(&self, write: bool, site: Site) -> Access<'_> {
        self.check(write, site);
        self.open.set(self.open.get() + weight(write));
        Access {
            tracker: self,
            write,
            site,
        }
    }

    /// Starts an access that may outlast the cell.
    pub(super) fn lend(&self, write: bool, site: Site) -> Loan {
        self.check(write, site);
        let loans = self.loans.get_or_init(|| {
            Arc::new(Loans {
                open: AtomicI32::new(0),
                // SAFETY: a handle owns nothing, and the check above has registered this one.
                handle: unsafe { std::ptr::read(&self.handle) },
                alive: AtomicBool::new(true),
            })
        });
        loans.open.fetch_add(weight(write), Relaxed);
        let loans = loans.clone();
        Loan { loans, write, site }
    }
}

#[cold]
fn overlap(write: bool, site: Site) {
    let text = match write {
        true => "a cell is written while another access to it is still open",
        false => "a cell is read while a write to it is still open",
    };
    dcdpor_rt::misuse(text.to_owned(), site);
}

impl Drop for Tracker {
    fn drop(&mut self) {
        // First, since it does not return if the cell is dead already.
        dcdpor_rt::destroy(&self.handle, &CELL);
        if let Some(loans) = self.loans.get() {
            loans.alive.store(false, Relaxed);
        }
    }
}

/// An access by a closure.
pub(super) struct Access<'a> {
    tracker: &'a Tracker,
    write: bool,
    site: Site,
}

impl Drop for Access<'_> {
    #[inline]
    fn drop(&mut self) {
        Tracker::finish(&self.tracker.handle, self.write, self.site);
        let open = &self.tracker.open;
        open.set(open.get() - weight(self.write));
    }
}

/// An access by a pointer guard.
pub(super) struct Loan {
    loans: Arc<Loans>,
    write: bool,
    site: Site,
}

impl Loan {
    /// Fails the model if the cell is gone.
    pub(super) fn check_alive(&self, site: Site) {
        if !self.loans.alive.load(Relaxed) {
            dcdpor_rt::cell_touch(object(&self.loans.handle), site);
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if self.loans.alive.load(Relaxed) {
            Tracker::finish(&self.loans.handle, self.write, self.site);
        }
        self.loans.open.fetch_sub(weight(self.write), Relaxed);
    }
}
