//! The places among a primitive's shares where another operation could go.

use super::{join, Annotation, EventId};

/// A part of the shares on one set.
pub(crate) struct Part<'a> {
    /// The cone that the part was to extend, with the cones of its members.
    pub cone: &'a [u32],
    pub sum: u64,
    pub first_left_out: Option<EventId>,
}

/// Calls `found` with each causally closed part of `shares` that has all those in `cone`.
pub(crate) fn parts(
    a: &Annotation,
    shares: &[EventId],
    cone: &[u32],
    found: &mut impl FnMut(Part),
) {
    // Each entry: the next share to decide, the cone and sum so far, and the shares left out.
    let mut todo = vec![(0, cone.to_vec(), 0u64, Vec::<EventId>::new())];
    while let Some((next, mut cone, mut sum, mut left_out)) = todo.pop() {
        for (index, &share) in shares.iter().enumerate().skip(next) {
            if left_out.iter().any(|&out| a[out].is_in(a.cone(share))) {
                continue;
            }
            if !a[share].is_in(&cone) {
                left_out.push(share);
                todo.push((index + 1, cone.clone(), sum, left_out.clone()));
                left_out.pop();
            }
            let before = index
                .checked_sub(1)
                .map_or(a[share].seen, |index| a[shares[index]].value);
            sum = sum.wrapping_add(a[share].value.wrapping_sub(before));
            join(&mut cone, a.cone(share));
        }
        found(Part {
            cone: &cone,
            sum,
            first_left_out: left_out.first().copied(),
        });
    }
}
