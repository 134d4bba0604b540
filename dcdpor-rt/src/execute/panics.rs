//! Which green thread is panicking, and where it began to.
//!
//! `std::thread::panicking` is shared by all green threads, and a destructor can switch threads in
//! the middle of an unwind. While just one thread unwinds, noting the flag at each switch is exact.
//! While two do, the second is known only from the panic hook, and counts as unwinding until the
//! first has finished.

use super::current::try_with;
use super::Run;
use crate::report::notice;
use std::any::Any;
use std::cell::Cell;
use std::panic::PanicHookInfo;
use std::sync::Once;

/// A panic, as the hook saw it.
pub(super) struct Began {
    pub message: String,
    pub place: Option<String>,
    /// How many events had been executed.
    pub cursor: usize,
    /// The thread's panic before this one.
    pub before: Option<String>,
}

impl Began {
    /// This panic, after the one before it. Std panics again where one may not unwind.
    pub fn lines(&self) -> Vec<String> {
        self.before
            .iter()
            .cloned()
            .chain([self.to_line()])
            .collect()
    }

    fn to_line(&self) -> String {
        format!(
            "{} (at {})",
            self.message,
            self.place.as_deref().unwrap_or("an unknown place")
        )
    }
}

/// The message of the panic with which std aborts.
const ABORTING: &str = "panic in a destructor during cleanup";

#[derive(Default)]
pub(super) struct Unwinding {
    /// As of the thread's last switch or panic.
    pub now: bool,
    pub began: Option<Box<Began>>,
}

pub(super) fn message_of(payload: &(dyn Any + Send)) -> String {
    let text = payload
        .downcast_ref::<&str>()
        .copied()
        .or(payload.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("a panic whose payload is not text").into()
}

thread_local!(static IN_HOOK: Cell<bool> = const { Cell::new(false) });

/// Whether a panic is being printed, which with a backtrace can take seconds.
pub(super) fn is_in_hook() -> bool {
    IN_HOOK.get()
}

/// Adds to the process's panic hook, once. The hook that was there still sees every panic. If the
/// user replaces ours later, reports only lack the line of a panic.
pub(crate) fn install_hook() {
    static INSTALLED: Once = Once::new();
    let install = || {
        INSTALLED.call_once(|| {
            let previous = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |info| {
                note(info);
                if !crate::experiment::in_trial() {
                    IN_HOOK.set(true);
                    previous(info);
                    IN_HOOK.set(false);
                }
            }));
            super::green::prime();
        });
    };
    if !std::thread::panicking() {
        install();
    } else if !INSTALLED.is_completed() {
        // A thread that is panicking may not change the hook.
        if let Ok(other) = std::thread::Builder::new().spawn(install) {
            _ = other.join();
        }
    }
}

fn note(info: &PanicHookInfo) {
    try_with(|run| {
        let Ok(mut run) = run.try_borrow_mut() else {
            return;
        };
        let place = info.location().map(ToString::to_string);
        let (message, earlier) = (message_of(info.payload()), run.me().unwinding.began.take());
        if let Some(earlier) = earlier.as_ref().filter(|_| message == ABORTING) {
            // The abort takes the test's captured output with it.
            let causes = earlier.lines().join("\n  ");
            notice(&format!("a destructor panicked during a panic, which aborts a Rust process. The panics were:\n  {causes}"));
        }
        let began = Began {
            message,
            place,
            cursor: run.cursor,
            before: earlier.map(|earlier| earlier.to_line()),
        };
        run.me().unwinding = Unwinding {
            now: true,
            began: Some(Box::new(began)),
        };
    });
}

impl Run {
    /// Whether the current thread is unwinding.
    #[inline]
    pub(super) fn is_unwinding(&mut self) -> bool {
        let others = || {
            self.spawned
                .iter()
                .any(|&id| id != self.current && self.threads[id.index()].unwinding.now)
        };
        let own = self.threads[self.current.index()].unwinding.now;
        let now = std::thread::panicking() && (own || !self.aftermath.began_panicking && !others());
        self.me().unwinding.now = now;
        now
    }

    /// The current thread has switched out. Returns whether it has ended.
    #[inline]
    pub(super) fn leave(&mut self) -> bool {
        let ended = std::mem::take(&mut self.aftermath.exited);
        if ended {
            self.me().unwinding.now = false;
        } else {
            // Only a failure stops a thread in unrecorded code. The others must still wait for real.
            self.unrecorded = 0;
            self.is_unwinding();
        }
        ended
    }
}
