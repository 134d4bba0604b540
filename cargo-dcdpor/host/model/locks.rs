//! The state machines behind the facade's `Mutex`, `RwLock`, `Once`, scopes and results.

use super::rule;
use super::step::{self, Phase, PHASE};
use crate::abi::{self, Operation};
use crate::engine;
use crate::guest::gate::hook;
use crate::guest::{peek, poke};
use crate::memory::objects::{class, Object};
use crate::memory::plain;
use crate::memory::shadow::Kind;
use dcdpor_rt::Edge::{self, Acquire, Release};
use dcdpor_rt::Effect::{self, Block, Set, Share};
use dcdpor_rt::{Class, Rule, View};

const COUNT: u64 = abi::COUNT as u64;
const HELD: u64 = abi::HELD as u64;
const POISONED: u64 = abi::POISONED as u64;
const DONE: u64 = abi::DONE as u64;
const QUEUED: u64 = abi::QUEUED as u64;
const LOOK: Effect = Share(0, Edge::None);

fn show(state: u64, free: &str, held: &str) -> String {
    let mode = if state & HELD == 0 { free } else { held };
    let poison = if state & POISONED == 0 {
        ""
    } else {
        ", poisoned"
    };
    format!("{mode}{poison}")
}

static MUTEX: Class = class("Mutex", |state| show(state, "free", "held"));
static RWLOCK: Class = class("RwLock", |state| match state & QUEUED {
    0 => show(state, "no writer", "write-locked"),
    _ => show(state, "a writer waits", ""),
});
static ONCE: Class = class("Once", |state| match state {
    DONE => "done".into(),
    _ => show(state, "new", "running"),
});
static SCOPE: Class = class("scope", |_| String::new());
static RESULT: Class = class("JoinHandle", |_| String::new());

const fn taking(rule: Rule) -> Rule {
    Rule {
        holds: true,
        ..rule
    }
}

/// A rule that sees the count of readers or threads.
const fn counting(name: &'static str, step: fn(u64, u64) -> Effect) -> Rule {
    let view = View::Summed;
    Rule {
        view,
        ..rule(name, step)
    }
}

fn lock_or(state: u64, otherwise: Effect) -> Effect {
    match state & (HELD | COUNT) {
        0 => Set(state & !QUEUED | HELD, Acquire),
        _ => otherwise,
    }
}

fn write(state: u64, _: u64) -> Effect {
    match state & (HELD | QUEUED) {
        0 => lock_or(state, Set(state | QUEUED, Edge::None)),
        _ => lock_or(state, Block),
    }
}

fn read_or(state: u64, otherwise: Effect) -> Effect {
    match state & (HELD | QUEUED) {
        0 => Share(1, Acquire),
        _ => otherwise,
    }
}

fn unlock(state: u64, poison: u64) -> Effect {
    Set(state & !HELD | poison, Release)
}

fn clear_poison(state: u64, _: u64) -> Effect {
    Set(state & !POISONED, Edge::None)
}

fn look_at_once(state: u64, _: u64) -> Effect {
    match state {
        DONE => Share(0, Acquire),
        _ => LOOK,
    }
}

fn begin_once(state: u64, force: u64) -> Effect {
    match (state, force) {
        (0, _) | (POISONED, 1) => Set(HELD, Acquire),
        (HELD, _) => Block,
        _ => look_at_once(state, 0),
    }
}

fn wait_for_once(state: u64, force: u64) -> Effect {
    match (state, force) {
        (DONE, _) | (POISONED, 0) => look_at_once(state, 0),
        _ => Block,
    }
}

macro_rules! machines {
    ($($operation:ident: $class:ident, $rule:expr;)*) => {
        fn machine(operation: Operation) -> (&'static Class, &'static Rule) {
            match operation {$(
                Operation::$operation => {
                    static RULE: Rule = $rule;
                    (&$class, &RULE)
                }
            )*}
        }
    };
}

