//! Threads, their storage, and time.

use crate::annotation::{Kind, Op, Site, ThreadId};
use crate::execute::step::{checked, perform};
use crate::execute::{with, Run, Thread, CURRENT};
use std::any::Any;
use std::rc::Rc;
use std::time::Duration;

/// So many hints in a row count as one, as a loop that backs off makes more of them each round.
const HINTS_IN_ONE: u32 = 4096;

/// Whether the caller is inside a run.
#[inline(never)]
pub fn in_run() -> bool {
    CURRENT.is_set()
}

/// Starts a green thread. A panic that escapes `body` fails the model.
pub fn spawn(
    body: Box<dyn FnOnce()>,
    name: Option<String>,
    stack_bytes: Option<usize>,
    site: Site,
) -> ThreadId {
    let child = checked(|run| {
        if run.spawned.len() >= run.settings.max_threads {
            run.too_many_threads(site);
        }
        let (parent, index) = (run.current, run.me().spawns);
        run.me().spawns += 1;
        run.search.child(parent, index)
    });
    perform(None, Op::new(Kind::Spawn, site, child.to_bits(), 0));
    with(|run| {
        let stack_bytes = stack_bytes.unwrap_or(0).max(run.settings.stack_size);
        let thread = Thread {
            body: Some(body),
            name,
            spawned: Some(site),
            stack_bytes,
            ..Thread::default()
        };
        let start = Op::new(
            Kind::Start,
            site,
            run.current.to_bits(),
            run.me().done.into(),
        );
        run.add_thread(child, thread, start);
    });
    child
}

/// The calling green thread.
pub fn current_thread() -> ThreadId {
    with(|run| run.current)
}

/// Whether the calling green thread is unwinding. Outside a run, whether the OS thread is.
#[inline]
pub fn panicking() -> bool {
    std::thread::panicking() && is_own_panic()
}

#[cold]
#[inline(never)]
fn is_own_panic() -> bool {
    !in_run() || with(Run::is_unwinding)
}

/// Says that the thread has nothing to do until another one acts.
pub fn hint(site: Site) {
    let is_event = checked(|run| {
        let (count, previous) = run.me().hints.unwrap_or((0, site));
        run.me().hints = Some((count.saturating_add(1), site));
        if !std::ptr::eq(previous, site) && !run.is_looping() {
            run.branches += 1;
            if run.branches > run.settings.max_branches {
                run.too_many_branches(site);
            }
        }
        count == 0 || count >= HINTS_IN_ONE
    });
    if is_event {
        perform(None, Op::new(Kind::Hint, site, 0, 0));
    }
}

/// A hint that takes virtual time.
pub fn sleep(duration: Duration, site: Site) {
    with(|run| run.spend(duration));
    hint(site);
}

/// The virtual time since the run began.
pub fn now() -> Duration {
    with(Run::read_clock)
}

/// Waits until every other thread has ended, and happens after them all.
pub fn wait_for_all_threads(site: Site) {
    perform(None, Op::new(Kind::JoinAll, site, 0, 0));
}

/// Finds the slot that `is` accepts, or adds the one that `make` makes.
fn slot(of_run: bool, is: fn(&dyn Any) -> bool, make: fn() -> Rc<dyn Any>) -> Rc<dyn Any> {
    fn slots(run: &mut Run, of_run: bool) -> &mut Vec<Rc<dyn Any>> {
        match of_run {
            true => &mut run.slots,
            false => &mut run.me().slots,
        }
    }
    with(|run| slots(run, of_run).iter().find(|slot| is(&***slot)).cloned()).unwrap_or_else(|| {
        let made = make();
        with(|run| slots(run, of_run).push(made.clone()));
        made
    })
}

fn typed_slot<T: Default + 'static>(of_run: bool) -> Rc<T> {
    let found = slot(of_run, |any| any.is::<T>(), || Rc::new(T::default()));
    found
        .downcast()
        .unwrap_or_else(|_| unreachable!("a slot is found by its type"))
}

/// The calling thread's one `T`. It is dropped after the run, so it must be emptied before.
pub fn thread_slot<T: Default + 'static>() -> Rc<T> {
    typed_slot(false)
}

/// The run's one `T`. It is dropped after the run, so it must be emptied before.
pub fn run_slot<T: Default + 'static>() -> Rc<T> {
    typed_slot(true)
}

/// Calls `f` with no events, no creation writes and no thread switch.
pub fn unrecorded<R>(f: impl FnOnce() -> R) -> R {
    struct Depth;
    impl Drop for Depth {
        fn drop(&mut self) {
            with(|run| run.unrecorded -= 1);
        }
    }
    with(|run| run.unrecorded += 1);
    let _depth = Depth;
    f()
}
