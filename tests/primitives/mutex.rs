use crate::common::*;
use dcdpor::model::FailureKind::{Deadlock, Misuse};
use dcdpor::sync::{Mutex, TryLockError};

#[test]
fn every_order_of_holders_is_one_run() {
    let order = || {
        let log = Mutex::new(String::new());
        each(3, |me| log.lock().unwrap().push_str(&me.to_string()));
        log.into_inner().unwrap()
    };
    let orders = ["012", "021", "102", "120", "201", "210"];
    assert_outcomes(orders.map(String::from), order);
    assert_eq!(passes(move || drop(order())).runs, 6);
}

#[test]
fn an_unlock_happens_before_the_next_lock() {
    let lock = |mutex: &Mutex<()>| drop(mutex.lock());
    assert_orders(Mutex::default, lock, lock);
    assert_orders_nothing(Mutex::default, lock, |mutex| assert!(!mutex.is_poisoned()));
}

#[test]
fn a_failed_try_lock_orders_nothing() {
    let keep = |mutex: &Mutex<()>| {
        drop(mutex.lock());
        std::mem::forget(mutex.lock());
    };
    assert_orders_nothing(Mutex::default, keep, |mutex| {
        assert!(mutex.try_lock().is_err())
    });
}

fn cross<T>(second: fn(&Mutex<()>) -> T) -> Vec<T> {
    let locks = [Mutex::new(()), Mutex::new(())];
    each(2, |me| {
        let _first = locks[me].lock();
        second(&locks[1 - me])
    })
}

#[test]
fn try_lock_never_blocks_where_lock_deadlocks() {
    assert_fails(Deadlock, || drop(cross(|other| other.lock().is_ok())));
    let outcomes = [[false, false], [false, true], [true, false], [true, true]];
    assert_outcomes(outcomes.map(Vec::from), || {
        cross(|other| other.try_lock().is_ok())
    });
}

#[test]
fn try_lock_reports_the_poison_of_a_free_lock() {
    passes(|| {
        let mut mutex = Mutex::new(1);
        panic_holding(|| mutex.lock());
        assert!(matches!(mutex.try_lock(), Err(TryLockError::Poisoned(_))));
        let guard = mutex.lock().unwrap_err().into_inner();
        assert!(matches!(mutex.try_lock(), Err(TryLockError::WouldBlock)));
        drop(guard);
        assert!(mutex.is_poisoned() && mutex.get_mut().is_err());
        mutex.clear_poison();
        assert!(mutex.lock().is_ok() && mutex.into_inner().is_ok());
    });
}

#[test]
fn a_caught_panic_poisons_only_the_locks_of_its_thread() {
    assert_outcomes([[true, true, false, false]], || {
        let locks = <[Mutex<()>; 4]>::default();
        both(
            || panic_holding(|| (locks[0].lock(), locks[1].lock())),
            || {
                let _held = locks[2].lock();
                // Lets this thread unlock while the other is still unwinding.
                drop(locks[0].try_lock());
                drop(locks[3].lock());
            },
        );
        locks.map(|lock| lock.is_poisoned())
    });
}

#[test]
fn a_lock_taken_during_an_unwind_is_not_poisoned() {
    struct Locks<'a>(&'a Mutex<()>);

    impl Drop for Locks<'_> {
        fn drop(&mut self) {
            drop(self.0.lock());
        }
    }

    assert_outcomes([false], || {
        let mutex = Mutex::new(());
        panic_holding(|| Locks(&mutex));
        mutex.is_poisoned()
    });
}

#[test]
fn a_static_mutex_may_outlive_a_run_only_without_data() {
    static EMPTY: Mutex<()> = Mutex::new(());
    static COUNT: Mutex<u8> = Mutex::new(0);
    assert_eq!(passes(|| drop(each(2, |_| drop(EMPTY.lock())))).runs, 2);
    assert_fails(Misuse, || drop(each(2, |_| drop(COUNT.lock()))));
}

#[test]
fn unsized_data_can_be_locked_and_shown() {
    passes(|| {
        let mutex: &Mutex<[u8]> = &Mutex::new([1, 2]);
        assert_eq!(format!("{mutex:?}"), "Mutex { data: [1, 2], .. }");
        let _guard = mutex.lock();
        assert_eq!(format!("{mutex:?}"), "Mutex { data: <locked>, .. }");
    });
}
