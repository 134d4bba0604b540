//! `#[dcdpor::test]` and `#[dcdpor::per_run]`. `.ci/installs` tries them on a renamed dependency.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dcdpor::model::MemoryModel;
use dcdpor::sync::atomic::AtomicUsize;
use dcdpor::sync::Mutex;
use dcdpor::thread;

/// Store buffering. Both loads can give 0, unless memory is sequentially consistent.
fn someone_sees_a_store() {
    let (x, y) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let store_then_load = |mine: &AtomicUsize, other: &AtomicUsize| {
        mine.store(1, Relaxed);
        other.load(Relaxed)
    };
    let seen = thread::scope(|scope| {
        let other = scope.spawn(|| store_then_load(&x, &y));
        store_then_load(&y, &x) + other.join().unwrap()
    });
    assert!(seen > 0, "neither saw the other");
}

#[dcdpor::test]
#[should_panic(expected = "neither saw the other")]
fn the_body_is_a_model() {
    someone_sees_a_store();
}

#[should_panic(expected = "neither saw the other")]
#[dcdpor::test()]
pub fn other_attributes_may_come_first() {
    someone_sees_a_store();
}

#[dcdpor::test(memory_model = MemoryModel::Sc, max_duration = Duration::from_secs(600), sample = None)]
fn settings_take_their_fields_types() {
    someone_sees_a_store();
}

#[dcdpor::test(
    memory_model = "sc",
    explorer = "paper",
    jobs = 1,
    max_duration = 600,
    max_permutations = 1000,
    require_complete
)]
fn settings_have_short_forms() {
    someone_sees_a_store();
}

#[dcdpor::test(memory_model = "tso")]
#[should_panic(expected = "it accepts `rust` or `sc`")]
fn a_misspelt_name_is_refused() {}

#[dcdpor::test]
fn a_test_may_return_ok() -> Result<(), std::num::ParseIntError> {
    assert_eq!("7".parse::<u8>()?, 7);
    Ok(())
}

#[dcdpor::test]
#[should_panic(expected = "the test returned an error: \"two\"")]
fn an_error_in_any_run_fails_the_test() -> Result<(), &'static str> {
    match dcdpor::choose(0..3) {
        2 => Err("two"),
        _ => Ok(()),
    }
}

mod facade {
    pub use dcdpor as checker;
}

#[dcdpor::test(crate = facade::checker, memory_model = "sc")]
fn the_crate_may_be_reached_by_another_path() {
    someone_sees_a_store();
}

#[dcdpor::test(shards = 4)]
fn spread_over_shards() {
    let count = AtomicUsize::new(0);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..3).for_each(|_| _ = count.fetch_add(1, Relaxed)));
        }
    });
    assert_eq!(count.load(Relaxed), 9);
}

#[test]
fn shards_are_tests_of_their_own_that_each_take_their_share() {
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    let output = command.arg("spread_over_shards").output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(text.contains("4 passed"), "{text}");
    for index in 1..=4 {
        let notice = format!("dcdpor: spread_over_shards::shard_{index}_of_4");
        let line = text.lines().find(|line| line.contains(&notice));
        assert!(
            line.is_some_and(|line| line.contains(&format!("shard {index}/4"))),
            "{text}"
        );
    }
}

#[dcdpor::per_run]
static ARRIVALS: Mutex<Vec<u8>> = Mutex::new(vec![0]);

#[test]
fn a_per_run_static_starts_afresh() {
    let seen = std::sync::Mutex::new(BTreeSet::new());
    dcdpor::model(|| {
        let other = thread::spawn(|| ARRIVALS.lock().unwrap().push(1));
        ARRIVALS.lock().unwrap().push(2);
        other.join().unwrap();
        let arrivals = ARRIVALS.lock().unwrap().clone();
        seen.lock().unwrap().insert(arrivals);
    });
    assert_eq!(
        seen.into_inner().unwrap(),
        [vec![0, 1, 2], vec![0, 2, 1]].into()
    );
}

type Digits = std::ops::Range<u8>;

/// Its type has an `=` and an arrow of its own.
#[allow(clippy::type_complexity)]
#[dcdpor::per_run]
pub(crate) static MAKE: Box<dyn Fn(Digits) -> Box<dyn Iterator<Item = u8>> + Send + Sync> =
    Box::new(|digits| Box::new(digits.rev()));

#[dcdpor::test]
fn a_per_run_static_may_have_any_type() {
    assert!(MAKE(0..3).eq([2, 1, 0]));
}
