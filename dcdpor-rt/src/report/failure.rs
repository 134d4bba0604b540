//! The result of a search that found something wrong.

use std::any::Any;
use std::backtrace::Backtrace;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::explain::explain;
use super::names::{clip, Names};
use super::{command, picture, text, Caller, Fault, Report, Trace};
use crate::annotation::Site;

/// Why a model failed. `Display` and `Debug` both give the whole report.
pub struct Failure(Box<Details>);

struct Details {
    kind: FailureKind,
    message: String,
    report: String,
    token: Option<String>,
    runs: u64,
    picture: Option<PathBuf>,
    stack: Option<Arc<Backtrace>>,
    /// A panic's payload, if it was not text. The lock only makes a `Failure` `Sync`.
    payload: Mutex<Option<Box<dyn Any + Send>>>,
}

/// The kinds of [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// A thread panicked, and did not catch it.
    Panic,
    /// Every unfinished thread is blocked.
    Deadlock,
    /// A thread is in a loop that no other thread will end.
    Livelock,
    /// Two accesses are unordered, one of them a write and one non-atomic.
    DataRace,
    /// An object was used, or dropped again, after it was dropped.
    UseAfterFree,
    /// An `Arc`, a `Track` or an allocation was still alive when the run ended.
    Leak,
    /// The closure behaved in two ways under one schedule.
    Nondeterminism,
    /// One run took more than `max_branches` events.
    TooManyBranches,
    /// One run started more than `max_threads` threads.
    TooManyThreads,
    /// A thread ran out of stack.
    StackOverflow,
    /// A thread made no step for some seconds, and `max_duration` had passed.
    Stuck,
    /// The model used the checker in a way that cannot work.
    Misuse,
    /// The search could not start: a bad setting, replay token or checkpoint, or a nested model.
    Setting,
    /// The search was cut short, and `require_complete` is set.
    Incomplete,
}

/// What the search knows about a failing run, apart from its steps.
pub(crate) struct Context {
    /// The name of the OS thread that called the model, which is the test's name.
    pub test: String,
    pub caller: Caller,
    pub model: Site,
    /// Counted from 1.
    pub run: u64,
    pub token: String,
    /// A timeout fired in this run although other threads could go on.
    pub early_timeout: bool,
    /// This run had a spurious wake-up or compare-exchange failure.
    pub spurious: bool,
    /// The orderings that this run had in place of those written.
    pub changed: Vec<String>,
    pub payload: Option<Box<dyn Any + Send>>,
}

impl Failure {
    /// Renders the report and writes the picture, unless nobody is to see them.
    pub(crate) fn of_run(fault: Fault, trace: Trace, context: Context) -> Failure {
        let names = Names::new(&trace);
        let explanation = explain(&fault, &names, &context);
        let message = match &fault {
            Fault::Panic { message, .. } => message.clone(),
            _ => explanation.cause(),
        };
        if crate::experiment::in_trial() {
            let mut failure = Failure::without_run(explanation.kind, message, context.run);
            failure.0.token = Some(context.token);
            return failure;
        }
        let command = command::replay(&context.token, context.model, &context.caller);
        let picture = picture::write(&explanation, &names, &context, &command);
        let report = text::render(&explanation, &names, &context, &command, &picture);
        let payload = context
            .payload
            .filter(|payload| !payload.is::<String>() && !payload.is::<&str>());
        Failure(Box::new(Details {
            kind: explanation.kind,
            message,
            report,
            token: Some(context.token),
            runs: context.run,
            picture: picture.ok(),
            stack: trace.stack.clone(),
            payload: Mutex::new(payload),
        }))
    }

    /// A search that could not start. The text names the cause and the remedy.
    #[doc(hidden)]
    pub fn setting(text: String) -> Failure {
        Failure::without_run(FailureKind::Setting, text, 0)
    }

    pub(crate) fn incomplete(report: &Report) -> Failure {
        let text = format!(
            "{report}\nNo run failed, but require_complete (DCDPOR_REQUIRE_COMPLETE) is set. \
             Lift the limit, or make the model smaller."
        );
        Failure::without_run(FailureKind::Incomplete, text, report.runs)
    }

