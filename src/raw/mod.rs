//! The state machines that several public types share. They know nothing of the data they guard.
//!
//! - `primitive`: an object of the runtime, and how long an operation on it may wait.
//! - `mutex`, `rwlock`, `condvar`: under both `sync` and `parking_lot`.
//! - `guard`: the trait impls that locks, guards and other primitives share.
//! - `token`: under `park`, `Notify` and `block_on`.
//!
//! Threads switch only inside an operation of the runtime, and a run may replay commuting
//! operations in any order. So real memory changes only straight after an `Effect::Set` or under a
//! lock, and no `RefCell` stays borrowed across an operation.

mod condvar;
mod guard;
mod mutex;
mod primitive;
mod rwlock;
mod token;

pub(crate) use condvar::{OnTwoMutexes, RawCondvar};
pub(crate) use guard::{guard_impls, lock_impls, opaque_impls, tried, waited};
pub(crate) use mutex::{Locked, RawMutex};
pub(crate) use primitive::{
    counted, plumbing, rule, stateless, Allowance, Patience, Poison, Primitive,
};
pub(crate) use rwlock::{RawRwLock, Reading, Writing};
pub(crate) use token::{show_token, Token};
