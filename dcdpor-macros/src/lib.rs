//! The attribute macros of dcdpor. Use them through that package.
//!
//! `test` and `per_run` each expand one attribute, `crate_path` finds what the user calls dcdpor,
//! and `tokens` has what they share. There are no dependencies, as each would land in users' builds.

#![warn(missing_docs)]

mod crate_path;
mod per_run;
mod test;
mod tokens;

use proc_macro::TokenStream;

/// Makes a function a test whose body is checked as a model.
///
/// Each argument sets the `Builder` field of its name. An optional field needs no `Some`, a name
/// alone means `true`, `memory_model` and `explorer` also take their names as strings, and
/// `max_duration` also takes whole seconds. Two arguments are not fields:
///
/// - `shards = n` makes `n` tests, `name::shard_1_of_n` and so on, which share the search.
///   `#[ignore]` and `#[should_panic]` apply to each of them.
/// - `crate = path` says where dcdpor is, if you reach it through another crate's re-export. A
///   dependency that is renamed in `Cargo.toml` is found without it.
///
/// The function may return `Result<(), E>`. An `Err` in any run fails the test.
///
/// ```
/// use dcdpor::{sync::mpsc, thread};
///
/// #[dcdpor::test(preemption_bound = 2, memory_model = "sc")]
/// fn a_message_arrives() -> Result<(), mpsc::RecvError> {
///     let (sender, receiver) = mpsc::channel();
///     thread::spawn(move || sender.send(7));
///     assert_eq!(receiver.recv()?, 7);
///     Ok(())
/// }
/// ```
///
/// A model is not `async`. Call `dcdpor::future::block_on` inside it.
///
/// ```compile_fail
/// #[dcdpor::test]
/// async fn waits() {}
/// ```
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, item: TokenStream) -> TokenStream {
    test::expand(arguments, item).unwrap_or_else(tokens::Error::into_tokens)
}

/// Gives a `static` a fresh value in each run.
///
/// The static becomes a `dcdpor::PerRun<T>`, which dereferences to the value. The initialiser need
/// not be `const`, and it orders nothing between the threads that use the value. The one argument,
/// `crate = path`, is as for [`macro@test`].
///
/// ```
/// use dcdpor::sync::Mutex;
///
/// #[dcdpor::per_run]
/// static LOG: Mutex<Vec<u32>> = Mutex::new(Vec::new());
///
/// dcdpor::model(|| {
///     let other = dcdpor::thread::spawn(|| LOG.lock().unwrap().push(1));
///     LOG.lock().unwrap().push(2);
///     other.join().unwrap();
///     assert_eq!(LOG.lock().unwrap().len(), 2);
/// });
/// ```
///
/// It cannot be `mut`.
///
/// ```compile_fail
/// #[dcdpor::per_run]
/// static mut COUNT: u32 = 0;
/// ```
#[proc_macro_attribute]
pub fn per_run(arguments: TokenStream, item: TokenStream) -> TokenStream {
    per_run::expand(arguments, item).unwrap_or_else(tokens::Error::into_tokens)
}
