//! Each test has one bug, and nearly all of them pass in the likeliest schedule.

use std::hint::black_box;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::*};
use std::sync::{Condvar, Mutex};
use std::thread;

fn both(first: impl FnOnce() + Send, second: impl FnOnce()) {
    thread::scope(|scope| {
        scope.spawn(first);
        second();
    });
}

fn boxed() -> *mut u64 {
    black_box(Box::into_raw(Box::new(1))) // allocation
}

fn free(block: *mut u64) {
    drop(unsafe { Box::from_raw(black_box(block)) }); // free
}

#[test]
fn lost_update() {
    let count = AtomicUsize::new(0);
    let bump = || count.store(count.load(SeqCst) + 1, SeqCst);
    both(bump, bump);
    println!("the count is {}", count.load(SeqCst));
    assert_eq!(count.into_inner(), 2); // lost update
}

#[test]
fn stale_read() {
    let (data, ready) = (AtomicUsize::new(0), AtomicBool::new(false));
    let publish = || {
        data.store(1, Relaxed);
        ready.store(true, Relaxed); // weak store
    };
    both(publish, || {
        assert!(!ready.load(Relaxed) || data.load(Relaxed) == 1, "stale") // weak load
    });
}

#[test]
fn either_store_may_be_last() {
    let mut last = AtomicUsize::new(0);
    both(|| last.store(1, Relaxed), || last.store(2, Relaxed));
    assert_eq!(*last.get_mut(), 1, "the other was last");
}

#[test]
fn race_behind_a_sleep() {
    let block = boxed() as usize;
    thread::spawn(move || unsafe { *(block as *mut u64) = 2 }); // first access
    thread::sleep(std::time::Duration::from_secs(1));
    black_box(unsafe { *(block as *mut u64) }); // second access
}

#[test]
fn use_after_free() {
    let shared = AtomicPtr::new(boxed());
    let look = || {
        let block = shared.load(SeqCst);
        if !block.is_null() {
            black_box(unsafe { *block }); // use
        }
    };
    both(look, || free(shared.swap(null_mut(), SeqCst)));
}

#[test]
fn double_free() {
    let shared = AtomicPtr::new(boxed());
    let take = || {
        let block = shared.load(SeqCst);
        if !block.is_null() {
            shared.store(null_mut(), SeqCst);
            free(block);
        }
    };
    both(take, take);
}

#[test]
fn leak() {
    let shared = AtomicPtr::<u64>::new(null_mut());
    let fill = || {
        if shared.load(SeqCst).is_null() {
            shared.store(boxed(), SeqCst);
        }
    };
    both(fill, fill);
    free(shared.swap(null_mut(), SeqCst));
}

#[test]
fn lock_order() {
    let locks = [Mutex::new(()), Mutex::new(())];
    let take = |first: usize| drop((locks[first].lock(), locks[1 - first].lock()));
    both(|| take(0), || take(1));
}

#[test]
fn lost_wake_up() {
    let (lock, changed) = (Mutex::new(()), Condvar::new());
    both(
        || changed.notify_one(),
        || drop(changed.wait(lock.lock().unwrap())),
    );
}

#[test]
fn endless_spin() {
    racy::wait_for(&AtomicBool::new(false));
}

#[test]
fn endless_spin_that_counts() {
    let (flag, mut tries) = (AtomicBool::new(false), 0u64);
    both(
        || (),
        || {
            while !flag.load(SeqCst) {
                tries += 1;
            }
        },
    );
    black_box(tries);
}

#[test]
#[ignore]
fn endless_spins_that_seldom_yield() {
    let lock = AtomicBool::new(true);
    let spin = || {
        let mut tries = 0u64;
        while lock.swap(true, SeqCst) {
            tries += 1;
            if tries.is_multiple_of(16) {
                std::hint::spin_loop();
            }
        }
    };
    both(spin, || both(spin, spin));
}

#[test]
fn spin_that_counts_after_a_lost_update() {
    let count = AtomicUsize::new(0);
    let bump = || count.store(count.load(SeqCst) + 1, SeqCst);
    both(bump, bump);
    black_box((0u64..).find(|_| count.load(SeqCst) == 2));
}

#[test]
fn use_after_free_on_one_thread() {
    let block = boxed();
    free(block);
    black_box(unsafe { *block });
}

#[test]
fn race_after_very_many_threads() {
    static mut SHARED: u8 = 0;
    (0..600).for_each(|_| thread::spawn(|| unsafe { SHARED ^= 1 }).join().unwrap());
    both(|| unsafe { SHARED = 1 }, || unsafe { SHARED = 2 }); // after the crowd
}

#[test]
fn null_pointer() {
    let shared = AtomicPtr::new(boxed());
    let clear = || shared.store(8 as *mut u64, SeqCst);
    both(clear, || _ = black_box(unsafe { *shared.load(SeqCst) })); // crash
}

#[test]
fn abort() {
    let flag = AtomicBool::new(false);
    let check = || flag.load(SeqCst).then(|| std::process::abort()); // abort
    both(|| flag.store(true, SeqCst), || _ = check());
}

