//! A thread's part of the address space: its thread-locals, its stack and its heap.
//!
//! A slot follows from the thread's parent and its place among the parent's spawns. So addresses
//! are the same in every run, schedule and process.
//!
//! Thread-locals are the real ones: each thread has a copy of the OS thread's control block, and a
//! switch points the FS register at it. The copies share the loader's table of modules, through
//! which the host finds its own thread-locals, so those are the same on every thread.

use super::image::image;
use crate::global::{map, state, value, Map, State, Value};
use std::arch::asm;
use std::ops::Range;

const FIRST: usize = 1 << 44;
const STRIDE: usize = 1 << 34;
const COUNT: u32 = 4093;
/// Offsets within a slot.
const THREAD_POINTER: usize = 64 << 20;
const STACK_TOP: usize = 2 << 30;
const HEAP: usize = STACK_TOP + (1 << 20);

/// Instrumented frames are larger, so a thread gets this many times the stack that std would give.
const STACK_FACTOR: usize = 4;
const USUAL_STACK: usize = 2 << 20;
const LARGEST_STACK: usize = 1 << 30;
/// At least glibc's `struct pthread`, which is as much as it is sure to have mapped.
const CONTROL_BLOCK: usize = 2304;
const PAGE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

/// By parent and place.
static CHILDREN: State<Map<u64, Slot>> = state(map());
static TAKEN: State<[bool; COUNT as usize]> = state([false; COUNT as usize]);
static FS: Value<usize> = value(0);
static REAL_FS: Value<usize> = value(0);
static CAN_WRITE_FS: Value<bool> = value(false);

impl Slot {
    /// For what the guest allocates before its tests start.
    pub const EARLY: Slot = Slot(0);
    pub const MAIN: Slot = Slot(1);

    /// The slot of the thread with this number.
    pub fn of_thread(number: u32) -> Slot {
        Slot(number % COUNT)
    }

