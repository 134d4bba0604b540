//! What the code written by `#[dcdpor::test]` calls. Nothing here is for direct use.

use std::fmt::Debug;
use std::path::PathBuf;
use std::time::Duration;

use super::syntax::{bare, Syntax, EXPLORER, MEMORY_MODEL, SECONDS};
use super::{Explorer, MemoryModel};

/// An argument's value, which may leave out the `Some` or be spelled as in the environment.
#[diagnostic::on_unimplemented(message = "this setting takes a `{T}`, and `{Self}` is not one")]
pub trait IntoSetting<T> {
    /// The value for the `Builder`'s field.
    fn into_setting(self) -> T;
}

impl<T> IntoSetting<T> for T {
    fn into_setting(self) -> T {
        self
    }
}

impl<T> IntoSetting<Option<T>> for T {
    fn into_setting(self) -> Option<T> {
        Some(self)
    }
}

impl IntoSetting<Option<Duration>> for u64 {
    fn into_setting(self) -> Option<Duration> {
        Some(Duration::from_secs(self))
    }
}

impl IntoSetting<Option<Duration>> for &str {
    fn into_setting(self) -> Option<Duration> {
        named("max_duration", self, SECONDS)
    }
}

impl IntoSetting<Option<String>> for &str {
    fn into_setting(self) -> Option<String> {
        Some(self.into())
    }
}

impl IntoSetting<Option<PathBuf>> for &str {
    fn into_setting(self) -> Option<PathBuf> {
        Some(self.into())
    }
}

impl IntoSetting<MemoryModel> for &str {
    fn into_setting(self) -> MemoryModel {
        named("memory_model", self, MEMORY_MODEL)
    }
}

impl IntoSetting<Explorer> for &str {
    fn into_setting(self) -> Explorer {
        named("explorer", self, EXPLORER)
    }
}

fn named<T>(field: &str, text: &str, syntax: Syntax<T>) -> T {
    (syntax.parse)(bare(text)).unwrap_or_else(|| {
        panic!(
            "dcdpor: {field} is {text:?}, but it accepts {}.",
            syntax.accepts
        )
    })
}

/// What a test function may return.
#[diagnostic::on_unimplemented(
    message = "a dcdpor test returns `()` or `Result<(), E>` with `E: Debug`"
)]
pub trait Verdict {
    /// Fails the current run if this is an error.
    #[track_caller]
    fn judge(self);
}

impl Verdict for () {
    fn judge(self) {}
}

impl<E: Debug> Verdict for Result<(), E> {
    fn judge(self) {
        if let Err(error) = self {
            panic!("the test returned an error: {error:?}");
        }
    }
}
