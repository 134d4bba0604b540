//! Runs that cannot report their own end, because the user's code crashes or makes no more steps.
//!
//! One watcher thread serves the process. Each OS thread that makes runs has a [`Post`], through
//! which its signal handlers and the watcher talk. Whatever needs the heap is left to the watcher,
//! as the interrupted thread may hold the allocator's lock.
//!
//! - `crash` has the watcher print the run before the process dies.
//! - `stall` takes the pulse of long runs, warns of one that stands still, and ends it.
//! - `signals` installs handlers, and passes on what is not ours.

mod crash;
mod signals;
mod stall;

use super::Model;
use parking_lot::Mutex;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::time::Duration;

/// How often the watcher looks at the posts.
const ROUND: Duration = Duration::from_millis(100);

/// What the watcher knows of one OS thread.
struct Post {
    /// Its `pthread_t`.
    thread: usize,
    /// Counts the starts and ends of runs, and so is odd during one.
    runs: AtomicU64,
    stall: stall::Stall,
}

/// A thread is listed until it exits, and cannot exit while the watcher holds this lock.
static POSTS: Mutex<Vec<Arc<Post>>> = Mutex::new(Vec::new());

struct Listed(Arc<Post>);

impl Listed {
    fn new() -> Self {
        let post = Arc::new(Post {
            // SAFETY: it has no preconditions.
            thread: unsafe { libc::pthread_self() } as usize,
            runs: AtomicU64::new(0),
            stall: stall::Stall::default(),
        });
        POSTS.lock().push(post.clone());
        Self(post)
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        POSTS.lock().retain(|post| !Arc::ptr_eq(post, &self.0));
    }
}

/// The run that an OS thread is making.
struct Duty<'a> {
    post: &'a Post,
    model: &'a Model<'a>,
    number: u64,
}

thread_local! {
    static POST: Listed = Listed::new();
    /// It has no destructor and needs no setting up, so a handler may read it.
    static DUTY: Cell<*const ()> = const { Cell::new(std::ptr::null()) };
}

impl Duty<'_> {
    /// # Safety
    /// The result must not outlive the signal handler that calls this.
    unsafe fn current<'a>() -> Option<&'a Duty<'a>> {
        // SAFETY: the pointer is set only while its duty lives, further up the interrupted stack.
        unsafe { DUTY.get().cast::<Duty>().as_ref() }
    }

    #[inline]
    fn turn(&self, duty: *const ()) {
        DUTY.set(duty);
        let runs = &self.post.runs;
        runs.store(runs.load(Relaxed) + 1, Relaxed);
    }
}

impl Drop for Duty<'_> {
    #[inline]
    fn drop(&mut self) {
        self.post.stall.end_run();
        self.turn(std::ptr::null());
    }
}

/// Makes a run under watch, unless this OS thread is exiting.
#[inline]
pub(super) fn over<R>(model: &Model, number: u64, mut run: impl FnMut() -> R) -> R {
    let watched = POST.try_with(|Listed(post)| {
        let duty = Duty {
            post,
            model,
            number,
        };
        duty.turn(std::ptr::from_ref(&duty).cast());
        run()
    });
    watched.unwrap_or_else(|_| run())
}

/// Starts the watcher, once. It must come before the first coroutine. If the system has no thread
/// to give, runs go unwatched.
pub(super) fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let watcher = std::thread::Builder::new().name("dcdpor watcher".into());
        if watcher.spawn(watch).is_ok() {
            crash::install();
        }
    });
}

fn watch() {
    loop {
        std::thread::sleep(ROUND);
        crash::report();
        POSTS.lock().iter().for_each(|post| stall::look_at(post));
    }
}

/// Writes to the process's stderr without std's lock, which an interrupted thread may hold.
fn say(text: &str) {
    use std::os::fd::FromRawFd;
    // SAFETY: the descriptor is only borrowed, and writing to a closed one just fails.
    let stderr = unsafe { std::fs::File::from_raw_fd(libc::STDERR_FILENO) };
    _ = std::io::Write::write_all(&mut *std::mem::ManuallyDrop::new(stderr), text.as_bytes());
}
