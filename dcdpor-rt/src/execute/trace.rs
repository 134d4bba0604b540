//! Describing a run: as a trace for a report, or step by step for a log.

use super::objects::{ObjectId, Record};
use super::races::Plain;
use super::reading::{reading_order, Shown};
use super::Run;
use crate::annotation::{Annotation, Event, EventId, Kind, Op, Reason, Role, ThreadId};
use crate::report::{Access, Blocked, ObjectInfo, Observed, Spinner, Step, ThreadInfo, Trace};
use std::backtrace::{Backtrace, BacktraceStatus};

/// An access that a report points at.
#[derive(Clone, Copy, Debug)]
pub(super) enum Use {
    Event(EventId),
    Plain(Plain),
}

/// Whether the event is a step of its own to a reader.
pub(super) fn is_shown(a: &Annotation, id: EventId) -> bool {
    let event = &a[id];
    let is_within = |before: EventId| {
        matches!(a[before].op.kind, Kind::Apply(_)) && a[before].op.site == event.op.site
    };
    match event.op.kind {
        // A primitive's own choice, such as whom to wake, shows in the steps after it.
        Kind::Choice(Reason::Asked) if a.predecessor(id).is_some_and(is_within) => false,
        Kind::Start | Kind::Link | Kind::JoinAll | Kind::Commit(_) => false,
        Kind::Choice(Reason::Stale) => false,
        Kind::Choice(reason) => reason == Reason::Asked || event.seen > 0,
        _ => true,
    }
}

/// The thread that an operation starts or joins.
fn peer(op: &Op) -> Option<ThreadId> {
    let names_thread = matches!(op.kind, Kind::Spawn)
        || matches!(op.kind, Kind::Await(condition) if condition.join);
    names_thread.then(|| ThreadId::new(op.a as usize))
}

impl Run {
    /// The thread's place in the order spawned, which is last if it is being spawned.
    pub(super) fn number(&self, thread: ThreadId) -> usize {
        self.spawned
            .iter()
            .position(|&spawned| spawned == thread)
            .unwrap_or(self.spawned.len())
    }

    /// What the user knows an object as, if the thread uses it after so many events.
    fn whole(&self, object: ObjectId, thread: ThreadId, events: usize) -> ObjectId {
        let Some(class) = self.objects[object].class.part_of else {
            return object;
        };
        let a = self.search.annotation();
        a.thread(thread)[..events]
            .iter()
            .filter_map(|&id| self.objects.owner(a[id].op.location?))
            .rfind(|&used| std::ptr::eq(self.objects[used].class, class))
            .unwrap_or(object)
    }

    /// The event as a step, but for what refers to other steps and to the trace's objects.
    fn step(&self, event: &Event) -> (Step, Option<ObjectId>) {
        let peer = peer(&event.op).map(|thread| self.number(thread));
        let object = event
            .op
            .location
            .filter(|_| peer.is_none())
            .and_then(|location| self.objects.owner(location));
        let show =
            |value| Some((self.objects[object?].class.show)(value)).filter(|text| !text.is_empty());
        let old = event.op.stale.then_some(event.op.b);
        let (read, wrote) = match (event.role, event.op.kind) {
            _ if old.is_some() => (old.and_then(show).or(Some("an older state".into())), None),
            (Role::Read, _) => (
                show(event.seen),
                show(event.value).filter(|_| event.commits),
            ),
            (Role::Write | Role::Set, _) => (None, show(event.value)),
            (Role::TimedOut, _) => (Some(Step::TIMED_OUT.into()), None),
            (_, Kind::Choice(Reason::Asked)) => (Some(event.seen.to_string()), None),
            _ => (show(event.seen), None),
        };
        let ordering = match event.op.kind {
            Kind::Load(order) | Kind::Store(order) | Kind::Fence(order) => Some(order),
            Kind::Update(_, success, failure) => {
                Some(if event.commits { success } else { failure })
            }
            _ => None,
        };
        let (thread, site) = (self.number(event.thread), event.op.site);
        let (operation, failed) = match event.op.kind {
            Kind::Load(_) if self.fails_spuriously(event) => ("compare_exchange_weak", true),
            kind => (
                kind.name(),
                matches!(kind, Kind::Update(..)) && !event.commits,
            ),
        };
        (
            Step {
                thread,
                operation,
                ordering,
                object: None,
                peer,
                read,
                wrote,
                observed: None,
                stale: old.is_some(),
                failed,
                site,
            },
            object.map(|object| self.whole(object, event.thread, event.index as usize)),
        )
    }

    /// Whether a load is all that is left of a weak compare-exchange.
    fn fails_spuriously(&self, load: &Event) -> bool {
        let a = self.search.annotation();
        let before = a.thread(load.thread)[..load.index as usize].last();
        before.is_some_and(|&id| {
            matches!(a[id].op.kind, Kind::Choice(Reason::Spurious))
                && a[id].seen > 0
                && a[id].op.site == load.op.site
        })
    }

