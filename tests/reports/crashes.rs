//! Models that kill their process. `CRASH` picks one, in a process of its own.
#![cfg(unix)]

use std::sync::atomic::Ordering::Relaxed;

use dcdpor::sync::atomic::AtomicBool;
use dcdpor::thread;

use crate::cases::{defaults, model, race};
use crate::child::{self, Output};

fn write_to_nowhere() {
    // SAFETY: none. The page is not mapped, and the fault is what is tested.
    unsafe { std::ptr::without_provenance_mut::<u8>(8).write_volatile(1) }
}

fn descend(depth: u64) -> u64 {
    let frame = std::hint::black_box([depth; 64]);
    match frame[0] {
        u64::MAX => 0,
        _ => descend(depth + 1) + std::hint::black_box(frame)[1],
    }
}

/// Crashes in the run in which a load sees another thread's store.
fn crash_in_one_run(crash: fn()) {
    model(defaults, || {
        let flag = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| flag.store(true, Relaxed));
            flag.load(Relaxed).then(crash);
        });
    });
}

extern "C" fn users_handler(_: libc::c_int) {
    let text = "the user's handler\n";
    // SAFETY: both calls may be made in a handler.
    unsafe {
        libc::write(2, text.as_ptr().cast(), text.len());
        libc::_exit(3);
    }
}

#[test]
#[ignore = "other tests run it in a process of its own"]
fn victim() {
    let Ok(crash) = std::env::var("CRASH") else {
        return;
    };
    let no_core = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the limit is valid, and so is the handler.
    unsafe {
        libc::setrlimit(libc::RLIMIT_CORE, &no_core);
        if crash.ends_with("with a handler") {
            libc::signal(
                libc::SIGSEGV,
                users_handler as *const () as libc::sighandler_t,
            );
        }
    }
    match crash.trim_end_matches(" with a handler") {
        "fault" => crash_in_one_run(write_to_nowhere),
        "abort" => crash_in_one_run(|| std::process::abort()),
        "panic" => crash_in_one_run(|| {
            extern "C" fn cannot_unwind() {
                panic!("the cause");
            }
            cannot_unwind();
        }),
        // SAFETY: none. A block this large is freed under the allocator's lock, which then aborts.
        "double free" => crash_in_one_run(|| unsafe {
            let [block, _fence] = [(); 2].map(|()| std::hint::black_box(libc::malloc(5000)));
            libc::free(block);
            libc::free(std::hint::black_box(block));
        }),
        // SAFETY: none. The lock is used after its page has gone.
        "unmapped" => crash_in_one_run(|| unsafe {
            let (access, kind) = (
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_PRIVATE | libc::MAP_ANON,
            );
            let page = libc::mmap(std::ptr::null_mut(), 1, access, kind, -1, 0);
            let lock = page.cast::<dcdpor::sync::Mutex<u8>>();
            lock.write(dcdpor::sync::Mutex::new(0));
            lock.drop_in_place();
            libc::mprotect(page, 1, libc::PROT_NONE);
            drop((*lock).lock());
        }),
        "fault outside" => (model(defaults, race), write_to_nowhere()).0,
        "overflow outside" => (model(defaults, race), descend(0)).0,
        other => panic!("no crash is called {other:?}"),
    }
}

fn crash(name: &str, token: &str) -> Output {
    let variables = [("CRASH", name), ("DCDPOR_REPLAY", token)];
    let arguments = ["crashes::victim", "--ignored"];
    let output = child::run_even_to_abort(&arguments, &variables);
    assert!(
        !output.passed && !output.text.contains("test result"),
        "{}",
        output.text
    );
    output
}

#[test]
fn a_crash_prints_its_run_and_a_token_that_repeats_it() {
    let mut crashes = vec![
        ("fault", libc::SIGSEGV, "a segmentation fault"),
        ("abort", libc::SIGABRT, "an abort"),
        (
            "panic",
            libc::SIGABRT,
            "the cause (at tests/reports/crashes.rs",
        ),
    ];
    if cfg!(target_env = "gnu") {
        crashes.push(("double free", libc::SIGABRT, "an abort"));
    }
    for (name, signal, words) in crashes {
        let found = crash(name, "");
        found.assert_says(words);
        found.assert_says("its last step was `load` at tests/reports/crashes.rs");
        found.assert_says("read true from step");
        found.assert_says("--exact crashes::victim");
        assert_eq!(found.signal, Some(signal), "{name}");
        let replayed = crash(name, found.token());
        replayed.assert_says("Run 1 of the model");
        assert_eq!(replayed.report(), found.report());
    }
}

#[test]
fn a_crash_on_a_dropped_object_names_it() {
    crash("unmapped", "").assert_says("it reached for Mutex#1 (made at tests/reports/crashes.rs");
}

#[test]
fn the_handler_that_was_there_still_gets_a_models_crash() {
    let output = crash("fault with a handler", "");
    output.assert_says("DCDPOR_REPLAY=");
    output.assert_says("the user's handler");
}

#[test]
fn other_crashes_go_as_they_would_without_us() {
    for (name, signal, words) in [
        ("fault outside", Some(libc::SIGSEGV), ""),
        ("fault outside with a handler", None, "the user's handler"),
        (
            "overflow outside",
            Some(libc::SIGABRT),
            "has overflowed its stack",
        ),
    ] {
        let output = crash(name, "");
        output.assert_says(words);
        let is_ours = output.text.contains("dcdpor") || output.text.contains("coroutine");
        assert_eq!((output.signal, is_ours), (signal, false), "{}", output.text);
    }
}
