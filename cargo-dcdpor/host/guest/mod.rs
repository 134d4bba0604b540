//! Running the guest's code. It knows nothing of the search.
//!
//! - `gate` crosses between the guest's stacks and the host's.
//! - `slots` gives each thread a stack, thread-locals and a heap at fixed addresses.
//! - `image` knows the guest's statics, and puts them back.
//! - `trails` captures call stacks, and `places` turns them into source lines.

pub mod gate;
pub mod image;
pub mod places;
pub mod slots;
pub mod trails;

/// Reads up to eight bytes of the guest's memory. A wild address is the guest's crash, which the
/// signal handler reports, so no global may be borrowed.
#[inline(always)]
pub fn peek(at: usize, size: usize) -> u64 {
    // SAFETY: the guest was about to access these bytes itself.
    unsafe {
        match size {
            1 => (at as *const u8).read().into(),
            2 => (at as *const u16).read_unaligned().into(),
            4 => (at as *const u32).read_unaligned().into(),
            _ => (at as *const u64).read_unaligned(),
        }
    }
}

/// Writes up to eight bytes of the guest's memory, as [`peek`] reads them.
#[inline(always)]
pub fn poke(at: usize, size: usize, value: u64) {
    // SAFETY: the guest asked for these bytes to be written.
    unsafe {
        match size {
            1 => (at as *mut u8).write(value as u8),
            2 => (at as *mut u16).write_unaligned(value as u16),
            4 => (at as *mut u32).write_unaligned(value as u32),
            _ => (at as *mut u64).write_unaligned(value),
        }
    }
}
