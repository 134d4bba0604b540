//! Ways to ask what a model can do.

mod threads;

pub use threads::{both, each};

use dcdpor::cell::UnsafeCell;
use dcdpor::model::{Builder, FailureKind, Report};
use dcdpor::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A timeout that no test could wait for in real time.
pub const HOUR: Duration = Duration::from_secs(3600);

pub trait Model<T = ()>: Fn() -> T + Send + Sync + 'static {}
impl<T, F: Fn() -> T + Send + Sync + 'static> Model<T> for F {}

/// The default settings, with a change.
pub fn settings(change: impl FnOnce(&mut Builder)) -> Builder {
    let mut builder = Builder::new();
    change(&mut builder);
    builder
}

#[track_caller]
fn pass(builder: Builder, model: impl Model) -> Report {
    match builder.try_check(model) {
        Ok(report) if report.complete => report,
        Ok(report) => panic!("the search was cut short: {report}"),
        Err(failure) => panic!("{failure}"),
    }
}

/// The report of a complete search that finds no failure.
#[track_caller]
pub fn passes(model: impl Model) -> Report {
    pass(Builder::new(), model)
}

#[track_caller]
pub fn assert_fails(kind: FailureKind, model: impl Model) {
    match Builder::new().try_check(model) {
        Ok(report) => panic!("expected {kind:?}, but the model passed: {report}"),
        Err(failure) => assert_eq!(failure.kind(), kind, "{failure}"),
    }
}

/// Asserts that the model's runs return exactly these values.
#[track_caller]
pub fn assert_outcomes<T>(expected: impl IntoIterator<Item = T>, model: impl Model<T>)
where
    T: Debug + Ord + Send + 'static,
{
    assert_outcomes_with(Builder::new(), expected, model);
}

#[track_caller]
pub fn assert_outcomes_with<T: Debug + Ord + Send + 'static>(
    builder: Builder,
    expected: impl IntoIterator<Item = T>,
    model: impl Model<T>,
) {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let sink = seen.clone();
    pass(builder, move || {
        let outcome = model();
        sink.lock().unwrap().insert(outcome);
    });
    assert_eq!(*seen.lock().unwrap(), BTreeSet::from_iter(expected));
}

/// Panics without a message on the terminal.
pub fn quiet_panic() -> ! {
    panic::resume_unwind(Box::new("expected"))
}

/// Whether `f` panics.
pub fn panics<T>(f: impl FnOnce() -> T) -> bool {
    panic::catch_unwind(AssertUnwindSafe(f)).is_err()
}

/// Data whose uses race unless each happens before the next.
#[derive(Default)]
pub struct Data(UnsafeCell<()>);

impl Data {
    #[track_caller]
    pub fn write(&self) {
        self.0.with_mut(|_| ());
    }
}

/// Puts one step after another in time, without making it happen before.
#[derive(Default)]
pub struct Cue(AtomicBool);

impl Cue {
    pub fn give(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn given(&self) -> bool {
        self.0.load(Relaxed)
    }
}

fn edge<S: 'static>(make: fn() -> S, first: fn(&S), second: fn(&S)) -> impl Model {
    move || {
        let (subject, data, cue) = (make(), Data::default(), Cue::default());
        let before = || {
            data.write();
            first(&subject);
            cue.give();
        };
        both(before, || {
            if cue.given() {
                second(&subject);
                data.write();
            }
        });
    }
}

/// Asserts that what precedes `first` happens before what follows a later `second`.
#[track_caller]
pub fn assert_orders<S: 'static>(make: fn() -> S, first: fn(&S), second: fn(&S)) {
    passes(edge(make, first, second));
}

/// Asserts the opposite of `assert_orders`.
#[track_caller]
pub fn assert_orders_nothing<S: 'static>(make: fn() -> S, first: fn(&S), second: fn(&S)) {
    assert_fails(FailureKind::DataRace, edge(make, first, second));
}

/// Takes a guard, panics while holding it, and catches the panic.
pub fn panic_holding<G>(take: impl FnOnce() -> G) {
    assert!(panics(|| {
        let _guard = take();
        quiet_panic()
    }));
}
