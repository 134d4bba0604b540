//! `std::os`, whose extension of `JoinHandle` must fit ours.

pub use std::os::*;

pub mod unix {
    pub use std::os::unix::*;

    pub mod prelude {
        pub use super::thread::JoinHandleExt;
        pub use std::os::unix::prelude::*;
    }

    pub mod thread {
        pub use std::os::unix::thread::RawPthread;

        pub trait JoinHandleExt {
            fn as_pthread_t(&self) -> RawPthread;
            fn into_pthread_t(self) -> RawPthread;
        }

        impl<T> JoinHandleExt for crate::thread::JoinHandle<T> {
            fn as_pthread_t(&self) -> RawPthread {
                dcdpor_core::__host::dcdpor_pthread()
            }

            fn into_pthread_t(self) -> RawPthread {
                self.as_pthread_t()
            }
        }
    }
}
