//! The guest's other calls to the C library: those that we answer, and those that reach state which
//! a new run cannot put back.

use super::queues::{self, Queue, FUTEX};
use super::step::{Phase, CURRENT, PHASE};
use super::{clock, environment, polling, threads};
use crate::abi::Call;
use crate::global::{mix, state, value, State, Value};
use crate::guest::gate::hook;
use crate::guest::image::image;
use crate::guest::slots::Slot;
use crate::memory::private;
use crate::run::give_up;
use std::ffi::{c_char, c_void, CStr};

type Destructor = unsafe extern "C" fn(usize);

/// Where a test's random numbers start from.
pub static SEED: Value<u64> = value(0);
/// How the test has reached outside its process's memory, which only one run may do.
static REACH: Value<Option<&'static str>> = value(None);
/// The keys of thread-locals that this run has made through the C library, with their destructors.
static KEYS: State<Vec<(libc::pthread_key_t, Option<Destructor>)>> = state(Vec::new());
static HAS_OWN_HEAP: Value<bool> = value(false);
static CORES: Value<Option<usize>> = value(None);

pub fn reset() {
    environment::reset();
    for (key, _) in KEYS.take() {
        // SAFETY: the static that held it has been put back.
        unsafe { libc::pthread_key_delete(key) };
    }
}

/// Called when a thread is spawned.
pub fn check_isolation() {
    if clock::IS_REAL.get() {
        give_up("it has threads, and fails before them unless time is real");
    }
    if HAS_OWN_HEAP.get() {
        give_up("it has threads, and a #[global_allocator] that maps memory for itself, or a `dylib` dependency; leave that out of tests");
    }
    if let Some(how) = REACH.get() {
        give_up(&format!("it has threads, and {how}"));
    }
}

pub fn reach(how: &'static str) {
    if PHASE.get() != Phase::Outside {
        REACH.set(Some(how));
        private::note_change();
        if threads::count() > 1 {
            check_isolation();
        }
    }
}

/// The guest's allocator has given out this block. One that maps memory for itself keeps state there
/// that the next run would not get back, and may hand blocks between threads unseen.
extern "C" fn try_allocator(block: usize) {
    let is_known = Slot::owning(block).is_some() || image().is_static(block);
    HAS_OWN_HEAP.set(!is_known);
}

pub fn has_reached() -> bool {
    REACH.get().is_some()
}

fn refuse(why: &str) {
    if crate::run::test().is_some() {
        give_up(why);
    }
}

pub fn fail_with(error: i32) -> i64 {
    // SAFETY: it points to this thread's `errno`.
    unsafe { *libc::__errno_location() = error };
    -1
}

fn futex(at: usize, operation: i32, value: u32, time: Option<&libc::timespec>) -> i64 {
    let clock = match operation & libc::FUTEX_CLOCK_REALTIME {
        0 => libc::CLOCK_MONOTONIC,
        _ => libc::CLOCK_REALTIME,
    };
    let wait = |clock| queues::futex_wait(at, value, clock::timeout(time, clock));
    match operation & libc::FUTEX_CMD_MASK {
        libc::FUTEX_WAIT => wait(None).map_or_else(fail_with, |()| 0),
        libc::FUTEX_WAIT_BITSET => wait(Some(clock)).map_or_else(fail_with, |()| 0),
        libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
            Queue::at(at, &FUTEX).wake(value.max(1).into()) as i64
        }
        _ => give_up("it uses a futex for more than waiting and waking"),
    }
}

