//! Correct tests, each small enough for a complete search.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicI8, AtomicUsize, Ordering::*};
use std::sync::{mpsc, Arc, Barrier, Condvar, LazyLock, Mutex, Once, OnceLock, RwLock};
use std::thread;
use std::time::{Duration, Instant};

/// Calls both on threads of their own.
fn both(first: impl FnOnce() + Send, second: impl FnOnce()) {
    thread::scope(|scope| {
        scope.spawn(first);
        second();
    });
}

#[test]
fn one_thread() {
    let count = Mutex::new(AtomicUsize::new(0));
    (0..20_000).for_each(|_| _ = count.lock().unwrap().fetch_add(1, SeqCst));
}

#[test]
fn statics_start_afresh() {
    static LIST: Mutex<Vec<u8>> = Mutex::new(Vec::new());
    static LAZY: LazyLock<Box<u8>> = LazyLock::new(|| Box::new(3));
    let push = || LIST.lock().unwrap().push(**LAZY);
    both(push, push);
    assert_eq!(*LIST.lock().unwrap(), [3, 3]);
}

#[test]
fn thread_locals_are_apart_and_are_dropped() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Counted(Cell<u8>);
    impl Drop for Counted {
        fn drop(&mut self) {
            DROPS.fetch_add(1, Relaxed);
        }
    }
    thread_local!(static OWN: Counted = const { Counted(Cell::new(0)) });
    let bump = || {
        assert_eq!(OWN.with(|own| own.0.replace(1)), 0);
        OWN.with(|own| own.0.as_ptr() as usize)
    };
    assert_ne!(thread::spawn(bump).join().unwrap(), bump());
    assert_eq!(DROPS.load(Relaxed), 1);
}

#[test]
fn a_condvar_hands_over() {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    both(
        || drop(changed.wait_while(ready.lock().unwrap(), |ready| !*ready)),
        || {
            *ready.lock().unwrap() = true;
            changed.notify_one();
        },
    );
}

#[test]
fn readers_and_a_writer() {
    let pair = RwLock::new((0, 0));
    both(
        || *pair.write().unwrap() = (1, 1),
        || assert!(matches!(*pair.read().unwrap(), (0, 0) | (1, 1))),
    );
}

#[test]
fn a_panic_poisons_only_what_its_own_thread_holds() {
    let locks = Arc::new([Mutex::new(0), Mutex::new(0)]);
    let theirs = locks.clone();
    let other = thread::spawn(move || {
        let _held = theirs[0].lock();
        panic!("meant");
    });
    drop(locks[1].lock());
    assert!(other.join().is_err() && locks[0].is_poisoned() && !locks[1].is_poisoned());
}

#[test]
fn once_types_run_once() {
    let (once, cell, calls) = (Once::new(), OnceLock::new(), AtomicUsize::new(0));
    let init = || {
        once.call_once(|| _ = calls.fetch_add(1, Relaxed));
        assert_eq!(**cell.get_or_init(|| Box::new(calls.load(Relaxed))), 1);
    };
    both(init, init);
}

#[test]
fn a_barrier_orders_and_has_one_leader() {
    let (barrier, leaders) = (Barrier::new(2), AtomicUsize::new(0));
    let meet = || _ = leaders.fetch_add(barrier.wait().is_leader().into(), Relaxed);
    both(meet, meet);
    assert_eq!(leaders.into_inner(), 1);
}

#[test]
fn a_channel_with_no_room_meets_or_gives_back() {
    let (sender, receiver) = mpsc::sync_channel(0);
    let other = thread::spawn(move || (sender.send(Box::new(1)), sender.send(Box::new(2))));
    assert_eq!(receiver.recv(), Ok(Box::new(1)));
    drop(receiver);
    assert_eq!(
        other.join().unwrap(),
        (Ok(()), Err(mpsc::SendError(Box::new(2))))
    );
}

#[test]
fn a_spin_loop_without_std_waits() {
    let (flag, mut data) = (AtomicBool::new(false), 0);
    let place = &raw mut data as usize;
    both(
        || {
            unsafe { *(place as *mut i32) = 7 };
            flag.store(true, Release);
        },
        || {
            racy::wait_for(&flag);
            assert_eq!(unsafe { *(place as *const i32) }, 7);
        },
    );
}

#[test]
fn signed_extremes_are_atomic() {
    let least = AtomicI8::new(0);
    both(
        || _ = least.fetch_min(-5, Relaxed),
        || _ = least.fetch_min(3, Relaxed),
    );
    assert_eq!(least.into_inner(), -5);
}

