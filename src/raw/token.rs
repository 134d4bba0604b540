//! A wake-up that is kept until its one waiter takes it.

use super::{rule, Patience, Primitive};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::View::Settled;
use dcdpor_rt::{Edge, Rule, Site};

/// Shows a token's state in a trace.
pub(crate) fn show_token(state: u64) -> String {
    ["no token", "token"][usize::from(state != 0)].to_owned()
}

static PEEK: Rule = rule("check the token of", Settled, |_, _| Share(0, Edge::None));

/// The operations of a token, under the names that its users know.
pub(crate) struct Token {
    give: Rule,
    take: [Rule; 2],
}

impl Token {
    pub(crate) const fn named(give: &'static str, take: &'static str) -> Token {
        Token {
            // Wake-ups after the first change nothing, so their order costs no runs.
            give: rule(give, Settled, |state, _| match state {
                0 => Set(1, Edge::Release),
                _ => Share(0, Edge::Release),
            }),
            take: [
                rule(take, Settled, |state, _| match state {
                    0 => Block,
                    _ => Set(0, Edge::Acquire),
                }),
                rule(take, Settled, |state, _| match state {
                    0 => Share(0, Edge::None),
                    _ => Set(0, Edge::Acquire),
                }),
            ],
        }
    }

    pub(crate) fn give(&'static self, state: &Primitive, site: Site) {
        state.apply(&self.give, 0, site);
    }

    pub(crate) fn take(&'static self, state: &Primitive, patience: Patience, site: Site) {
        match patience {
            // A real token is taken by an update, which is never stale.
            Patience::Never => _ = state.apply(&self.take[1], 0, site),
            _ => _ = state.attempt(&self.take, 0, patience, site),
        }
    }

    pub(crate) fn is_there(state: &Primitive, site: Site) -> bool {
        state.apply(&PEEK, 0, site).seen != 0
    }
}
