use crate::common::*;
use dcdpor::sync::atomic::{AtomicBool, Ordering::SeqCst};
use dcdpor::sync::Mutex;
use dcdpor::thread;
use std::cell::{Cell, RefCell};

struct OnDrop(fn());

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn each_thread_of_each_run_has_its_own_value() {
    dcdpor::thread_local! {
        static COUNT: Cell<usize> = const { Cell::new(1) };
        static LIST: RefCell<Vec<usize>> = RefCell::default();
    }

    assert_outcomes([(vec![vec![1], vec![2]], 1)], || {
        dcdpor::choose(0..2);
        let lists = each(2, |me| {
            COUNT.update(|count| count + me);
            thread::yield_now();
            LIST.with_borrow_mut(|list| list.push(COUNT.get()));
            LIST.take()
        });
        (lists, COUNT.replace(9))
    });
}

#[test]
fn set_skips_the_initialiser() {
    dcdpor::thread_local!(static VALUE: Cell<u8> = panic!("initialised"));

    assert_outcomes([2], || {
        VALUE.set(1);
        VALUE.set(2);
        VALUE.get()
    });
}

#[test]
fn destructors_run_before_join_and_may_use_anything() {
    dcdpor::lazy_static! {
        static ref LOG: Mutex<Vec<u8>> = Mutex::default();
    }
    dcdpor::thread_local! {
        static PLAIN: Cell<u8> = Cell::new(0);
        static LATE: OnDrop = OnDrop(|| LOG.lock().unwrap().push(2));
        static EARLY: OnDrop = OnDrop(|| {
            assert!(EARLY.try_with(|_| ()).is_err());
            LOG.lock().unwrap().push(PLAIN.get());
            LATE.with(|_| ());
        });
    }

    assert_outcomes([vec![1, 2]], || {
        let thread = thread::spawn(|| EARLY.with(|_| PLAIN.set(1)));
        thread.join().unwrap();
        LOG.lock().unwrap().clone()
    });
}

#[test]
fn the_first_threads_destructors_can_release_the_others() {
    dcdpor::thread_local! {
        static SENDER: Cell<Option<dcdpor::sync::mpsc::Sender<()>>> = Cell::new(None);
    }

    passes(|| {
        let (sender, receiver) = dcdpor::sync::mpsc::channel();
        SENDER.set(Some(sender));
        thread::spawn(move || assert!(receiver.recv().is_err()));
    });
}

#[test]
fn only_join_waits_for_destructors() {
    static FLUSHED: AtomicBool = AtomicBool::const_new(false);
    dcdpor::thread_local!(static LOCAL: OnDrop = OnDrop(|| FLUSHED.store(true, SeqCst)));
    fn work() {
        LOCAL.with(|_| ());
    }

    assert_outcomes([false, true], || {
        thread::scope(|scope| _ = scope.spawn(work));
        FLUSHED.load(SeqCst)
    });
    assert_outcomes([true], || {
        thread::scope(|scope| scope.spawn(work).join().unwrap());
        FLUSHED.load(SeqCst)
    });
    assert_outcomes([None, Some(false), Some(true)], || {
        let finished = thread::spawn(work).is_finished();
        finished.then(|| FLUSHED.load(SeqCst))
    });
}

#[test]
fn a_scope_follows_the_closure_of_a_thread_with_destructors() {
    dcdpor::thread_local!(static LOCAL: OnDrop = OnDrop(thread::yield_now));

    let report = passes(|| {
        let data = Data::default();
        thread::scope(|scope| _ = scope.spawn(|| LOCAL.with(|_| data.write())));
        data.write();
    });
    assert_eq!(report.runs, 1);
}
