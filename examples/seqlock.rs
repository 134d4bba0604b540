//! A sequence lock: the writer never waits, and a reader tries again if a write overlapped it.
//!
//! `Release` and `Acquire` on the sequence number are not enough. Two fences must also keep the
//! accesses to the data from drifting out past the sequence number, or a read can be torn.

mod support;

use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use dcdpor::sync::atomic::{fence, AtomicU32};
use dcdpor::{hint, thread};

#[derive(Default)]
struct SeqLock {
    /// Odd while a write is under way.
    sequence: AtomicU32,
    halves: [AtomicU32; 2],
    fenced: bool,
}

impl SeqLock {
    /// For one writer at a time.
    fn write(&self, value: u32) {
        let sequence = self.sequence.load(Relaxed);
        self.sequence.store(sequence + 1, Release);
        if self.fenced {
            fence(Release);
        }
        self.halves[0].store(value, Relaxed);
        self.halves[1].store(value, Relaxed);
        self.sequence.store(sequence + 2, Release);
    }

    fn read(&self) -> (u32, u32) {
        loop {
            let before = self.sequence.load(Acquire);
            let halves = (self.halves[0].load(Relaxed), self.halves[1].load(Relaxed));
            if self.fenced {
                fence(Acquire);
            }
            if before & 1 == 0 && self.sequence.load(Acquire) == before {
                return halves;
            }
            hint::spin_loop();
        }
    }
}

fn read_during_a_write(fenced: bool) {
    let lock = SeqLock {
        fenced,
        ..SeqLock::default()
    };
    thread::scope(|scope| {
        scope.spawn(|| lock.write(7));
        let (first, second) = lock.read();
        assert!(first == second, "a torn read: {first} and {second}");
    });
}

fn main() {
    support::contrast(|| read_during_a_write(false), || read_during_a_write(true));
}

#[dcdpor::test]
fn fences_keep_reads_whole() {
    read_during_a_write(true);
}

#[dcdpor::test]
#[should_panic(expected = "a torn read")]
fn without_them_a_read_tears() {
    read_during_a_write(false);
}
