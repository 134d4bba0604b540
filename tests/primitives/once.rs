use crate::common::*;
use dcdpor::sync::{LazyLock, Once, OnceLock};

#[test]
fn any_one_caller_initialises_at_the_cost_of_one_run() {
    static ONCE: Once = Once::new();
    let race = || {
        let winner = dcdpor::cell::Cell::new(9);
        let seen = each(3, |me| {
            ONCE.call_once(|| assert_eq!(winner.replace(me), 9));
            winner.get()
        });
        assert!(seen.iter().all(|&other| other == seen[0]));
        seen[0]
    };
    assert_outcomes([0, 1, 2], race);
    assert_eq!(passes(move || assert!(race() < 3)).runs, 3);
}

#[test]
fn the_initialisation_happens_before_each_use_but_uses_order_nothing() {
    let call = |once: &Once| once.call_once(|| ());
    assert_orders(Once::new, call, |once| while !once.is_completed() {});
    assert_orders(Once::new, call, Once::wait);
    let done = || {
        let once = Once::new();
        once.call_once(|| ());
        once
    };
    assert_orders_nothing(done, call, call);
}

#[test]
fn a_panic_poisons_a_once_until_it_is_forced() {
    passes(|| {
        let once = Once::new();
        assert!(panics(|| once.call_once(|| quiet_panic())));
        assert!(panics(|| once.call_once(|| ())) && panics(|| once.wait()));
        once.call_once_force(|state| assert!(state.is_poisoned()));
        assert!(once.is_completed());
    });
}

#[test]
fn get_never_waits_and_wait_does() {
    assert_outcomes([(None, 7), (Some(7), 7)], || {
        let lock = OnceLock::new();
        both(|| lock.set(7), || (lock.get().copied(), *lock.wait())).1
    });
}

#[test]
fn one_set_wins() {
    assert_outcomes([(Ok(()), Err(2)), (Err(1), Ok(()))], || {
        let lock = OnceLock::new();
        both(|| lock.set(1), || lock.set(2))
    });
}

#[test]
fn a_once_lock_is_empty_after_a_panic_or_a_take() {
    passes(|| {
        let mut lock = OnceLock::new();
        assert!(panics(|| lock.get_or_init(|| quiet_panic())));
        assert_eq!(lock.get_or_init(|| 1), &1);
        assert_eq!(lock.clone(), OnceLock::from(1));
        assert_eq!((lock.take(), lock.get()), (Some(1), None));
    });
}

#[test]
fn a_lazy_lock_runs_once_and_stays_poisoned() {
    assert_outcomes([(1, 1)], || {
        let calls = dcdpor::cell::Cell::new(0);
        let lazy = LazyLock::new(|| calls.replace(1) + 1);
        both(|| *lazy, || *lazy)
    });
    passes(|| {
        let lazy: LazyLock<u8> = LazyLock::new(|| quiet_panic());
        assert!(panics(|| *lazy) && panics(|| *lazy));
    });
}
