//! A report speaks of the user's objects, and not of the parts that they are built from.

use std::time::Duration;

use dcdpor::model::Builder;
use dcdpor::sync::{mpsc, Condvar, Mutex};
use dcdpor::thread;

fn report(model: impl Fn() + Sync) -> String {
    let mut builder = Builder::new();
    builder.early_timeouts = 0;
    builder.try_check(model).unwrap_err().to_string()
}

#[test]
fn a_condvar_is_one_object_however_many_wait() {
    let report = report(|| {
        let (waiting, arrived, wake) = (Mutex::new(0), Condvar::new(), Condvar::new());
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    let mut waiting = waiting.lock().unwrap();
                    *waiting += 1;
                    arrived.notify_one();
                    drop(wake.wait(waiting));
                });
            }
            drop(arrived.wait_while(waiting.lock().unwrap(), |waiting| *waiting < 2));
            wake.notify_one();
        });
    });
    assert!(report.contains("BLOCKED in wait on Condvar#2"), "{report}");
    assert!(report.contains("wake a waiter of Condvar#2"), "{report}");
    assert!(!report.contains("Condvar#3"), "{report}");
    assert!(!report.contains("choose"), "{report}");
}

#[test]
fn a_bounded_channel_is_one_object() {
    let report = report(|| {
        let (sender, _receiver) = mpsc::sync_channel(0);
        sender.send(()).unwrap();
    });
    assert!(report.contains("BLOCKED in send on channel#1"), "{report}");
    assert!(!report.contains("channel#2"), "{report}");
}

#[test]
fn a_timeout_is_not_shown_as_a_value() {
    let report = report(|| {
        let (_sender, receiver) = mpsc::channel::<()>();
        receiver.recv_timeout(Duration::from_secs(1)).unwrap();
    });
    assert!(report.contains("recv channel#1  timed out"), "{report}");
}
