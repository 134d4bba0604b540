use crate::common::*;
use dcdpor::model::FailureKind::Deadlock;
use dcdpor::sync::{RwLock, RwLockWriteGuard, TryLockError};

fn read<T>(lock: &RwLock<T>) {
    drop(lock.read());
}

fn write<T>(lock: &RwLock<T>) {
    drop(lock.write());
}

#[test]
fn six_readers_are_one_run() {
    let report = passes(|| {
        let lock = RwLock::new(7);
        assert_eq!(each(6, |_| *lock.read().unwrap()), [7; 6]);
    });
    assert_eq!(report.runs, 1);
}

#[test]
fn each_reader_is_before_or_after_the_writer() {
    let outcomes = [[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1]];
    assert_outcomes(outcomes.map(Vec::from), || {
        let lock = RwLock::new(0);
        each(3, |me| match me {
            0 => std::mem::replace(&mut *lock.write().unwrap(), 1),
            _ => *lock.read().unwrap(),
        })
    });
}

fn check_edges<T: Default + 'static>() {
    assert_orders(RwLock::<T>::default, write, write);
    assert_orders(RwLock::<T>::default, write, read);
    assert_orders(RwLock::<T>::default, read, write);
    assert_orders_nothing(RwLock::<T>::default, read, read);
}

#[test]
fn an_unlock_happens_before_the_next_lock_except_between_readers() {
    check_edges::<u8>();
    check_edges::<()>();
}

#[test]
fn a_failed_try_write_does_not_order_readers() {
    assert_orders_nothing(RwLock::<u8>::default, read, |lock| {
        let _first = lock.read();
        assert!(lock.try_write().is_err());
        read(lock);
    });
}

#[test]
fn a_try_fails_only_while_the_other_holds_the_lock() {
    assert_outcomes([(true, true), (true, false), (false, true)], || {
        let lock = RwLock::new(0);
        both(|| lock.try_read().is_ok(), || lock.try_write().is_ok())
    });
}

#[test]
fn writing_under_ones_own_read_guard_deadlocks() {
    assert_fails(Deadlock, || {
        let lock = RwLock::new(0);
        let _guard = lock.read();
        write(&lock);
    });
}

#[test]
fn only_a_writer_poisons() {
    passes(|| {
        let lock = RwLock::new(0);
        panic_holding(|| lock.read());
        assert!(!lock.is_poisoned());
        panic_holding(|| lock.write());
        assert!(matches!(lock.try_read(), Err(TryLockError::Poisoned(_))));
        assert!(lock.write().is_err());
        lock.clear_poison();
        assert!(lock.read().is_ok() && lock.into_inner().is_ok());
    });
}

#[test]
fn a_downgrade_lets_no_writer_in() {
    assert_outcomes([(0, 1)], || {
        let lock = RwLock::new(0);
        let seen = each(2, |me| {
            let mut guard = lock.write().unwrap();
            *guard = me;
            *RwLockWriteGuard::downgrade(guard)
        });
        (seen[0], seen[1])
    });
}
