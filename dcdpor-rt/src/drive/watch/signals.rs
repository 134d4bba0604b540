//! Signal dispositions. Everything here may be called in a handler.

use libc::{c_int, c_void, siginfo_t};
use std::{mem, ptr};

pub(super) type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// What a signal does.
#[derive(Clone, Copy)]
pub(super) struct Disposition {
    signal: c_int,
    action: libc::sigaction,
}

impl Disposition {
    /// The one in force.
    pub fn of(signal: c_int) -> Self {
        // SAFETY: zeroes are a valid `sigaction`, which this call only fills in.
        unsafe {
            let mut action = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            Self { signal, action }
        }
    }

    /// A handler that runs on the thread's spare stack, if it has one.
    pub fn handling(signal: c_int, handler: Handler, flags: c_int) -> Self {
        let mut this = Self::default(signal);
        this.action.sa_sigaction = handler as libc::sighandler_t;
        this.action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | flags;
        this
    }

    fn default(signal: c_int) -> Self {
        // SAFETY: zeroes are a valid `sigaction`, which has the default handler and blocks nothing.
        let action = unsafe { mem::zeroed() };
        Self { signal, action }
    }

    pub fn install(&self) {
        // SAFETY: its handler is ours, or one that was installed before.
        unsafe { libc::sigaction(self.signal, &self.action, ptr::null_mut()) };
    }

    pub fn is_in_force(&self) -> bool {
        Self::of(self.signal).action.sa_sigaction == self.action.sa_sigaction
    }

    /// Calls its handler as the system would have, and says whether it has one.
    ///
    /// # Safety
    /// The arguments must be those that the system gave a handler of this signal.
    pub unsafe fn call(&self, info: *mut siginfo_t, context: *mut c_void) -> bool {
        let (handler, flags) = (self.action.sa_sigaction, self.action.sa_flags);
        if handler == libc::SIG_DFL || handler == libc::SIG_IGN {
            return false;
        }
        if flags & libc::SA_RESETHAND != 0 {
            Self::default(self.signal).install();
        }
        // SAFETY: the flag says which type the handler has.
        unsafe {
            if flags & libc::SA_SIGINFO != 0 {
                mem::transmute::<usize, Handler>(handler)(self.signal, info, context);
            } else {
                mem::transmute::<usize, unsafe extern "C" fn(c_int)>(handler)(self.signal);
            }
        }
        true
    }
}
