//! What a test binary gets for `test`, the crate that the code made by `#[test]` and `--test` calls.
//! It hands the tests to the host, which is the harness.

use dcdpor_core::__host::{self as host, Call, Test, Text};
use dcdpor_std::panic::{__on_panic as on_panic, __text_of as text_of};
use std::hint::black_box;
use std::io::{stderr, stdin, stdout, Write};
use std::panic::catch_unwind;
use std::process::{ExitCode, Termination};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

pub use {TestFn::*, TestName::*};

pub struct TestDescAndFn {
    pub desc: TestDesc,
    pub testfn: TestFn,
}

pub struct TestDesc {
    pub name: TestName,
    pub ignore: bool,
    pub ignore_message: Option<&'static str>,
    pub source_file: &'static str,
    pub start_line: usize,
    pub start_col: usize,
    pub end_line: usize,
    pub end_col: usize,
    pub should_panic: ShouldPanic,
    pub compile_fail: bool,
    pub no_run: bool,
    pub test_type: TestType,
}

pub enum TestName {
    StaticTestName(&'static str),
}

pub enum TestFn {
    StaticTestFn(fn() -> Result<(), String>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum ShouldPanic {
    No,
    Yes,
    YesWithMessage(&'static str),
}

pub enum TestType {
    UnitTest,
    IntegrationTest,
    DocTest,
    Unknown,
}

pub fn assert_test_result<T: Termination>(result: T) -> Result<(), String> {
    match result.report() == ExitCode::SUCCESS {
        true => Ok(()),
        false => Err("the test returned an error".into()),
    }
}

/// This is compiled into the user's crate, so that the host learns whether that is instrumented.
#[inline(always)]
pub fn test_main_static(tests: &[&TestDescAndFn]) {
    static ATOMIC: AtomicU8 = AtomicU8::new(0);
    static mut PLAIN: u8 = 0;
    host::dcdpor_probe(true);
    black_box(&ATOMIC).store(1, Relaxed);
    // SAFETY: there is one thread.
    unsafe { *black_box(&raw mut PLAIN) = 1 };
    host::dcdpor_probe(false);
    start(tests);
}

pub use test_main_static as test_main_static_abort;

pub fn start(tests: &[&TestDescAndFn]) {
    // These inline half of their work on std's own statics, whose other half is precompiled.
    host::dcdpor_exempt(true);
    drop((stdin().lock(), stdout().lock(), stderr().lock()));
    black_box(std::thread::panicking());
    // Between them these read every word of the cache of the processor's features.
    black_box([
        is_x86_feature_detected!("aes"),
        is_x86_feature_detected!("avx512f"),
        is_x86_feature_detected!("movbe"),
        is_x86_feature_detected!("ermsb"),
    ]);
    host::dcdpor_exempt(false);
    host::dcdpor_try_allocator(&raw const *black_box(Box::new(0)));
    std::panic::set_hook(Box::new(on_panic));
    for test in tests {
        // SAFETY: this function does not return, so the test stays alive.
        unsafe { host::dcdpor_add_test(&describe(test)) };
    }
    host::dcdpor_main()
}

fn describe(test: &TestDescAndFn) -> Test {
    let (desc, StaticTestName(name)) = (&test.desc, &test.desc.name);
    Test {
        name: Text::new(Some(name)),
        ignored: desc.ignore,
        why_ignored: Text::new(desc.ignore_message),
        should_panic: desc.should_panic != ShouldPanic::No,
        file: Text::new(Some(desc.source_file)),
        line: desc.start_line as u32,
        column: desc.start_col as u32,
        body: Call {
            function: run,
            argument: std::ptr::from_ref(test) as usize,
        },
    }
}

unsafe extern "C" fn run(test: usize) {
    // SAFETY: `describe` made the argument.
    let test = unsafe { &*(test as *const TestDescAndFn) };
    let StaticTestFn(function) = test.testfn;
    let complaint = match (catch_unwind(function), test.desc.should_panic) {
        (Ok(result), ShouldPanic::No) => result.err(),
        (Ok(_), _) => Some("the test did not panic as expected".into()),
        (Err(payload), ShouldPanic::No) => Some(text_of(&*payload).into()),
        (Err(_), ShouldPanic::Yes) => None,
        (Err(payload), ShouldPanic::YesWithMessage(wanted)) => {
            let text = text_of(&*payload);
            (!text.contains(wanted))
                .then(|| format!("the panic's message {text:?} does not contain {wanted:?}"))
        }
    };
    // The next run puts the buffer back, with any unfinished line in it.
    _ = stdout().flush();
    if let Some(complaint) = complaint {
        // SAFETY: the host copies it.
        unsafe { host::dcdpor_fail(Text::new(Some(&complaint))) };
    }
}
