//! Models that lean on state which the checker cannot see: std's `Arc`, addresses, counters, clocks.

use crate::support::{both, bounded, each, plain, search, settings, try_search};
use dcdpor::model::{Builder, Cut, FailureKind};
use dcdpor::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use dcdpor::sync::Mutex;
use dcdpor::thread;
use std::collections::BTreeSet;
use std::ptr;
use std::sync::Arc;

/// Each kind of search, with a limit that one which never ends would reach.
fn searches() -> [Builder; 3] {
    let two_jobs = settings(|builder| builder.jobs = 2);
    [plain(), bounded(Some(2)), two_jobs].map(|mut builder| {
        builder.max_permutations = Some(50_000);
        builder
    })
}

#[track_caller]
fn assert_ended(cuts: &[Cut]) {
    let excusable = |cut: &Cut| matches!(cut, Cut::Diverged(_) | Cut::PreemptionBound(_));
    assert!(cuts.iter().all(excusable), "{cuts:?}");
}

/// Its last owner takes a lock and does an update.
struct Tally {
    count: AtomicUsize,
    log: Mutex<Vec<usize>>,
    drops: Arc<AtomicUsize>,
}

impl Drop for Tally {
    fn drop(&mut self) {
        assert_eq!(self.log.lock().unwrap().len(), self.count.load(SeqCst));
        self.drops.fetch_add(1, SeqCst);
    }
}

#[test]
fn a_destructor_with_events_may_run_in_any_owner_of_a_std_arc() {
    let model = || {
        let drops = Arc::new(AtomicUsize::new(0));
        let tally = Arc::new(Tally {
            count: AtomicUsize::new(0),
            log: Mutex::new(Vec::new()),
            drops: drops.clone(),
        });
        let owners = [tally.clone(), tally.clone(), tally].map(|tally| {
            thread::spawn(move || {
                let ticket = tally.count.fetch_add(1, SeqCst);
                tally.log.lock().unwrap().push(ticket);
                ticket
            })
        });
        let tickets = owners.map(|owner| owner.join().unwrap());
        assert_eq!(drops.load(SeqCst), 1);
        tickets
    };
    for builder in searches() {
        let (tickets, report) = search(&builder, model);
        assert_ended(&report.cuts);
        assert_eq!(tickets.len(), 6, "{report}");
    }
}

#[test]
fn a_search_that_meets_another_last_owner_on_replay_ends_and_says_so() {
    struct Signal(Arc<AtomicUsize>);
    impl Drop for Signal {
        fn drop(&mut self) {
            self.0.fetch_add(10, SeqCst);
        }
    }
    let (seen, report) = search(&plain(), || {
        let (flag, word) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
        let signal = Arc::new(Signal(word.clone()));
        let (first, second) = (signal.clone(), signal);
        let look = || {
            let seen = flag.load(SeqCst);
            drop(first);
            seen
        };
        let raise = || {
            drop(second);
            flag.store(1, SeqCst);
        };
        (both(look, raise).0, word.load(SeqCst))
    });
    assert_eq!(seen, [(0, 10), (1, 10)].into());
    assert!(matches!(report.cuts[..], [Cut::Diverged(_)]), "{report}");
}

struct Node {
    value: usize,
    next: AtomicPtr<Node>,
}

/// A Treiber stack whose popped nodes are used again at once, as an allocator would use them.
#[derive(Default)]
struct Stack {
    head: AtomicPtr<Node>,
}

impl Stack {
    fn push(&self, node: &Node) {
        let mut head = self.head.load(Acquire);
        loop {
            node.next.store(head, Relaxed);
            let new = ptr::from_ref(node).cast_mut();
            match self.head.compare_exchange(head, new, AcqRel, Acquire) {
                Ok(_) => return,
                Err(newer) => head = newer,
            }
        }
    }

    /// Finds the head among `nodes`, which must hold every node pushed.
    fn pop<'a>(&self, nodes: &'a [Box<Node>]) -> Option<&'a Node> {
        let mut head = self.head.load(Acquire);
        loop {
            let node = nodes.iter().find(|node| ptr::eq(&***node, head))?;
            let next = node.next.load(Relaxed);
            match self.head.compare_exchange(head, next, AcqRel, Acquire) {
                Ok(_) => return Some(node),
                Err(newer) => head = newer,
            }
        }
    }
}

/// Nodes whose addresses trade places from run to run.
fn shuffled_nodes<const N: usize>() -> [Box<Node>; N] {
    static TURN: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let mut nodes = [(); N].map(|()| {
        let next = AtomicPtr::default();
        Box::new(Node { value: 0, next })
    });
    nodes.rotate_left(TURN.fetch_add(1, Relaxed) % N);
    nodes
        .iter_mut()
        .zip(0..)
        .for_each(|(node, i)| node.value = i);
    nodes
}

#[test]
fn a_treiber_stack_is_searched_in_full_wherever_its_nodes_lie() {
    let model = || {
        let (stack, nodes) = (Stack::default(), shuffled_nodes::<2>());
        each(2, |me| {
            stack.push(&nodes[me]);
            stack.pop(&nodes).map(|node| node.value)
        })
    };
    for builder in searches() {
        let (popped, report) = search(&builder, model);
        assert_eq!(
            popped,
            [vec![Some(0), Some(1)], vec![Some(1), Some(0)]].into()
        );
        assert!(
            report.complete || builder.preemption_bound.is_some(),
            "{report}"
        );
    }
}

