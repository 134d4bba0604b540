//! Programs too large to finish, on std's types or on the shims.

#[cfg(feature = "shims")]
use dcdpor::{sync, thread};
#[cfg(not(feature = "shims"))]
use std::{sync, thread};
use sync::atomic::{AtomicUsize, Ordering::*};

fn model(body: fn()) {
    #[cfg(feature = "shims")]
    println!(
        "({} runs)",
        dcdpor::model::Builder::new().try_check(body).unwrap().runs
    );
    #[cfg(not(feature = "shims"))]
    body();
}

fn on_three_threads(work: impl Fn() + Sync) {
    thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(|| (0..8).for_each(|_| work()))));
}

#[test]
fn atomics() {
    model(|| {
        let counts = [AtomicUsize::new(0), AtomicUsize::new(0)];
        on_three_threads(|| _ = counts[0].fetch_add(counts[1].swap(1, AcqRel), AcqRel));
    });
}

#[test]
fn mutex() {
    model(|| {
        let list = sync::Mutex::new(Vec::new());
        on_three_threads(|| list.lock().unwrap().push(Box::new(1)));
    });
}

#[test]
fn channel() {
    model(|| {
        let (sender, receiver) = sync::mpsc::channel();
        on_three_threads(|| sender.send(1).unwrap());
        assert_eq!(receiver.try_iter().sum::<i32>(), 24);
    });
}
