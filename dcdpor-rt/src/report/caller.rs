//! The OS thread that called a model, and whether its name picks out a test.

use std::backtrace::Backtrace;
use std::sync::{Arc, OnceLock};

use super::cargo;

/// The test harness names each test's thread after the test, but any thread may have any name.
#[derive(Clone, Default)]
pub(crate) struct Caller(Arc<Thread>);

#[derive(Default)]
struct Thread {
    name: String,
    /// Kept if the name leaves a doubt. Naming its frames is slow, so that waits for a failure.
    stack: Option<Backtrace>,
    is_test: OnceLock<bool>,
}

impl Caller {
    pub fn current() -> Caller {
        thread_local!(static CURRENT: Caller = Caller::look());
        CURRENT.try_with(Caller::clone).unwrap_or_default()
    }

    fn look() -> Caller {
        let name = std::thread::current().name().unwrap_or("").to_owned();
        let (is_test, mut stack) = (OnceLock::new(), None);
        let is_asked_for = || {
            let has = |word: &str| std::env::args_os().any(|argument| argument == word);
            has("--exact") && has(&name)
        };
        match &*name {
            "" | "main" => _ = is_test.set(false),
            _ if name.contains("::") || is_asked_for() => _ = is_test.set(true),
            _ => stack = Some(Backtrace::force_capture()),
        }
        Caller(Arc::new(Thread {
            name,
            stack,
            is_test,
        }))
    }

    /// The name of the test, if this is seen to be a test's own thread.
    pub fn test(&self) -> Option<&str> {
        let Thread { name, stack, .. } = &*self.0;
        let is_under_harness = |stack: &Backtrace| {
            let frames = stack.to_string();
            frames.contains(" test::run_test") || frames.contains(" test::__rust_begin_short")
        };
        let is_test = || stack.as_ref().is_some_and(is_under_harness);
        self.0.is_test.get_or_init(is_test).then_some(name)
    }

    /// Whether other tests that one command runs may call models from a thread of the same name.
    pub fn may_have_namesakes(&self) -> bool {
        match &*self.0.name {
            "main" => std::env::current_exe().is_ok_and(|program| cargo::is_doctest(&program)),
            _ => self.test().is_none(),
        }
    }
}
