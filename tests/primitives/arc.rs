use crate::common::*;
use dcdpor::model::FailureKind::{DataRace, Leak, UseAfterFree};
use dcdpor::sync::atomic::{fence, Ordering::Acquire};
use dcdpor::sync::{Arc, Weak};
use dcdpor::thread;
use std::any::Any;
use std::mem::ManuallyDrop;

#[derive(Default)]
struct WritesOnDrop(Data);

impl Drop for WritesOnDrop {
    fn drop(&mut self) {
        self.0.write();
    }
}

fn six_owners() -> Vec<bool> {
    let owners = vec![Arc::new(()); 6];
    let spawn = |owner| thread::spawn(move || Arc::into_inner(owner).is_some());
    let threads: Vec<_> = owners.into_iter().map(spawn).collect();
    threads.into_iter().map(|t| t.join().unwrap()).collect()
}

#[test]
fn six_drops_cost_one_run_for_each_that_can_be_last() {
    let last = |i| (0..6).map(|j| i == j).collect::<Vec<_>>();
    assert_outcomes((0..6).map(last), six_owners);
    assert_eq!(passes(|| drop(six_owners())).runs, 6);
}

#[test]
fn clones_cost_no_runs() {
    let report = passes(|| {
        let arc = Arc::new(());
        each(4, |_| drop((arc.clone(), arc.clone())));
    });
    assert_eq!(report.runs, 1);
}

#[test]
fn each_drop_happens_before_the_destructor() {
    passes(|| {
        let ours = Arc::new(WritesOnDrop::default());
        let theirs = ours.clone();
        thread::spawn(move || theirs.0.write());
    });
}

#[test]
fn a_drop_happens_before_a_sole_owner() {
    assert_outcomes([false, true], || {
        let mut ours = Arc::new(Data::default());
        let theirs = ours.clone();
        thread::spawn(move || theirs.write());
        Arc::get_mut(&mut ours).map(|data| data.write()).is_some()
    });
}

#[test]
fn a_drop_does_not_happen_before_other_owners() {
    let clone_and_drop = |arc: &Arc<()>| drop(arc.clone());
    assert_orders_nothing(Arc::default, clone_and_drop, clone_and_drop);
    assert_fails(DataRace, || {
        let ours = Arc::new(Data::default());
        let (theirs, _spare) = (ours.clone(), ours.clone());
        thread::spawn(move || theirs.write());
        if Arc::strong_count(&ours) == 2 {
            ours.write();
        }
    });
}

#[test]
fn a_count_orders_nothing_until_an_acquire_fence() {
    fn write_if_alone(count: fn(&Arc<Data>) -> usize, then: fn()) {
        let ours = Arc::new(Data::default());
        let theirs = ours.clone();
        thread::spawn(move || theirs.write());
        if count(&ours) == 1 {
            then();
            ours.write();
        }
    }
    for count in [Arc::strong_count, |arc: &_| {
        Arc::downgrade(arc).strong_count()
    }] {
        assert_fails(DataRace, move || write_if_alone(count, || ()));
        passes(move || write_if_alone(count, || fence(Acquire)));
    }
}

#[test]
fn a_count_sees_any_number_of_drops() {
    assert_outcomes([1, 2, 3], || {
        let ours = Arc::new(());
        for theirs in [ours.clone(), ours.clone()] {
            thread::spawn(move || drop(theirs));
        }
        Arc::strong_count(&ours)
    });
}

#[test]
fn an_upgrade_races_with_the_last_drop() {
    let outcomes = [
        (Some(7), None),
        (None, Some(Some(7))),
        (Some(7), Some(None)),
    ];
    assert_outcomes(outcomes, || {
        let strong = Arc::new(7);
        let weak = Arc::downgrade(&strong);
        both(
            move || Arc::into_inner(strong),
            move || weak.upgrade().map(Arc::into_inner),
        )
    });
}

#[test]
fn a_weak_pointer_blocks_get_mut_and_is_cut_off_by_make_mut() {
    passes(|| {
        let mut arc = Arc::new(String::from("a"));
        let weak = Arc::downgrade(&arc);
        assert!(Arc::get_mut(&mut arc).is_none());
        assert_eq!((Arc::weak_count(&arc), weak.strong_count()), (1, 1));
        Arc::make_mut(&mut arc).push('b');
        assert!(weak.upgrade().is_none());
        assert_eq!((weak.strong_count(), weak.weak_count()), (0, 0));
        let before = arc.clone();
        Arc::make_mut(&mut arc).push('c');
        assert_eq!(Arc::unwrap_or_clone(before), "ab");
        assert_eq!(Arc::try_unwrap(arc).unwrap(), "abc");
    });
}

