//! Names for threads, events and locations.

use std::num::NonZeroU32;

/// A green thread, named by its parent and its place among the parent's spawns, so that it is the
/// same in every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(u32);

impl ThreadId {
    pub(crate) const MAIN: Self = Self(0);

    pub(crate) fn new(index: usize) -> Self {
        Self(index as u32)
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    /// The id as a number. The main thread's is 0.
    pub fn to_bits(self) -> u64 {
        self.0.into()
    }
}

/// Defines an index that costs nothing to wrap in an `Option`, where `None` sorts first.
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(NonZeroU32);

        impl $name {
            #[inline]
            pub fn new(index: usize) -> Self {
                Self(NonZeroU32::new((index as u32).wrapping_add(1)).unwrap_or(NonZeroU32::MAX))
            }

            #[inline]
            pub fn index(self) -> usize {
                self.0.get() as usize - 1
            }
        }
    };
}

index_type! {
    /// An event's position in its annotation. A mutation moves events.
    EventId
}

index_type! {
    /// An atomic or a primitive, numbered by its first event.
    Location
}
