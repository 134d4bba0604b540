//! Raw memory and plain values whose frees and leaks are checked.
//!
//! Dcdpor sees its own objects being dropped, but not std's allocator. Use this module in place of
//! [`std::alloc`], or put a [`Track`] in a node, and these fail the model as well:
//!
//! - a run that ends with the memory or the `Track` still alive;
//! - a double free, or a free with the wrong layout;
//! - a use of an atomic, cell or lock in the memory that does not happen before [`dealloc`], even
//!   if nothing drops it;
//! - a use of an atomic or cell in zeroed memory that does not happen after [`alloc_zeroed`].
//!
//! Reads and writes of the bytes through plain pointers are not seen.
//!
//! ```should_panic
//! use dcdpor::alloc::{alloc_zeroed, dealloc, Layout};
//! use dcdpor::sync::atomic::{AtomicBool, Ordering::Relaxed};
//!
//! dcdpor::model(|| unsafe {
//!     let layout = Layout::new::<AtomicBool>();
//!     let flag = alloc_zeroed(layout).cast::<AtomicBool>();
//!     dcdpor::thread::spawn(move || (*flag).store(true, Relaxed));
//!     dealloc(flag.cast(), layout); // The thread may not be done with it.
//! });
//! ```

use crate::raw::{stateless, Primitive};
use dcdpor_rt::Class;
pub use std::alloc::{handle_alloc_error, Layout, LayoutError};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;

static ALLOCATION: Class = Class {
    must_drop: true,
    ..stateless("allocation")
};

static TRACK: Class = Class {
    must_drop: true,
    ..stateless("Track")
};

/// Fills freed memory, so that no object in it looks alive.
const FREED: u8 = 0x5d;

/// The live allocations of a run, by address.
#[derive(Default)]
struct Live(RefCell<BTreeMap<usize, (Layout, Primitive)>>);

#[track_caller]
fn remember(ptr: *mut u8, layout: Layout, zeroed: bool) -> *mut u8 {
    if !ptr.is_null() {
        dcdpor_rt::allocate(ptr, layout.size(), zeroed, Location::caller());
        let entry = (layout, Primitive::created(&ALLOCATION));
        let live = dcdpor_rt::run_slot::<Live>();
        live.0.borrow_mut().insert(ptr.addr(), entry);
    }
    ptr
}

/// Ends the tracking of an allocation, and says whether it may be freed.
#[track_caller]
fn forget(ptr: *mut u8, layout: Layout) -> bool {
    if !dcdpor_rt::in_run() {
        return true;
    }
    let live = dcdpor_rt::run_slot::<Live>();
    let entry = live.0.borrow_mut().remove(&ptr.addr());
    let problem = match entry {
        Some((made, _)) if made == layout => {
            dcdpor_rt::deallocate(ptr, Location::caller());
            return true;
        }
        Some((made, _)) => format!("memory allocated with {made:?} was freed with {layout:?}"),
        None => "a double free: freed memory that was already free, or that `dcdpor::alloc` did \
                 not allocate in this run"
            .to_owned(),
    };
    dcdpor_rt::misuse(problem, Location::caller());
    false
}

/// Allocates memory that the run must give back to [`dealloc`].
///
/// # Safety
///
/// As for [`std::alloc::alloc`].
#[track_caller]
pub unsafe fn alloc(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise.
    remember(unsafe { std::alloc::alloc(layout) }, layout, false)
}

/// As [`alloc`], with the memory zeroed. That is a write, which makes the atomics and cells in it.
///
/// # Safety
///
/// As for [`std::alloc::alloc_zeroed`].
#[track_caller]
pub unsafe fn alloc_zeroed(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise.
    remember(unsafe { std::alloc::alloc_zeroed(layout) }, layout, true)
}

/// Resizes memory from [`alloc`].
///
/// # Safety
///
/// As for [`std::alloc::realloc`].
#[track_caller]
pub unsafe fn realloc(ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
    // Outside a run this panics, and must do so while `ptr` is still valid.
    dcdpor_rt::current_thread();
    if !forget(ptr, layout) {
        return std::ptr::null_mut();
    }
    // SAFETY: the caller's promise, which covers the new size too.
    let (moved, resized) = unsafe {
        (
            std::alloc::realloc(ptr, layout, new_size),
            Layout::from_size_align_unchecked(new_size, layout.align()),
        )
    };
    if moved.is_null() {
        remember(ptr, layout, false);
    }
    remember(moved, resized, false)
}

/// Frees memory from [`alloc`]. A double free or a wrong layout fails the model.
///
/// # Safety
///
/// As for [`std::alloc::dealloc`].
#[track_caller]
pub unsafe fn dealloc(ptr: *mut u8, layout: Layout) {
    if forget(ptr, layout) {
        // SAFETY: the caller's promise.
        unsafe {
            ptr.write_bytes(FREED, layout.size());
            std::alloc::dealloc(std::hint::black_box(ptr), layout);
        }
    }
}

/// A value that must be dropped before its run ends.
///
/// ```should_panic
/// dcdpor::model(|| std::mem::forget(dcdpor::alloc::Track::new("buffer")));
/// ```
pub struct Track<T> {
    value: T,
    _tracked: Primitive,
}

impl<T> Track<T> {
    /// Starts tracking `value`.
    #[track_caller]
    pub fn new(value: T) -> Track<T> {
        let _tracked = Primitive::created(&TRACK);
        Track { value, _tracked }
    }

    /// Borrows the value.
    pub fn get_ref(&self) -> &T {
        &self.value
    }

    /// Borrows the value mutably.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.value
    }

    /// Stops tracking, and returns the value.
    pub fn into_inner(self) -> T {
        self.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Track<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Track").field(&self.value).finish()
    }
}
