//! Which writes a thread's next read might observe, judged from clocks alone.

use crate::annotation::{Annotation, EventId, Location, Source, ThreadId};

/// Lists, newest first, the writes to `location` that are not overwritten in the past of `after`.
/// Returns whether each of them is also known to be coherent and
/// to force no new order on the writes. The list is never empty, and a lone write is realizable.
pub(crate) fn visible(
    a: &Annotation,
    after: EventId,
    location: Location,
    out: &mut Vec<Source>,
) -> bool {
    out.clear();
    let (writes, past) = (&a.history(location).writes, a.past(after));
    let own = a.heads(location)[a[after].thread.index()].filter(|&own| own <= after);
    let known =
        |last: EventId| a[last].is_in(past) || own.is_some_and(|own| a[own].source == Some(last));
    if writes.last().is_none_or(|&last| a[last].top && known(last)) {
        out.push(writes.last().copied());
        return true;
    }
    let floor = a
        .frontier(location, past)
        .map(|access| a.write_at(access))
        .max()
        .flatten();
    let from_floor = &writes[a.rank(floor).saturating_sub(1)..];
    if from_floor.iter().all(|&write| a[write].top) {
        out.extend(from_floor.iter().rev().map(|&write| Some(write)));
        out.extend(floor.is_none().then_some(None));
        return true;
    }
    for access in a.frontier(location, past) {
        out.push(a.write_at(access));
    }
    let seen = out.len();
    for head in a.heads(location).iter().flatten() {
        let mut next = a[*head].own_write;
        while let Some(write) = next.filter(|&write| {
            !a[write].is_in(past) && !out[..seen].iter().any(|&known| a.leads_to(next, known))
        }) {
            out.push(next);
            next = a.previous_write(write);
        }
    }
    out.push(None);
    for access in a.frontier(location, past) {
        let Some(newer) = a.write_at(access) else {
            continue;
        };
        let overwritten = |write| {
            write != newer
                && (a[write].is_in(a.past(access)) || a.leads_to(Some(write), Some(newer)))
        };
        out.retain(|&source| source.is_some_and(|write| !overwritten(write)));
    }
    out.sort_unstable_by(|a, b| b.cmp(a));
    out.dedup();
    // The last write of each witness is listed. So if all have one stem, that stem is always last.
    out.iter().all(|&source| a.stem(source) == a.stem(out[0]))
}

/// Each thread's latest `SeqCst` fence within `past`.
pub(super) fn fences_in<'a>(
    a: &'a Annotation,
    past: &'a [u32],
) -> impl Iterator<Item = EventId> + 'a {
    past.iter().enumerate().filter_map(|(thread, &count)| {
        a[*a.thread(ThreadId::new(thread))[..count as usize].last()?].seq_cst_fence
    })
}

/// Takes the stored order as the order of `SeqCst` events, and calls `found` with those that bound
/// how stale the read following `after` may be, each with the lowest rank that it allows.
pub(crate) fn seq_cst_floors(
    a: &Annotation,
    after: EventId,
    location: Location,
    seq_cst: bool,
    mut found: impl FnMut(EventId, usize),
) {
    let read = || Some(EventId::new(a.len()));
    let Some(limit) = (if seq_cst {
        read()
    } else {
        fences_in(a, a.past(after)).max()
    }) else {
        return;
    };
    let past = a.past(after);
    for (thread, head) in a.heads(location).iter().enumerate() {
        let writes = std::iter::successors(head.and_then(|id| a[id].own_write), |&w| {
            a.previous_write(w)
        });
        if let Some(write) = writes
            .take_while(|&w| !a[w].is_in(past))
            .find(|&w| w < limit && a[w].is_seq_cst())
        {
            found(write, a.rank(Some(write)));
        }
        let latest = a
            .last_of(ThreadId::new(thread))
            .and_then(|last| a[last].seq_cst_fence);
        let mut fences =
            std::iter::successors(latest, |&fence| a[a.predecessor(fence)?].seq_cst_fence);
        if let Some(fence) = fences
            .find(|&fence| fence < limit)
            .filter(|&fence| !a[fence].is_in(past))
        {
            let ranks = a
                .frontier(location, a.past(fence))
                .map(|access| a.rank(a.write_at(access)));
            found(fence, ranks.max().unwrap_or(0));
        }
    }
}
