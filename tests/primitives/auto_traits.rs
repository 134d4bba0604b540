//! Code that compiles against std or loom relies on these. The checks are made by the compiler.

use dcdpor::sync::{atomic::*, mpsc::*, *};
use dcdpor::{alloc::Track, cell, future::AtomicWaker, thread::*};
use std::panic::{RefUnwindSafe, UnwindSafe};

macro_rules! all {
    ($bound:path: $($t:ty),* $(,)?) => {
        const _: fn() = || {
            fn check<T: ?Sized + $bound>() {}
            $(check::<$t>();)*
        };
    };
}

/// A type that had the trait would match both impls, and the call would be ambiguous.
macro_rules! none {
    ($bound:path: $($t:ty),* $(,)?) => {
        const _: fn() = || {
            trait Lacks<Which> {
                fn check() {}
            }
            impl<T: ?Sized> Lacks<()> for T {}
            impl<T: ?Sized + $bound> Lacks<u8> for T {}
            $(<$t as Lacks<_>>::check();)*
        };
    };
}

trait Shareable: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: ?Sized + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Shareable for T {}

type NotSync = std::cell::Cell<u8>;
type NotSend = std::rc::Rc<u8>;

all!(Shareable: AtomicUsize, AtomicPtr<NotSend>, Arc<[u8]>, Weak<u8>, Mutex<NotSync>, RwLock<[u8]>);
all!(Shareable: Condvar, Barrier, Once, OnceLock<u8>, LazyLock<u8>, Notify, AtomicWaker, Track<u8>);
all!(Shareable: Sender<NotSync>, SyncSender<NotSync>, Thread, JoinHandle<u8>, LocalKey<NotSend>);
all!(Send: cell::UnsafeCell<u8>, cell::Cell<u8>, Receiver<NotSync>);
all!(Sync: MutexGuard<u8>, RwLockReadGuard<u8>, RwLockWriteGuard<u8>, Scope);
all!(UnwindSafe: cell::UnsafeCell<u8>, cell::ConstPtr<u8>, Receiver<u8>, MutexGuard<u8>);
all!(UnwindSafe: RwLockReadGuard<u8>, RwLockWriteGuard<u8>);
all!(RefUnwindSafe: Receiver<u8>, MutexGuard<u8>, RwLockReadGuard<u8>, RwLockWriteGuard<u8>);
none!(Send: MutexGuard<u8>, RwLockReadGuard<u8>, RwLockWriteGuard<u8>, Arc<NotSync>);
none!(Send: Sender<NotSend>, Receiver<NotSend>, Mutex<NotSend>, JoinHandle<NotSend>);
none!(Sync: cell::UnsafeCell<u8>, Receiver<u8>, RwLock<NotSync>, MutexGuard<NotSync>);
none!(Sync: dcdpor::PerRun<NotSync>, OnceLock<NotSync>);