    /// The fields of the thread's span.
    pub(super) fn thread_span(&self, thread: ThreadId) -> (usize, Option<String>) {
        (
            self.number(thread),
            self.threads[thread.index()].name.clone(),
        )
    }

    #[cold]
    pub(super) fn log(&self, id: EventId) {
        let event = &self.search.annotation()[id];
        if !is_shown(self.search.annotation(), id) {
            return;
        }
        let (step, object) = self.step(event);
        let object = object.map(|id| &self.objects[id]);
        tracing::debug!(
            target: "dcdpor",
            operation = step.operation,
            ordering = step.ordering.map(tracing::field::debug),
            object = object.map(|record| record.class.name),
            made = object.and_then(|record| record.made).map(tracing::field::display),
            peer = step.peer,
            read = step.read,
            wrote = step.wrote,
            failed = step.failed.then_some(true),
            at = %step.site,
        );
    }
}

/// Builds a [`Trace`], and names things by their place in it.
pub(super) struct Tracer<'a> {
    run: &'a Run,
    trace: Trace,
    /// By event.
    steps: Vec<Option<usize>>,
    /// By record.
    objects: Vec<Option<usize>>,
    accesses: Vec<Option<Access>>,
}

impl<'a> Tracer<'a> {
    /// Shows the first `len` events and the `uses`, of which the last is the end of the story.
    pub fn new(
        run: &'a Run,
        len: usize,
        culprit: ThreadId,
        uses: &[(Use, Option<ObjectId>)],
    ) -> Self {
        let info = |id: &ThreadId| ThreadInfo {
            name: run.threads[id.index()].name.clone(),
            spawned: run.threads[id.index()].spawned,
        };
        let trace = Trace {
            threads: run.spawned.iter().map(info).collect(),
            ..Trace::default()
        };
        let (a, objects) = (run.search.annotation(), vec![None; run.objects.all().len()]);
        let mut tracer = Self {
            run,
            trace,
            steps: vec![None; a.len()],
            objects,
            accesses: vec![None; uses.len()],
        };
        let mut shown = Shown::new(a);
        for id in reading_order(a, len, culprit) {
            let (event, stale) = (&a[id], shown.add(a, id));
            if is_shown(a, id) {
                tracer.add_event(id, stale);
            } else if event.is_commit() {
                tracer.steps[id.index()] = a
                    .predecessor(id)
                    .and_then(|read| tracer.steps[read.index()]);
            }
            let earlier = uses.split_last().map_or(uses, |(_, earlier)| earlier);
            for (index, &(used, object)) in earlier.iter().enumerate() {
                if matches!(used, Use::Plain(plain) if (plain.thread, plain.after) == (event.thread, event.index + 1))
                {
                    tracer.add_use(index, used, object);
                }
            }
        }
        for (index, &(used, object)) in uses.iter().enumerate() {
            if tracer.accesses[index].is_none() {
                tracer.add_use(index, used, object);
            }
        }
        if !uses.is_empty() && !std::thread::panicking() && !crate::experiment::in_trial() {
            tracer.keep_stack();
        }
        tracer
    }

    fn add_event(&mut self, id: EventId, stale: bool) {
        let event = &self.run.search.annotation()[id];
        let (step, object) = self.run.step(event);
        let source = event.source.map_or(Some(Observed::Initial), |source| {
            self.steps[source.index()].map(Observed::Step)
        });
        let depends = event.role == Role::Read
            || event.source.is_some() && self.follows_another(event) && step.peer.is_none();
        let object = object.map(|object| self.object(object));
        self.steps[id.index()] = Some(self.trace.steps.len());
        self.trace.steps.push(Step {
            object,
            observed: source.filter(|_| depends && !step.stale),
            stale: stale || step.stale,
            ..step
        });
    }

    /// Whether an operation on a primitive found it as another thread left it.
    fn follows_another(&self, event: &Event) -> bool {
        let a = self.run.search.annotation();
        event.role != Role::Write
            && event
                .source
                .is_some_and(|source| a[source].thread != event.thread)
    }

    fn add_use(&mut self, index: usize, used: Use, object: Option<ObjectId>) {
        self.accesses[index] = Some(match used {
            Use::Event(id) => {
                let event = &self.run.search.annotation()[id];
                Access {
                    step: self.steps[id.index()].unwrap_or(0),
                    write: event.role == Role::Write || event.commits,
                    creation: false,
                }
            }
            Use::Plain(
                plain @ Plain {
                    thread,
                    operation,
                    write,
                    site,
                    ..
                },
            ) => {
                let (thread, object) = (
                    self.number(thread),
                    object.map(|object| self.object(object)),
                );
                let step = Step {
                    thread,
                    operation,
                    ordering: None,
                    object,
                    peer: None,
                    read: None,
                    wrote: None,
                    observed: None,
                    stale: false,
                    failed: false,
                    site,
                };
                self.trace.steps.push(step);
                Access {
                    step: self.trace.steps.len() - 1,
                    write,
                    creation: plain.is_creation(),
                }
            }
        });
    }