    fn without_run(kind: FailureKind, message: String, runs: u64) -> Failure {
        let report = format!("dcdpor: {message}");
        Failure(Box::new(Details {
            kind,
            message,
            report,
            token: None,
            runs,
            picture: None,
            stack: None,
            payload: Mutex::new(None),
        }))
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> FailureKind {
        self.0.kind
    }

    /// The cause, without the steps. For a panic, this is the panic's own message.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The cause in a few words.
    pub(crate) fn in_brief(&self) -> String {
        let first_line = clip(self.0.message.lines().next().unwrap_or(""), 60);
        match self.0.kind {
            FailureKind::Panic => return format!("a panic: {first_line}"),
            FailureKind::Deadlock => "a deadlock",
            FailureKind::Livelock => "a livelock",
            FailureKind::DataRace => "a data race",
            FailureKind::UseAfterFree => "a use after free",
            FailureKind::Leak => "a leak",
            FailureKind::Nondeterminism => "the model is not deterministic",
            FailureKind::TooManyBranches => "a run past max_branches",
            FailureKind::TooManyThreads => "a run past max_threads",
            FailureKind::StackOverflow => "a stack overflow",
            FailureKind::Stuck => "a stall",
            FailureKind::Misuse => "a misuse of dcdpor",
            FailureKind::Setting | FailureKind::Incomplete => &first_line,
        }
        .into()
    }

    /// The value of `DCDPOR_REPLAY` that repeats the failing run, if a run failed.
    pub fn replay_token(&self) -> Option<&str> {
        self.0.token.as_deref()
    }

    /// How many runs the search made, the failing one included.
    pub fn runs(&self) -> u64 {
        self.0.runs
    }

    /// The HTML picture of the failing run, if one was written.
    pub fn picture(&self) -> Option<&Path> {
        self.0.picture.as_deref()
    }

    /// Fails the current test, by panicking with the whole report.
    ///
    /// If the model panicked with something other than text, this prints the report and carries on
    /// with that payload. Under `RUST_BACKTRACE` it adds no backtrace of its own, so the only one is
    /// that of the thread at fault, and the report comes last.
    #[track_caller]
    pub fn raise(self) -> ! {
        let Details {
            report,
            payload,
            stack,
            ..
        } = *self.0;
        let payload = payload.into_inner().unwrap_or_else(PoisonError::into_inner);
        if payload.is_none() && std::env::var_os("RUST_BACKTRACE").is_none_or(|on| on == "0") {
            std::panic::panic_any(report)
        }
        stack.inspect(|stack| eprintln!("stack backtrace:\n{stack}"));
        eprintln!("{report}");
        std::panic::resume_unwind(payload.unwrap_or_else(|| Box::new(report)))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.report)
    }
}

/// `unwrap` and a test that returns `Err` print this, and their reader wants the report.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}

#[cfg(test)]
mod tests {
    use std::panic::{catch_unwind, AssertUnwindSafe};

    use super::*;
    use crate::report::samples;

    fn raised(message: &str, payload: Box<dyn Any + Send>) -> Box<dyn Any + Send> {
        let fault = Fault::Panic {
            thread: 1,
            message: message.into(),
            place: None,
            stuck: None,
        };
        let context = Context {
            payload: Some(payload),
            ..samples::context()
        };
        let failure = Failure::of_run(fault, samples::trace(), context);
        assert_eq!(failure.message(), message);
        catch_unwind(AssertUnwindSafe(|| failure.raise())).unwrap_err()
    }

    #[test]
    fn a_raised_panic_holds_the_users_message_unchanged() {
        let message = "two\n  lines";
        let report = raised(message, Box::new(message))
            .downcast::<String>()
            .unwrap();
        assert!(
            report.contains(message) && report.contains("DCDPOR_REPLAY="),
            "{report}"
        );
    }

    #[test]
    fn a_payload_that_is_not_text_is_handed_on() {
        assert_eq!(
            raised("Box<dyn Any>", Box::new(7_u8)).downcast_ref(),
            Some(&7_u8)
        );
    }
}
