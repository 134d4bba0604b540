//! The guest's executable in memory. It is not position-independent, so its addresses are the same
//! in every process.

use crate::global::{state, State};
use std::ffi::c_void;
use std::ops::Range;
use std::sync::OnceLock;

#[derive(Default)]
pub struct Image {
    pub code: Range<usize>,
    /// Its writable statics, std's included.
    pub statics: Vec<Range<usize>>,
    /// The first bytes of each thread's thread-locals. The rest are zero.
    pub local_template: Range<usize>,
    /// Where its thread-locals are for the OS thread.
    pub locals: Range<usize>,
    /// Where the C library's begin.
    pub libc_locals: usize,
}

static SNAPSHOT: State<Vec<(usize, Vec<u8>)>> = state(Vec::new());

pub fn image() -> &'static Image {
    static IMAGE: OnceLock<Image> = OnceLock::new();
    IMAGE.get_or_init(|| {
        let mut image = Image::default();
        // SAFETY: the callback is given this pointer, and only during the call.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut image).cast()) };
        image
    })
}

/// The loader lists the executable first.
///
/// # Safety
/// It is for `dl_iterate_phdr` to call, with a pointer to an [`Image`].
unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, image: *mut c_void) -> i32 {
    // SAFETY: the loader describes a loaded object, and `image` is from the caller above.
    let (info, image) = unsafe { (&*info, &mut *image.cast::<Image>()) };
    // SAFETY: as above.
    let headers = unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let span = |header: &libc::Elf64_Phdr, len: u64| {
        let start = (info.dlpi_addr + header.p_vaddr) as usize;
        start..start + len as usize
    };
    let of_type = |kind| headers.iter().filter(move |header| header.p_type == kind);
    let locals = info.dlpi_tls_data as usize;
    if !image.code.is_empty() {
        // Those that were loaded with the program have theirs just below the executable's.
        if locals < image.libc_locals && image.libc_locals - locals < 16 << 20 {
            image.libc_locals = locals;
        }
        return 0;
    }
    let sealed = of_type(libc::PT_GNU_RELRO).map(|header| span(header, header.p_memsz).end);
    let sealed = sealed.max().unwrap_or(0);
    for header in of_type(libc::PT_LOAD) {
        let span = span(header, header.p_memsz);
        if header.p_flags & libc::PF_X != 0 {
            image.code = span;
        } else if header.p_flags & libc::PF_W != 0 && span.end > sealed {
            image.statics.push(span.start.max(sealed)..span.end);
        }
    }
    for header in of_type(libc::PT_TLS) {
        image.local_template = span(header, header.p_filesz);
        image.locals = locals..locals + header.p_memsz as usize;
        image.libc_locals = locals;
    }
    0
}

impl Image {
    pub fn is_static(&self, at: usize) -> bool {
        self.statics.iter().any(|span| span.contains(&at))
    }
}

/// Remembers the statics as they are now, and the blocks that they may point to.
pub fn snapshot(early_heap: Range<usize>) {
    let spans = image().statics.iter().cloned().chain([early_heap]);
    let copy = |span: Range<usize>| {
        // SAFETY: the span is mapped, and the guest is not running.
        let bytes = unsafe { std::slice::from_raw_parts(span.start as *const u8, span.len()) };
        (span.start, bytes.to_vec())
    };
    *SNAPSHOT.borrow_mut() = spans.filter(|span| !span.is_empty()).map(copy).collect();
}

pub fn restore() {
    for (start, bytes) in SNAPSHOT.borrow().iter() {
        // SAFETY: the bytes came from there, and no thread of the guest is alive.
        unsafe { (*start as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    }
}

/// The spans that [`restore`] writes.
pub fn roots() -> Vec<Range<usize>> {
    let span = |(start, bytes): &(usize, Vec<u8>)| *start..start + bytes.len();
    SNAPSHOT.borrow().iter().map(span).collect()
}
