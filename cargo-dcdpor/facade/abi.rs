//! The types that cross between the facades and the host. Both compile this file.

/// A string that the test's process keeps for as long as the host needs it. Null means none.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Text {
    pub start: *const u8,
    pub len: usize,
}

impl Text {
    pub fn new(text: Option<&str>) -> Text {
        Text {
            start: text.map_or(core::ptr::null(), str::as_ptr),
            len: text.map_or(0, str::len),
        }
    }

    /// # Safety
    /// The string must live for `'a`.
    pub unsafe fn get<'a>(self) -> Option<&'a str> {
        // SAFETY: it was made from a `str`, which the caller says is alive.
        (!self.start.is_null()).then(|| unsafe {
            core::str::from_utf8_unchecked(core::slice::from_raw_parts(self.start, self.len))
        })
    }
}

/// A function for the host to call on a thread of the test.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Call {
    pub function: unsafe extern "C" fn(usize),
    pub argument: usize,
}

/// One `#[test]`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Test {
    pub name: Text,
    pub ignored: bool,
    pub why_ignored: Text,
    pub should_panic: bool,
    pub file: Text,
    pub line: u32,
    pub column: u32,
    pub body: Call,
}

/// An operation on a primitive whose state is one `u32` of the test's memory.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub enum Operation {
    Lock,
    TryLock,
    /// The argument is `POISONED` or 0.
    Unlock,
    Read,
    TryRead,
    ReadUnlock,
    /// If it finds readers it only sets `QUEUED`, and is to be applied again.
    Write,
    TryWrite,
    /// The argument is `POISONED` or 0.
    WriteUnlock,
    Downgrade,
    MutexPoison,
    RwLockPoison,
    ClearMutexPoison,
    ClearRwLockPoison,
    /// The argument is 1 to begin even if poisoned.
    BeginOnce,
    /// The argument is `DONE` or `POISONED`.
    EndOnce,
    LookAtOnce,
    /// The argument is 1 to wait on if poisoned.
    WaitForOnce,
    EnterScope,
    LeaveScope,
    CloseScope,
    /// Sets `POISONED`.
    PanicInScope,
    /// Sets `DONE` in the state of a thread's result.
    LetGo,
}

/// The bits of such a state. The low ones count readers, or the threads of a scope.
pub const COUNT: u32 = HELD - 1;
pub const HELD: u32 = 1 << 28;
pub const POISONED: u32 = 1 << 29;
pub const DONE: u32 = 1 << 30;
/// A writer waits for the readers, and holds back new ones.
pub const QUEUED: u32 = 1 << 31;

/// A timeout, in nanoseconds, that never fires.
pub const FOR_EVER: u64 = u64::MAX;

/// The flags of `dcdpor_extreme`.
pub const MAXIMUM: u32 = 1;
pub const SIGNED: u32 = 2;
