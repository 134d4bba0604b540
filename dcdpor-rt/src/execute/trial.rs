//! The run that settles a doubt about a drop: its steps leave the object's user behind.
//!
//! If a std `Arc` guards the object, the user still has its count, and nothing is dropped. If not:
//!
//! - A user held before its use goes on to find the object dead.
//! - A use that the drop depends on, as through a `Relaxed` flag, cannot come later. It races with
//!   the drop if its thread has run no code since, as it can then have released nothing unseen.
//! - If its thread has run on, the race stands unless std's `Arc` is seen to be what drops the
//!   object, or the object has been moved, as out of such an `Arc`.
//!
//! A thread is held by an event that does nothing, which the steps leave out.

use super::doubts::Unordered;
use super::drops::Remains;
use super::objects::ObjectId;
use super::races::Plain;
use super::step::Done;
use super::trace::Use;
use super::Run;
use crate::annotation::{EventId, Kind, Op, Site, ThreadId};
use crate::explore::Step;
use std::backtrace::Backtrace;

/// Where a thread is to wait, other than at an operation. Both count from 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Point {
    AfterEvent(u32),
    BeforeAccess(u32),
}

/// It travels as the last of a list of steps, and so in tokens: the thread's number with one of two
/// high bits set, and the count.
#[derive(Clone, Copy)]
pub(super) struct Hold {
    /// In the order spawned.
    pub thread: u32,
    pub point: Point,
}

const AFTER_EVENT: u32 = 1 << 31;
const BEFORE_ACCESS: u32 = 1 << 30;

impl Hold {
    pub fn to_step(self) -> Step {
        match self.point {
            Point::AfterEvent(count) => (self.thread | AFTER_EVENT, count),
            Point::BeforeAccess(count) => (self.thread | BEFORE_ACCESS, count),
        }
    }

    fn from_step((marked, count): Step) -> Option<Self> {
        let thread = marked % BEFORE_ACCESS;
        let point = match marked - thread {
            AFTER_EVENT => Point::AfterEvent(count),
            BEFORE_ACCESS => Point::BeforeAccess(count),
            _ => return None,
        };
        Some(Self { thread, point })
    }
}

#[derive(Default)]
pub(crate) struct Trial {
    pub(super) hold: Option<Hold>,
    /// Steps that do not fit are given up, and fail nothing: another thread is a std `Arc`'s last owner.
    pub(super) is_lenient: bool,
    /// The result of the event after which the thread is being held.
    withheld: Option<Done>,
    /// The object that it is being held back from.
    awaited: Option<ObjectId>,
    /// Where that thread has used objects.
    addresses: Vec<(ObjectId, usize)>,
}

impl Trial {
    /// A new trial. It takes its own part off the steps.
    pub fn new(steps: &mut Vec<Step>) -> Self {
        Self {
            is_lenient: true,
            ..Self::of_token(steps).unwrap_or_default()
        }
    }

    /// The trial that a failed run was, if repeating it takes more than its steps.
    pub fn of_token(steps: &mut Vec<Step>) -> Option<Self> {
        let hold = Some(Hold::from_step(*steps.last()?)?);
        steps.pop();
        Some(Self {
            hold,
            ..Self::default()
        })
    }

    /// Whether a thread waits where no other run would make it.
    pub fn holds_a_thread(&self) -> bool {
        self.hold.is_some()
    }
}

impl Run {
    /// Where the thread is to be held, if it is.
    fn point_of(&self, thread: ThreadId) -> Option<Point> {
        let hold = self.trial.as_ref()?.hold?;
        (self.spawned.get(hold.thread as usize) == Some(&thread)).then_some(hold.point)
    }

    fn hold(&mut self, site: Site) {
        let (thread, done) = (self.current.to_bits(), self.me().done.into());
        self.pending[self.current.index()] = Some(Op::new(Kind::Link, site, thread, done));
    }

    /// The result of the event just executed, or `None` if its thread is held. Only an atomic's
    /// operation may be parted from the shim's code that follows it.
    #[cold]
    pub(super) fn hold_after(&mut self, id: EventId, done: Done) -> Option<Done> {
        let Some(Point::AfterEvent(count)) = self.point_of(self.current) else {
            return Some(done);
        };
        let event = self.search.annotation()[id];
        let is_atomic = matches!(
            event.op.kind,
            Kind::Load(_) | Kind::Store(_) | Kind::Update(..) | Kind::Commit(_)
        );
        if event.index + 1 != count
            || !is_atomic
            || event.commits && !event.is_commit()
            || self.has_failed()
        {
            return self.trial.as_mut()?.withheld.take().or(Some(done));
        }
        self.hold(event.op.site);
        self.trial.as_mut()?.withheld = Some(done);
        None
    }

    /// Whether the current thread is now held before this access, and so must wait.
    #[cold]
    pub(super) fn hold_before(&mut self, object: ObjectId, site: Site) -> bool {
        let next = Point::BeforeAccess(self.me().accesses.wrapping_add(1));
        let is_held = self.point_of(self.current) == Some(next) && !self.has_failed();
        if is_held {
            self.hold(site);
            self.me().object = Some(object);
            self.trial
                .iter_mut()
                .for_each(|trial| trial.awaited = Some(object));
        }
        is_held
    }

    /// Makes the access that was held back. The object's memory may be gone.
    pub(super) fn access_late(&mut self, write: bool, site: Site) {
        let awaited = self.trial.as_mut().and_then(|trial| trial.awaited.take());
        let object = awaited.expect("only a thread that was held makes a late access");
        match self.objects[object].dropped_by {
            Some(_) => self.dead(Remains::Of(object), Some(site)),
            None => self.access(object, if write { "write" } else { "read" }, write, site),
        }
    }

    pub(super) fn note_address(&mut self, object: ObjectId, address: usize) {
        let is_held = self.point_of(self.current).is_some();
        if let Some(trial) = self.trial.as_mut().filter(|_| is_held) {
            trial.addresses.push((object, address));
        }
    }

    /// Fails the run if a use that the drop depends on is shown to race with it.
    pub(super) fn judge(&mut self, object: ObjectId, unordered: Unordered, ending: Plain) {
        let Unordered {
            used,
            thread,
            after,
            ..
        } = unordered;
        let (Some(trial), done) = (&self.trial, self.threads[thread.index()].done) else {
            return;
        };
        if self.point_of(thread) != Some(Point::AfterEvent(done)) || after >= self.causes(thread) {
            return;
        }
        let is_last =
            trial.withheld.is_some() && matches!(used, Use::Event(_)) && after + 1 == done;
        let was_at = trial.addresses.iter().rfind(|&&(id, _)| id == object);
        let is_in_place = was_at.is_some_and(|&(_, at)| at == self.objects[object].address);
        if is_last || is_in_place && self.is_outside_std_arc(ending.site) {
            self.race(object, used, Use::Plain(ending));
            self.freeze();
        }
    }

    /// Whether the stack shows that the current thread is not dropping the value of a std `Arc` or
    /// `Rc`, which both do in a function that is never inlined.
    fn is_outside_std_arc(&mut self, site: Site) -> bool {
        let frames = Backtrace::force_capture().to_string();
        let has_names = frames.contains("dcdpor");
        if !has_names {
            let text = "another thread's use of this object is not seen to happen before its drop. That is \
                        sound if std's Arc holds it, which only a build with symbols can tell";
            self.notes.warnings.push((site, text.into()));
        }
        has_names && !frames.contains("drop_slow")
    }
}
