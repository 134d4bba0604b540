//! What the guest does before its tests start.

use crate::abi::Test;
use crate::global::{state, value, State, Value};
use crate::guest::gate::hook;
use crate::guest::image::image;
use crate::memory::shadow::{Kind, SHADOW};

#[derive(Clone, Copy, PartialEq)]
enum Watch {
    Off,
    /// The guest is making one plain write and one atomic one, to show that we see them.
    Probe,
    /// The statics that it touches are std's own, and are not to be checked.
    Exempt,
}

static WATCH: Value<Watch> = value(Watch::Off);
static SEEN: Value<(bool, bool)> = value((false, false));
static TESTS: State<Vec<Test>> = state(Vec::new());

/// Notes an access outside a run.
#[inline]
pub fn saw(at: usize, kind: Kind) {
    let (plain, atomic) = SEEN.get();
    match WATCH.get() {
        Watch::Off => {}
        Watch::Probe => SEEN.set((plain || kind == Kind::Write, atomic || kind.is_atomic())),
        Watch::Exempt if image().is_static(at) => SHADOW.borrow_mut().exempt(at),
        Watch::Exempt => {}
    }
}

extern "C" fn probe(on: bool) {
    WATCH.set(if on { Watch::Probe } else { Watch::Off });
}

extern "C" fn exempt(on: bool) {
    WATCH.set(if on { Watch::Exempt } else { Watch::Off });
}

extern "C" fn add_test(test: &Test) {
    TESTS.borrow_mut().push(*test);
}

extern "C" fn main() -> ! {
    let result = match SEEN.get() {
        (true, true) => super::main(TESTS.take()),
        _ => Err(
            "this test binary is not instrumented, so it cannot be checked. Look for a compiler \
            flag or a wrapper that changes LLVM's passes, or try another version of Rust"
                .into(),
        ),
    };
    std::process::exit(result.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        101
    }))
}

/// Takes the place of `main` in a test binary whose tests we cannot run.
extern "C" fn foreign_main() -> i32 {
    println!("\nnot checked: this target has a harness of its own, or tests a procedural macro\n");
    crate::common::tally("targets", 1);
    if super::options::requires_complete() {
        eprintln!("error: --require-complete is set, and this target cannot be checked");
        return 101;
    }
    0
}

hook!("dcdpor_probe", probe);
hook!("dcdpor_exempt", exempt);
hook!("dcdpor_add_test", add_test);
hook!("dcdpor_main", main);
hook!("__wrap_main", foreign_main);