extern "C" fn syscall(
    number: i64,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> i64 {
    match number {
        _ if PHASE.get() == Phase::Outside => {}
        libc::SYS_futex => {
            let waits = [libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET];
            let time = if waits.contains(&(b as i32 & libc::FUTEX_CMD_MASK)) {
                d
            } else {
                0
            };
            // SAFETY: a wait's fourth argument is null or a time.
            let time = unsafe { (time as *const libc::timespec).as_ref() };
            return futex(a, b as i32, c as u32, time);
        }
        libc::SYS_getrandom => return getrandom(a as *mut u8, b, c as u32),
        libc::SYS_sched_yield => return threads::hint() as i64,
        libc::SYS_gettid => return gettid(),
        libc::SYS_membarrier => return crate::memory::atomics::membarrier(a as i32),
        libc::SYS_clone | libc::SYS_clone3 | libc::SYS_fork => refuse(CHILD),
        libc::SYS_statx | libc::SYS_getpid | libc::SYS_sched_getaffinity => {}
        _ => reach(RAW),
    }
    // SAFETY: the guest's own call.
    unsafe { libc::syscall(number, a, b, c, d, e, f) }
}

extern "C" fn gettid() -> i64 {
    match PHASE.get() {
        // SAFETY: it only reads.
        Phase::Outside => unsafe { libc::gettid() }.into(),
        _ => threads::number() as i64,
    }
}

/// Each thread draws the same numbers in every run.
extern "C" fn getrandom(start: *mut u8, len: usize, flags: u32) -> i64 {
    if PHASE.get() == Phase::Outside {
        // SAFETY: the guest's own call.
        return unsafe { libc::getrandom(start.cast(), len, flags) } as i64;
    }
    private::note_change();
    let (thread, stream) = (threads::current(), mix(SEED.get(), threads::number()));
    let mut counts = thread.counts.get();
    for index in 0..len {
        counts.random_draws += 1;
        // SAFETY: the guest gave room for that many bytes.
        unsafe {
            start
                .add(index)
                .write(mix(mix(stream, counts.random_draws), 0) as u8)
        };
    }
    thread.counts.set(counts);
    len as i64
}

extern "C" fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void {
    // SAFETY: the guest's own call, whose name is a C string.
    unsafe {
        match CStr::from_ptr(name) == c"getrandom" {
            true => libc::dlsym(libc::RTLD_DEFAULT, c"__wrap_getrandom".as_ptr()),
            false => libc::dlsym(library, name),
        }
    }
}

extern "C" fn key_create(key: &mut libc::pthread_key_t, destructor: Option<Destructor>) -> i64 {
    // SAFETY: the guest's own call. No thread ever ends through the C library.
    let error = unsafe { libc::pthread_key_create(key, None) };
    if error == 0 && PHASE.get() != Phase::Outside {
        KEYS.borrow_mut().push((*key, destructor));
    }
    error.into()
}

extern "C" fn key_delete(key: libc::pthread_key_t) -> i64 {
    KEYS.borrow_mut().retain(|known| known.0 != key);
    // SAFETY: the guest's own call.
    unsafe { libc::pthread_key_delete(key) }.into()
}

/// Takes a value that the current thread has left under a key, for its destructor.
pub fn next_key_destructor() -> Option<Call> {
    KEYS.borrow().iter().find_map(|&(key, destructor)| {
        // SAFETY: the key is alive.
        let (function, argument) = (destructor?, unsafe { libc::pthread_getspecific(key) }
            as usize);
        // SAFETY: as above.
        unsafe { libc::pthread_setspecific(key, std::ptr::null()) };
        (argument != 0).then_some(Call { function, argument })
    })
}

/// Forgets what the current thread has left under keys that have no destructor.
pub fn clear_keys() {
    for &(key, _) in KEYS.borrow().iter() {
        // SAFETY: the key is alive.
        unsafe { libc::pthread_setspecific(key, std::ptr::null()) };
    }
}

/// Each thread keeps to one core.
extern "C" fn core() -> usize {
    CURRENT.get().index() % cores().max(1)
}

/// std reads several files to count them.
extern "C" fn cores() -> usize {
    let count = || std::thread::available_parallelism().map_or(0, usize::from);
    let cores = CORES.get().unwrap_or_else(count);
    CORES.set(Some(cores));
    cores
}

extern "C" fn pthread() -> ! {
    give_up("it asks for the `pthread_t` of a thread")
}

extern "C" fn assembly_call() -> u64 {
    reach(RAW);
    0
}

extern "C" fn openat(folder: i32, path: *const c_char, flags: i32, mode: u32) -> i64 {
    if flags & (libc::O_ACCMODE | libc::O_CREAT) != libc::O_RDONLY {
        reach(FILES);
    }
    // SAFETY: the guest's own call.
    polling::note_file(unsafe { libc::openat(folder, path, flags, mode) })
}

extern "C" fn open(path: *const c_char, flags: i32, mode: u32) -> i64 {
    openat(libc::AT_FDCWD, path, flags, mode)
}

const CHILD: &str = "it starts a child process";
const RAW: &str = "makes system calls of its own";
const C_LOCKS: &str = "uses the C library's locks";
const FILES: &str = "changes files";
pub const IO: &str = "does real I/O";

/// Wraps functions of the C library, so that something is done before each call.
macro_rules! before {
    ($(|$arguments:pat_param| $action:expr => $($function:ident)*;)*) => {$($(
        const _: () = {
            type Function = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> usize;
            extern "C" fn wrapper(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> usize {
                let $arguments = [a, b, c, d, e, f];
                $action;
                // SAFETY: the guest's own call, whose arguments are all passed in these registers.
                unsafe { std::mem::transmute::<*const (), Function>(libc::$function as *const ())(a, b, c, d, e, f) }
            }
            hook!(concat!("__wrap_", stringify!($function)), wrapper);
        };
    )*)*};
}

before! {
    |_| refuse(CHILD) => fork posix_spawn posix_spawnp execvp system;
    |_| refuse("it starts a thread without std::thread") => pthread_create;
    |_| reach(IO) => socket pipe pipe2 timerfd_create inotify_init1 signalfd memfd_create;
    |_| reach("uses signals") => kill raise alarm pthread_kill sigwait;
    |[descriptor, ..]| polling::transfer(descriptor) => read readv writev send sendto sendmsg recv recvfrom recvmsg shutdown;
    |_| reach(FILES) => mkdir mkdirat rmdir rename renameat unlink unlinkat link linkat symlink symlinkat;
    |_| reach(FILES) => creat mkfifo mkstemp mkdtemp truncate chmod fchmod chown futimens utimensat flock shm_open;
    |_| reach("changes its working folder") => chdir fchdir;
    |[name, ..]| environment::note_change(name as *const c_char) => setenv unsetenv;
    |_| reach(C_LOCKS) => pthread_mutex_lock pthread_mutex_trylock pthread_mutex_timedlock pthread_spin_lock pthread_spin_trylock;
    |_| reach(C_LOCKS) => pthread_rwlock_rdlock pthread_rwlock_tryrdlock pthread_rwlock_wrlock pthread_rwlock_trywrlock;
    |_| reach(C_LOCKS) => pthread_cond_wait pthread_cond_timedwait pthread_barrier_wait sem_wait sem_trywait sem_timedwait;
}

hook!("__wrap_syscall", syscall);
hook!("__wrap_open", open);
hook!("__wrap_open64", open);
hook!("__wrap_openat", openat);
hook!("__wrap_openat64", openat);
hook!("__wrap_gettid", gettid);
hook!("__wrap_getrandom", getrandom);
hook!("__wrap_dlsym", dlsym);
hook!("__wrap_pthread_key_create", key_create);
hook!("__wrap_pthread_key_delete", key_delete);
hook!("__wrap_sched_getcpu", core);
hook!("dcdpor_pthread", pthread);
hook!("dcdpor_assembly_call", assembly_call);
hook!("dcdpor_cores", cores);
hook!("dcdpor_try_allocator", try_allocator);
