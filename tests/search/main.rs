//! Tests of the search as a whole, through the public API.
//!
//! `SEARCH_SEEDS=first..end` gives the property tests other seeds, or more.

mod back_offs;
mod bounds;
mod brute_force;
mod checkpoints;
mod counted_loops;
mod hidden_state;
mod interpreter;
mod litmus;
mod livelocks;
mod locks;
mod long_searches;
mod many_tries;
mod models;
mod program;
mod properties;
mod queues;
mod rc11;
mod restless_loops;
mod saved_models;
mod spin_loops;
mod support;
#[path = "../common/threads.rs"]
mod threads;
mod timed_loops;
mod timeouts;
mod version_1;
