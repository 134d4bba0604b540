//! Running futures in a model.

// `executor` polls a future on the calling thread. `atomic_waker` passes wakers between threads.
mod atomic_waker;
mod executor;

pub use atomic_waker::AtomicWaker;
pub use executor::block_on;
