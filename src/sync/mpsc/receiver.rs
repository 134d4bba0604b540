//! The receiving end, and its iterators.

use super::queue::Queue;
use crate::raw::Patience;
use dcdpor_rt::Site;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe};
use std::sync::mpsc::{RecvError, RecvTimeoutError, TryRecvError};
use std::sync::Arc;
use std::time::Duration;

/// The receiving end of a channel. Dropping it drops the messages that are left.
///
/// ```
/// dcdpor::model(|| {
///     let (sender, receiver) = dcdpor::sync::mpsc::channel();
///     dcdpor::thread::spawn(move || sender.send(7));
///     assert_eq!(receiver.recv(), Ok(7));
///     assert!(receiver.recv().is_err());
/// });
/// ```
pub struct Receiver<T> {
    queue: Arc<Queue<T>>,
    _not_sync: PhantomData<Cell<()>>,
}

impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Receiver<T> {
    pub(super) fn new(queue: Arc<Queue<T>>) -> Receiver<T> {
        let _not_sync = PhantomData;
        Receiver { queue, _not_sync }
    }

    /// Waits for a message. It fails once none is left and every sender is gone.
    #[track_caller]
    pub fn recv(&self) -> Result<T, RecvError> {
        let received = self.queue.recv(Patience::Forever, Location::caller());
        received.map_err(|_| RecvError)
    }

    /// Takes a message if there is one. It never waits.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.queue.recv(Patience::Never, Location::caller())
    }

    /// As [`recv`](Self::recv), with a timeout. See [`time`](crate::time) for when that fires.
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let site = Location::caller();
        let received = self.queue.recv(Patience::timed(timeout, site), site);
        received.map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }

    /// Iterates over messages, waiting for each, until every sender is gone.
    #[track_caller]
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self, Location::caller())
    }

    /// Iterates over messages until it would have to wait.
    #[track_caller]
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self, Location::caller())
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.queue.close();
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}

/// The iterator of [`Receiver::iter`].
///
/// ```
/// dcdpor::model(|| {
///     let (sender, receiver) = dcdpor::sync::mpsc::channel();
///     dcdpor::thread::spawn(move || sender.send(7));
///     assert!(receiver.iter().eq([7]));
/// });
/// ```
#[derive(Debug)]
pub struct Iter<'a, T>(&'a Receiver<T>, Site);

/// The iterator of [`Receiver::try_iter`].
///
/// ```
/// dcdpor::model(|| {
///     let (sender, receiver) = dcdpor::sync::mpsc::channel();
///     sender.send(7).unwrap();
///     assert!(receiver.try_iter().eq([7]));
/// });
/// ```
#[derive(Debug)]
pub struct TryIter<'a, T>(&'a Receiver<T>, Site);

/// As [`Iter`], but it owns its receiver.
///
/// ```
/// dcdpor::model(|| {
///     let (sender, receiver) = dcdpor::sync::mpsc::channel();
///     dcdpor::thread::spawn(move || sender.send(7));
///     assert!(receiver.into_iter().eq([7]));
/// });
/// ```
#[derive(Debug)]
pub struct IntoIter<T>(Receiver<T>, Site);

impl<T> Iterator for Iter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.queue.recv(Patience::Forever, self.1).ok()
    }
}

impl<T> Iterator for TryIter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.queue.recv(Patience::Never, self.1).ok()
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        Iter(&self.0, self.1).next()
    }
}

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    #[track_caller]
    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    #[track_caller]
    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self, Location::caller())
    }
}
