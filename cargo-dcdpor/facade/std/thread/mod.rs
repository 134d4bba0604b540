//! `std::thread`, on the host's green threads. Handles are plain numbers, so that copying one is no
//! step of the model.

mod scoped;
mod spawn;

pub use scoped::{scope, Scope, ScopedJoinHandle};
pub use spawn::{spawn, Builder, JoinHandle};
pub use std::thread::{panicking, AccessError, LocalKey, Result};

use dcdpor_core::__host::{self as host, nanos, Text, FOR_EVER};
use std::alloc::{handle_alloc_error, GlobalAlloc, Layout, System};
use std::num::NonZero;
use std::ptr::NonNull;
use std::time::Duration;
use std::{fmt, io};

/// Room that is never freed, as the heap lasts for one run only. It is not from the test's
/// `#[global_allocator]`, which may count what is left.
fn lasting_room<T>(count: usize) -> *mut T {
    let layout = Layout::array::<T>(count.max(1)).unwrap();
    // SAFETY: no caller's type is empty.
    let room = NonNull::new(unsafe { System.alloc(layout) });
    room.unwrap_or_else(|| handle_alloc_error(layout))
        .as_ptr()
        .cast()
}

fn lasting<'a, T>(value: T) -> &'a T {
    let room = lasting_room::<T>(1);
    // SAFETY: it fits, and is never freed.
    unsafe {
        room.write(value);
        &*room
    }
}

fn lasting_text(text: &str) -> &'static str {
    let room = lasting_room::<u8>(text.len());
    // SAFETY: as above, and the bytes are a `str`'s.
    unsafe {
        room.copy_from_nonoverlapping(text.as_ptr(), text.len());
        str::from_utf8_unchecked(std::slice::from_raw_parts(room, text.len()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(NonZero<u64>);

#[derive(Clone)]
pub struct Thread(ThreadId);

impl Thread {
    fn new(number: u32) -> Thread {
        Thread(ThreadId(NonZero::new(number.into()).unwrap()))
    }

    fn number(&self) -> u32 {
        self.0 .0.get() as u32
    }

    #[must_use]
    pub fn id(&self) -> ThreadId {
        self.0
    }

    #[must_use]
    pub fn name(&self) -> Option<&str> {
        let mut name = Text::new(None);
        // SAFETY: the host gives back a name that is never freed.
        unsafe {
            host::dcdpor_name(self.number(), &mut name);
            name.get()
        }
    }

    pub fn unpark(&self) {
        host::dcdpor_unpark(self.number());
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thread")
            .field("id", &self.id())
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

#[must_use]
pub fn current() -> Thread {
    Thread::new(host::dcdpor_current())
}

pub fn yield_now() {
    host::dcdpor_hint();
}

pub fn sleep(duration: Duration) {
    host::dcdpor_sleep(nanos(duration));
}

pub fn sleep_ms(millis: u32) {
    sleep(Duration::from_millis(millis.into()));
}

pub fn park() {
    host::dcdpor_park(FOR_EVER);
}

pub fn park_timeout(timeout: Duration) {
    host::dcdpor_park(nanos(timeout));
}

pub fn park_timeout_ms(millis: u32) {
    park_timeout(Duration::from_millis(millis.into()));
}

pub fn available_parallelism() -> io::Result<NonZero<usize>> {
    NonZero::new(host::dcdpor_cores()).ok_or_else(|| io::ErrorKind::NotFound.into())
}
