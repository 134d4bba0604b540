//! `std::panic`, with the hook under a lock that the host sees. The real hook is always [`__on_panic`].

pub use std::panic::*;

use crate::sync::{PoisonError, RwLock};
use dcdpor_core::__host::{self as host, Text};
use std::any::Any;

type Hook = Box<dyn Fn(&PanicHookInfo<'_>) + Sync + Send + 'static>;

static HOOK: RwLock<Option<Hook>> = RwLock::new(None);

#[track_caller]
fn replace(hook: Option<Hook>) -> Option<Hook> {
    assert!(
        !std::thread::panicking(),
        "a thread that is panicking cannot change the panic hook"
    );
    let mut held = HOOK.write().unwrap_or_else(PoisonError::into_inner);
    std::mem::replace(&mut held, hook)
}

pub fn set_hook(hook: Hook) {
    replace(Some(hook));
}

#[must_use]
pub fn take_hook() -> Hook {
    replace(None).unwrap_or_else(|| Box::new(print))
}

#[doc(hidden)]
pub fn __text_of(payload: &(dyn Any + Send)) -> &str {
    let text = payload.downcast_ref::<&str>().copied();
    text.or(payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("a panic whose payload is not text")
}

fn tell(info: &PanicHookInfo, listener: unsafe extern "C" fn(Text, Text)) {
    let message = __text_of(info.payload());
    let place = info.location().map(ToString::to_string);
    // SAFETY: the host keeps only copies.
    unsafe { listener(Text::new(Some(message)), Text::new(place.as_deref())) };
}

/// std's own default could capture a backtrace in every run.
fn print(info: &PanicHookInfo) {
    tell(info, host::dcdpor_print_panic);
}

#[doc(hidden)]
pub fn __on_panic(info: &PanicHookInfo) {
    tell(info, host::dcdpor_panicked);
    match &*HOOK.read().unwrap_or_else(PoisonError::into_inner) {
        Some(hook) => hook(info),
        None => print(info),
    }
}
