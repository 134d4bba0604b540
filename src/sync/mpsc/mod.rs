//! Checked counterparts of [`std::sync::mpsc`].
//!
//! A send happens before its receive, and a hang-up before whoever sees it. On a bounded channel, a
//! receive also happens before the send that it makes room for or meets.
//!
//! Within `Builder::spurious` two liberties of std's channels are explored: a wait may use up the
//! thread's [`park`](crate::thread::park) token, and a receive that finds the senders gone may
//! order nothing.

// `sender` and `receiver` are the public ends. `queue` is the channel between them, and `rules` its
// state machines.
mod queue;
mod receiver;
mod rules;
mod sender;

pub use receiver::{IntoIter, Iter, Receiver, TryIter};
pub use sender::{Sender, SyncSender};
#[doc(no_inline)]
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

use queue::Queue;

/// Makes a channel whose sends never wait.
#[track_caller]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sending, queue) = Queue::open(None);
    (Sender(sending), Receiver::new(queue))
}

/// Makes a channel that holds `bound` messages. With a bound of zero, each send meets its receive.
#[track_caller]
pub fn sync_channel<T>(bound: usize) -> (SyncSender<T>, Receiver<T>) {
    let (sending, queue) = Queue::open(Some(bound));
    (SyncSender(sending), Receiver::new(queue))
}
