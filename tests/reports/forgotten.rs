//! Models in which a std type was left in place of ours.

use std::sync::atomic::Ordering::SeqCst;

use dcdpor::cell::UnsafeCell;
use dcdpor::model::Builder;
use dcdpor::sync::{atomic::AtomicBool, mpsc, Arc};
use dcdpor::thread;

fn is_warned(model: fn()) -> bool {
    let warnings = Builder::new().try_check(model).unwrap().warnings;
    warnings.iter().any(|text| text.contains("std's types"))
}

#[test]
fn threads_that_share_only_std_types_get_a_warning() {
    assert!(is_warned(|| {
        let flag = Arc::new(std::sync::atomic::AtomicBool::new(false));
        let theirs = flag.clone();
        thread::spawn(move || Box::new(theirs.swap(true, SeqCst)));
        AtomicBool::new(false).store(flag.load(SeqCst), SeqCst);
    }));
}

#[test]
fn one_thread_or_anything_shared_gets_none() {
    let models: [fn(); 6] = [
        || (),
        crate::cases::race,
        || {
            let cell = UnsafeCell::new(0);
            thread::scope(|scope| _ = scope.spawn(|| cell.with(|_| ())));
        },
        || {
            let (sender, receiver) = mpsc::channel();
            thread::spawn(move || sender.send(()));
            receiver.recv().unwrap();
        },
        || thread::spawn(thread::park).thread().unpark(),
        || {
            let value = Arc::new(0);
            let weak = Arc::downgrade(&value);
            thread::spawn(move || weak.upgrade().is_some());
        },
    ];
    assert_eq!(models.map(is_warned), [false; 6]);
}

#[test]
fn a_race_in_the_last_owners_destructor_mentions_stds_arc() {
    struct Tidy(UnsafeCell<u8>);
    impl Drop for Tidy {
        fn drop(&mut self) {
            self.0.with_mut(|_| ());
        }
    }
    let failure = Builder::new().try_check(|| {
        #[allow(clippy::arc_with_non_send_sync)]
        let shared = std::sync::Arc::new(Tidy(UnsafeCell::new(0)));
        let theirs = shared.clone();
        thread::spawn(move || theirs.0.with(|_| ()));
        shared.0.with(|_| ());
    });
    let report = failure.unwrap_err().to_string();
    assert!(
        report.contains("data race") && report.contains("std::sync::Arc"),
        "{report}"
    );
}

#[cfg(unix)]
mod stalls {
    use std::time::Duration;

    use dcdpor::model::FailureKind;

    use super::*;
    use crate::child;

    /// `WAIT` says how main waits for a thread that cannot run meanwhile.
    #[test]
    #[ignore = "other tests run it in a process of its own"]
    fn victim() {
        let Ok(wait) = std::env::var("WAIT") else {
            return;
        };
        let verdict = Builder::new().try_check(|| {
            let (sender, receiver) = std::sync::mpsc::channel();
            thread::spawn(move || sender.send(()));
            AtomicBool::new(false).store(true, SeqCst);
            match &*wait {
                "blocked" => receiver.recv().unwrap(),
                "spinning" => while receiver.try_recv().is_err() {},
                "printing" => (std::io::stdout().lock(), receiver.recv().unwrap()).1,
                _ => std::thread::sleep(Duration::from_secs(9)),
            }
        });
        if let Err(failure) = verdict {
            assert_eq!(failure.kind(), FailureKind::Stuck);
            eprintln!("{failure}");
        }
        dcdpor::model(crate::cases::race);
    }

    #[test]
    fn a_run_that_makes_no_step_is_named_and_max_duration_ends_it() {
        let cases = [
            ("blocked", "1"),
            ("spinning", "1"),
            ("printing", "1"),
            ("slow", "none"),
        ];
        let run = |(wait, limit)| {
            let arguments = ["forgotten::stalls::victim", "--ignored", "--nocapture"];
            let variables = [("WAIT", wait), ("DCDPOR_MAX_DURATION", limit)];
            std::thread::spawn(move || child::run_even_to_abort(&arguments, &variables))
        };
        let [blocked, spinning, printing, slow] = cases.map(run).map(|run| run.join().unwrap());
        for output in [&blocked, &spinning, &printing, &slow] {
            output.assert_says("was `store` at tests/reports/forgotten.rs");
            output.assert_says("The likely cause is a wait on a std type");
        }
        for output in [&blocked, &spinning] {
            output.assert_says("stuck: main made no step");
            output.assert_says("DCDPOR_REPLAY=");
            assert!(output.passed, "{}", output.text);
        }
        printing.assert_says("so the process ends too");
        assert!(!printing.passed && slow.passed && !slow.text.contains("stuck"));
    }
}
