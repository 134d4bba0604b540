//! dcdpor under loom's package name and version, so that `[patch.crates-io]` can put it in the place
//! of loom for a crate and all of its dependencies.
//!
//! Everything is re-exported but the `test` attribute, which `use loom::*` would set against the
//! built-in `#[test]`.
//!
//! ```
//! use loom::*;
//!
//! #[test]
//! fn is_the_built_in_attribute() {}
//!
//! model(|| assert_eq!(thread::spawn(|| 7).join().unwrap(), 7));
//! ```

#![allow(clippy::test_attr_in_doctest)] // The sample shows that the attribute still resolves.

pub use dcdpor::*;

// A private import takes the name out of the glob above.
#[allow(hidden_glob_reexports, unused_imports)]
use core::prelude::v1::test;
