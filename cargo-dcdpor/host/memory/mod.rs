//! The guest's memory.
//!
//! - `shadow` remembers who touched each byte, and `plain` checks the guest's accesses against it.
//! - `objects` ties addresses to the runtime's objects, and `atomics` works on those.
//! - `heap` is the guest's allocator, `mappings` its `mmap`, and `leaks` looks at what a run has left.
//! - `frames` checks that no thread uses the locals of a function that has returned.
//! - `private` sums up what a thread has that no other can see, and `spinning` notices a wait on plain memory.
//! - `faults` reports what they find, unless `suppress` says not to.

pub mod atomics;
pub mod faults;
pub mod frames;
pub mod heap;
pub mod leaks;
pub mod mappings;
pub mod objects;
pub mod plain;
pub mod private;
pub mod shadow;
pub mod spinning;
pub mod suppress;
