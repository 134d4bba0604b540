//! Making the OS thread forget the panics of green threads that will never finish unwinding.
//!
//! Std counts an OS thread's panics up where one begins and down where it is caught, and has no
//! other way to change the count. So a coroutine begins a panic on a spare OS thread, stops in a
//! destructor, and is brought here to catch it. The spare thread takes the surplus with it.

use super::green;
use generator::Gn;
use std::panic::{catch_unwind, resume_unwind};

/// Room for an unwind and nothing else, in words.
const STACK: usize = (256 << 10) / size_of::<usize>();

/// Ends the attempts on a platform where they do not work.
const MOST_PANICS: usize = 4096;

struct SuspendOnDrop;

impl Drop for SuspendOnDrop {
    fn drop(&mut self) {
        green::suspend();
    }
}

/// It is a frame of its own, so that the catch reuses no address of the spare thread's storage.
#[inline(never)]
fn panic_and_suspend() {
    let _suspend = SuspendOnDrop;
    resume_unwind(Box::new(()));
}

/// Takes one panic off this OS thread's count. It fails if the system has no thread or stack to give.
fn forget_one() -> Option<()> {
    let begin = || {
        let mut coroutine = Gn::<()>::new_opt(STACK, || _ = catch_unwind(panic_and_suspend));
        coroutine.resume();
        coroutine
    };
    let spare = std::thread::Builder::new().spawn(begin).ok()?;
    spare.join().ok()?.resume();
    Some(())
}

/// Makes `std::thread::panicking` false. Every panic under way must be that of a leaked coroutine.
#[cold]
pub(super) fn forget_all() {
    for _ in 0..MOST_PANICS {
        if !std::thread::panicking() || forget_one().is_none() {
            return;
        }
    }
}
