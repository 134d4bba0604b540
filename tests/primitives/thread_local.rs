use crate::common::*;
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
