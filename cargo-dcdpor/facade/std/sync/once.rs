use super::State;
use dcdpor_core::__host::{Operation, DONE, POISONED};
use std::fmt;

const POISON_MESSAGE: &str = "Once instance has previously been poisoned";

pub struct Once(State);

pub const ONCE_INIT: Once = Once::new();

#[derive(Debug)]
pub struct OnceState {
    poisoned: bool,
}

impl OnceState {
    pub fn is_poisoned(&self) -> bool {
        self.poisoned
    }
}

/// Ends an initialisation, whether it returns or panics.
struct Running<'a>(&'a State, u32);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.apply(Operation::EndOnce, self.1);
    }
}

impl Once {
    pub const fn new() -> Once {
        Once(State::new(0))
    }

    pub(super) const fn done() -> Once {
        Once(State::new(DONE))
    }

    pub(super) fn is_done(&mut self) -> bool {
        self.0.bits() == DONE
    }

    #[track_caller]
    fn call(&self, force: bool, f: impl FnOnce(&OnceState)) {
        let state = self.0.apply(Operation::BeginOnce, force.into());
        if state != DONE {
            let poisoned = state == POISONED;
            assert!(force || !poisoned, "{POISON_MESSAGE}");
            let mut running = Running(&self.0, POISONED);
            f(&OnceState { poisoned });
            running.1 = DONE;
        }
    }

    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, f: F) {
        self.call(false, |_| f());
    }

    pub fn call_once_force<F: FnOnce(&OnceState)>(&self, f: F) {
        self.call(true, f);
    }

    pub fn is_completed(&self) -> bool {
        self.0.apply(Operation::LookAtOnce, 0) == DONE
    }

    #[track_caller]
    pub fn wait(&self) {
        let state = self.0.apply(Operation::WaitForOnce, 0);
        assert!(state == DONE, "{POISON_MESSAGE}");
    }

    pub fn wait_force(&self) {
        self.0.apply(Operation::WaitForOnce, 1);
    }
}

impl Default for Once {
    fn default() -> Once {
        Once::new()
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Once").finish_non_exhaustive()
    }
}