#[test]
fn sleepers_wake_in_order_and_share_their_time() {
    let (start, order) = (Instant::now(), Mutex::new(Vec::new()));
    let sleep = |seconds| {
        thread::sleep(Duration::from_secs(seconds));
        order.lock().unwrap().push(seconds);
    };
    both(|| sleep(100), || sleep(200));
    assert_eq!(order.into_inner().unwrap(), [100, 200]);
    assert_eq!(start.elapsed().as_secs(), 200);
}

#[test]
fn a_sleep_lets_a_store_arrive() {
    let done = Arc::new(AtomicBool::new(false));
    let theirs = done.clone();
    thread::spawn(move || theirs.store(true, Relaxed));
    thread::sleep(Duration::from_millis(1));
    assert!(done.load(Relaxed));
}

#[test]
fn watching_the_clock_ends() {
    let start = Instant::now();
    thread::spawn(|| ());
    while start.elapsed() < Duration::from_millis(50) {}
}

#[test]
fn threads_may_outlive_the_test() {
    static STOP: AtomicBool = AtomicBool::new(false);
    thread::spawn(thread::park);
    thread::spawn(|| racy::wait_for(&STOP));
    thread::spawn(|| loop {
        thread::sleep(Duration::from_secs(1));
    });
}

#[test]
fn hash_order_and_addresses_repeat() {
    let counts: HashMap<_, _> = (0..3).map(|key| (key, AtomicUsize::new(0))).collect();
    let bump = || {
        let own: HashMap<_, _> = (0..3).map(|key| (key, ())).collect();
        let key = own.keys().next().unwrap() + Box::into_raw(Box::new(0u8)) as usize / 16;
        counts[&(key % 3)].fetch_add(1, SeqCst);
        counts.values().for_each(|count| _ = count.load(SeqCst));
    };
    both(bump, bump);
}

#[test]
fn printing_is_no_race() {
    let print = || writeln!(std::io::stdout().lock(), "{:?}", RefCell::new(1)).unwrap();
    both(print, print);
}

#[test]
fn the_fences_of_x86_count() {
    let in_assembly = || unsafe { std::arch::asm!("lock not qword ptr [{0}]", in(reg) &mut 0u64) };
    let on_a_local = || _ = AtomicUsize::new(0).compare_exchange(0, 1, SeqCst, SeqCst);
    let flags = [AtomicBool::new(false), AtomicBool::new(false)];
    let misses = AtomicUsize::new(0);
    let meet = |own: usize, fence: fn()| {
        flags[own].store(true, Relaxed);
        fence();
        misses.fetch_add((!flags[1 - own].load(Relaxed)).into(), Relaxed);
    };
    both(|| meet(0, in_assembly), || meet(1, on_a_local));
    assert!(misses.into_inner() < 2);
}

#[test]
#[should_panic(expected = "meant")]
fn an_expected_panic() {
    both(|| (), || panic!("meant"));
}

#[test]
fn reading_a_tag_is_no_read_of_the_payload() {
    static TAGGED: Option<AtomicUsize> = Some(AtomicUsize::new(0));
    let fill = || TAGGED.iter().for_each(|payload| payload.store(1, Relaxed));
    both(fill, || assert!(matches!(TAGGED, Some(_))));
}

#[test]
fn detecting_the_processors_features_is_no_race() {
    let detect = || {
        _ = (
            is_x86_feature_detected!("avx2"),
            is_x86_feature_detected!("rtm"),
            is_x86_feature_detected!("adx"),
        )
    };
    both(detect, detect);
}

#[test]
fn a_sleep_lasts_longer_than_it_was_asked_to() {
    thread::spawn(|| ());
    let start = Instant::now();
    thread::sleep(Duration::from_millis(10));
    assert!(start.elapsed() > Duration::from_millis(10));
}

#[test]
fn the_winner_of_a_race_may_be_leaked() {
    let won = AtomicBool::new(false);
    let try_to_win = || {
        let own = Box::new(1);
        if !won.swap(true, Relaxed) {
            Box::leak(own);
        }
    };
    both(try_to_win, try_to_win);
}

#[test]
fn a_shifted_pointer_is_no_leak() {
    static SLOT: AtomicUsize = AtomicUsize::new(0);
    both(
        || SLOT.store((Box::into_raw(Box::new(1u8)) as usize) << 16 | 1, Release),
        || match SLOT.swap(0, Acquire) >> 16 {
            0 => {}
            block => drop(unsafe { Box::from_raw(block as *mut u8) }),
        },
    );
}

