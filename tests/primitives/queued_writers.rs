//! A writer that waits may hold back readers: a warning by default, and explored under `spurious`.

use crate::common::*;
use dcdpor::model::FailureKind::Deadlock;
use dcdpor::parking_lot::{self, RwLockUpgradableReadGuard};
use dcdpor::sync::{mpsc, Mutex, RwLock, RwLockWriteGuard};
use dcdpor::thread;

/// Checks `readers` beside a writer for each lock.
fn verdicts(readers: fn(&[RwLock<u8>; 2])) -> (bool, bool) {
    let model = move || {
        let locks = [RwLock::new(0), RwLock::new(0)];
        both(|| readers(&locks), || each(2, |me| drop(locks[me].write())));
    };
    warns_and_deadlocks(model)
}

fn warns_and_deadlocks(model: impl Model + Copy) -> (bool, bool) {
    let explored = settings(|s| s.spurious = 1).try_check(model);
    match &explored {
        Ok(report) => assert!(report.warnings.is_empty(), "{report}"),
        Err(failure) => assert_eq!(failure.kind(), Deadlock, "{failure}"),
    }
    (!passes(model).warnings.is_empty(), explored.is_err())
}

const UNSAFE: (bool, bool) = (true, true);
const SAFE: (bool, bool) = (false, false);

#[test]
fn a_second_read_in_one_thread() {
    assert_eq!(verdicts(|[a, _]| drop((a.read(), a.read()))), UNSAFE);
    let downgraded = |[a, _]: &[RwLock<u8>; 2]| {
        drop((RwLockWriteGuard::downgrade(a.write().unwrap()), a.read()));
    };
    assert_eq!(verdicts(downgraded), UNSAFE);
}

#[test]
fn a_guard_that_is_kept_until_another_thread_has_read() {
    let by_join = |[a, _]: &[RwLock<u8>; 2]| drop((a.read(), each(1, |_| drop(a.read()))));
    let by_channel = |[a, _]: &[RwLock<u8>; 2]| {
        let (sender, receiver) = mpsc::channel();
        let hold = || drop((a.read(), receiver.recv()));
        both(hold, || sender.send(*a.read().unwrap()).unwrap());
    };
    let by_mutex = |[a, _]: &[RwLock<u8>; 2]| {
        let mutex = Mutex::new(());
        both(
            || drop((a.read(), mutex.lock())),
            || drop((mutex.lock(), a.read())),
        );
    };
    assert_eq!([by_join, by_channel, by_mutex].map(verdicts), [UNSAFE; 3]);
}

#[test]
fn a_guard_that_is_kept_while_its_thread_spins() {
    let report = passes(|| {
        let (lock, cue) = (RwLock::new(0), Cue::default());
        each(3, |me| match me {
            0 => drop(lock.write()),
            1 => drop((lock.read(), cue.give())),
            _ => {
                let _guard = lock.read();
                while !cue.given() {}
            }
        });
    });
    assert_eq!(report.warnings.len(), 1);
}

#[test]
fn two_locks_read_in_opposite_orders() {
    let opposite = |locks: &[RwLock<u8>; 2]| {
        each(2, |me| drop((locks[me].read(), locks[1 - me].read())));
    };
    let alike = |[a, b]: &[RwLock<u8>; 2]| _ = each(2, |_| drop((a.read(), b.read())));
    assert_eq!([opposite, alike].map(verdicts), [UNSAFE, SAFE]);
}

#[test]
fn readers_that_only_happen_to_see_each_other_are_safe() {
    let chatty = |[a, _]: &[RwLock<u8>; 2]| {
        let (mutex, cue) = (Mutex::new(()), Cue::default());
        each(2, |_| {
            let _guard = a.read();
            drop((cue.given(), cue.give(), mutex.lock()));
        });
    };
    assert_eq!(verdicts(chatty), SAFE);
}

#[test]
fn writers_that_come_before_or_after_are_safe() {
    let ordered = || {
        let lock = RwLock::new(0);
        drop(lock.write());
        each(2, |_| drop((lock.read(), lock.read())));
        drop(lock.write());
    };
    assert_eq!(warns_and_deadlocks(ordered), SAFE);
}

#[test]
fn an_upgrade_holds_readers_back_but_not_recursive_ones() {
    fn race(second: fn(&parking_lot::RwLock<u8>)) {
        let lock = parking_lot::RwLock::new(0);
        let upgrade = || drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()));
        both(upgrade, || drop((lock.read(), second(&lock))));
    }
    assert_eq!(warns_and_deadlocks(|| race(|l| drop(l.read()))), UNSAFE);
    assert_eq!(
        warns_and_deadlocks(|| race(|l| drop(l.read_recursive()))),
        SAFE
    );
}

#[test]
fn a_try_read_is_refused_while_a_writer_waits_and_not_once_it_gives_up() {
    assert_outcomes_with(settings(|s| s.spurious = 1), [false, true], || {
        let lock = parking_lot::RwLock::new(0);
        let _guard = lock.read();
        let admitted = thread::scope(|scope| {
            scope.spawn(|| assert!(lock.try_write_for(HOUR).is_none()));
            lock.try_read().is_some()
        });
        assert!(lock.try_read().is_some());
        admitted
    });
}

#[test]
fn the_report_names_the_guard_that_the_writer_waits_for() {
    let failure = settings(|s| s.spurious = 1).try_check(|| {
        let lock = RwLock::new(0);
        let guard = lock.read();
        thread::scope(|scope| {
            scope.spawn(|| drop(lock.write()));
            drop((lock.read(), guard));
        });
    });
    let text = failure.unwrap_err().to_string();
    let mut lines = text
        .lines()
        .skip_while(|line| !line.contains("thread 1 waits in write"));
    assert!(lines.nth(1).unwrap().contains("held by main"), "{text}");
    assert!(!lines.next().unwrap().contains("held by"), "{text}");
}
