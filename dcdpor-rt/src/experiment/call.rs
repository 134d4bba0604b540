//! Calls in the source that take an ordering.

use crate::annotation::{mix, Site};
use std::sync::atomic::Ordering;
use Order::*;

const LOAD: &str = "load";
pub(super) const EXCHANGE: &str = "compare_exchange";
const FENCE: &str = "fence";

/// Std's `Ordering`, as a lattice. A fence that is `Relaxed` is no fence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

impl Order {
    /// Each comes before all that are stronger.
    pub(crate) const ALL: [Order; 5] = [Relaxed, Acquire, Release, AcqRel, SeqCst];

    /// Whether it is at least as strong as the other.
    pub(crate) fn covers(self, other: Order) -> bool {
        self >= other && (self, other) != (Release, Acquire)
    }
}

impl From<Ordering> for Order {
    fn from(ordering: Ordering) -> Self {
        let is_it = |&order: &Order| Ordering::from(order) == ordering;
        Order::ALL.into_iter().find(is_it).unwrap_or(SeqCst)
    }
}

impl From<Order> for Ordering {
    fn from(order: Order) -> Self {
        match order {
            Relaxed => Ordering::Relaxed,
            Acquire => Ordering::Acquire,
            Release => Ordering::Release,
            AcqRel => Ordering::AcqRel,
            SeqCst => Ordering::SeqCst,
        }
    }
}

/// A call's ordering, and then that of a compare-exchange that fails, or else `Relaxed`.
pub(crate) type Orders = [Order; 2];

/// Other orderings for one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Change {
    /// See [`Call::key`].
    pub call: u32,
    pub to: Orders,
}

/// An atomic operation or a fence in the source. A helper that is given two orderings makes two.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Call {
    /// As reports show it.
    pub file: String,
    /// From 1.
    pub line: u32,
    /// From 1.
    pub column: u32,
    /// Such as `load`, `fetch_add` or `fence`.
    pub operation: String,
    /// Its ordering, and then that of a compare-exchange that fails, or else `Relaxed`.
    pub written: [Order; 2],
}

impl Call {
    pub(super) fn new(site: Site, operation: &str, written: Orders) -> Self {
        Self {
            file: site.file().into(),
            line: site.line(),
            column: site.column(),
            operation: operation.into(),
            written,
        }
    }

    /// Names it in every process, and so in tokens.
    pub(crate) fn key(&self) -> u32 {
        let [first, failure] = self.written.map(|order| order as u32);
        let text = self.file.bytes().chain(self.operation.bytes());
        let words = text.map(u32::from);
        let words = words.chain([self.line, self.column, first, failure]);
        words.fold(0, |hash, word| mix(hash, word.into())) as u32
    }

    /// The compare-exchanges that this call may be part of, if it is a load: a spurious failure is a
    /// load with the failure ordering, and `fetch_update` begins with one.
    pub(crate) fn wholes(&self) -> impl Iterator<Item = Call> + '_ {
        let successes = Order::ALL.into_iter().filter(|_| self.operation == LOAD);
        successes.map(|success| Call {
            operation: EXCHANGE.into(),
            written: [success, self.written[0]],
            ..self.clone()
        })
    }

    /// The orderings that it accepts in the first or the second place, weaker ones first.
    pub(crate) fn accepts(&self, place: usize) -> &'static [Order] {
        match (&*self.operation, place) {
            (LOAD, 0) | (EXCHANGE, 1) => &[Relaxed, Acquire, SeqCst],
            ("store", 0) => &[Relaxed, Release, SeqCst],
            (_, 0) => &Order::ALL,
            _ => &[Relaxed],
        }
    }

    /// Such as `load(Acquire)`.
    pub fn spelled(&self, [first, failure]: [Order; 2]) -> String {
        match &*self.operation {
            EXCHANGE => format!("{EXCHANGE}({first:?}, {failure:?})"),
            FENCE if first == Relaxed => "no fence".into(),
            operation => format!("{operation}({first:?})"),
        }
    }

    /// Such as `src/queue.rs:41: load(Relaxed) -> load(Acquire)`.
    pub(crate) fn changing(&self, to: Orders) -> String {
        let (from, to) = (self.spelled(self.written), self.spelled(to));
        format!("{}:{}: {from} -> {to}", self.file, self.line)
    }
}