    /// That of the first thread in it.
    pub fn number(self) -> u32 {
        self.0
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn owning(at: usize) -> Option<Slot> {
        let index = at.checked_sub(FIRST)? / STRIDE;
        (index < COUNT as usize).then_some(Slot(index as u32))
    }

    /// The slot of this thread's spawn number `place`, unless all are taken.
    pub fn child(self, place: u32) -> Option<Slot> {
        let key = u64::from(self.0) << 32 | u64::from(place);
        let (mut children, mut taken) = (CHILDREN.borrow_mut(), TAKEN.borrow_mut());
        if let Some(&known) = children.get(&key) {
            return Some(known);
        }
        let wanted = (self.0 - 1) * 101 + place + 2;
        let mut candidates = (0..COUNT).map(|step| (wanted + step) % COUNT);
        let free = candidates.find(|&number| number > 1 && !taken[number as usize])?;
        taken[free as usize] = true;
        children.insert(key, Slot(free));
        Some(Slot(free))
    }

    fn start(self) -> usize {
        FIRST + self.index() * STRIDE
    }

    /// Keeps the slots from all using the same lines of the cache.
    fn stagger(self) -> usize {
        self.index() % 64 * 1088
    }

    pub fn heap(self) -> Range<usize> {
        self.start() + HEAP + self.stagger()..self.start() + STRIDE
    }

    pub fn stack_top(self) -> usize {
        self.start() + STACK_TOP - self.stagger()
    }

    /// The stack and the gap below it.
    #[inline]
    pub fn stack(self) -> Range<usize> {
        self.start() + 2 * THREAD_POINTER..self.start() + STACK_TOP
    }

    #[inline]
    pub fn is_stack(self, at: usize) -> bool {
        self.stack().contains(&at)
    }

    /// Whether the address, which is in this slot, is in memory that ends with its thread.
    #[inline]
    pub fn is_local(self, at: usize) -> bool {
        at < self.start() + STACK_TOP
    }

    /// The thread-locals of the guest itself.
    pub fn guest_locals(self) -> Range<usize> {
        let real = &image().locals;
        let start = self.start() + THREAD_POINTER - (real_fs() - real.start);
        start..start + real.len()
    }

    /// The thread-locals of the guest and its libraries, and the control block.
    pub fn locals(self) -> Range<usize> {
        let pointer = self.start() + THREAD_POINTER;
        pointer - (real_fs() - image().libc_locals)..pointer + CONTROL_BLOCK
    }

    pub fn map_heap(self) -> bool {
        reserve(self.start() + HEAP..self.start() + STRIDE)
    }

    /// Grows the stack from `mapped` bytes to suit a thread that asks for `wanted`, and returns its size.
    pub fn map_stack(self, mapped: usize, wanted: usize) -> Option<usize> {
        let size = wanted.max(USUAL_STACK).saturating_mul(STACK_FACTOR);
        let size = size.min(LARGEST_STACK).next_multiple_of(PAGE).max(mapped);
        let top = self.start() + STACK_TOP;
        (size == mapped || reserve(top - size..top - mapped)).then_some(size)
    }

    pub fn map_locals(self) -> bool {
        let (locals, pointer) = (self.locals(), self.start() + THREAD_POINTER);
        if !reserve(locals.start / PAGE * PAGE..pointer + PAGE) {
            return false;
        }
        let real = image().libc_locals as *const u8;
        let words = pointer as *mut usize;
        // SAFETY: both are mapped. The first and third words of a control block point to it, and the
        // low half of the fourth tells glibc that there may be other threads.
        unsafe {
            (locals.start as *mut u8).copy_from_nonoverlapping(real, locals.len());
            words.write(pointer);
            words.add(2).write(pointer);
            words.add(3).cast::<u32>().write(1);
        }
        true
    }

    /// Gives the guest's thread-locals their initial values.
    pub fn reset_locals(self) {
        let (template, locals) = (&image().local_template, self.guest_locals());
        let own = locals.start as *mut u8;
        // SAFETY: `map_locals` has mapped them, and their thread has not started.
        unsafe {
            own.write_bytes(0, locals.len());
            own.copy_from_nonoverlapping(template.start as *const u8, template.len());
        }
    }

    #[inline]
    pub fn use_locals(self) {
        set_fs(self.start() + THREAD_POINTER);
    }
}

/// The number of the thread that takes this one's slot.
pub fn next_in_slot(number: u32) -> u32 {
    number + COUNT
}

fn reserve(span: Range<usize>) -> bool {
    let flags =
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED_NOREPLACE;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: it replaces no mapping.
    unsafe { libc::mmap(span.start as _, span.len(), access, flags, -1, 0) as usize == span.start }
}

/// Zeroes memory of a slot that no thread is using.
pub fn zero(span: Range<usize>) {
    let pages = span.start.next_multiple_of(PAGE)..span.end / PAGE * PAGE;
    // SAFETY: the span is mapped, private and anonymous.
    unsafe {
        if span.len() < 1 << 20 {
            return (span.start as *mut u8).write_bytes(0, span.len());
        }
        libc::madvise(pages.start as _, pages.len(), libc::MADV_DONTNEED);
    }
    zero(span.start..pages.start);
    zero(pages.end..span.end);
}

fn real_fs() -> usize {
    if REAL_FS.get() == 0 {
        const HWCAP2_FSGSBASE: u64 = 2;
        let pointer: usize;
        // SAFETY: the first word of a control block is its address.
        unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly)) };
        REAL_FS.set(pointer);
        // SAFETY: it only reads.
        CAN_WRITE_FS.set(unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0);
    }
    REAL_FS.get()
}

pub fn use_real_locals() {
    set_fs(real_fs());
}

#[inline]
fn set_fs(pointer: usize) {
    const ARCH_SET_FS: usize = 0x1002;
    if FS.replace(pointer) == pointer {
        return;
    }
    // SAFETY: it points to a control block with thread-locals below it.
    unsafe {
        if CAN_WRITE_FS.get() {
            asm!("wrfsbase {}", in(reg) pointer, options(nostack));
        } else {
            libc::syscall(libc::SYS_arch_prctl, ARCH_SET_FS, pointer);
        }
    }
}
