use super::scoped::Members;
use super::{lasting, lasting_text, Result, Thread};
use crate::sync::State;
use dcdpor_core::__host::{self as host, Call, Operation, Text, DONE};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::panic::{catch_unwind, AssertUnwindSafe, RefUnwindSafe, UnwindSafe};
use std::{fmt, io, mem};

/// No system gives a thread a stack larger than this.
const REFUSED_STACK: usize = 1 << 40;

/// Where a thread leaves its result.
struct Packet<T> {
    result: UnsafeCell<MaybeUninit<Result<T>>>,
    owners: State,
    scope: Option<&'static Members>,
}

impl<T> Packet<T> {
    /// Leaves no copy of the result's pointers, which would hide a leak.
    ///
    /// # Safety
    /// The thread must have left its result, and nothing else may take it.
    unsafe fn take(&self) -> Result<T> {
        // SAFETY: the caller's promise.
        unsafe {
            self.result
                .get()
                .replace(MaybeUninit::zeroed())
                .assume_init()
        }
    }

    /// The second of the thread and its handle to let go drops the result.
    fn let_go(&self) {
        if self.owners.apply(Operation::LetGo, 0) == DONE {
            // SAFETY: the other side has let go.
            let result = unsafe { self.take() };
            if let (Err(_), Some(scope)) = (&result, self.scope) {
                scope.note_panic();
            }
        }
    }
}

pub struct JoinHandle<T> {
    thread: Thread,
    claim: Claim,
    result: PhantomData<UnsafeCell<T>>,
}

/// The right to a packet. It is not generic, so that a handle may outlast what its result borrows
/// by as much as std's may.
struct Claim {
    packet: *const (),
    let_go: unsafe fn(*const ()),
}

impl Drop for Claim {
    fn drop(&mut self) {
        // SAFETY: the function is the one for this packet's type.
        unsafe { (self.let_go)(self.packet) }
    }
}

// SAFETY: a handle exists only for a result that is `Send`, and never shares it.
unsafe impl<T> Send for JoinHandle<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for JoinHandle<T> {}
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}
impl<T> Unpin for JoinHandle<T> {}

impl<T> JoinHandle<T> {
    pub fn join(self) -> Result<T> {
        host::dcdpor_join(self.thread.number());
        let packet = mem::ManuallyDrop::new(self.claim)
            .packet
            .cast::<Packet<T>>();
        // SAFETY: the thread has ended, and only this handle can take its result.
        unsafe { (*packet).take() }
    }

    #[must_use]
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    pub fn is_finished(&self) -> bool {
        host::dcdpor_is_finished(self.thread.number())
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}

pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(f).unwrap()
}

#[derive(Debug)]
#[must_use = "must eventually spawn the thread"]
pub struct Builder {
    name: Option<String>,
    stack_size: Option<usize>,
}

impl Builder {
    pub fn new() -> Builder {
        Builder {
            name: None,
            stack_size: None,
        }
    }

    pub fn name(mut self, name: String) -> Builder {
        self.name = Some(name);
        self
    }

    pub fn stack_size(mut self, size: usize) -> Builder {
        self.stack_size = Some(size);
        self
    }

    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        // SAFETY: both types are `'static`.
        unsafe { self.start(f, None) }
    }

    /// # Safety
    /// The thread must end before anything that `f` or its result borrows.
    pub unsafe fn spawn_unchecked<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        // SAFETY: the caller's promise.
        unsafe { self.start(f, None) }
    }

    /// # Safety
    /// As for `spawn_unchecked`.
    pub(super) unsafe fn start<F: FnOnce() -> T, T>(
        self,
        f: F,
        scope: Option<&'static Members>,
    ) -> io::Result<JoinHandle<T>> {
        unsafe extern "C" fn run<F: FnOnce() -> T, T>(start: usize) {
            // SAFETY: the host passes on, once, the box that was made below.
            let (f, packet) = unsafe { *Box::from_raw(start as *mut (F, &Packet<T>)) };
            let result = catch_unwind(AssertUnwindSafe(f));
            let needs_drop = mem::needs_drop::<T>() || result.is_err();
            // SAFETY: the handle leaves the result alone until this thread has let go.
            unsafe { packet.result.get().write(MaybeUninit::new(result)) };
            if needs_drop {
                packet.let_go();
            }
            packet.scope.inspect(|scope| scope.leave());
        }

        let stack_bytes = self.stack_size.unwrap_or(0);
        if stack_bytes > REFUSED_STACK {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let name = self.name.as_deref().map(lasting_text);
        assert!(
            !name.is_some_and(|name| name.contains('\0')),
            "thread name may not contain interior null bytes"
        );
        let packet: &Packet<T> = lasting(Packet {
            result: UnsafeCell::new(MaybeUninit::uninit()),
            owners: State::new(0),
            scope,
        });
        scope.inspect(|scope| scope.enter());
        let body = Call {
            function: run::<F, T>,
            argument: Box::into_raw(Box::new((f, packet))) as usize,
        };
        // SAFETY: the name is never freed, and the call fits its argument.
        let number = unsafe { host::dcdpor_spawn(body, Text::new(name), stack_bytes) };
        Ok(JoinHandle {
            thread: Thread::new(number),
            claim: Claim {
                packet: std::ptr::from_ref(packet).cast(),
                // SAFETY: it is given the pointer above.
                let_go: |packet| unsafe { (*packet.cast::<Packet<T>>()).let_go() },
            },
            result: PhantomData,
        })
    }
}
