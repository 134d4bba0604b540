//! The host: a shared library that an instrumented test binary, the *guest*, loads. It is the test
//! harness, and defines all that the instrumentation and the facades call.
//!
//! The host has its own copy of std, so none of its statics, thread-locals or blocks are the
//! guest's, and none of its code is instrumented. Each test has a process with one OS thread.
//!
//! - `guest` runs the guest's code, and puts its memory back between runs.
//! - `memory` checks its plain accesses, its atomics and its heap.
//! - `model` has its threads, locks, clocks and system calls, as steps for `engine` to take.
//! - `run` makes one run, `search` chooses which runs to make, and `livelock` tells a long loop from
//!   an endless one.
//! - `advice` tries other orderings on a test, for its fix or its audit.
//! - `library` serves a test that makes its own runs, as a model on shims does.
//! - `harness` reads libtest's arguments, starts a process for each test, and prints the results.

#![cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]

#[allow(dead_code)]
#[path = "../facade/abi.rs"]
mod abi;
mod advice;
mod common;
mod engine;
mod global;
mod guest;
mod harness;
mod library;
mod livelock;
mod memory;
mod model;
mod run;
mod search;
mod vector_clock;
