//! `Arc`.

use super::convert::CloneIntoArc;
use super::header::{self, strong, weak, Header, Keep};
use super::Weak;
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

/// A checked [`std::sync::Arc`]. Each drop happens before the value is dropped, unwrapped or
/// borrowed mutably.
///
/// Clones cost no runs, and drops cost runs only for which is last. An `Arc` that is still alive
/// when its run ends fails the model as a leak.
///
/// ```
/// use dcdpor::sync::Arc;
///
/// dcdpor::model(|| {
///     let ours = Arc::new(7);
///     let theirs = ours.clone();
///     let other = dcdpor::thread::spawn(move || Arc::into_inner(theirs));
///     assert_eq!(Arc::into_inner(ours).xor(other.join().unwrap()), Some(7));
/// });
/// ```
///
/// # What stable Rust reserves for std's `Arc`
///
/// It has all of std's stable methods and traits but for these. Each line works with both types.
///
/// | With std's | Write |
/// |---|---|
/// | Coercing a new one to `Arc<dyn Trait>` | `Arc::from(Box::new(value) as Box<dyn Trait>)` |
/// | Coercing one that is shared | `unsafe { Arc::from_raw(Arc::into_raw(arc) as *const dyn Trait) }` |
/// | A method of `self: Arc<Self>` | An associated function of `this: Arc<Self>` |
/// | [`Wake`](std::task::Wake) | `Waker::from(std::sync::Arc::new(Wrapper(arc)))`, with `Wake` on the wrapper |
/// | Declaring it before what its value borrows | Declare it after |
///
/// ```
/// use dcdpor::sync::Arc;
/// use std::fmt::Display;
///
/// dcdpor::model(|| {
///     let new: Arc<dyn Display> = Arc::from(Box::new(7) as Box<dyn Display>);
///     let seven = Arc::new(7);
///     let shared = unsafe { Arc::from_raw(Arc::into_raw(seven.clone()) as *const dyn Display) };
///     assert_eq!(new.to_string(), shared.to_string());
/// });
/// ```
pub struct Arc<T: ?Sized> {
    value: NonNull<T>,
    _owns: PhantomData<T>,
}

// SAFETY: as for std's `Arc`: any owner may read the value, and any may drop it.
unsafe impl<T: ?Sized + Send + Sync> Send for Arc<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Arc<T> {}
impl<T: ?Sized + RefUnwindSafe> UnwindSafe for Arc<T> {}
impl<T: ?Sized> Unpin for Arc<T> {}

/// Moves a value into a new allocation with one strong count.
///
/// # Safety
///
/// `old` must point to a live value, which must not be used or dropped there again.
#[track_caller]
unsafe fn move_to_new_room<T: ?Sized>(old: *const T) -> NonNull<T> {
    // Keeps the length or vtable, and takes the address and provenance of the new room.
    let mut new = old.cast_mut();
    // SAFETY: the caller's promise. The address is the first word of any pointer, which the
    // assertion confirms.
    unsafe {
        let layout = Layout::for_value(&*old);
        let room = Header::allocate(layout);
        ptr::from_mut(&mut new).cast::<NonNull<u8>>().write(room);
        assert_eq!(new.addr(), room.addr().get());
        ptr::copy_nonoverlapping(old.cast::<u8>(), room.as_ptr(), layout.size());
        NonNull::new_unchecked(new)
    }
}

impl<T> Arc<T> {
    /// Moves `value` into a new allocation.
    #[track_caller]
    pub fn new(value: T) -> Arc<T> {
        let room = Header::allocate(Layout::new::<T>()).cast::<T>();
        // SAFETY: the room fits a `T`, and comes with one strong count.
        unsafe {
            room.write(value);
            Arc::adopt(room)
        }
    }

    /// Makes a value that can hold weak pointers to itself. They do not upgrade until `build` ends.
    #[track_caller]
    pub fn new_cyclic<F: FnOnce(&Weak<T>) -> T>(build: F) -> Arc<T> {
        let site = Location::caller();
        let room = Header::allocate(Layout::new::<T>()).cast::<T>();
        // SAFETY: the weak pointer takes over the unit that keeps the allocation.
        let (header, weak) = unsafe { (Header::of(room), Weak::adopt(room)) };
        header.apply(&header::BEGIN_CYCLIC, site);
        header.strong.store(0, Relaxed);
        let value = build(&weak);
        // SAFETY: the room fits a `T`, and nothing reads it while the strong count is zero.
        unsafe { room.write(value) };
        header.apply(&header::END_CYCLIC, site);
        header.built.set(Some(dcdpor_rt::mark()));
        header.strong.store(1, Relaxed);
        header.weak.fetch_add(1, Relaxed);
        // SAFETY: the strong count was just made.
        unsafe { Arc::adopt(room) }
    }