#[test]
fn the_c_librarys_thread_locals_are_dropped() {
    unsafe extern "C" {
        fn pthread_key_create(key: &mut u32, destructor: extern "C" fn(usize)) -> i32;
        fn pthread_setspecific(key: u32, value: usize) -> i32;
    }
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn destructor(value: usize) {
        DROPPED.fetch_add(value, Relaxed);
    }
    let mut key = 0;
    unsafe { pthread_key_create(&mut key, destructor) };
    let other = thread::spawn(move || unsafe { pthread_setspecific(key, 7) });
    other.join().unwrap();
    assert_eq!(DROPPED.load(Relaxed), 7);
}

#[test]
fn a_hook_hears_of_each_panic_and_is_gone_by_the_next_run() {
    static HEARD: AtomicUsize = AtomicUsize::new(0);
    let other = thread::spawn(|| panic!("meant"));
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        HEARD.fetch_add(1, Relaxed);
        usual(info);
    }));
    assert!(other.join().is_err() && std::panic::catch_unwind(|| panic!("meant")).is_err());
    assert!(matches!(HEARD.load(Relaxed), 1 | 2));
}

#[test]
fn the_environment_starts_afresh() {
    assert!(std::env::var("SET_BY_A_RUN").is_err());
    std::env::set_var("SET_BY_A_RUN", "1");
    let count = AtomicUsize::new(0);
    let bump = || _ = count.fetch_add(1, Relaxed);
    both(bump, bump);
}

#[test]
fn a_futex_hands_over() {
    unsafe extern "C" {
        fn syscall(number: i64, ...) -> i64;
    }
    let word = std::sync::atomic::AtomicU32::new(0);
    let futex =
        |operation: i32, value: u32| unsafe { syscall(202, &word, operation, value, 0usize) };
    let wait = || {
        while word.load(Acquire) == 0 {
            futex(0, 0);
        }
    };
    both(wait, || {
        word.store(1, Release);
        futex(1, 1);
    });
}

#[test]
fn membarrier_pairs_with_a_compiler_fence() {
    unsafe extern "C" {
        fn syscall(number: i64, ...) -> i64;
    }
    let membarrier = |command: i32| assert_eq!(unsafe { syscall(324, command, 0, 0) }, 0);
    membarrier(16);
    let flags = [AtomicBool::new(false), AtomicBool::new(false)];
    let misses = AtomicUsize::new(0);
    let meet = |own: usize, fence: &dyn Fn()| {
        flags[own].store(true, Relaxed);
        fence();
        misses.fetch_add((!flags[1 - own].load(Relaxed)).into(), Relaxed);
    };
    let light = || std::sync::atomic::compiler_fence(SeqCst);
    both(|| meet(0, &light), || meet(1, &|| membarrier(8)));
    assert!(misses.into_inner() < 2);
}

#[test]
fn a_fence_after_is_finished_orders_the_threads_work() {
    let block = Box::into_raw(Box::new(1u64)) as usize;
    let worker = thread::spawn(move || unsafe { *(block as *mut u64) = 2 });
    while !worker.is_finished() {
        thread::yield_now();
    }
    std::sync::atomic::fence(Acquire);
    assert_eq!(*unsafe { Box::from_raw(block as *mut u64) }, 2);
}

#[test]
fn a_sleep_or_an_acquired_flag_keeps_looks_from_being_stale() {
    for (raise, read) in [(Relaxed, None), (Release, Some(Acquire))] {
        let (cell, flag) = (OnceLock::new(), AtomicBool::new(false));
        let (mutex, rw_lock) = (Mutex::new(0), RwLock::new(0));
        let act = || {
            drop((cell.set(1), mutex.lock(), rw_lock.read()));
            flag.store(true, raise);
        };
        both(act, || {
            match read {
                Some(order) if !flag.load(order) => return,
                Some(_) => {}
                None => thread::sleep(Duration::from_millis(1)),
            }
            assert!(cell.get().is_some() && mutex.try_lock().is_ok());
            assert!(rw_lock.try_write().is_ok());
        });
    }
}

#[test]
fn a_poll_gets_past_stale_looks() {
    let (cell, flag) = (OnceLock::new(), AtomicBool::new(false));
    let act = || {
        cell.get_or_init(|| 1);
        flag.store(true, Relaxed);
    };
    both(act, || {
        while !flag.load(Relaxed) || cell.get().is_none() {
            thread::yield_now();
        }
    });
}

#[test]
fn a_seq_cst_update_and_a_compiler_fence_are_a_fence() {
    static PINNED: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
    let sees_other = |me: usize| {
        PINNED[me].swap(true, SeqCst);
        std::sync::atomic::compiler_fence(SeqCst);
        PINNED[1 - me].load(Relaxed)
    };
    let other = thread::spawn(move || sees_other(1));
    assert!(sees_other(0) | other.join().unwrap());
}
