//! Threads, their storage, and time.

use crate::annotation::{Kind, Op, Site, ThreadId};
use crate::execute::current::{in_run, inside, with};
use crate::execute::step::{checked, perform};
use crate::execute::{Run, Slot, Thread};
use std::any::{Any, TypeId};
use std::rc::Rc;
use std::time::Duration;

/// So many hints in a row count as one, as a loop that backs off makes more of them each round.
const HINTS_IN_ONE: u32 = 4096;

/// Starts a green thread. A panic that escapes `body` fails the model.
pub fn spawn(
    body: Box<dyn FnOnce()>,
    name: Option<String>,
    stack_bytes: Option<usize>,
    site: Site,
) -> ThreadId {
    if inside(|run| run.spawned.len() >= run.settings.max_threads) {
        checked(|run| run.too_many_threads(site));
    }
    // No round with a spawn is idle, so what this leaves on the stack does no harm.
    let child = inside(|run| {
        let (parent, index) = (run.current, run.me().spawns);
        run.me().spawns += 1;
        run.search.child(parent, index)
    });
    perform(None, Op::new(Kind::Spawn, site, child.to_bits(), 0));
    inside(|run| {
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

fn slots(run: &mut Run, of_run: bool) -> &mut Vec<Slot> {
    match of_run {
        true => &mut run.slots,
        false => &mut run.me().slots,
    }
}

fn find_slot(of_run: bool, id: TypeId) -> Option<Rc<dyn Any>> {
    with(|run| {
        Some(
            slots(run, of_run)
                .iter()
                .find(|slot| slot.0 == id)?
                .1
                .clone(),
        )
    })
}

fn add_slot(of_run: bool, slot: Slot) {
    with(|run| slots(run, of_run).push(slot));
}

fn used_slot<T: 'static>(of_run: bool) -> Option<Rc<T>> {
    find_slot(of_run, TypeId::of::<T>())?.downcast().ok()
}

fn typed_slot<T: Default + 'static>(of_run: bool) -> Rc<T> {
    used_slot(of_run).unwrap_or_else(|| {
        let made = Rc::new(T::default());
        add_slot(of_run, (TypeId::of::<T>(), made.clone()));
        made
    })
}

/// The calling thread's one `T`, if it has asked for it before.
pub fn used_thread_slot<T: 'static>() -> Option<Rc<T>> {
    used_slot(false)
}

/// The run's one `T`, if it has been asked for before.
pub fn used_run_slot<T: 'static>() -> Option<Rc<T>> {
    used_slot(true)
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
