//! The traits of files and sockets that an `Arc` forwards to its value.

use super::Arc;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
#[cfg(unix)]
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
#[cfg(windows)]
use std::os::windows::io::{AsHandle, AsSocket, BorrowedHandle, BorrowedSocket};

impl Read for Arc<File> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        <&File>::read(&mut &**self, buffer)
    }
}

impl Write for Arc<File> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        <&File>::write(&mut &**self, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        <&File>::flush(&mut &**self)
    }
}

impl Seek for Arc<File> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        <&File>::seek(&mut &**self, to)
    }
}

/// Forwards traits whose one method lends what the system knows a value by.
macro_rules! forward {
    ($($platform:ident: $trait:ident::$method:ident -> $result:ty;)*) => {$(
        #[cfg($platform)]
        impl<T: ?Sized + $trait> $trait for Arc<T> {
            fn $method(&self) -> $result {
                T::$method(self)
            }
        }
    )*};
}

forward! {
    unix: AsFd::as_fd -> BorrowedFd<'_>;
    unix: AsRawFd::as_raw_fd -> RawFd;
    windows: AsHandle::as_handle -> BorrowedHandle<'_>;
    windows: AsSocket::as_socket -> BorrowedSocket<'_>;
}
