//! How a shim describes its operations, as data that the search can evaluate without user code.

/// A place in the user's source.
pub type Site = &'static std::panic::Location<'static>;

/// The arithmetic of an atomic read-modify-write.
#[derive(Debug)]
pub struct Update {
    /// The method's name, for traces.
    pub name: &'static str,
    /// Maps the old value and two operands to the new value, or to `None` if nothing is written.
    pub apply: fn(old: u64, a: u64, b: u64) -> Option<u64>,
}

/// One operation of a primitive. A primitive is a state machine over a `u64`.
#[derive(Debug)]
pub struct Rule {
    /// The method's name, for traces.
    pub name: &'static str,
    /// Which state `step` is given.
    pub view: View,
    /// Whether a thread that changes the state this way holds the primitive, for deadlock reports.
    pub holds: bool,
    /// What the operation does in a given state. It must be pure.
    pub step: fn(state: u64, arg: u64) -> Effect,
}

/// The state that a [`Rule`] sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// The state of the last `Set`, without the deltas shared since. Such a rule may itself `Set`
    /// only on primitives whose deltas are all zero.
    Settled,
    /// The last `Set` plus every delta since. Such a rule may only `Block` or `Set`.
    Summed,
    /// As `Summed`, for a rule that shares a delta of -1 unless it is the one that finishes the
    /// count, when it sets. It never blocks. Only who finishes is observable.
    Countdown,
}

/// What an operation does to its primitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The thread waits until the state allows more.
    Block,
    /// Adds a delta (wrapping; zero to only look). Shared operations commute, so their order
    /// among themselves costs no runs.
    Share(i64, Edge),
    /// Replaces the state, ordered against every other operation on the primitive.
    Set(u64, Edge),
}

/// The happens-before edges of an operation on a primitive. An acquire follows every release that
/// is ordered before it on that primitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// Orders nothing.
    None,
    /// Follows earlier releases.
    Acquire,
    /// Follows earlier releases from the thread's next acquire fence on, as a `Relaxed` load does.
    Fenced,
    /// Precedes later acquires.
    Release,
    /// Both.
    AcqRel,
}

/// Something to wait for that, once true of a primitive's settled state, stays true.
#[derive(Debug)]
pub struct Condition {
    /// The method's name, for traces.
    pub name: &'static str,
    /// Whether the waiter acquires the releases up to the `Set` that first made it true.
    pub acquire: bool,
    /// Whether this is a join, whose argument is the awaited thread's `ThreadId::to_bits`.
    pub join: bool,
    /// The test. It must be pure.
    pub holds: fn(state: u64, arg: u64) -> bool,
}

/// What all objects of one type share.
#[derive(Debug)]
pub struct Class {
    /// The type's name, for traces.
    pub name: &'static str,
    /// Whether the object guards data that a new run cannot reset, so that it must not outlive one.
    pub holds_data: bool,
    /// Whether a run that ends without `destroy` on the object has leaked it.
    pub must_drop: bool,
    /// Who decides how long the object lives.
    pub keeper: Keeper,
    /// For a hidden part of another object, that object's class. A trace names in its place the
    /// object of that class which the thread used last.
    pub part_of: Option<&'static Class>,
    /// Writes a value or state for a trace. An empty string shows nothing.
    pub show: fn(u64) -> String,
}

/// Who keeps the objects of a class alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keeper {
    /// The user, who must order each use before the drop.
    User,
    /// The shim, by a count of its own, so that no drop comes too early.
    Shim,
    /// As `Shim`, for what threads have in common even if they tell each other nothing.
    Plumbing,
}
