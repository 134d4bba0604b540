//! Loops that end by themselves: those that count, and those that give up.

use crate::support::*;
use dcdpor::model::Cut;
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::Mutex;
use dcdpor::thread;
use std::collections::BTreeSet;

#[test]
fn a_counted_loop_can_see_a_store_in_any_round() {
    for (rounds, bound) in [(3, None), (3, Some(1)), (20, None), (20, Some(1))] {
        let (reached, report) = search(&bounded(bound), || {
            let flag = AtomicBool::new(false);
            let count = || (0..rounds).filter(|_| flag.load(SeqCst)).count();
            both(count, || flag.store(true, SeqCst)).0
        });
        assert_same(&reached, &(0..=rounds).collect(), &format!("{bound:?}"));
        assert!(
            bound.is_some() || report.runs == rounds as u64 + 1,
            "{report}"
        );
    }
}

#[test]
fn a_thread_preempted_in_a_counted_loop_is_not_taken_to_wait() {
    let (reached, _) = search(&bounded(Some(2)), || {
        let x = AtomicUsize::new(0);
        let load = || x.load(SeqCst);
        each(3, |me| match me {
            0 => vec![load(), x.swap(1, SeqCst), x.swap(2, SeqCst), load()],
            1 => vec![load(), load(), load()],
            _ => vec![load(), load(), x.swap(3, SeqCst)],
        })
    });
    assert!(reached.contains(&vec![vec![0, 0, 3, 2], vec![0, 0, 1], vec![1, 1, 1]]));
}

#[test]
fn a_long_counted_loop_is_no_livelock() {
    for bound in [None, Some(2)] {
        let (reached, report) = search(&bounded(bound), || {
            let step = AtomicUsize::new(1);
            (0..100_000).map(|_| step.load(Relaxed)).sum::<usize>()
        });
        assert_eq!((reached, report.runs), ([100_000].into(), 1));
    }
}

#[test]
fn a_long_loop_of_updates_is_no_livelock() {
    let (reached, report) = search(&plain(), || {
        let (step, total) = (AtomicUsize::new(1), AtomicUsize::new(0));
        (0..100_000).for_each(|_| _ = total.fetch_add(step.load(Relaxed), Relaxed));
        total.into_inner()
    });
    assert_eq!((reached, report.complete), ([100_000].into(), true));
}

#[test]
fn counted_updates_interleave_in_every_way() {
    for pause in [Pause::Spin, Pause::Nothing] {
        let (reached, report) = search(&plain(), || {
            let next = AtomicUsize::new(0);
            let take = |_| {
                pause.once();
                next.fetch_add(1, Relaxed)
            };
            each(2, |_| [(); 5].map(take))
        });
        assert_eq!((reached.len(), report.runs), (252, 252), "{pause:?}");
    }
}

#[test]
fn counted_critical_sections_interleave_in_every_way() {
    for pause in [Pause::Yield, Pause::Nothing] {
        let (reached, _) = search(&plain(), || {
            let log = Mutex::new(Vec::new());
            each(2, |me| {
                for _ in 0..4 {
                    log.lock().unwrap().push(me);
                    pause.once();
                }
            });
            log.into_inner().unwrap()
        });
        assert_eq!(reached.len(), 70, "{pause:?}");
    }
}

#[test]
fn a_yield_outside_a_loop_hides_nothing() {
    let (reached, _) = search(&plain(), || {
        let flag = AtomicBool::new(false);
        let look = || {
            let first = flag.load(SeqCst);
            thread::yield_now();
            (first, flag.load(SeqCst))
        };
        both(look, || flag.store(true, SeqCst)).0
    });
    assert_eq!(
        reached,
        BTreeSet::from([(false, false), (false, true), (true, true)])
    );
}

/// Tries so many times, and says whether one try worked.
fn persist(tries: usize, pause: Pause, attempt: impl Fn() -> bool) -> bool {
    (0..tries).any(|_| {
        let worked = attempt();
        if !worked {
            pause.once();
        }
        worked
    })
}