    /// Keeps the current thread's stack for the report, if `RUST_BACKTRACE` asks for that.
    fn keep_stack(&mut self) {
        let stack = Backtrace::capture();
        self.trace.stack = (stack.status() == BacktraceStatus::Captured).then(|| stack.into());
    }

    /// The use with this index.
    pub fn access(&self, index: usize) -> Access {
        self.accesses[index].clone().expect("`new` adds every use")
    }

    pub fn number(&self, thread: ThreadId) -> usize {
        self.run.number(thread)
    }

    pub fn object(&mut self, id: ObjectId) -> usize {
        self.object_at(id.index())
    }

    fn object_at(&mut self, index: usize) -> usize {
        *self.objects[index].get_or_insert_with(|| {
            let record = &self.run.objects.all()[index];
            self.trace.objects.push(ObjectInfo {
                class: record.class.name,
                made: record.made,
            });
            self.trace.objects.len() - 1
        })
    }

    pub fn objects_where(&mut self, test: impl Fn(&Record) -> bool) -> Vec<usize> {
        let records = self.run.objects.all().iter().enumerate();
        records
            .filter(|(_, record)| test(record))
            .map(|(index, _)| self.object_at(index))
            .collect()
    }

    /// The threads that spin, given a round of each.
    pub fn spinners(&self, rounds: &[Vec<EventId>]) -> Vec<Spinner> {
        let a = self.run.search.annotation();
        let spinner = |round: &Vec<EventId>| {
            let looks = round
                .iter()
                .filter(|&&id| a[id].observes() || a[id].role == Role::TimedOut);
            Spinner {
                thread: self.number(a[round[0]].thread),
                reads: looks.filter_map(|id| self.steps[id.index()]).collect(),
            }
        };
        let mut spinners: Vec<Spinner> = rounds.iter().map(spinner).collect();
        spinners.sort_by_key(|spinner| spinner.thread);
        spinners
    }

    /// The other threads that have not ended.
    pub fn blocked(&mut self, rounds: &[Vec<EventId>]) -> Vec<Blocked> {
        let (run, a) = (self.run, self.run.search.annotation());
        let spins = |thread| rounds.iter().any(|round| a[round[0]].thread == thread);
        let unfinished = run
            .spawned
            .iter()
            .filter_map(|&thread| Some((thread, run.pending[thread.index()]?)));
        let waiting =
            unfinished.filter(|&(thread, op)| !spins(thread) && !matches!(op.kind, Kind::JoinAll));
        let blocked = |(thread, op): (ThreadId, Op)| {
            let joins = peer(&op).map(|peer| self.number(peer));
            let (run, events) = (self.run, self.run.search.annotation().thread(thread).len());
            let object = run.threads[thread.index()]
                .object
                .filter(|_| joins.is_none())
                .map(|object| self.object(run.whole(object, thread, events)));
            Blocked {
                thread: self.number(thread),
                operation: op.kind.name(),
                object,
                site: op.site,
                joins,
                held_by: self.holders(thread, &op),
            }
        };
        waiting.map(blocked).collect()
    }

    /// The steps that took the operation's primitive and have not given it back.
    fn holders(&self, waiter: ThreadId, op: &Op) -> Vec<usize> {
        let (a, Some(location)) = (self.run.search.annotation(), op.location) else {
            return Vec::new();
        };
        let holds = |id: &EventId| matches!(a[*id].op.kind, Kind::Apply(rule) if rule.holds);
        let changes = |id: &&EventId| a[**id].value != a[**id].seen;
        let (history, mut held) = (a.history(location), Vec::new());
        // A set at the waiter's own line and latest step is only its place in the queue.
        let queues = |id: EventId| {
            a.last_of(waiter) == Some(id)
                && a[id].op.kind.name() != op.kind.name()
                && a[id].op.site == op.site
        };
        let set = history.writes.iter().rfind(changes).copied();
        let mut steps = history.reads.clone();
        steps.extend(set.filter(|set| holds(set) && !queues(*set)));
        steps.sort();
        for share in steps {
            if Some(share) == set {
                held.push(share);
                continue;
            }
            let Kind::Apply(rule) = a[share].op.kind else {
                continue;
            };
            match (rule.step)(a[share].seen, a[share].op.a) {
                crate::annotation::Effect::Share(1.., _) if rule.holds => held.push(share),
                crate::annotation::Effect::Share(..=-1, _) => {
                    let own = held.iter().rposition(|&id| a[id].thread == a[share].thread);
                    own.map(|index| held.remove(index));
                }
                _ => {}
            }
        }
        held.into_iter()
            .filter_map(|id| self.steps[id.index()])
            .collect()
    }

    pub fn finish(self) -> Trace {
        self.trace
    }
}
