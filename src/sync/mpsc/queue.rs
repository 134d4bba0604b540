//! The channel that both ends share.
//!
//! A send takes the next number and leaves its message under it. On a full channel it then waits
//! for the receive that admits that number, and takes the message back if the receiver goes first.

use super::rules::{self, COUNT, NO_RECEIVER, NO_SENDERS};
use crate::raw::{waited, Patience, Primitive};
use crate::thread::after_parked_wait;
use dcdpor_rt::{Mark, Rule, Site};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::mpsc::{TryRecvError, TrySendError};
use std::sync::Arc;

struct Contents<T> {
    /// The messages from number `received` on. A gap is one that was dropped or taken back.
    messages: VecDeque<Option<(T, Mark)>>,
    received: u64,
    /// How many messages the receiver knows to have been sent.
    known: u64,
    /// Each receive from a bounded channel, by number.
    receipts: Vec<Mark>,
    /// The start of the latest receive that waited on a channel with no room.
    offer: Option<Mark>,
    /// The receiver has seen that the senders are gone, but does not yet happen after them.
    unordered_hang_up: bool,
}

pub(super) struct Queue<T> {
    sends: Primitive,
    receipts: Primitive,
    senders: Primitive,
    bound: Option<u64>,
    /// Where the channel was made. It stands for the line of each drop.
    site: Site,
    contents: RefCell<Contents<T>>,
}

// SAFETY: the contents are used only within the channel's run, whose threads share an OS thread, and
// each message goes to one thread.
unsafe impl<T: Send> Sync for Queue<T> {}
impl<T> UnwindSafe for Queue<T> {}
impl<T> RefUnwindSafe for Queue<T> {}

impl<T> Queue<T> {
    /// Makes a channel, and returns it for its first sender and for its receiver.
    #[track_caller]
    pub(super) fn open(bound: Option<usize>) -> (Sending<T>, Arc<Queue<T>>) {
        let queue = Arc::new(Queue {
            sends: Primitive::new(&rules::SENDS),
            receipts: Primitive::new(&rules::RECEIPTS),
            senders: Primitive::starting_at(&rules::SENDERS, 1),
            bound: bound.map(|bound| COUNT.min(bound as u64)),
            site: Location::caller(),
            contents: RefCell::new(Contents {
                messages: VecDeque::new(),
                received: 0,
                known: 0,
                receipts: Vec::new(),
                offer: None,
                unordered_hang_up: false,
            }),
        });
        (Sending(queue.clone()), queue)
    }

    /// Sends if fewer than `limit` messages have been, and returns the message's number. A failure
    /// returns the message and the state.
    fn push(&self, how: &'static Rule, value: T, limit: u64, site: Site) -> Result<u64, (T, u64)> {
        let applied = self.sends.apply(how, limit, site);
        if !applied.exclusive {
            return Err((value, applied.seen));
        }
        let message = Some((value, dcdpor_rt::mark()));
        self.contents.borrow_mut().messages.push_back(message);
        Ok(applied.seen & COUNT)
    }

    /// Takes out a message that will never be received.
    fn remove(&self, number: u64) -> Option<(T, Mark)> {
        let mut contents = self.contents.borrow_mut();
        let index = number.checked_sub(contents.received)?;
        contents.messages.get_mut(index as usize)?.take()
    }

    /// The receive that makes room for a message, if it needs one.
    fn admitting(&self, number: u64) -> Option<u64> {
        number.checked_sub(self.bound?)
    }

    fn follow_receipt(&self, receipt: u64, site: Site) {
        let contents = self.contents.borrow();
        let mark = contents.receipts.get(receipt as usize).copied();
        drop(contents);
        if let Some(mark) = mark {
            dcdpor_rt::acquire(mark, site);
        }
    }

    /// Sends, waiting for room. It gives the message back if the receiver is gone.
    pub(super) fn send(&self, value: T, site: Site) -> Result<(), T> {
        let pushed = self.push(&rules::SEND, value, u64::MAX, site);
        let number = pushed.map_err(|(value, _)| value)?;
        let Some(awaited) = self.admitting(number) else {
            return Ok(());
        };
        let seen = self.receipts.wait_for(&rules::ROOM, awaited, None, site);
        after_parked_wait(site);
        if waited(seen) & COUNT <= awaited {
            self.sends.apply(&rules::SEE_HANG_UP, 0, site);
            return self.remove(number).map_or(Ok(()), |(value, _)| Err(value));
        }
        self.follow_receipt(awaited, site);
        Ok(())
    }