    /// Allocates room for a `T`.
    #[track_caller]
    pub fn new_uninit() -> Arc<MaybeUninit<T>> {
        Arc::new(MaybeUninit::uninit())
    }

    /// Allocates zeroed room for a `T`.
    #[track_caller]
    pub fn new_zeroed() -> Arc<MaybeUninit<T>> {
        Arc::new(MaybeUninit::zeroed())
    }

    /// Moves `value` into a new allocation, and pins it there.
    #[track_caller]
    pub fn pin(value: T) -> Pin<Arc<T>> {
        // SAFETY: a pinned `Arc` gives no way to move its value.
        unsafe { Pin::new_unchecked(Arc::new(value)) }
    }

    /// Gives up a real strong count, and moves the value out if it was the last.
    fn release_into_value(this: Self) -> Option<T> {
        let this = ManuallyDrop::new(this);
        // SAFETY: `this` is never used again, and the last owner may take the value.
        unsafe { this.release().map(|_keep| this.value.read()) }
    }

    /// Returns the value if this is the only strong pointer, and otherwise the pointer.
    #[track_caller]
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        let seen = this
            .header()
            .attempt(&header::TRY_UNWRAP, Location::caller());
        if strong(seen) != 1 || !this.header().has_one_owner() {
            return Err(this);
        }
        Ok(Arc::release_into_value(this).expect("the only owner is the last"))
    }

    /// Drops the pointer, and returns the value if it was the last.
    #[track_caller]
    pub fn into_inner(this: Self) -> Option<T> {
        this.header().apply(&header::DROP, Location::caller());
        Arc::release_into_value(this)
    }
}

impl<T: ?Sized + CloneIntoArc> Arc<T> {
    /// Borrows the value mutably, after cloning it if it is shared. Weak pointers are cut off.
    ///
    /// `T` is any `Clone` type, a slice of one, `str`, `CStr`, `OsStr` or `Path`.
    #[track_caller]
    pub fn make_mut(this: &mut Self) -> &mut T {
        let seen = this.header().attempt(&header::MAKE_MUT, Location::caller());
        if strong(seen) != 1 || !this.header().has_one_owner() {
            *this = T::clone_into_arc(this);
        } else if weak(seen) > 0 || this.header().has_weak() {
            // SAFETY: the only owner moves the value, and gives up its count on the old allocation.
            unsafe {
                let moved = move_to_new_room(this.value.as_ptr());
                drop(this.release());
                this.value = moved;
            }
        }
        // SAFETY: no other pointer to this allocation exists.
        unsafe { this.value.as_mut() }
    }
}

impl<T: Clone> Arc<T> {
    /// Returns the value, or a clone of it if it is shared.
    #[track_caller]
    pub fn unwrap_or_clone(this: Self) -> T {
        Arc::try_unwrap(this).unwrap_or_else(|shared| T::clone(&shared))
    }
}

impl<T: ?Sized> Arc<T> {
    /// # Safety
    ///
    /// `value` must be initialised room from `Header::allocate`, with a strong count to spare.
    pub(super) unsafe fn adopt(value: NonNull<T>) -> Arc<T> {
        let _owns = PhantomData;
        Arc { value, _owns }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: a strong count keeps the allocation.
        unsafe { Header::of(self.value) }
    }

    /// Gives up a real strong count. The last owner gets what keeps the allocation.
    ///
    /// # Safety
    ///
    /// The count must not be used again.
    #[inline]
    unsafe fn release(&self) -> Option<Keep> {
        let last = self.header().strong.fetch_sub(1, AcqRel) == 1;
        if last {
            self.header().end_value();
        }
        // SAFETY: the strong owners hold one unit between them.
        last.then(|| unsafe { Keep::adopt(self.value) })
    }

    /// Moves the value out of a std `Arc`, which is the way to make an unsized one.
    ///
    /// # Panics
    ///
    /// If `std` has other strong or weak pointers.
    #[track_caller]
    pub fn from_std(mut std: std::sync::Arc<T>) -> Arc<T> {
        let unique = std::sync::Arc::get_mut(&mut std).is_some();
        assert!(unique, "`from_std` needs an `Arc` that is not shared");
        let old = std::sync::Arc::into_raw(std);
        // SAFETY: the value is moved once, and its old allocation is freed without dropping it.
        unsafe {
            let new = move_to_new_room(old);
            drop(std::sync::Arc::from_raw(old as *const ManuallyDrop<T>));
            Arc::adopt(new)
        }
    }