#[test]
fn pushing_a_popped_node_again_shows_the_aba_bug() {
    let model = || {
        let (stack, nodes) = (Stack::default(), shuffled_nodes::<2>());
        nodes.iter().for_each(|node| stack.push(node));
        let meddle = || {
            let (top, kept) = (stack.pop(&nodes), stack.pop(&nodes));
            top.inspect(|top| stack.push(top));
            kept
        };
        let (slow, kept) = both(|| stack.pop(&nodes), meddle);
        let rest = std::iter::from_fn(|| stack.pop(&nodes)).take(3);
        let held = slow.into_iter().chain(kept).chain(rest).count();
        assert_eq!(held, 2, "a node has two owners");
    };
    for builder in searches() {
        let failure = try_search(&builder, model).unwrap_err();
        assert_eq!(failure.kind(), FailureKind::Panic, "{failure}");
        assert!(failure.message().contains("a node has two owners"));
    }
}

#[test]
fn a_compare_exchange_may_meet_an_address_that_was_freed_and_given_out_again() {
    let model = || {
        let fresh = || Box::into_raw(Box::new(0u64));
        // SAFETY: each pointer comes from `fresh`, and is freed by the one thread that took it out
        // of the slot or failed to put it in. None is ever dereferenced.
        let free = |pointer| drop(unsafe { Box::from_raw(pointer) });
        let slot = AtomicPtr::new(fresh());
        let replace = || (0..2).for_each(|_| free(slot.swap(fresh(), AcqRel)));
        let try_replace = || {
            let (old, new) = (slot.load(Acquire), fresh());
            let result = slot.compare_exchange(old, new, AcqRel, Acquire);
            free(result.unwrap_or(new));
            result.is_ok()
        };
        let (replaced, ()) = both(try_replace, replace);
        free(slot.load(Acquire));
        replaced
    };
    for builder in searches() {
        let (replaced, report) = search(&builder, model);
        assert_ended(&report.cuts);
        assert_eq!(replaced, [false, true].into());
    }
}

/// Two threads race to claim a slot with values that differ in every run. Returns who did.
fn claim_with(id: impl Fn() -> u64) -> [bool; 2] {
    let (slot, ids) = (AtomicU64::new(0), [id(), id()]);
    let claim = |id| slot.compare_exchange(0, id, Release, Acquire).is_ok();
    let won: [bool; 2] = both(|| claim(ids[0]), || claim(ids[1])).into();
    assert_eq!(slot.load(Relaxed), ids[usize::from(won[1])]);
    won
}

#[test]
fn values_may_come_from_a_std_counter_or_the_real_clock() {
    let (counter, start) = (
        std::sync::atomic::AtomicU64::new(1),
        std::time::Instant::now(),
    );
    let sources: [&(dyn Fn() -> u64 + Sync); 2] = [&|| counter.fetch_add(1, Relaxed), &|| {
        start.elapsed().as_nanos() as u64 + 1
    }];
    for source in sources {
        let (winners, report) = search(&plain(), || claim_with(source));
        assert_eq!(winners, [[true, false], [false, true]].into());
        assert_eq!((report.runs, report.complete), (2, true));
    }
}

#[test]
fn steps_that_depend_on_a_std_counter_are_refused() {
    let runs = std::sync::atomic::AtomicUsize::new(0);
    let failure = try_search(&plain(), || {
        let x = AtomicUsize::new(0);
        if runs.fetch_add(1, Relaxed) == 0 {
            x.store(1, SeqCst);
        }
        both(|| x.store(2, SeqCst), || x.load(SeqCst)).1
    });
    assert_eq!(failure.unwrap_err().kind(), FailureKind::Nondeterminism);
}

#[test]
fn two_hundred_threads_cost_runs_only_where_they_race() {
    let (sums, report) = search(&plain(), || {
        let slots: Vec<_> = (0..200).map(|_| AtomicUsize::new(0)).collect();
        let loads = each(200, |me| {
            slots[me].store(1, SeqCst);
            // The first three look at the slots of the last three.
            if me < 3 {
                slots[199 - me].load(SeqCst)
            } else {
                0
            }
        });
        assert!(slots.iter().all(|slot| slot.load(SeqCst) == 1));
        loads.into_iter().sum::<usize>()
    });
    assert_eq!(sums, [0, 1, 2, 3].into());
    assert_eq!((report.runs, report.complete), (8, true));
}

#[test]
fn models_on_parallel_os_threads_do_not_see_each_other_in_a_static() {
    static SHARED: AtomicUsize = AtomicUsize::const_new(0);
    let check = |step: usize| {
        let (totals, report) = search(&plain(), || {
            each(3, |_| [(); 2].map(|()| SHARED.fetch_add(step, SeqCst)));
            SHARED.load(SeqCst)
        });
        assert_eq!((totals, report.runs), (BTreeSet::from([6 * step]), 90));
    };
    std::thread::scope(|scope| {
        for step in 1..=4 {
            scope.spawn(move || (0..5).for_each(|_| check(step)));
        }
    });
}

#[test]
fn a_model_that_picks_its_lock_by_an_address_is_searched_on_and_incomplete() {
    // No two runs' nodes lie alike, as with an allocator that never gives out a block again.
    let arena = [0u8; 4096];
    for builder in searches() {
        let next = std::sync::atomic::AtomicUsize::new(0);
        let (reached, report) = search(&builder, || {
            let address = std::ptr::from_ref(&arena[next.fetch_add(1, SeqCst) % 4096]).addr();
            let stripes = [(); 2].map(|()| dcdpor::sync::Mutex::new(0));
            stripes.iter().for_each(|stripe| drop(stripe.lock()));
            each(3, |_| *stripes[address % 2].lock().unwrap() += 1);
            let sum = stripes.iter().map(|stripe| *stripe.lock().unwrap());
            sum.sum::<usize>()
        });
        assert_eq!(reached, [3].into());
        let diverged = |cut: &Cut| matches!(cut, Cut::Diverged(_));
        assert!(report.cuts.iter().any(diverged), "{report}");
    }
}
