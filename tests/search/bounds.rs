//! The limit on stale reads, and random runs in place of a search.

use crate::models::{as_test, tickets};
use crate::support::*;
use dcdpor::model::{Builder, Cut, Report};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use dcdpor::sync::Mutex;

/// How many of `count` loads miss a store that a flag has shown to be done. Each is a stale read.
fn misses(count: usize) -> usize {
    let data: Vec<_> = (0..count).map(|_| AtomicBool::new(false)).collect();
    let done = AtomicBool::new(false);
    let write = || {
        data.iter()
            .chain([&done])
            .for_each(|it| it.store(true, Relaxed))
    };
    let read = || match done.load(Relaxed) {
        true => data.iter().filter(|it| !it.load(Relaxed)).count(),
        false => 0,
    };
    both(write, read).1
}

fn most_misses(count: usize, change: impl FnOnce(&mut Builder)) -> (usize, Report) {
    let (mut reached, report) = search(&settings(change), || misses(count));
    (reached.pop_last().unwrap(), report)
}

fn stale_bound(report: &Report) -> Option<usize> {
    report.cuts.iter().find_map(|cut| match cut {
        Cut::StaleBound(bound) => Some(*bound),
        _ => None,
    })
}

#[test]
fn a_stale_bound_allows_so_many_stale_reads_and_says_so() {
    for bound in 0..4 {
        for preemptions in [None, Some(0)] {
            let (most, report) = most_misses(4, |builder| {
                (builder.preemption_bound, builder.stale_bound) = (preemptions, Some(bound))
            });
            assert_eq!(
                (most, stale_bound(&report)),
                (bound, Some(bound)),
                "{report}"
            );
        }
    }
}

#[test]
fn by_default_a_small_model_has_no_limit_on_stale_reads() {
    let (most, report) = most_misses(5, |builder| builder.preemption_bound = Some(1));
    assert_eq!((most, stale_bound(&report)), (5, None), "{report}");
}

#[test]
fn by_default_a_larger_one_stops_at_the_same_limit_each_time_and_reaches_it() {
    let search = || most_misses(12, |builder| builder.preemption_bound = Some(0));
    let ((most, report), (_, again)) = (search(), search());
    assert!((2..12).contains(&most), "{report}");
    assert_eq!(stale_bound(&report), Some(most));
    assert_eq!((report.runs, report.cuts), (again.runs, again.cuts));
}

#[test]
fn explored_retries_of_all_lifts_the_limit() {
    let (most, report) = most_misses(12, |builder| {
        (builder.preemption_bound, builder.explored_retries) = (Some(0), usize::MAX)
    });
    assert_eq!((most, stale_bound(&report)), (12, None), "{report}");
}

fn random(runs: usize, seed: u64) -> Builder {
    settings(|builder| (builder.random_runs, builder.seed) = (Some(runs), Some(seed)))
}

#[test]
fn random_runs_are_so_many_and_incomplete_and_their_seed_draws_them_again() {
    let draw = |seed| search(&random(100, seed), || tickets(3));
    let (reached, report) = draw(7);
    assert_eq!((report.runs, report.classes), (100, reached.len() as u64));
    assert_eq!(report.cuts, [Cut::Sample { seed: 7 }]);
    assert_eq!(draw(7).0, reached);
    assert_ne!(draw(8).0, reached);
}

#[test]
fn random_runs_find_what_lies_past_small_bounds_and_it_replays() {
    let check = |builder: &Builder| {
        as_test("deep", || {
            builder.try_check(|| assert!(misses(16) < 8, "deep"))
        })
    };
    let small =
        settings(|builder| (builder.preemption_bound, builder.stale_bound) = (Some(0), Some(2)));
    assert!(check(&small).is_ok());
    let found = check(&random(2000, 1)).unwrap_err();
    let again = check(&settings(|builder| {
        builder.replay = found.replay_token().map(Into::into)
    }));
    let again = again.unwrap_err();
    assert_eq!((again.message(), again.runs()), ("deep", 1));
}

#[test]
fn a_stale_look_at_a_lock_is_a_stale_read() {
    let refusals = |bound| {
        let builder = settings(|builder| builder.stale_bound = Some(bound));
        let (reached, _) = search(&builder, || {
            let (lock, done) = (Mutex::new(()), AtomicBool::new(false));
            let unlock = || {
                drop(lock.lock());
                done.store(true, Relaxed);
            };
            both(unlock, || done.load(Relaxed) && lock.try_lock().is_err()).1
        });
        reached.contains(&true)
    };
    assert_eq!([0, 1].map(refusals), [false, true]);
}

#[test]
fn stores_that_nobody_reads_cost_no_runs() {
    let runs = |stores| {
        let (_, report) = search(&bounded(Some(2)), || {
            let x = AtomicUsize::new(0);
            each(2, |_| (0..stores).for_each(|n| x.store(n, Relaxed)));
        });
        report.runs
    };
    assert_eq!(runs(2_000), runs(2));
}

#[test]
fn a_state_is_explored_again_when_it_is_reached_with_more_stale_reads_left() {
    let builder = settings(|it| (it.preemption_bound, it.stale_bound) = (Some(0), Some(1)));
    let (reached, _) = search(&builder, || {
        let [first, data, flag, done] = [(); 4].map(|()| AtomicBool::new(false));
        each(3, |me| match me {
            0 => {
                for it in [&first, &data, &flag] {
                    it.store(true, Relaxed);
                }
                vec![]
            }
            1 => {
                // This miss takes a stale read, or else comes before the writer for nothing.
                let early = first.load(Relaxed);
                dcdpor::thread::yield_now();
                let seen = vec![early, flag.load(Relaxed), data.load(Relaxed)];
                done.store(true, Relaxed);
                seen
            }
            _ => vec![done.load(Relaxed)],
        })
    });
    assert!(reached.contains(&vec![vec![], vec![false, true, false], vec![true]]));
}

#[test]
fn a_waiting_thread_is_explored_on_after_its_news() {
    let (reached, _) = search(&bounded(Some(0)), || {
        let [ping, pong] = [(); 2].map(|()| AtomicBool::new(false));
        let answer = || {
            Pause::Nothing.until(|| ping.load(Relaxed));
            pong.store(true, Relaxed);
        };
        let ask = || {
            ping.store(true, Relaxed);
            Pause::Nothing.until(|| pong.load(Relaxed));
            dcdpor::choose(0..3)
        };
        both(ask, answer).0
    });
    assert_eq!(reached, [0, 1, 2].into());
}
