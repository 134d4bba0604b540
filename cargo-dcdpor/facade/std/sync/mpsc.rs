//! Channels, as a queue under a lock.

use super::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::sync::Arc;
use std::time::Duration;

struct Queue<T> {
    /// The messages from number `received` on. Those past the bound are of senders that wait.
    messages: VecDeque<Option<T>>,
    received: usize,
    has_senders: bool,
    has_receiver: bool,
    receiver_waits: bool,
}

struct Channel<T> {
    queue: Mutex<Queue<T>>,
    bound: usize,
    arrival: Condvar,
    room: Condvar,
}

impl<T> Channel<T> {
    fn lock(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap()
    }

    fn wake_receiver(&self, queue: &mut Queue<T>) {
        if std::mem::take(&mut queue.receiver_waits) {
            self.arrival.notify_one();
        }
    }

    fn send(&self, message: T, may_wait: bool) -> Result<(), TrySendError<T>> {
        let mut queue = self.lock();
        if !queue.has_receiver {
            return Err(TrySendError::Disconnected(message));
        }
        let has_room = queue.messages.len() < self.bound || queue.receiver_waits;
        if !has_room && !may_wait {
            return Err(TrySendError::Full(message));
        }
        let number = queue.received + queue.messages.len();
        queue.messages.push_back(Some(message));
        self.wake_receiver(&mut queue);
        while !has_room && number >= queue.received + self.bound {
            if !queue.has_receiver {
                let index = number - queue.received;
                let message = queue.messages[index].take().unwrap();
                return Err(TrySendError::Disconnected(message));
            }
            queue = self.room.wait(queue).unwrap();
        }
        Ok(())
    }

    fn receive(&self, mut timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut queue = self.lock();
        loop {
            if let Some(message) = queue.messages.pop_front().flatten() {
                queue.received += 1;
                if queue.messages.len() >= self.bound {
                    self.room.notify_all();
                }
                return Ok(message);
            }
            if !queue.has_senders {
                return Err(RecvTimeoutError::Disconnected);
            }
            if timeout.is_zero() {
                return Err(RecvTimeoutError::Timeout);
            }
            queue.receiver_waits = true;
            queue = self.arrival.wait_timeout(queue, timeout).unwrap().0;
            // Only a message, a hang-up or the timeout ends that wait.
            (queue.receiver_waits, timeout) = (false, Duration::ZERO);
        }
    }
}

/// What all the senders of a channel share. Dropping it hangs up.
struct Sending<T>(Arc<Channel<T>>);

impl<T> Sending<T> {
    fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message, true).map_err(|error| match error {
            TrySendError::Full(message) | TrySendError::Disconnected(message) => SendError(message),
        })
    }
}

impl<T> Drop for Sending<T> {
    fn drop(&mut self) {
        // A guard that is taken and dropped during one panic poisons nothing.
        let mut queue = self.0.lock();
        queue.has_senders = false;
        self.0.wake_receiver(&mut queue);
    }
}

/// Gives an end the size of the real one, as crates assert the sizes of their types.
#[derive(Clone, Copy)]
struct Padding(#[allow(dead_code)] bool);

pub struct Sender<T>(Arc<Sending<T>>, Padding);
pub struct SyncSender<T>(Arc<Sending<T>>, Padding);
pub struct Receiver<T>(
    Arc<Channel<T>>,
    Padding,
    PhantomData<std::sync::mpsc::Receiver<()>>,
);

// These say no more than the compiler would infer, and spare its limit on recursion.
// SAFETY: messages move between threads under the lock, and are never shared.
unsafe impl<T: Send> Send for Channel<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Channel<T> {}

#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = sync_channel(usize::MAX);
    (Sender(sender.0, sender.1), receiver)
}

#[must_use]
pub fn sync_channel<T>(bound: usize) -> (SyncSender<T>, Receiver<T>) {
    let channel = Arc::new(Channel {
        queue: Mutex::new(Queue {
            messages: VecDeque::new(),
            received: 0,
            has_senders: true,
            has_receiver: true,
            receiver_waits: false,
        }),
        bound,
        arrival: Condvar::new(),
        room: Condvar::new(),
    });
    let sender = SyncSender(Arc::new(Sending(channel.clone())), Padding(false));
    (sender, Receiver(channel, Padding(false), PhantomData))
}

impl<T> Sender<T> {
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message)
    }
}

impl<T> SyncSender<T> {
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message)
    }

    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0 .0.send(message, false)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Sender(self.0.clone(), self.1)
    }
}

impl<T> Clone for SyncSender<T> {
    fn clone(&self) -> Self {
        SyncSender(self.0.clone(), self.1)
    }
}

impl<T> Receiver<T> {
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.receive(Duration::ZERO).map_err(|error| match error {
            RecvTimeoutError::Timeout => TryRecvError::Empty,
            RecvTimeoutError::Disconnected => TryRecvError::Disconnected,
        })
    }

    pub fn recv(&self) -> Result<T, RecvError> {
        self.0.receive(Duration::MAX).map_err(|_| RecvError)
    }

    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.0.receive(timeout)
    }

    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let mut queue = self.0.lock();
        queue.has_receiver = false;
        if queue.messages.len() > self.0.bound {
            self.0.room.notify_all();
        }
        let admitted = queue.messages.iter_mut().take(self.0.bound);
        let unread: Vec<_> = admitted.map(Option::take).collect();
        // Their destructors may use this channel.
        drop(queue);
        drop(unread);
    }
}

#[derive(Debug)]
pub struct Iter<'a, T: 'a>(&'a Receiver<T>);
#[derive(Debug)]
pub struct TryIter<'a, T: 'a>(&'a Receiver<T>);
#[derive(Debug)]
pub struct IntoIter<T>(Receiver<T>);

macro_rules! iterators {
    ($($iterator:ty: $method:ident,)*) => {$(
        impl<T> Iterator for $iterator {
            type Item = T;

            fn next(&mut self) -> Option<T> {
                self.0.$method().ok()
            }
        }
    )*};
}

iterators! { Iter<'_, T>: recv, TryIter<'_, T>: try_recv, IntoIter<T>: recv, }

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

macro_rules! opaque {
    ($($end:ident)*) => {$(
        impl<T> fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($end)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(Sender SyncSender Receiver);
