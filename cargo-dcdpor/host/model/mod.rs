//! The guest's threads and what they wait for, as steps of the runtime.
//!
//! - `step` surrounds each call to the runtime, and `threads` starts and ends threads.
//! - `locks` has the state machines of the facade's types, and `queues` its condvars and futexes.
//! - `clock` is virtual time, `polling` is `epoll`, `environment` puts variables back, and
//!   `system` stands in for the rest of the C library.
//! - `crash` turns a signal or an abort into a failure.

pub mod clock;
pub mod crash;
pub mod environment;
pub mod locks;
pub mod polling;
pub mod queues;
pub mod step;
pub mod system;
pub mod threads;

use dcdpor_rt::{Effect, Rule, View};

/// A rule that sees the settled state and takes no lock.
const fn rule(name: &'static str, step: fn(u64, u64) -> Effect) -> Rule {
    Rule {
        name,
        view: View::Settled,
        holds: false,
        step,
    }
}
