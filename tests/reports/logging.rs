//! `tracing` output.

use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use dcdpor::model::Builder;
use dcdpor::sync::atomic::AtomicBool;
use dcdpor::thread;

use crate::child::{self, Output};

const TEST: &str = "logging::a_model_that_logs";

/// Fails in the second of its two runs.
fn chatty() {
    let flag = Arc::new(AtomicBool::new(false));
    let theirs = flag.clone();
    let setter = thread::Builder::new().name("setter".into()).spawn(move || {
        tracing::info!("about to set");
        theirs.store(true, Relaxed);
    });
    let seen = flag.load(Relaxed);
    setter.unwrap().join().unwrap();
    assert!(!seen, "saw the flag");
}

#[test]
#[should_panic(expected = "saw the flag")]
fn a_model_that_logs() {
    dcdpor::model(chatty);
}

fn users_lines(output: &Output) -> Vec<&str> {
    output
        .text
        .lines()
        .filter(|line| line.contains("about to set"))
        .collect()
}

#[test]
fn nothing_is_logged_by_default() {
    let output = child::run(TEST, &[]);
    assert!(
        users_lines(&output).is_empty() && !output.text.contains("DEBUG"),
        "{}",
        output.text
    );
}

#[test]
fn the_failing_run_is_logged_with_the_users_events_under_their_thread() {
    for variable in ["DCDPOR_LOG", "LOOM_LOG"] {
        let output = child::run(TEST, &[(variable, "debug")]);
        let [line] = users_lines(&output)[..] else {
            panic!("{}", output.text)
        };
        assert!(
            line.contains("run{") && line.contains("thread{") && line.contains("setter"),
            "{line}"
        );
        let is_step = |line: &str| {
            line.contains("DEBUG") && line.contains("setter") && line.contains("store")
        };
        assert_eq!(
            output.text.lines().filter(|line| is_step(line)).count(),
            1,
            "{}",
            output.text
        );
    }
}

#[test]
fn the_filter_chooses_what_is_shown() {
    let output = child::run(TEST, &[("DCDPOR_LOG", "info")]);
    assert!(
        users_lines(&output).len() == 1 && !output.text.contains("DEBUG"),
        "{}",
        output.text
    );
}

#[test]
fn every_run_can_be_logged() {
    let output = child::run(
        TEST,
        &[("DCDPOR_LOG", "debug"), ("DCDPOR_LOG_ALL_RUNS", "1")],
    );
    output.assert_says("run{number=1}");
    output.assert_says("run{number=2}");
}

#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_users_own_subscriber_gets_the_steps() {
    let buffer = Buffer::default();
    let writer = buffer.clone();
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_writer(move || writer.clone())
        .finish();
    tracing::subscriber::with_default(subscriber, || Builder::new().try_check(chatty).unwrap_err());
    let log = String::from_utf8(buffer.0.lock().unwrap().clone()).unwrap();
    assert!(
        log.contains("about to set") && log.contains("store"),
        "{log}"
    );
}
