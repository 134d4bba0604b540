//! Data for this folder's tests.

use std::sync::atomic::Ordering;

use super::*;
use crate::annotation::Site;

#[track_caller]
fn here() -> Site {
    std::panic::Location::caller()
}

pub fn step(thread: usize, operation: &'static str, object: usize) -> Step {
    Step {
        thread,
        operation,
        ordering: Some(Ordering::Relaxed),
        object: Some(object),
        peer: None,
        read: None,
        wrote: None,
        observed: None,
        stale: false,
        failed: false,
        site: here(),
    }
}

/// Message passing that goes wrong: the flag is seen, and the data is not.
pub fn trace() -> Trace {
    let store = |object| Step {
        wrote: Some("1".into()),
        ..step(0, "store", object)
    };
    let load = |object, value: &str, observed| Step {
        read: Some(value.into()),
        observed: Some(observed),
        stale: observed == Observed::Initial,
        ..step(1, "load", object)
    };
    Trace {
        threads: vec![
            ThreadInfo {
                name: None,
                spawned: Some(here())
            };
            3
        ],
        objects: vec![
            ObjectInfo {
                class: "AtomicUsize",
                made: Some(here())
            };
            2
        ],
        steps: vec![
            store(0),
            store(1),
            load(1, "1", Observed::Step(1)),
            load(0, "0", Observed::Initial),
        ],
        stack: None,
    }
}

pub fn context() -> Context {
    Context {
        test: "sample".into(),
        caller: Caller::default(),
        model: here(),
        run: 3,
        token: "v1-sample".into(),
        early_timeout: false,
        spurious: false,
        changed: Vec::new(),
        payload: None,
    }
}

/// Every kind of fault, over [`trace`].
pub fn faults() -> Vec<Fault> {
    let (thread, site) = (1, here());
    let access = |step, creation| Access {
        step,
        write: step < 2,
        creation,
    };
    let blocked = |held_by| {
        vec![Blocked {
            thread,
            operation: "lock",
            object: Some(0),
            site,
            joins: None,
            held_by,
        }]
    };
    vec![
        Fault::Panic {
            thread,
            message: "oops".into(),
            place: None,
            stuck: None,
        },
        Fault::Deadlock {
            blocked: blocked(vec![0]),
        },
        Fault::Deadlock {
            blocked: blocked(vec![]),
        },
        Fault::Livelock {
            spinners: vec![Spinner {
                thread,
                reads: vec![3],
            }],
            blocked: blocked(vec![0]),
        },
        Fault::DataRace {
            object: 0,
            first: access(0, false),
            second: access(3, false),
        },
        Fault::DataRace {
            object: 0,
            first: access(0, true),
            second: access(3, false),
        },
        Fault::UseAfterFree {
            object: None,
            used: access(3, false),
            dropped: Some(access(1, false)),
            twice: false,
        },
        Fault::Leak {
            objects: vec![0, 1],
        },
        Fault::Nondeterminism {
            thread,
            expected: "load".into(),
            found: "store".into(),
        },
        Fault::TooManyBranches {
            thread,
            limit: 4,
            site,
        },
        Fault::TooManyThreads {
            thread,
            limit: 2,
            site,
        },
        Fault::StackOverflow {
            thread,
            bytes: 1 << 20,
        },
        Fault::Stuck {
            thread,
            seconds: 4,
            last: None,
        },
        Fault::Crash {
            thread,
            signal: "a signal",
            dead: None,
            last: None,
            panics: vec![],
        },
        Fault::KeptObject {
            thread,
            class: "Mutex",
            site,
        },
        Fault::OutlivingData {
            thread,
            class: "Mutex",
            made: Some(site),
            site,
        },
        Fault::Misuse {
            thread,
            text: "do not".into(),
            site,
        },
    ]
}

/// A seeded linear congruential generator.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    /// Changes, adds, removes or cuts off bytes in up to three places.
    pub fn damage(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for _ in 0..=self.below(3) {
            let at = self.below(bytes.len() + 1);
            let byte = if self.below(2) == 0 {
                b"0123456789Aaz-_"[self.below(15)]
            } else {
                self.below(256) as u8
            };
            match self.below(4) {
                0 if at < bytes.len() => bytes[at] = byte,
                1 if at < bytes.len() => _ = bytes.remove(at),
                2 => bytes.truncate(at),
                _ => bytes.insert(at, byte),
            }
        }
        bytes
    }
}
