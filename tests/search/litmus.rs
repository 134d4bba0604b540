//! The classic shapes of weak memory, each with exactly the outcomes that Rust's model allows.

use crate::support::{both, each, plain, search, settings};
use dcdpor::model::MemoryModel;
use dcdpor::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{fence, AtomicU8};
use std::collections::BTreeSet;

/// What the loads of a run saw.
type Seen<const N: usize> = [u8; N];

/// Runs a shape on two locations that start at 0.
#[track_caller]
fn outcomes<T: Ord + Send>(shape: impl Fn(&AtomicU8, &AtomicU8) -> T + Sync) -> BTreeSet<T> {
    let (reached, report) = search(&plain(), || shape(&AtomicU8::new(0), &AtomicU8::new(0)));
    assert!(report.complete, "{report}");
    reached
}

/// Every way for `N` loads to see 0 or 1, but for these.
fn all_but<const N: usize>(forbidden: &[Seen<N>]) -> BTreeSet<Seen<N>> {
    let all = (0..1u8 << N).map(|bits| std::array::from_fn(|place| bits >> place & 1));
    all.filter(|seen| !forbidden.contains(seen)).collect()
}

/// A relaxed fence is none.
fn maybe_fence(order: Ordering) {
    if order != Relaxed {
        fence(order);
    }
}

#[test]
fn message_passing_needs_both_a_release_and_an_acquire() {
    let flag_and_data = |store, load| {
        outcomes(|data, flag| {
            let send = || {
                data.store(1, Relaxed);
                flag.store(1, store);
            };
            both(send, || [flag.load(load), data.load(Relaxed)]).1
        })
    };
    assert_eq!(flag_and_data(Release, Acquire), all_but(&[[1, 0]]));
    assert_eq!(flag_and_data(SeqCst, SeqCst), all_but(&[[1, 0]]));
    assert_eq!(flag_and_data(Release, Relaxed), all_but(&[]));
    assert_eq!(flag_and_data(Relaxed, Acquire), all_but(&[]));
}

#[test]
fn message_passing_works_through_fences() {
    let flag_and_data = |before_store, after_load| {
        outcomes(|data, flag| {
            let send = || {
                data.store(1, Relaxed);
                maybe_fence(before_store);
                flag.store(1, Relaxed);
            };
            let receive = || {
                let raised = flag.load(Relaxed);
                maybe_fence(after_load);
                [raised, data.load(Relaxed)]
            };
            both(send, receive).1
        })
    };
    assert_eq!(flag_and_data(Release, Acquire), all_but(&[[1, 0]]));
    assert_eq!(flag_and_data(Release, Relaxed), all_but(&[]));
    assert_eq!(flag_and_data(Acquire, Release), all_but(&[]));
}

fn store_buffering(
    x: &AtomicU8,
    y: &AtomicU8,
    store: Ordering,
    fences: [Ordering; 2],
    load: Ordering,
) -> Seen<2> {
    let side = |own: &AtomicU8, other: &AtomicU8, between| {
        own.store(1, store);
        maybe_fence(between);
        other.load(load)
    };
    both(|| side(x, y, fences[0]), || side(y, x, fences[1])).into()
}

#[test]
fn store_buffering_needs_seq_cst_on_every_access() {
    let seen = |store, load| outcomes(|x, y| store_buffering(x, y, store, [Relaxed; 2], load));
    assert_eq!(seen(SeqCst, SeqCst), all_but(&[[0, 0]]));
    assert_eq!(seen(SeqCst, Acquire), all_but(&[]));
    assert_eq!(seen(Release, SeqCst), all_but(&[]));
    assert_eq!(seen(Relaxed, Relaxed), all_but(&[]));
}

#[test]
fn store_buffering_needs_a_seq_cst_fence_on_both_sides() {
    let seen = |fences| outcomes(|x, y| store_buffering(x, y, Relaxed, fences, Relaxed));
    assert_eq!(seen([SeqCst, SeqCst]), all_but(&[[0, 0]]));
    assert_eq!(seen([SeqCst, AcqRel]), all_but(&[]));
    assert_eq!(seen([AcqRel, AcqRel]), all_but(&[]));
}

#[test]
fn the_sc_model_buffers_no_store() {
    let sc = settings(|builder| builder.memory_model = MemoryModel::Sc);
    let (seen, _) = search(&sc, || {
        store_buffering(
            &AtomicU8::new(0),
            &AtomicU8::new(0),
            Relaxed,
            [Relaxed; 2],
            Relaxed,
        )
    });
    assert_eq!(seen, all_but(&[[0, 0]]));
}

#[test]
fn readers_agree_on_independent_writes_only_under_seq_cst() {
    let seen = |store, between, load| {
        outcomes(|x, y| -> Seen<4> {
            let loads = each(4, |thread| {
                let (first, second) = if thread % 2 == 0 { (x, y) } else { (y, x) };
                if thread < 2 {
                    first.store(1, store);
                    return vec![];
                }
                let early = first.load(load);
                maybe_fence(between);
                vec![early, second.load(load)]
            });
            loads.concat().try_into().unwrap()
        })
    };
    assert_eq!(seen(SeqCst, Relaxed, SeqCst), all_but(&[[1, 0, 1, 0]]));
    assert_eq!(seen(Relaxed, SeqCst, Relaxed), all_but(&[[1, 0, 1, 0]]));
    assert_eq!(seen(Release, Relaxed, Acquire), all_but(&[]));
}

