//! Running one thread round its loop unrecorded, giving it the results of the round before.

use super::step::Done;
use super::Run;
use crate::annotation::{EventId, Kind, Op, ThreadId};

/// So many rounds take long enough that a real clock may be what ended them.
const LONG: usize = 100;

pub(super) struct Fold {
    round: Vec<(Op, Done)>,
    /// The index in `round` of the operation expected next.
    next: usize,
    steps: usize,
    limit: usize,
}

/// Whether `op` is `earlier` again, and would turn out the same.
#[inline]
fn is_again(op: &Op, earlier: &Op, done: &Done) -> bool {
    op.repeats(earlier)
        && !op.after_change
        && match op.kind {
            Kind::Update(update, ..) => {
                (update.apply)(done.seen, op.a, op.b)
                    == (update.apply)(done.seen, earlier.a, earlier.b)
            }
            Kind::Link => true,
            _ => op.a == earlier.a,
        }
}

impl Run {
    /// Folds up to `rounds` repeats of the round that ends with `id`, and returns its thread.
    pub(super) fn fold_from(&mut self, id: EventId, rounds: usize) -> ThreadId {
        let a = self.search.annotation();
        let step = |&id: &EventId| (a[id].op, Done::of(&a[id]));
        let round: Vec<_> = a.round(id).iter().map(step).collect();
        let limit = rounds.saturating_mul(round.len());
        self.threads[a[id].thread.index()].fold = Some(Box::new(Fold {
            round,
            next: 0,
            steps: 0,
            limit,
        }));
        a[id].thread
    }

    /// Answers the current thread's pending operation, or ends its fold.
    pub(super) fn fold_step(&mut self) -> Option<Done> {
        let (thread, pending) = (
            &mut self.threads[self.current.index()],
            &mut self.pending[self.current.index()],
        );
        let (fold, op) = (thread.fold.as_mut()?, pending.as_ref()?);
        let (earlier, done) = &fold.round[fold.next];
        let (again, done) = (is_again(op, earlier, done), *done);
        if !again || fold.steps == fold.limit {
            self.end_fold(!again);
            return None;
        }
        fold.steps += 1;
        fold.next = if fold.next + 1 == fold.round.len() {
            0
        } else {
            fold.next + 1
        };
        thread.done += 1;
        *pending = None;
        Some(done)
    }

    /// Ends the current thread's fold, if it has one. It has `left` the loop or reached the limit.
    pub(super) fn end_fold(&mut self, left: bool) {
        let Some(fold) = self.me().fold.take() else {
            return;
        };
        let has_hint = fold
            .round
            .iter()
            .any(|(op, _)| matches!(op.kind, Kind::Hint));
        if left && has_hint && fold.steps >= LONG * fold.round.len() {
            let look = fold.round.iter().find(|(op, _)| op.kind.is_located());
            self.notes.long_loop = look.map(|(op, _)| op.site);
            self.aftermath.left_after = Some(self.me().done);
        }
        if self.search.end_fold(fold.steps, left, &self.pending) {
            self.cursor = self.search.annotation().len();
        }
        self.count_again();
    }

    /// The annotation lost events that had been executed.
    pub(super) fn catch_up(&mut self) {
        self.cursor = self.search.annotation().len();
        self.count_again();
    }

    /// Moves whatever happened in rounds that were not kept to its place in the last one that was.
    fn count_again(&mut self) {
        let a = self.search.annotation();
        self.replayed = self.replayed.min(a.len());
        for &id in &self.spawned {
            let (events, thread) = (a.thread(id), &mut self.threads[id.index()]);
            let kept = events.partition_point(|event| event.index() < self.cursor);
            let (done, kept, last) = (thread.done, kept as u32, events[..kept].last().copied());
            (thread.last, thread.done) = (last, kept);
            thread.clock.clamp(kept);
            let Some(last) = last.filter(|_| done > kept) else {
                continue;
            };
            let period = u32::from(a[last].rhythm.period).max(1);
            let records = self.objects.all_mut().iter_mut();
            let plains =
                records.flat_map(|record| record.write.iter_mut().chain(&mut record.reads));
            for plain in plains.filter(|plain| plain.thread == id && plain.after > kept) {
                // An access must stay inside whatever lock its round took.
                plain.after = match plain.after == done {
                    true => kept,
                    false => plain.after - (plain.after - kept).next_multiple_of(period),
                };
            }
        }
    }
}
