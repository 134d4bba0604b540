//! State of a process that has one thread. A thread-local would cost a call on every access.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Deref;

#[repr(transparent)]
pub struct Global<T>(T);

// SAFETY: the host never uses a global from a second OS thread, and ends a test that starts one.
unsafe impl<T> Sync for Global<T> {}

impl<T> Deref for Global<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

pub type Value<T> = Global<Cell<T>>;
/// A borrow of one must end before a step, which may switch threads.
pub type State<T> = Global<RefCell<T>>;

pub const fn value<T>(value: T) -> Value<T> {
    Global(Cell::new(value))
}

pub const fn state<T>(state: T) -> State<T> {
    Global(RefCell::new(state))
}

/// The item at this index of a table that grows on demand.
#[inline]
pub fn entry<T: Default>(table: &mut Vec<T>, index: usize) -> &mut T {
    if table.len() <= index {
        table.resize_with(index + 1, T::default);
    }
    &mut table[index]
}

/// Combines two numbers into a hash.
#[inline]
pub fn mix(hash: u64, number: u64) -> u64 {
    let product = u128::from(hash ^ number ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

pub fn hash_text(text: &str) -> u64 {
    text.bytes().fold(0, |hash, byte| mix(hash, byte.into()))
}

#[derive(Default)]
pub struct Mixer(u64);

impl Hasher for Mixer {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, number: u64) {
        self.0 = mix(self.0, number);
    }

    fn write_usize(&mut self, number: usize) {
        self.write_u64(number as u64);
    }
}

/// A map whose keys are addresses or hashes.
pub type Map<K, V> = HashMap<K, V, BuildHasherDefault<Mixer>>;

pub const fn map<K, V>() -> Map<K, V> {
    HashMap::with_hasher(BuildHasherDefault::new())
}