#[test]
fn a_cyclic_value_upgrades_only_once_it_is_built() {
    assert_outcomes([false, true], || {
        let mut other = None;
        let _arc = Arc::new_cyclic(|weak: &Weak<Data>| {
            assert!(weak.upgrade().is_none());
            let weak = weak.clone();
            other = Some(thread::spawn(move || {
                weak.upgrade().map(|data| data.write())
            }));
            Data::default()
        });
        other.unwrap().join().unwrap().is_some()
    });
}

#[test]
fn raw_pointers_keep_their_counts() {
    #[repr(align(256))]
    struct Aligned(u8);

    // SAFETY: each count is taken back once.
    passes(|| unsafe {
        let raw = Arc::into_raw(Arc::new(Aligned(7)));
        assert!(raw.is_aligned());
        Arc::increment_strong_count(raw);
        let arc = Arc::from_raw(raw);
        let weak = Weak::from_raw(Arc::downgrade(&arc).into_raw());
        assert_eq!(weak.strong_count(), 2);
        Arc::decrement_strong_count(raw);
        assert_eq!((arc.0, Arc::strong_count(&arc)), (7, 1));
        assert!(Weak::<u8>::new().upgrade().is_none());
    });
}

#[test]
fn unsized_values_convert_and_drop_once() {
    passes(|| {
        let witness = std::sync::Arc::new(());
        let any: Arc<dyn Any + Send + Sync> = Arc::from_std(std::sync::Arc::new(witness.clone()));
        let any = any.downcast::<u8>().unwrap_err();
        assert_eq!(std::sync::Arc::strong_count(&witness), 2);
        drop(any);
        assert_eq!(std::sync::Arc::strong_count(&witness), 1);
        assert_eq!(&*Arc::<str>::from("text"), "text");
        assert_eq!(*(1..4).collect::<Arc<[u8]>>(), [1, 2, 3]);
    });
}

#[test]
fn a_forgotten_arc_is_a_leak() {
    assert_fails(Leak, || std::mem::forget(Arc::new(1)));
}

#[test]
fn a_use_after_the_last_drop_is_caught() {
    assert_fails(UseAfterFree, || {
        let arc = Arc::new(1);
        // SAFETY: the use below fails the model before it reads anything.
        let stale = ManuallyDrop::new(unsafe { Arc::from_raw(Arc::as_ptr(&arc)) });
        drop(arc);
        assert_eq!(**stale, 1);
    });
}

/// Code that must compile and pass with either `Arc`.
macro_rules! ordinary_code {
    ($arc:path) => {{
        use std::{borrow::Cow, ffi::CStr, fmt::Display, io::Read, io::Seek, path::Path, pin::Pin};
        use $arc as Arc;

        let mut text = Arc::<str>::from(Cow::Borrowed("text"));
        let before = text.clone();
        Arc::make_mut(&mut text).make_ascii_uppercase();
        assert_eq!((&*before, &*text), ("text", "TEXT"));

        let mut names: Arc<[String]> = Arc::from([String::from("a")]);
        let weak = Arc::downgrade(&names);
        Arc::make_mut(&mut names)[0].push('b');
        assert!(weak.upgrade().is_none() && names[0] == "ab");

        let path = Arc::<Path>::from(Cow::Owned(std::env::current_exe().unwrap()));
        let mut file = Arc::new(std::fs::File::open(&*path).unwrap());
        file.clone().read_exact(&mut [0; 4]).unwrap();
        assert_eq!(file.stream_position().unwrap(), 4);

        assert!(Arc::<CStr>::default().is_empty() && *Pin::<Arc<u8>>::default() == 0);

        let seven = Arc::new(7);
        let new: Arc<dyn Display> = Arc::from(Box::new(7) as Box<dyn Display>);
        // SAFETY: the pointer only gains a vtable.
        let shared = unsafe { Arc::from_raw(Arc::into_raw(seven.clone()) as *const dyn Display) };
        assert_eq!(new.to_string(), shared.to_string());
        assert_eq!(Arc::strong_count(&seven), 2);
    }};
}

#[test]
fn it_takes_the_place_of_stds() {
    ordinary_code!(std::sync::Arc);
    passes(|| ordinary_code!(dcdpor::sync::Arc));
}
