use crate::common::*;
use dcdpor::model::FailureKind::Deadlock;
use dcdpor::sync::Barrier;

fn leaders(threads: usize, size: usize) -> Vec<bool> {
    let barrier = Barrier::new(size);
    each(threads, |_| barrier.wait().is_leader())
}

#[test]
fn any_one_thread_leads_at_the_cost_of_one_run() {
    let led_by = |i| (0..4).map(|j| i == j).collect::<Vec<_>>();
    assert_outcomes((0..4).map(led_by), || leaders(4, 4));
    assert_eq!(passes(|| drop(leaders(4, 4))).runs, 4);
}

#[test]
fn a_crowd_passes_in_rounds_with_any_leaders() {
    let masks = (0..16_u8).filter(|mask| mask.count_ones() == 2);
    let pairs = masks.map(|mask| (0..4).map(|i| mask >> i & 1 == 1).collect::<Vec<_>>());
    assert_outcomes(pairs, || leaders(4, 2));
}

#[test]
fn every_arrival_happens_before_every_departure_in_each_round() {
    passes(|| {
        let (barrier, data) = (Barrier::new(3), <[Data; 3]>::default());
        each(3, |me| {
            for round in 0..3 {
                data[(me + round) % 3].write();
                barrier.wait();
            }
        });
    });
}

#[test]
fn too_few_arrivals_deadlock() {
    assert_fails(Deadlock, || drop(leaders(2, 3)));
}
