//! The sending ends.

use super::queue::Sending;
use std::fmt;
use std::panic::Location;
use std::sync::mpsc::{SendError, TrySendError};

/// The sending end of a [`channel`](super::channel).
///
/// ```
/// dcdpor::model(|| {
///     let (sender, receiver) = dcdpor::sync::mpsc::channel();
///     drop(receiver);
///     assert_eq!(sender.send(7).unwrap_err().0, 7);
/// });
/// ```
pub struct Sender<T>(pub(super) Sending<T>);

/// The sending end of a [`sync_channel`](super::sync_channel).
///
/// ```
/// use dcdpor::sync::mpsc::{sync_channel, TrySendError};
///
/// dcdpor::model(|| {
///     let (sender, _receiver) = sync_channel(1);
///     sender.send(1).unwrap();
///     assert_eq!(sender.try_send(2), Err(TrySendError::Full(2)));
/// });
/// ```
pub struct SyncSender<T>(pub(super) Sending<T>);

impl<T> Sender<T> {
    /// Sends `value`, or gives it back if the receiver is gone.
    #[track_caller]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        let Sending(queue) = &self.0;
        queue.send(value, Location::caller()).map_err(SendError)
    }
}

impl<T> SyncSender<T> {
    /// Waits for room and sends `value`, or gives it back if the receiver goes first.
    #[track_caller]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        let Sending(queue) = &self.0;
        queue.send(value, Location::caller()).map_err(SendError)
    }

    /// Sends `value` if there is room, or with a bound of zero if the receiver is waiting.
    #[track_caller]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let Sending(queue) = &self.0;
        queue.try_send(value, Location::caller())
    }
}

impl<T> Clone for Sender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Sender(self.0.clone())
    }
}

impl<T> Clone for SyncSender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        SyncSender(self.0.clone())
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SyncSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SyncSender").finish_non_exhaustive()
    }
}
