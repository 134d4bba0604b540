use dcdpor::sync::atomic::{AtomicBool, Ordering, Ordering::*};
use dcdpor::sync::{mpsc, Arc, Mutex};
use dcdpor::thread;
use std::collections::BTreeSet;

/// Passes a message in plain memory, which the shims alone cannot see.
fn pass_message(store: Ordering, load: Ordering) {
    dcdpor::model(move || {
        let (data, ready) = (
            Box::into_raw(Box::new(0)),
            std::sync::Arc::new(AtomicBool::new(false)),
        );
        let theirs = ready.clone();
        let other = thread::spawn(move || {
            unsafe { *data = 1 }; // write
            theirs.store(true, store);
        });
        while !ready.load(load) {
            thread::yield_now();
        }
        assert_eq!(unsafe { *data }, 1); // read
        other.join().unwrap();
        drop(unsafe { Box::from_raw(data) });
    });
}

#[test]
fn ordered() {
    pass_message(Release, Acquire);
}

#[test]
fn relaxed() {
    pass_message(Relaxed, Relaxed);
}

#[test]
fn shims_and_std_side_by_side() {
    let outcomes = std::sync::Mutex::new(BTreeSet::new());
    dcdpor::model(|| {
        let (list, (sender, receiver)) = (Arc::new(Mutex::new(Vec::new())), mpsc::channel());
        let log = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
        for number in 0..2 {
            let (list, sender, log) = (list.clone(), sender.clone(), log.clone());
            thread::spawn(move || {
                log.lock().unwrap().push(number);
                list.lock().unwrap().push(number);
                sender.send(Box::new(number)).unwrap();
            });
        }
        assert_eq!(*receiver.recv().unwrap() + *receiver.recv().unwrap(), 1);
        outcomes
            .lock()
            .unwrap()
            .insert(list.lock().unwrap().clone());
    });
    assert_eq!(outcomes.into_inner().unwrap().len(), 2);
}

#[test]
fn on_a_thread_of_stds() {
    std::thread::spawn(|| dcdpor::model(|| ())).join().unwrap();
}

/// Only a trial of its audit starts the child process.
#[test]
#[ignore]
fn abort_after_an_audit() {
    use dcdpor::sync::atomic::{AtomicBool, Ordering::*};
    dcdpor::model(|| {
        let flags = dcdpor::sync::Arc::new([AtomicBool::new(false), AtomicBool::new(false)]);
        let theirs = flags.clone();
        dcdpor::thread::spawn(move || {
            theirs[0].store(true, Relaxed);
            theirs[1].store(true, Release);
        });
        if flags[1].load(Acquire) && !flags[0].load(Relaxed) {
            _ = std::process::Command::new("true").status();
        }
    });
    std::process::abort();
}
