//! Correct tests that cannot be checked, or not in full.

use std::io::{Read, Write};
use std::sync::atomic::{fence, AtomicBool, AtomicUsize, Ordering::*};
use std::sync::Mutex;
use std::thread;

#[test]
fn child_process() {
    assert!(std::process::Command::new("true")
        .status()
        .unwrap()
        .success());
}

#[test]
fn pipe_between_threads() {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    thread::spawn(move || writer.write_all(b"x"));
    reader.read_exact(&mut [0]).unwrap();
}

#[test]
fn foreign_thread() {
    unsafe extern "C" {
        fn pthread_create(
            id: &mut usize,
            with: usize,
            body: extern "C" fn(usize) -> usize,
            argument: usize,
        ) -> i32;
    }
    extern "C" fn body(_: usize) -> usize {
        0
    }
    assert_eq!(unsafe { pthread_create(&mut 0, 0, body, 0) }, 0);
}

#[test]
fn pipe_in_one_thread() {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"x").unwrap();
    reader.read_exact(&mut [0]).unwrap();
}

#[test]
fn too_big_to_finish() {
    let total = Mutex::new(0);
    let add = || (0..200).for_each(|_| *total.lock().unwrap() += 1);
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(add)));
}

#[test]
fn too_long_to_keep() {
    let (sender, receiver) = std::sync::mpsc::sync_channel(64);
    let total = thread::spawn(move || receiver.iter().map(|item: Box<u64>| *item).sum::<u64>());
    (0..50_000).for_each(|item| sender.send(Box::new(item)).unwrap());
    drop(sender);
    assert_eq!(total.join().unwrap(), 50_000 * 49_999 / 2);
}

#[test]
fn very_many_threads_in_turn() {
    thread_local!(static USES: std::cell::Cell<u8> = const { std::cell::Cell::new(0) });
    let first = thread::Builder::new().name("first".into()).spawn(|| ());
    let (first, mut ids) = (first.unwrap(), std::collections::HashSet::new());
    for _ in 0..4200 {
        let other = thread::spawn(|| (USES.replace(1), thread::current().id()));
        let (uses, id) = other.join().unwrap();
        assert!(uses == 0 && ids.insert(id));
    }
    assert_eq!(first.thread().name(), Some("first"));
    first.join().unwrap();
}

#[test]
fn very_many_reads() {
    let flag = AtomicBool::new(false);
    let read = || (0..30_000).filter(|_| flag.load(Relaxed)).count();
    thread::scope(|scope| assert_eq!(scope.spawn(read).join().unwrap(), 0));
}

#[test]
fn steps_under_the_locks_of_the_standard_streams() {
    let count = AtomicUsize::new(0);
    let work = || {
        let _held = (std::io::stdin().lock(), std::io::stdout().lock());
        count.store(count.load(Relaxed) + 1, Relaxed);
    };
    thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(work)));
}

#[test]
fn work_until_a_sleeper_wakes() {
    let (stop, rounds) = (AtomicBool::new(false), AtomicUsize::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(Relaxed) {
                rounds.fetch_add(1, Relaxed);
            }
        });
        thread::sleep(std::time::Duration::from_secs(1));
        stop.store(true, Relaxed);
    });
    assert!(rounds.into_inner() > 1000);
}

#[test]
fn lock_of_the_c_library() {
    unsafe extern "C" {
        fn pthread_rwlock_rdlock(lock: &mut [u64; 7]) -> i32;
    }
    let other = thread::spawn(|| unsafe { pthread_rwlock_rdlock(&mut [0; 7]) });
    other.join().unwrap();
}

/// It takes few steps. Only a long run leaves its locals unwatched, and so gets through it in seconds.
#[test]
#[ignore]
fn slow_first_run() {
    let count = || {
        let mut rounds = 0;
        while rounds < 100_000_000 {
            *std::hint::black_box(&mut rounds) += 1;
        }
    };
    thread::spawn(count).join().unwrap();
}

fn seqlock<const WORDS: usize>() {
    let (version, mut data) = (AtomicUsize::new(0), [0usize; WORDS]);
    let at = &raw mut data as usize;
    let read = || {
        let before = version.load(Acquire);
        let seen = unsafe { std::ptr::read_volatile(at as *const [usize; WORDS]) };
        fence(Acquire);
        assert!(before == 1 || version.load(Relaxed) != before || seen == [before; WORDS]);
    };
    thread::scope(|scope| {
        scope.spawn(read);
        version.store(1, Relaxed);
        fence(Release);
        unsafe { *(at as *mut [usize; WORDS]) = [2; WORDS] };
        version.store(2, Release);
    });
}

#[test]
fn seqlock_with_volatile_reads() {
    seqlock::<1>();
}

#[test]
fn seqlock_of_three_words() {
    seqlock::<3>();
}
