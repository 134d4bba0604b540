//! A guess at the runs that the stack still holds, for the progress display.

use super::Exact;
use crate::explore::board::Board;
use crate::explore::stack::Tree;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

/// Listing what waits is given up once the annotations tried have this many events together.
const MOST_WORK: usize = 20_000_000;

/// Most mutations are refused, so a copy of the search tries them all, and runs none. A frame that
/// several workers hold is divided among them, so that their guesses add up.
pub(super) fn runs_left(
    exact: &Exact,
    mut board: Board,
    size: &dyn Fn(usize) -> f64,
) -> Option<f64> {
    let holders = |shared: &Option<_>| shared.as_ref().map_or(1, Arc::strong_count);
    let frames = exact.stack.frames.iter();
    let holders: Vec<usize> = frames.map(|frame| holders(&frame.shared)).collect();
    let mut copy = exact.clone();
    for frame in &mut copy.stack.frames {
        frame.taken = frame
            .shared
            .take()
            .map_or(frame.taken, |next| next.load(Relaxed));
    }
    let (mut left, mut work) = (0.0, 0);
    for (depth, &holders) in holders.iter().enumerate().rev() {
        while copy.stack.frames.len() > depth {
            match copy.take_next(&mut board) {
                Some(true) => left += size(board.a.len()) / holders as f64,
                Some(false) => {}
                None => copy.leave(&mut board, false),
            }
            work += board.a.len();
            if work > MOST_WORK {
                return None;
            }
        }
    }
    Some(left)
}
