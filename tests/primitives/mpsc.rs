use crate::common::*;
use dcdpor::model::FailureKind::{DataRace, Deadlock};
use dcdpor::sync::mpsc::*;
use dcdpor::thread;

#[test]
fn messages_interleave_and_the_last_sender_ends_recv() {
    assert_outcomes([vec![1, 2, 3], vec![1, 3, 2], vec![3, 1, 2]], || {
        let (first, receiver) = channel();
        let second = first.clone();
        thread::spawn(move || [1, 2].map(|n| first.send(n).unwrap()));
        thread::spawn(move || second.send(3).unwrap());
        receiver.iter().collect::<Vec<u8>>()
    });
}

#[test]
fn recv_with_a_silent_sender_deadlocks() {
    assert_fails(Deadlock, || {
        let (_sender, receiver) = channel::<()>();
        receiver.recv().unwrap();
    });
}

#[test]
fn sending_to_a_dropped_receiver_returns_the_value() {
    assert_outcomes([None, Some(7)], || {
        let (sender, receiver) = channel();
        thread::spawn(move || drop(receiver));
        sender.send(7).err().map(|error| error.0)
    });
}

#[test]
fn try_recv_sees_each_stage() {
    let (empty, gone) = (Err(false), Err(true));
    let outcomes = [
        [empty, empty],
        [empty, Ok(7)],
        [Ok(7), empty],
        [Ok(7), gone],
    ];
    assert_outcomes(outcomes, || {
        let (sender, receiver) = channel();
        thread::spawn(move || sender.send(7).is_ok());
        [(); 2].map(|()| {
            receiver
                .try_recv()
                .map_err(|e| e == TryRecvError::Disconnected)
        })
    });
}

#[test]
fn a_timeout_fires_early_within_the_budget_and_always_when_stuck() {
    let race = || {
        let (sender, receiver) = channel();
        both(|| sender.send(7), || receiver.recv_timeout(HOUR).ok()).1
    };
    assert_outcomes([None, Some(7)], race);
    assert_outcomes_with(settings(|s| s.early_timeouts = 0), [Some(7)], race);
    passes(|| {
        let (sender, receiver) = sync_channel::<()>(dcdpor::choose(0..2));
        assert_eq!(receiver.recv_timeout(HOUR), Err(RecvTimeoutError::Timeout));
        drop(sender);
        assert_eq!(
            receiver.recv_timeout(HOUR),
            Err(RecvTimeoutError::Disconnected)
        );
    });
}

#[test]
fn a_stream_costs_one_run_whatever_the_bound() {
    for bound in [1, 2, 8] {
        let report = passes(move || {
            let (sender, receiver) = sync_channel(bound);
            let send = || (0..4).for_each(|n| sender.send(n).unwrap());
            both(send, || assert!(receiver.iter().take(4).eq(0..4)));
        });
        assert_eq!(report.runs, 1);
    }
}

#[test]
fn a_waiting_send_gets_its_value_back_if_the_receiver_goes() {
    for (bound, outcomes) in [(0, vec![1]), (1, vec![1, 2])] {
        assert_outcomes(outcomes, move || {
            let (sender, receiver) = sync_channel(bound);
            thread::spawn(move || assert_eq!(receiver.recv(), Ok(0)));
            (0..).find_map(|n| sender.send(n).err()).unwrap().0
        });
    }
}

#[test]
fn try_send_needs_room() {
    assert_outcomes([[true, false], [false, true], [false, false]], || {
        let (sender, receiver) = sync_channel(1);
        sender.send(0).unwrap();
        both(
            || receiver.recv(),
            || [1, 2].map(|n| sender.try_send(n).is_ok()),
        )
        .1
    });
}

#[test]
fn try_send_with_no_room_needs_a_waiting_receiver() {
    assert_outcomes([(true, Some(7)), (false, None)], || {
        let (sender, receiver) = sync_channel(0);
        both(move || sender.try_send(7).is_ok(), || receiver.recv().ok())
    });
    passes(|| {
        let (sender, receiver) = sync_channel(0);
        receiver.recv_timeout(HOUR).unwrap_err();
        assert_eq!(sender.try_send(7), Err(TrySendError::Full(7)));
        drop(receiver);
        assert_eq!(sender.try_send(7), Err(TrySendError::Disconnected(7)));
    });
}

type Ends = (Sender<()>, Receiver<()>);

fn send(ends: &Ends) {
    ends.0.send(()).unwrap();
}

fn recv(ends: &Ends) {
    ends.1.recv().unwrap();
}

fn holding_one() -> Ends {
    let ends = channel();
    send(&ends);
    ends
}

#[test]
fn a_send_happens_before_its_own_receive_only() {
    assert_orders(channel, send, recv);
    assert_orders_nothing(holding_one, send, recv);
    assert_orders_nothing(channel, send, send);
    assert_orders_nothing(holding_one, recv, send);
}

fn send_after_receive(bound: usize) {
    let ((sender, receiver), data) = (sync_channel(bound), Data::default());
    let receive = || {
        data.write();
        receiver.iter().take(2).count()
    };
    both(receive, || {
        (0..2).for_each(|n| sender.send(n).unwrap());
        data.write();
    });
}

#[test]
fn a_receive_happens_before_the_send_that_it_makes_room_for() {
    passes(|| send_after_receive(0));
    passes(|| send_after_receive(1));
    assert_fails(DataRace, || send_after_receive(2));
}

#[test]
fn every_hang_up_happens_before_whoever_sees_it() {
    passes(|| {
        let ((first, receiver), data) = (channel::<()>(), <[Data; 2]>::default());
        thread::scope(|scope| {
            for (sender, data) in [first.clone(), first].into_iter().zip(&data) {
                scope.spawn(move || {
                    data.write();
                    drop(sender);
                });
            }
            receiver.recv().unwrap_err();
            data.iter().for_each(|data| data.write());
        });
    });
    assert_outcomes([false, true], || {
        let ((sender, receiver), data) = (channel(), Data::default());
        let hang_up = || {
            data.write();
            drop(receiver);
        };
        both(hang_up, || sender.send(()).map_err(|_| data.write()))
            .1
            .is_ok()
    });
}

#[test]
fn dropping_the_receiver_drops_its_messages() {
    assert_outcomes([1], || {
        let ((sender, receiver), witness) = (channel(), std::rc::Rc::new(()));
        sender.send(witness.clone()).unwrap();
        drop(receiver);
        std::rc::Rc::strong_count(&witness)
    });
}

#[test]
fn a_hang_up_may_order_nothing_until_the_receiver_is_dropped() {
    let races = |bound: usize, drop_first: bool| {
        let verdict = settings(|s| s.spurious = 1).try_check(|| {
            let ((sender, receiver), data) = (sync_channel::<()>(bound), Data::default());
            let receive = || {
                receiver.recv().unwrap_err();
                let _kept = (!drop_first).then_some(receiver);
                data.write();
            };
            both(|| (data.write(), drop(sender)), receive);
        });
        let race = dcdpor::model::FailureKind::DataRace;
        verdict
            .map_err(|failure| assert_eq!(failure.kind(), race))
            .is_err()
    };
    assert!(races(1, false) && !races(1, true) && !races(0, false));
}
