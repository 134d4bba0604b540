//! What each primitive can and cannot do: its outcomes, its happens-before edges and its cost in
//! runs. There is one module for each primitive.

#[path = "../common/mod.rs"]
mod common;

mod alloc;
mod arc;
mod atomic;
mod auto_traits;
mod barrier;
mod cell;
mod condvar;
#[cfg(feature = "const-new")]
mod const_new;
mod future;
mod mpsc;
mod mutex;
mod once;
mod parking_lot;
mod queued_writers;
mod rwlock;
mod search;
mod sites;
mod stale;
mod statics;
mod thread;
mod thread_local;
mod version_1;