    /// Makes a weak pointer to the value.
    #[track_caller]
    pub fn downgrade(this: &Self) -> Weak<T> {
        this.header().apply(&header::ADD_WEAK, Location::caller());
        this.header().weak.fetch_add(1, Relaxed);
        // SAFETY: the weak count was just made.
        unsafe { Weak::adopt(this.value) }
    }

    /// Counts the strong pointers. Like a `Relaxed` load it may be stale, and orders nothing
    /// unless an acquire fence follows.
    #[track_caller]
    pub fn strong_count(this: &Self) -> usize {
        let site = Location::caller();
        this.header().count(&header::STRONG_COUNT, strong, site)
    }

    /// Counts the weak pointers.
    #[track_caller]
    pub fn weak_count(this: &Self) -> usize {
        this.header()
            .count(&header::COUNTS, weak, Location::caller())
    }

    /// Borrows the value mutably, if there is no other strong or weak pointer to it.
    #[track_caller]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        let seen = this.header().attempt(&header::GET_MUT, Location::caller());
        if seen != 1 || !this.header().has_one_owner() || this.header().has_weak() {
            return None;
        }
        // SAFETY: no other pointer to this allocation exists.
        Some(unsafe { this.value.as_mut() })
    }

    /// Whether both point to the same allocation.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        ptr::addr_eq(this.value.as_ptr(), other.value.as_ptr())
    }

    /// A pointer to the value.
    pub fn as_ptr(this: &Self) -> *const T {
        this.header().exposed.store(true, Relaxed);
        this.value.as_ptr()
    }

    /// A pointer to the value, which keeps this `Arc`'s count until [`from_raw`](Self::from_raw).
    pub fn into_raw(this: Self) -> *const T {
        Arc::as_ptr(&ManuallyDrop::new(this))
    }

    /// Takes back the count that a pointer kept.
    ///
    /// # Safety
    ///
    /// As for [`std::sync::Arc::from_raw`], with a pointer from this type.
    pub unsafe fn from_raw(ptr: *const T) -> Arc<T> {
        // SAFETY: the caller's promise.
        unsafe { Arc::adopt(NonNull::new_unchecked(ptr.cast_mut())) }
    }

    /// Adds a strong count through a pointer.
    ///
    /// # Safety
    ///
    /// As for [`std::sync::Arc::increment_strong_count`], with a pointer from this type.
    #[track_caller]
    pub unsafe fn increment_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise, and the borrowed count is not dropped.
        let borrowed = ManuallyDrop::new(unsafe { Arc::from_raw(ptr) });
        std::mem::forget(Arc::clone(&borrowed));
    }

    /// Drops a strong count through a pointer.
    ///
    /// # Safety
    ///
    /// As for [`std::sync::Arc::decrement_strong_count`], with a pointer from this type.
    #[track_caller]
    pub unsafe fn decrement_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise, and the pointer is not dropped again.
        unsafe { ManuallyDrop::new(Arc::from_raw(ptr)).drop_at(Location::caller()) }
    }
}

impl<T: ?Sized> Deref for Arc<T> {
    type Target = T;

    #[track_caller]
    #[inline]
    fn deref(&self) -> &T {
        let header = self.header();
        header.check_borrow(Location::caller());
        if header.strong.load(Relaxed) == 0 {
            dcdpor_rt::touch(header.object(), Location::caller());
        }
        // SAFETY: a strong count keeps the value.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    #[track_caller]
    fn clone(&self) -> Arc<T> {
        self.header().apply(&header::CLONE, Location::caller());
        self.header().strong.fetch_add(1, Relaxed);
        // SAFETY: the strong count was just made.
        unsafe { Arc::adopt(self.value) }
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    fn drop(&mut self) {
        // SAFETY: this is the pointer's last use.
        unsafe { self.drop_at(self.header().site) }
    }
}

impl<T: ?Sized> Arc<T> {
    /// # Safety
    ///
    /// The pointer must not be used again.
    #[inline]
    unsafe fn drop_at(&self, site: dcdpor_rt::Site) {
        if dcdpor_rt::in_run() {
            self.header().apply(&header::DROP, site);
        }
        // SAFETY: this is the pointer's last use, and the last owner drops the value.
        unsafe {
            if let Some(_keep) = self.release() {
                self.value.drop_in_place();
            }
        }
    }
}