machines! {
    Lock: MUTEX, taking(rule("lock", |state, _| lock_or(state, Block)));
    TryLock: MUTEX, taking(rule("try_lock", |state, _| lock_or(state, LOOK)));
    Unlock: MUTEX, rule("unlock", unlock);
    MutexPoison: MUTEX, rule("is_poisoned", |_, _| LOOK);
    ClearMutexPoison: MUTEX, rule("clear_poison", clear_poison);
    Read: RWLOCK, taking(rule("read", |state, _| read_or(state, Block)));
    TryRead: RWLOCK, taking(rule("try_read", |state, _| read_or(state, LOOK)));
    ReadUnlock: RWLOCK, rule("read unlock", |_, _| Share(-1, Release));
    Write: RWLOCK, taking(counting("write", write));
    TryWrite: RWLOCK, taking(counting("try_write", |state, _| lock_or(state, Set(state, Edge::None))));
    WriteUnlock: RWLOCK, counting("write unlock", unlock);
    Downgrade: RWLOCK, taking(counting("downgrade", |state, _| unlock(state + 1, 0)));
    RwLockPoison: RWLOCK, rule("is_poisoned", |_, _| LOOK);
    ClearRwLockPoison: RWLOCK, counting("clear_poison", clear_poison);
    BeginOnce: ONCE, taking(rule("call_once", begin_once));
    EndOnce: ONCE, rule("end of call_once", |_, outcome| Set(outcome, Release));
    LookAtOnce: ONCE, rule("is_completed", look_at_once);
    WaitForOnce: ONCE, rule("wait", wait_for_once);
    EnterScope: SCOPE, rule("add a thread to", |_, _| Share(1, Edge::None));
    LeaveScope: SCOPE, rule("leave", |_, _| Share(-1, Release));
    CloseScope: SCOPE, counting("join", |state, _| if state & COUNT == 0 { Set(state, Acquire) } else { Block });
    PanicInScope: SCOPE, counting("note a panic in", |state, _| Set(state | POISONED, Edge::None));
    LetGo: RESULT, rule("let go of", |state, _| if state == 0 { Set(DONE, Release) } else { Share(0, Acquire) });
}

/// If std's operation can answer from a plain load, and so be stale: what it takes from that.
fn answer(operation: Operation) -> Option<fn(u64) -> u64> {
    use Operation::*;
    match operation {
        TryLock | TryRead | TryWrite | LookAtOnce => Some(|_| 0),
        MutexPoison | RwLockPoison => Some(|state| state & POISONED),
        _ => None,
    }
}

fn after(effect: Effect, state: u64) -> Option<u64> {
    match effect {
        Set(new, _) => Some(new),
        Share(delta, _) => Some(state.wrapping_add_signed(delta)),
        Block => None,
    }
}

/// Applies an operation to the state at an address, and returns the state that it found.
pub extern "C" fn apply(at: usize, operation: Operation, argument: u32) -> u64 {
    let ((class, rule), argument) = (machine(operation), argument.into());
    // A lone thread's locks are steps all the same, so that a deadlock's report names the holder.
    let is_step =
        PHASE.get() != Phase::Outside && (!std::ptr::eq(class, &ONCE) || step::is_needed());
    if !is_step {
        plain::check_span(at, 4, Kind::AtomicWrite);
        crate::library::order::note(at, true, true);
        let seen = peek(at, 4);
        if let Some(new) = after((rule.step)(seen, argument), seen) {
            poke(at, 4, new);
            return seen;
        }
    }
    let Some(object) = Object::at(at, 4, class) else {
        crate::run::give_up("it uses a lock that has been freed");
    };
    if let Some(seen) = answer(operation).and_then(|it| engine::look_stale(object, rule, it)) {
        object.used(Kind::AtomicRead);
        return seen;
    }
    let seen = engine::apply(object, rule, argument);
    let latest = object.latest();
    let new = after((rule.step)(seen, argument), latest).unwrap_or(latest);
    object.used(if new == latest {
        Kind::AtomicRead
    } else {
        Kind::AtomicWrite
    });
    object.set(new);
    seen
}

hook!("dcdpor_apply", apply);
