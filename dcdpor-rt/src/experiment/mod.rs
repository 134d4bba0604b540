//! A search in which some calls have other orderings than those written. `advice` sets one up, and
//! so does a replay token from the audit. `execute` asks it about each new operation.
//!
//! - `call` names a call in the source, and says which orderings it can take.

mod call;

pub use call::{Call, Order};
pub(crate) use call::{Change, Orders};

use crate::annotation::{Kind, Site};
use call::EXCHANGE;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

static IN_TRIAL: AtomicBool = AtomicBool::new(false);

/// Whether this process is a *trial*: a copy that `advice` has made for one experiment. Nobody reads
/// what it prints.
pub fn in_trial() -> bool {
    IN_TRIAL.load(Relaxed)
}

pub(crate) fn begin_trial() {
    IN_TRIAL.store(true, Relaxed);
}

/// The changes to make, and what the searches that make them have met and spent.
#[derive(Debug)]
pub struct Experiment {
    pub(crate) changes: Vec<Change>,
    /// A search stops once so many events have been executed.
    most_events: u64,
    events: AtomicU64,
    /// Called as each run ends.
    pulse: fn(),
    met: Mutex<Met>,
}

#[derive(Debug, Default)]
struct Met {
    /// In the order met, each with the orderings that it gets.
    calls: Vec<(Call, Orders)>,
    /// The same orderings, by the address of the site, the operation and the orderings written.
    by_site: HashMap<(usize, &'static str, Orders), Orders>,
}

impl Experiment {
    pub(crate) fn new(changes: Vec<Change>, most_events: u64, pulse: fn()) -> Self {
        Self {
            changes,
            most_events,
            events: AtomicU64::new(0),
            pulse,
            met: Mutex::default(),
        }
    }

    /// The operation as it is to be done.
    pub(crate) fn apply(&self, kind: Kind, site: Site) -> Kind {
        let get = |first, failure| {
            let written = [Order::from(first), Order::from(failure)];
            self.orders(site, kind.name(), written).map(Into::into)
        };
        match kind {
            Kind::Load(order) => Kind::Load(get(order, Relaxed)[0]),
            Kind::Store(order) => Kind::Store(get(order, Relaxed)[0]),
            Kind::Fence(order) => Kind::Fence(get(order, Relaxed)[0]),
            Kind::Update(update, success, failure) => {
                let can_fail = update.name == EXCHANGE;
                let [success, failure] = get(success, if can_fail { failure } else { Relaxed });
                Kind::Update(update, success, failure)
            }
            other => other,
        }
    }

    fn orders(&self, site: Site, operation: &'static str, written: Orders) -> Orders {
        let Met { calls, by_site } = &mut *self.met.lock();
        let look_up = || {
            let place = crate::host::installed().map_or(Some(site), |host| (host.call_site)(site));
            let Some(call) = place.map(|place| Call::new(place, operation, written)) else {
                return written;
            };
            let orders = self.change_of(&call).unwrap_or(written);
            if calls.iter().all(|(known, _)| *known != call) {
                calls.push((call, orders));
            }
            orders
        };
        let address = std::ptr::from_ref(site).addr();
        *by_site
            .entry((address, operation, written))
            .or_insert_with(look_up)
    }

    fn change_of(&self, call: &Call) -> Option<Orders> {
        let find = |call: &Call| {
            let key = call.key();
            self.changes.iter().find(|change| change.call == key)
        };
        let as_part = || {
            let whole = call.wholes().find_map(|whole| find(&whole))?;
            Some([whole.to[1], Order::Relaxed])
        };
        find(call).map(|change| change.to).or_else(as_part)
    }

    pub(crate) fn end_run(&self, events: usize) {
        self.events.fetch_add(events as u64, Relaxed);
        (self.pulse)();
    }

    pub(crate) fn events(&self) -> u64 {
        self.events.load(Relaxed)
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.events() >= self.most_events
    }

    /// The calls that its runs have made.
    pub(crate) fn calls(&self) -> Vec<Call> {
        let met = self.met.lock();
        met.calls.iter().map(|(call, _)| call.clone()).collect()
    }

    /// The changes that have taken effect, in words.
    pub(crate) fn changed(&self) -> Vec<String> {
        let met = self.met.lock();
        let changed = met.calls.iter().filter(|(call, to)| call.written != *to);
        changed.map(|(call, to)| call.changing(*to)).collect()
    }
}