    pub(super) fn try_send(&self, mut value: T, site: Site) -> Result<(), TrySendError<T>> {
        let bound = self.bound.unwrap_or(COUNT);
        let mut limit = bound;
        let number = loop {
            let seen;
            (value, seen) = match self.push(&rules::TRY_SEND, value, limit, site) {
                Ok(number) => break number,
                Err(refused) => refused,
            };
            if seen & NO_RECEIVER != 0 {
                return Err(TrySendError::Disconnected(value));
            }
            if bound == 0 {
                return Err(TrySendError::Full(value));
            }
            // The receipts are read second, so a channel that looks full was full at that moment.
            let receipts = self.receipts.apply(&rules::COUNT_RECEIPTS, 0, site).seen;
            if receipts & NO_RECEIVER != 0 {
                self.sends.apply(&rules::SEE_HANG_UP, 0, site);
                return Err(TrySendError::Disconnected(value));
            }
            limit = (receipts & COUNT) + bound;
            if seen & COUNT >= limit {
                return Err(TrySendError::Full(value));
            }
        };
        let offer = self.contents.borrow().offer;
        match (offer, self.admitting(number)) {
            (Some(offer), _) => dcdpor_rt::acquire(offer, site),
            (None, Some(receipt)) => self.follow_receipt(receipt, site),
            (None, None) => {}
        }
        Ok(())
    }

    /// Waits as patience allows for message `next`, and returns the state of the sends.
    fn look(&self, next: u64, patience: Patience, site: Site) -> u64 {
        let wait = |timeout| {
            let seen = self.sends.wait_for(&rules::READY, next, timeout, site);
            after_parked_wait(site);
            seen
        };
        if self.contents.borrow().known > next {
            // The message is there, and which later ones are is not worth a run.
            return waited(wait(None));
        }
        if matches!(patience, Patience::Never) {
            return self.sends.apply(&rules::TRY_RECV, next, site).seen;
        }
        if self.bound != Some(0) {
            return wait(patience.timeout()).unwrap_or(0);
        }
        let offer = self.sends.apply(&rules::OFFER, next, site);
        if !offer.exclusive {
            return offer.seen;
        }
        self.contents.borrow_mut().offer = Some(dcdpor_rt::mark());
        wait(patience.timeout()).unwrap_or_else(|| self.sends.apply(&rules::WITHDRAW, 0, site).seen)
    }

    /// Follows the senders' hang-up. Std reads it with a `Relaxed` load from a channel that has room,
    /// and then follows it only when the receiver is dropped.
    fn see_senders_gone(&self, site: Site) {
        if self.bound != Some(0) && dcdpor_rt::explores_spurious() && dcdpor_rt::spurious(site) {
            self.contents.borrow_mut().unordered_hang_up = true;
        } else {
            self.senders.apply(&rules::SEE_HANG_UP, 0, site);
        }
    }

    /// Receives. `Empty` means that patience ran out.
    pub(super) fn recv(&self, patience: Patience, site: Site) -> Result<T, TryRecvError> {
        self.sends.touch(site);
        let next = self.contents.borrow().received;
        let seen = self.look(next, patience, site);
        if seen & COUNT <= next {
            if seen & NO_SENDERS == 0 {
                return Err(TryRecvError::Empty);
            }
            self.see_senders_gone(site);
            return Err(TryRecvError::Disconnected);
        }
        let mut contents = self.contents.borrow_mut();
        let message = contents.messages.pop_front().flatten();
        let (value, sent) = message.ok_or(TryRecvError::Empty)?;
        contents.received += 1;
        dcdpor_rt::changed();
        contents.known = contents.known.max(seen & COUNT);
        drop(contents);
        dcdpor_rt::acquire(sent, site);
        if self.bound.is_some() {
            self.receipts.apply(&rules::RECEIVE, 0, site);
            self.contents.borrow_mut().receipts.push(dcdpor_rt::mark());
        }
        Ok(value)
    }

    /// Hangs up the receiving end, and drops the messages that had been admitted.
    pub(super) fn close(&self) {
        if !dcdpor_rt::in_run() {
            return;
        }
        let site = self.site;
        let mut end = self.sends.apply(&rules::CLOSE_RECEIVING, 0, site).seen & COUNT;
        if self.contents.borrow().unordered_hang_up {
            self.senders.apply(&rules::SEE_HANG_UP, 0, site);
        }
        let received = self.contents.borrow().received;
        if let Some(bound) = self.bound {
            self.receipts.apply(&rules::CLOSE_RECEIVING, 0, site);
            end = end.min(received + bound);
        }
        let unread: Vec<_> = (received..end).filter_map(|n| self.remove(n)).collect();
        if std::mem::needs_drop::<T>() {
            // Their destructors use what the senders wrote.
            for (_, sent) in &unread {
                dcdpor_rt::acquire(*sent, site);
            }
        }
    }
}

/// One counted sending end.
pub(super) struct Sending<T>(pub(super) Arc<Queue<T>>);

impl<T> Clone for Sending<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        let site = Location::caller();
        self.0.senders.apply(&rules::CLONE_SENDER, 0, site);
        Sending(self.0.clone())
    }
}

impl<T> Drop for Sending<T> {
    fn drop(&mut self) {
        if !dcdpor_rt::in_run() {
            return;
        }
        let (queue, site) = (&self.0, self.0.site);
        if queue.senders.apply(&rules::DROP_SENDER, 0, site).exclusive {
            queue.sends.apply(&rules::CLOSE_SENDING, 0, site);
        }
    }
}
