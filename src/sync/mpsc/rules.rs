//! The three state machines of a channel. Keeping them apart lets sends commute with receives.
//!
//! - The *sends* count the messages sent, which numbers them, and record both hang-ups.
//! - The *receipts* count the messages received from a bounded channel.
//! - The *senders* count the sending ends.

use crate::raw::{counted, rule};
use dcdpor_rt::Effect::{Set, Share};
use dcdpor_rt::View::{Countdown, Settled};
use dcdpor_rt::{Class, Condition, Edge, Effect, Rule};

pub(super) const COUNT: u64 = (1 << 60) - 1;
pub(super) const NO_SENDERS: u64 = 1 << 60;
pub(super) const NO_RECEIVER: u64 = 1 << 61;
/// The receiver of a channel with no room is waiting for a sender.
const OFFERED: u64 = 1 << 62;

fn show(state: u64, verb: &str) -> String {
    let closed = ["", ", disconnected"][usize::from(state & (NO_SENDERS | NO_RECEIVER) != 0)];
    format!("{} {verb}{closed}", state & COUNT)
}

pub(super) static SENDS: Class = Class {
    holds_data: true,
    show: |state| show(state, "sent"),
    ..counted("channel")
};
pub(super) static RECEIPTS: Class = Class {
    part_of: Some(&SENDS),
    show: |state| show(state, "received"),
    ..counted("channel")
};
pub(super) static SENDERS: Class = counted("Sender");

/// Sends if fewer than `limit` messages have been sent, or the receiver is waiting.
fn send(state: u64, limit: u64) -> Effect {
    if state & NO_RECEIVER != 0 {
        Share(0, Edge::Acquire)
    } else if state & COUNT < limit || state & OFFERED != 0 {
        Set((state & !OFFERED) + 1, Edge::None)
    } else {
        Share(0, Edge::None)
    }
}

/// Whether a receiver that has taken `received` messages need not wait.
fn is_ready(state: u64, received: u64) -> bool {
    state & COUNT > received || state & NO_SENDERS != 0
}

pub(super) static SEND: Rule = rule("send", Settled, send);
pub(super) static TRY_SEND: Rule = rule("try_send", Settled, send);
pub(super) static TRY_RECV: Rule = rule("try_recv", Settled, |_, _| Share(0, Edge::None));
pub(super) static OFFER: Rule = rule("start of recv", Settled, |state, received| {
    match is_ready(state, received) {
        true => Share(0, Edge::None),
        false => Set(state | OFFERED, Edge::None),
    }
});
pub(super) static WITHDRAW: Rule = rule("time out", Settled, |state, _| {
    Set(state & !OFFERED, Edge::None)
});
pub(super) static READY: Condition = Condition {
    name: "recv",
    acquire: false,
    join: false,
    holds: is_ready,
};
pub(super) static CLOSE_SENDING: Rule = rule("disconnect", Settled, |state, _| {
    Set(state | NO_SENDERS, Edge::None)
});
pub(super) static CLOSE_RECEIVING: Rule = rule("drop Receiver", Settled, |state, _| {
    Set(state | NO_RECEIVER, Edge::Release)
});
/// Follows a hang-up: the receiver's on the sends, or every sender's on the senders.
pub(super) static SEE_HANG_UP: Rule =
    rule("see disconnect", Settled, |_, _| Share(0, Edge::Acquire));

pub(super) static RECEIVE: Rule = rule("make room", Settled, |state, _| Set(state + 1, Edge::None));
pub(super) static COUNT_RECEIPTS: Rule = rule("try_send", Settled, |_, _| Share(0, Edge::None));
pub(super) static ROOM: Condition = Condition {
    name: "send",
    acquire: false,
    join: false,
    holds: |state, awaited| state & COUNT > awaited || state & NO_RECEIVER != 0,
};

pub(super) static CLONE_SENDER: Rule = rule("clone", Settled, |_, _| Share(1, Edge::None));
pub(super) static DROP_SENDER: Rule = rule("drop", Countdown, |state, _| match state {
    1 => Set(0, Edge::Release),
    _ => Share(-1, Edge::Release),
});
