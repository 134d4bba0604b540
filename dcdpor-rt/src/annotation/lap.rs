//! Where in a loop an operation is. `explore::loops` works this out, from its thread's past alone.

/// Names a loop by its thread, its first repeated call and the depth of the stack there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LoopId(pub u32);

/// A *round* lasts from a call until the thread makes that call again.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Lap {
    pub id: LoopId,
    /// The index, in its thread, of the event that began this round. It is 0 before any loop.
    pub start: u32,
    /// How many rounds in a row, up to the last one, changed nothing.
    pub tries: u32,
    /// How many of the loop's rounds changed something, though they looked like waiting.
    pub busy: u32,
    /// How many rounds in a row, up to the last one, saw nothing new of other threads.
    pub alone: u8,
    /// The thread has made this call on this object before.
    pub again: bool,
    /// The last round looked like waiting, and this call belongs to the loop too.
    pub spins: bool,
    /// The last round had a hint or a timeout.
    pub hinted: bool,
    /// The last round had a hint or a timeout, or took turns with other threads at an object.
    pub contends: bool,
}

impl Lap {
    /// Whether the operation begins a round, if it has this index in its thread.
    #[inline]
    pub fn begins_at(&self, index: usize) -> bool {
        self.again && self.start as usize == index
    }
}
