//! What only looks at a primitive may miss a change that does not happen before it.

use crate::common::*;
use dcdpor::model::MemoryModel;
use dcdpor::sync::atomic::{fence, AtomicBool, Ordering::*};
use dcdpor::sync::{Arc, LazyLock, Mutex, Once, OnceLock, RwLock, Weak};
use dcdpor::{parking_lot, thread};
use std::cell::RefCell;

/// What `look` returns once a flag has said that `change` is done, with `between` on each side.
fn after<S: 'static, T: 'static>(
    between: fn(),
    make: fn() -> S,
    change: fn(&S),
    look: fn(&S) -> T,
) -> impl Model<Option<T>> {
    move || {
        let (subject, cue) = (make(), Cue::default());
        let first = || (change(&subject), between(), cue.give());
        let second = || cue.given().then(between).map(|()| look(&subject));
        both(first, second).1
    }
}

/// Asserts that `look` may miss the change, unless fences or the memory model order the two.
#[track_caller]
fn assert_may_miss<S: 'static>(make: fn() -> S, change: fn(&S), look: fn(&S) -> bool) {
    let relaxed = || after(|| (), make, change, look);
    assert_outcomes([None, Some(false), Some(true)], relaxed());
    let ordered = after(|| fence(AcqRel), make, change, look);
    assert_outcomes([None, Some(true)], ordered);
    let sc = settings(|s| s.memory_model = MemoryModel::Sc);
    assert_outcomes_with(sc, [None, Some(true)], relaxed());
}

#[test]
fn an_initialisation_may_be_missed() {
    assert_may_miss(Once::new, |o| o.call_once(|| ()), Once::is_completed);
    assert_may_miss(OnceLock::new, |l| _ = l.set(1), |l| l.get().is_some());
    let lazy = || LazyLock::<u8>::new(|| 1);
    assert_may_miss(lazy, |l| assert_eq!(**l, 1), |l| LazyLock::get(l).is_some());
}

#[test]
fn an_unlock_or_a_poisoning_may_be_missed() {
    let (mutex, rwlock) = (Mutex::<u8>::default, RwLock::<u8>::default);
    assert_may_miss(mutex, |l| drop(l.lock()), |l| l.try_lock().is_ok());
    assert_may_miss(mutex, |l| panic_holding(|| l.lock()), Mutex::is_poisoned);
    assert_may_miss(rwlock, |l| drop(l.write()), |l| l.try_read().is_ok());
    assert_may_miss(rwlock, |l| drop(l.write()), |l| l.try_write().is_ok());
    assert_may_miss(rwlock, |l| drop(l.read()), |l| l.try_write().is_ok());
    let mutex = parking_lot::Mutex::<u8>::default;
    assert_may_miss(mutex, |l| drop(l.lock()), |l| !l.is_locked());
}

#[test]
fn random_runs_make_no_stale_look_if_the_bound_is_0() {
    let finds_a_miss = |stale_bound| {
        let mut random = settings(|s| (s.random_runs, s.seed) = (Some(300), Some(1)));
        random.stale_bound = stale_bound;
        let model = after(|| (), Once::new, |o| o.call_once(|| ()), Once::is_completed);
        random
            .try_check(|| assert_ne!(model(), Some(false)))
            .is_err()
    };
    assert_eq!([Some(0), None].map(finds_a_miss), [false, true]);
}

type Owners = [RefCell<Option<Arc<()>>>; 2];

#[test]
fn a_drop_of_an_arc_may_be_missed() {
    let make = || {
        let arc = Arc::new(());
        [arc.clone(), arc].map(|owner| RefCell::new(Some(owner)))
    };
    let change = |owners: &Owners| drop(owners[0].take());
    fn ours(owners: &Owners) -> Arc<()> {
        owners[1].take().unwrap()
    }
    assert_may_miss(make, change, |o| Arc::strong_count(&ours(o)) == 1);
    assert_may_miss(make, change, |o| Arc::get_mut(&mut ours(o)).is_some());
    assert_may_miss(make, change, |o| Arc::try_unwrap(ours(o)).is_ok());
}

#[test]
fn the_end_of_a_thread_may_be_missed() {
    assert_outcomes([None, Some(false), Some(true)], || {
        let (cue, other) = (Cue::default(), thread::spawn(|| ()));
        let first = || other.is_finished().then(|| cue.give());
        both(first, || cue.given().then(|| other.is_finished())).1
    });
}

#[test]
fn looks_never_go_back_and_a_poll_ends() {
    let look = |lock: &OnceLock<u8>| [(); 3].map(|()| lock.get().copied().unwrap_or(0));
    let seen = [[0, 0, 1], [0, 1, 1], [1, 1, 1]].map(Some);
    let model = after(|| (), OnceLock::new, |lock| _ = lock.set(1), look);
    assert_outcomes(seen.into_iter().chain([None]), model);
}

#[test]
fn a_look_is_no_older_than_one_that_happens_before_it() {
    assert_outcomes([None, Some(true)], || {
        let (lock, seen) = (OnceLock::new(), AtomicBool::new(false));
        let held = Mutex::new(());
        thread::scope(|scope| {
            scope.spawn(|| (lock.set(()), std::mem::forget(held.lock())));
            scope.spawn(|| seen.store(held.try_lock().is_err(), Release));
            seen.load(Acquire).then(|| held.try_lock().is_err())
        })
    });
}

#[test]
fn of_two_fenced_looks_one_sees_the_others_change() {
    let race = |between: fn()| {
        move || {
            let locks = [OnceLock::new(), OnceLock::new()];
            let seen = each(2, |me| {
                _ = locks[me].set(());
                between();
                locks[1 - me].get().is_some()
            });
            seen[0] || seen[1]
        }
    };
    assert_outcomes([false, true], race(|| ()));
    assert_outcomes([true], race(|| fence(SeqCst)));
}

#[test]
fn of_two_owners_that_drop_and_count_one_sees_none_left() {
    assert_outcomes([true], || {
        let (arc, cues) = (Arc::new(()), [Cue::default(), Cue::default()]);
        let (weak, spare) = (Arc::downgrade(&arc), arc.clone());
        let leave = |owner: Arc<()>, me: usize| {
            drop(owner);
            cues[me].give();
            cues[1 - me].given();
            Weak::strong_count(&weak)
        };
        let other = arc.clone();
        let counts = both(|| leave(arc, 0), || leave(other, 1));
        drop(spare);
        counts.0.min(counts.1) == 1
    });
}

#[test]
fn a_look_that_cannot_be_stale_costs_no_more_runs() {
    let report = passes(|| {
        let lock = OnceLock::new();
        both(|| _ = lock.set(1), || [lock.get(), lock.get()]);
        assert!(lock.get().is_some());
    });
    // Each look is before, during or after the initialisation, and one that succeeds is the last.
    assert_eq!(report.runs, 6);
}

#[test]
fn a_trace_marks_a_stale_look() {
    let look = |lock: &OnceLock<u8>| assert!(lock.get().is_some());
    let model = after(|| (), OnceLock::new, |lock| _ = lock.set(1), look);
    let failure = settings(|_| ()).try_check(|| _ = model()).unwrap_err();
    let text = failure.to_string();
    let step = text
        .lines()
        .find(|line| line.contains("look at OnceLock#1"));
    assert!(
        step.is_some_and(|step| step.contains("new [stale]")),
        "{text}"
    );
}