#[test]
fn the_slow_path_races_with_other_threads() {
    for tries in [1, 2, 3, 4, 5, 40] {
        assert_loop_outcomes([None, Some(false), Some(true)], |pause| {
            let ready = AtomicBool::new(false);
            let wait = || {
                let fast = persist(tries, pause, || ready.load(Acquire));
                (!fast).then(|| ready.load(Acquire))
            };
            both(wait, || ready.store(true, Release)).0
        });
    }
}

#[test]
fn either_thread_can_give_up_on_a_lock() {
    for tries in [2, 6] {
        let outcomes = [[true, true], [true, false], [false, true]];
        assert_loop_outcomes(outcomes.map(Vec::from), |pause| {
            let flag = AtomicBool::new(false);
            each(2, |_| {
                let taken = persist(tries, pause, || !flag.swap(true, Acquire));
                if taken {
                    flag.store(false, Release);
                }
                taken
            })
        });
    }
}

#[test]
fn a_thread_that_spins_and_then_parks_is_woken() {
    assert_loop_outcomes([false, true], |pause| {
        let (ready, waiter) = (AtomicBool::new(false), thread::current());
        thread::scope(|scope| {
            scope.spawn(|| {
                ready.store(true, Release);
                waiter.unpark();
            });
            let mut parked = false;
            while !persist(5, pause, || ready.load(Acquire)) {
                thread::park();
                parked = true;
            }
            parked
        })
    });
}

#[test]
fn a_count_behind_a_box_is_caught_by_the_scout() {
    assert_loop_outcomes([false, true], |pause| {
        let (ready, mut left) = (AtomicBool::new(false), Box::new(20));
        // In a call of its own, whose frame and registers are gone when the states are compared.
        #[inline(never)]
        fn is_spent(left: &mut u8) -> bool {
            *left -= 1;
            *left == 0
        }
        let wait = || pause.until(|| ready.load(Acquire) || is_spent(&mut left));
        both(wait, || ready.store(true, Release));
        *left == 0
    });
}

/// How many tries fail before a store is seen, in a loop that gives up after `most`.
pub fn failed_tries(most: usize) -> usize {
    let ready = AtomicBool::new(false);
    let fails = |_: &usize| {
        thread::yield_now();
        !ready.load(SeqCst)
    };
    both(
        || (0..most).take_while(fails).count(),
        || ready.store(true, SeqCst),
    )
    .0
}

#[test]
fn loop_rounds_says_how_many_first_rounds_of_a_long_loop_are_explored() {
    for bound in [None, Some(2)] {
        for rounds in [3, 10, 80] {
            let mut builder = bounded(bound);
            builder.loop_rounds = rounds;
            let (reached, report) = search(&builder, || failed_tries(100));
            let least = (0..rounds).chain([99, 100]).collect();
            assert_within(&reached, &least, &(0..=100).collect(), &report.to_string());
            assert!(!reached.contains(&(rounds + 10)), "{reached:?}");
            let is_here = |cut: &Cut| matches!(cut, Cut::BusyLoop(site) if site.file() == file!());
            assert!(report.cuts.iter().any(is_here), "{report}");
            assert!(report.to_string().contains("DCDPOR_LOOP_ROUNDS"));
        }
    }
}

#[test]
fn enough_loop_rounds_make_the_search_complete() {
    let builder = settings(|builder| builder.loop_rounds = 101);
    let (reached, report) = search(&builder, || failed_tries(100));
    assert_eq!((reached, report.complete), ((0..=100).collect(), true));
}

#[test]
fn a_counted_loop_beside_two_stores_reads_them_in_the_one_order() {
    let (reached, _) = search(&bounded(Some(3)), || {
        let (x, y) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let loads = || [(); 4].map(|()| x.load(SeqCst));
        let seen = each(3, |me| {
            match me {
                0 => x.store(1, SeqCst),
                1 => x.store(2, SeqCst),
                _ => y.store(1, SeqCst),
            }
            (me != 1).then(loads)
        });
        (seen[0].unwrap(), seen[2].unwrap(), x.load(SeqCst))
    });
    let goes = |from, to, seen: &[usize; 4]| seen.windows(2).any(|pair| pair == [from, to]);
    assert!(reached.iter().any(|(_, other, _)| goes(2, 1, other)));
    for (own, other, _) in &reached {
        assert!(
            !(own.contains(&2) && goes(2, 1, other)),
            "{own:?} {other:?}"
        );
    }
}
