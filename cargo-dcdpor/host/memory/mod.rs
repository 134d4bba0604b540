//! The guest's memory.
//!
//! - `shadow` remembers who touched each byte, and `plain` checks the guest's accesses against it.
//! - `objects` ties addresses to the runtime's objects, and `atomics` works on those.
//! - `heap` is the guest's allocator, `mappings` its `mmap`, and `leaks` looks at what a run has left.
//! - `private` sums up what a thread has that no other can see.
//! - `faults` reports what they find, unless `suppress` says not to.

pub mod atomics;
pub mod faults;
pub mod heap;
pub mod leaks;
pub mod mappings;
pub mod objects;
pub mod plain;
pub mod private;
pub mod shadow;
pub mod suppress;