#[test]
fn two_plus_two_writes_can_both_lose_unless_seq_cst() {
    let finals = |order| {
        outcomes(|x, y| {
            let side = |first: &AtomicU8, second: &AtomicU8| {
                first.store(1, order);
                second.store(2, order);
            };
            both(|| side(x, y), || side(y, x));
            [x.load(Relaxed), y.load(Relaxed)]
        })
    };
    assert_eq!(finals(SeqCst), [[1, 2], [2, 1], [2, 2]].into());
    assert_eq!(finals(Release), [[1, 1], [1, 2], [2, 1], [2, 2]].into());
}

#[test]
fn reads_of_one_location_never_go_back() {
    let seen = outcomes(|x, _| {
        let write = || [1, 2].map(|value| x.store(value, Relaxed));
        both(write, || [x.load(Relaxed), x.load(Relaxed)]).1
    });
    assert_eq!(
        seen,
        [[0, 0], [0, 1], [0, 2], [1, 1], [1, 2], [2, 2]].into()
    );
}

#[test]
fn readers_agree_on_the_order_of_one_location() {
    let seen = outcomes(|x, _| {
        let read = || [x.load(Relaxed), x.load(Relaxed)];
        let write = || both(|| x.store(1, Relaxed), || x.store(2, Relaxed));
        both(write, || both(read, read)).1
    });
    let alone = [[0, 0], [0, 1], [0, 2], [1, 1], [1, 2], [2, 1], [2, 2]];
    let pairs = alone.iter().flat_map(|&a| alone.map(|b| (a, b)));
    let disagree = [([1, 2], [2, 1]), ([2, 1], [1, 2])];
    assert_eq!(
        seen,
        pairs.filter(|pair| !disagree.contains(pair)).collect()
    );
}

#[test]
fn a_release_sequence_goes_on_through_updates() {
    let seen = outcomes(|data, flag| {
        let send = || {
            data.store(1, Relaxed);
            flag.store(1, Release);
        };
        let receive = || [flag.load(Acquire), data.load(Relaxed)];
        both(|| both(send, || flag.fetch_add(2, Relaxed)), receive).1
    });
    // A flag of 3 is the update's, on top of the release. One of 2 is the update's alone.
    assert_eq!(
        seen,
        [[0, 0], [0, 1], [1, 1], [2, 0], [2, 1], [3, 1]].into()
    );
}

#[test]
fn a_plain_store_ends_a_release_sequence_even_in_its_own_thread() {
    let seen = outcomes(|data, flag| {
        let send = || {
            data.store(1, Relaxed);
            flag.store(1, Release);
            flag.store(2, Relaxed);
        };
        both(send, || [flag.load(Acquire), data.load(Relaxed)]).1
    });
    assert_eq!(seen, [[0, 0], [0, 1], [1, 1], [2, 0], [2, 1]].into());
}

#[test]
fn loads_are_not_buffered() {
    let seen = outcomes(|x, y| -> Seen<2> {
        let side = |read: &AtomicU8, written: &AtomicU8| {
            let seen = read.load(Relaxed);
            written.store(1, Relaxed);
            seen
        };
        both(|| side(x, y), || side(y, x)).into()
    });
    assert_eq!(seen, all_but(&[[1, 1]]));
}

#[test]
fn a_failed_compare_exchange_has_its_own_ordering() {
    let failed_and_data = |success, failure| {
        outcomes(|data, flag| {
            let send = || {
                data.store(1, Relaxed);
                flag.store(1, Release);
            };
            let receive = || {
                let failed = flag.compare_exchange(0, 2, success, failure).is_err();
                [u8::from(failed), data.load(Relaxed)]
            };
            both(send, receive).1
        })
    };
    assert_eq!(failed_and_data(Relaxed, Acquire), all_but(&[[1, 0]]));
    assert_eq!(failed_and_data(SeqCst, Relaxed), all_but(&[]));
}

#[test]
fn a_load_can_see_any_of_twenty_earlier_stores() {
    let seen = outcomes(|x, done| {
        let write = || {
            (1..=20).for_each(|value| x.store(value, Relaxed));
            done.store(1, Relaxed);
        };
        let read = || (done.load(Relaxed) == 1).then(|| x.load(Relaxed));
        both(write, read).1
    });
    assert_eq!(seen, (0..=20).map(Some).chain([None]).collect());
}

/// RC11 orders a `SeqCst` load after what the one before it acquired only if another location's
/// access lies between them.
#[test]
fn a_plain_access_between_two_loads_orders_them_and_a_hint_does_not() {
    let is_reached = |loads: usize, between: fn()| {
        let reached = outcomes(|x, y| {
            let publish = || {
                y.store(1, SeqCst);
                x.store(1, Release);
            };
            let overwrite = || {
                let seen = x.load(Relaxed);
                x.store(2, SeqCst);
                [seen, y.load(SeqCst)]
            };
            let watch = || {
                let load = |round| {
                    if round == loads - 1 {
                        between();
                    }
                    x.load(SeqCst)
                };
                (0..loads).map(load).all(|seen| seen == 1)
            };
            both(publish, || both(overwrite, watch)).1
        });
        reached.contains(&([1, 0], true))
    };
    let plain = || dcdpor::cell::Cell::new(0).set(1);
    for loads in [2, 6] {
        let betweens: [fn(); 3] = [|| (), dcdpor::hint::spin_loop, plain];
        assert_eq!(
            betweens.map(|it| is_reached(loads, it)),
            [true, true, false]
        );
    }
}