#[test]
fn recursion() {
    fn descend(depth: u64) -> u64 {
        if black_box(true) {
            black_box(descend(depth + 1)) + 1
        } else {
            depth
        }
    }
    both(|| _ = descend(0), || ());
}

#[test]
fn error_result() -> Result<(), String> {
    Err("went wrong".into())
}

#[test]
#[should_panic]
fn no_panic() {}

#[test]
fn sound_among_them() {
    both(|| (), || ());
}

#[test]
fn race_at_the_end_of_a_long_run() {
    let (count, block) = (AtomicUsize::new(0), boxed() as usize);
    let work = || {
        (0..60_000).for_each(|_| _ = count.fetch_add(1, Relaxed));
        unsafe { *(block as *mut u64) = 2 }; // late write
    };
    both(work, work);
}

#[test]
fn sleepers_that_wake_together() {
    let count = AtomicUsize::new(0);
    let bump = || {
        thread::sleep(std::time::Duration::from_millis(10));
        count.store(count.load(SeqCst) + 1, SeqCst);
    };
    both(bump, bump);
    assert_eq!(count.into_inner(), 2, "they overlapped");
}

#[test]
fn local_of_a_function_that_has_returned() {
    #[inline(never)]
    fn lend() -> thread::JoinHandle<u32> {
        let local = black_box(5u32);
        let place = black_box(&raw const local) as usize;
        thread::spawn(move || unsafe { *(place as *const u32) })
    }
    lend().join().unwrap();
}

#[test]
fn local_of_a_thread_that_has_ended() {
    thread_local!(static OWN: u32 = const { 1 });
    let place = thread::spawn(|| OWN.with(|own| &raw const *own as usize));
    black_box(unsafe { *(place.join().unwrap() as *const u32) });
}

#[test]
fn second_read_behind_a_writer() {
    let lock = std::sync::RwLock::new(());
    both(|| drop(lock.write()), || drop((lock.read(), lock.read())));
}

#[test]
fn stale_read_in_a_stress_test() {
    let (first, second) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let count = || {
        for number in 0..51_000 {
            first.store(number, Relaxed);
            second.store(number, Relaxed);
        }
    };
    both(count, || {
        (0..1000).for_each(|_| assert!(second.load(Relaxed) <= first.load(Relaxed)))
    });
}

#[test]
fn race_on_a_stack_in_a_long_run() {
    let [count, other] = &[AtomicUsize::new(0), AtomicUsize::new(0)];
    let work = || {
        (0..60_000).for_each(|_| _ = count.fetch_add(1, Relaxed));
        unsafe { *other.as_ptr() = 2 };
    };
    both(work, work);
}

#[test]
fn race_beside_a_volatile_read() {
    let (gauge, data, ready) = (boxed() as usize, boxed() as usize, AtomicBool::new(false));
    let publish = || {
        unsafe { (*(gauge as *mut u64), *(data as *mut u64)) = (2, 2) };
        ready.store(true, Relaxed);
    };
    both(publish, || {
        unsafe { (gauge as *const u64).read_volatile() };
        if ready.load(Acquire) {
            black_box(unsafe { *(data as *const u64) }); // beside a volatile read
        }
    });
}

/// One thread does something and raises a `Relaxed` flag. The other sees the flag, and then checks.
fn after_a_relaxed_flag(act: impl FnOnce() + Send, has_acted: impl FnOnce() -> bool) {
    let flag = AtomicBool::new(false);
    let raise = || {
        act();
        flag.store(true, Relaxed);
    };
    both(raise, || assert!(!flag.load(Relaxed) || has_acted()));
}

#[test]
fn stale_once_lock() {
    let cell = std::sync::OnceLock::new();
    after_a_relaxed_flag(|| _ = cell.set(1), || cell.get().is_some());
}

#[test]
fn stale_refusal() {
    let lock = std::sync::RwLock::new(0);
    after_a_relaxed_flag(|| drop(lock.read()), || lock.try_write().is_ok());
}

#[test]
fn finished_before_its_thread_locals_are_dropped() {
    static DROPPED: AtomicBool = AtomicBool::new(false);
    struct Local;
    impl Drop for Local {
        fn drop(&mut self) {
            DROPPED.store(true, SeqCst);
        }
    }
    thread_local!(static LOCAL: Local = const { Local });
    let worker = thread::spawn(|| LOCAL.with(|_| ()));
    assert!(!worker.is_finished() || DROPPED.load(SeqCst), "too soon");
    worker.join().unwrap();
}

#[test]
fn compiler_fence_after_a_store() {
    static PINNED: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
    let sees_other = |me: usize| {
        PINNED[me].swap(false, SeqCst);
        PINNED[me].store(true, Relaxed);
        std::sync::atomic::compiler_fence(SeqCst);
        PINNED[1 - me].load(Relaxed)
    };
    let other = thread::spawn(move || sees_other(1));
    assert!(sees_other(0) | other.join().unwrap());
}
