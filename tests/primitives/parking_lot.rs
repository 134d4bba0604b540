use crate::common::*;
use dcdpor::parking_lot::*;
use dcdpor::thread;

#[test]
fn a_panic_poisons_nothing() {
    assert_outcomes([(1, 2)], || {
        let (mutex, lock) = (Mutex::new(1), RwLock::new(2));
        panic_holding(|| (mutex.lock(), lock.write()));
        let values = (*mutex.lock(), *lock.read());
        values
    });
}

#[test]
fn a_timed_lock_gives_up_early_or_when_stuck() {
    let race = || {
        let mutex = Mutex::new(());
        both(|| drop(mutex.lock()), || mutex.try_lock_for(HOUR).is_some()).1
    };
    assert_outcomes([false, true], race);
    assert_outcomes_with(settings(|s| s.early_timeouts = 0), [true], race);
    passes(|| {
        let lock = RwLock::new(());
        let _reading = lock.read();
        assert!(lock.try_write_for(HOUR).is_none());
        assert!(lock.is_locked() && !lock.is_locked_exclusive());
    });
}

#[test]
fn unlocked_lets_another_thread_in() {
    assert_outcomes([0, 1], || {
        let mutex = Mutex::new(0);
        thread::scope(|scope| {
            let mut guard = mutex.lock();
            scope.spawn(|| *mutex.lock() = 1);
            MutexGuard::bump(&mut guard);
            *guard
        })
    });
}

#[test]
fn a_notifier_learns_whether_it_woke_anyone() {
    let spurious = settings(|s| s.spurious = 1);
    assert_outcomes_with(spurious, [(false, 0), (true, 1)], || {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let wait = || !condvar.wait_for(&mut mutex.lock(), HOUR).timed_out();
        both(wait, || condvar.notify_all())
    });
}

#[test]
fn no_writer_comes_between_an_upgradable_read_and_its_upgrade() {
    assert_outcomes([3], || {
        let count = RwLock::new(0);
        each(3, |me| match me {
            0 => *count.write() += 1,
            _ => {
                let guard = count.upgradable_read();
                let seen = *guard;
                *RwLockUpgradableReadGuard::upgrade(guard) = seen + 1;
            }
        });
        count.into_inner()
    });
}

#[test]
fn an_upgrade_needs_the_other_readers_gone() {
    assert_outcomes([false, true], || {
        let lock = RwLock::new(0);
        let upgrade = || RwLockUpgradableReadGuard::try_upgrade(lock.upgradable_read()).is_ok();
        both(|| *lock.read(), upgrade).1
    });
}

#[test]
fn each_downgrade_admits_more() {
    passes(|| {
        let lock = RwLock::new(0);
        let upgradable = RwLockWriteGuard::downgrade_to_upgradable(lock.write());
        assert!(lock.try_read().is_some() && lock.try_upgradable_read().is_none());
        let reading = RwLockUpgradableReadGuard::downgrade(upgradable);
        assert!(lock.try_upgradable_read().is_some() && lock.try_write().is_none());
        drop(reading);
        assert!(!lock.is_locked());
    });
}

#[test]
fn a_mapped_guard_holds_the_lock() {
    passes(|| {
        let mutex = Mutex::new(vec![1]);
        let guard = MutexGuard::try_map(mutex.lock(), |list| list.get_mut(1)).unwrap_err();
        let first = MutexGuard::map(guard, |list| &mut list[0]);
        assert!(*first == 1 && mutex.is_locked());
        drop(first);
        assert!(!mutex.is_locked());
    });
}

#[test]
fn a_wait_panics_while_another_has_another_mutex() {
    let patient = settings(|s| s.early_timeouts = 0);
    let outcomes = [[false, true], [true, false]].map(Vec::from);
    assert_outcomes_with(patient, outcomes, || {
        let (locks, condvar) = ([Mutex::new(()), Mutex::new(())], Condvar::new());
        let wait = |me: usize| condvar.wait_for(&mut locks[me].lock(), HOUR);
        let panicked = each(2, |me| panics(|| wait(me)));
        assert!(!condvar.notify_one());
        // One after the other is allowed.
        assert!(wait(0).timed_out() && wait(1).timed_out());
        panicked
    });
}

#[test]
fn a_wait_that_panics_takes_no_notification() {
    passes(|| {
        let (ours, other, condvar) = (Mutex::new(()), Mutex::new(()), Condvar::new());
        let mut guard = ours.lock();
        thread::scope(|scope| {
            scope.spawn(|| {
                drop(ours.lock());
                let intrude = || panics(|| condvar.wait_for(&mut other.lock(), HOUR));
                assert!(both(|| condvar.notify_one(), intrude).0);
            });
            condvar.wait(&mut guard);
            drop(guard);
        });
    });
}
