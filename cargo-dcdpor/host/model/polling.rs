//! An `epoll` that only other threads wake, through an edge-triggered `eventfd`. An async runtime
//! parks its threads in one even if it does no I/O.
//!
//! The descriptors are real, and a test that does real I/O on its one thread uses them as such.

use super::step::{Phase, PHASE};
use super::system::{self, IO};
use super::{clock, rule};
use crate::abi::FOR_EVER;
use crate::engine;
use crate::global::{state, State};
use crate::guest::gate::hook;
use crate::memory::objects::{class, Object};
use dcdpor_rt::Effect::{Block, Set};
use dcdpor_rt::{Class, Edge, Rule};
use libc::epoll_event;
use std::ffi::c_void;

static EPOLL: Class = class("epoll", |state| {
    ["idle", "woken"][state as usize & 1].into()
});
static WAKE: Rule = rule("wake", |_, _| Set(1, Edge::Release));
static WAIT: Rule = rule("wait on", |state, _| match state {
    0 => Block,
    _ => Set(0, Edge::Acquire),
});

#[derive(Clone, Copy)]
enum Descriptor {
    /// With the token of its one waker.
    Epoll(&'static Object, Option<u64>),
    /// With the object of the epoll that it wakes.
    Event(Option<&'static Object>),
    /// It is never ready, as to use it is real I/O.
    Quiet,
}

/// Those that this run has opened and not closed.
static OPEN: State<Vec<(i32, Descriptor)>> = state(Vec::new());
/// Likewise its files.
static FILES: State<Vec<i32>> = state(Vec::new());

/// Notes what `open` has returned, so that a file which a static keeps is closed for the next run.
pub fn note_file(descriptor: i32) -> i64 {
    if descriptor >= 0 && PHASE.get() != Phase::Outside {
        FILES.borrow_mut().push(descriptor);
    }
    descriptor.into()
}

pub fn reset() {
    let others = OPEN.take().into_iter().map(|known| known.0);
    for descriptor in others.chain(FILES.take()) {
        // SAFETY: whatever owned it belonged to the last run.
        unsafe { libc::close(descriptor) };
    }
}

fn find(descriptor: i32) -> Option<Descriptor> {
    let open = OPEN.borrow();
    Some(open.iter().find(|known| known.0 == descriptor)?.1)
}

fn set(descriptor: i32, what: impl FnOnce() -> Descriptor) -> i64 {
    if descriptor >= 0 && PHASE.get() != Phase::Outside {
        let mut open = OPEN.borrow_mut();
        open.retain(|known| known.0 != descriptor);
        open.push((descriptor, what()));
    }
    descriptor.into()
}

extern "C" fn epoll_create1(flags: i32) -> i64 {
    let epoll = || Descriptor::Epoll(Object::new(&EPOLL, None), None);
    // SAFETY: the guest's own call.
    set(unsafe { libc::epoll_create1(flags) }, epoll)
}

extern "C" fn eventfd(count: u32, flags: i32) -> i64 {
    if count > 0 {
        system::reach(IO);
    }
    // SAFETY: the guest's own call.
    set(unsafe { libc::eventfd(count, flags) }, || {
        Descriptor::Event(None)
    })
}

extern "C" fn socketpair(domain: i32, kind: i32, protocol: i32, ends: &mut [i32; 2]) -> i64 {
    // SAFETY: the guest's own call.
    let result = unsafe { libc::socketpair(domain, kind, protocol, ends.as_mut_ptr()) };
    for &end in ends.iter().filter(|_| result == 0) {
        set(end, || Descriptor::Quiet);
    }
    result.into()
}

extern "C" fn fcntl(descriptor: i32, command: i32, argument: usize) -> i64 {
    // SAFETY: the guest's own call.
    let result = unsafe { libc::fcntl(descriptor, command, argument) };
    match matches!(command, libc::F_DUPFD | libc::F_DUPFD_CLOEXEC) && find(descriptor).is_some() {
        true => set(result, || Descriptor::Quiet),
        false => result.into(),
    }
}

extern "C" fn close(descriptor: i32) -> i64 {
    OPEN.borrow_mut().retain(|known| known.0 != descriptor);
    FILES.borrow_mut().retain(|&known| known != descriptor);
    // SAFETY: the guest's own call.
    unsafe { libc::close(descriptor) }.into()
}

extern "C" fn epoll_ctl(epoll: i32, command: i32, descriptor: i32, event: *mut epoll_event) -> i64 {
    // SAFETY: the guest passed it for this.
    let wish = unsafe { event.as_ref() }
        .copied()
        .filter(|_| command == libc::EPOLL_CTL_ADD);
    let has = |flag: i32| wish.is_some_and(|wish| wish.events & flag as u32 != 0);
    match (find(epoll), find(descriptor)) {
        (Some(Descriptor::Epoll(object, None)), Some(Descriptor::Event(None)))
            if has(libc::EPOLLET) =>
        {
            set(epoll, || {
                Descriptor::Epoll(object, wish.map(|wish| wish.u64))
            });
            set(descriptor, || Descriptor::Event(Some(object)));
        }
        (_, Some(Descriptor::Quiet)) => {}
        _ => system::reach(IO),
    }
    // SAFETY: the guest's own call.
    unsafe { libc::epoll_ctl(epoll, command, descriptor, event) }.into()
}

extern "C" fn epoll_wait(epoll: i32, events: *mut epoll_event, most: i32, millis: i32) -> i64 {
    let nanos = u64::try_from(millis).map_or(FOR_EVER, |millis| millis * 1_000_000);
    let Some(Descriptor::Epoll(object, token)) = find(epoll).filter(|_| !system::has_reached())
    else {
        system::reach(IO);
        // SAFETY: the guest's own call.
        let count = unsafe { libc::epoll_wait(epoll, events, most, millis) };
        if count == 0 {
            clock::skip(nanos);
        }
        return count.into();
    };
    if !clock::wait(object, &WAIT, 0, nanos) {
        return 0;
    }
    let event = epoll_event {
        events: libc::EPOLLIN as u32,
        u64: token.unwrap_or(0),
    };
    // SAFETY: the guest passed it for this.
    unsafe { events.write(event) };
    1
}

extern "C" fn write(descriptor: i32, bytes: *const c_void, len: usize) -> isize {
    match find(descriptor) {
        Some(Descriptor::Event(Some(epoll))) => _ = engine::apply(epoll, &WAKE, 0),
        Some(_) => system::reach(IO),
        None => {}
    }
    // SAFETY: the guest's own call.
    unsafe { libc::write(descriptor, bytes, len) }
}

/// Called before any other transfer on a descriptor.
pub fn transfer(descriptor: usize) {
    if find(descriptor as i32).is_some() {
        system::reach(IO);
    }
}

hook!("__wrap_epoll_create1", epoll_create1);
hook!("__wrap_eventfd", eventfd);
hook!("__wrap_socketpair", socketpair);
hook!("__wrap_fcntl", fcntl);
hook!("__wrap_close", close);
hook!("__wrap_epoll_ctl", epoll_ctl);
hook!("__wrap_epoll_wait", epoll_wait);
hook!("__wrap_write", write);
