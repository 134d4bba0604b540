use crate::common::*;
use dcdpor::sync::{Arc, Mutex};
use dcdpor::thread;

#[test]
fn a_per_run_static_starts_afresh_and_is_dropped() {
    #[dcdpor::per_run]
    static LOG: Mutex<Vec<Arc<usize>>> = Mutex::new(Vec::new());

    assert_outcomes([vec![0, 1], vec![1, 0]], || {
        each(2, |me| LOG.lock().unwrap().push(Arc::new(me)));
        LOG.lock().unwrap().iter().map(|n| **n).collect::<Vec<_>>()
    });
}

#[test]
fn a_per_run_static_neither_orders_nor_races() {
    #[dcdpor::per_run]
    static FLAG: Cue = Cue::default();

    let look = |(): &()| assert!(!FLAG.given());
    assert_orders_nothing(|| (), look, look);
    assert_eq!(passes(move || drop(each(3, |_| look(&())))).runs, 1);
}

#[test]
fn either_thread_initialises_a_lazy_static_for_both() {
    dcdpor::lazy_static! {
        static ref FIRST: (thread::ThreadId, Cue) = (thread::current().id(), Cue::default());
    }

    let was_first = || !FIRST.1.given() && FIRST.0 == thread::current().id();
    assert_outcomes([(true, false), (false, true)], move || {
        both(was_first, was_first)
    });
}

#[test]
fn a_lazy_static_outlasts_threads_that_nobody_joins() {
    dcdpor::lazy_static! {
        static ref SHARED: Arc<u8> = Arc::new(7);
    }

    passes(|| drop(thread::spawn(|| assert_eq!(**SHARED, 7))));
}

#[test]
fn a_static_is_dropped_before_those_that_its_initialiser_used() {
    struct Uses(fn() -> u8);

    impl Drop for Uses {
        fn drop(&mut self) {
            assert_eq!(self.0(), 7);
        }
    }

    fn uses(read: fn() -> u8) -> Uses {
        read();
        Uses(read)
    }

    dcdpor::lazy_static! {
        static ref BEFORE: Uses = uses(|| **BASE);
        static ref BASE: Arc<u8> = Arc::new(7);
        static ref AFTER: Uses = uses(|| **BASE);
    }

    passes(|| assert_eq!(both(|| BEFORE.0(), || AFTER.0()), (7, 7)));
}
