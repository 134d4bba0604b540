//! Threads: their start, their end, and parking.
//!
//! A panic fails a test only on its first thread, as under libtest. That thread's end ends the run,
//! once the others have got as far as they can.
//!
//! A stress test may start a million threads, a few at a time. So in a long run a new thread takes
//! the place of one that ended long ago, and is ordered after it. That may hide a race, and never
//! makes one up.

use super::step::{self, Phase, CURRENT, PHASE};
use super::{clock, rule};
use crate::abi::{Call, Text};
use crate::engine;
use crate::global::{entry, map, state, Map, State};
use crate::guest::gate::{self, hook, GUEST_SP};
use crate::guest::slots::{self, Slot};
use crate::memory::objects::{class, Object};
use crate::memory::private;
use crate::memory::{frames, leaks};
use crate::run::give_up;
use dcdpor_rt::host::Epoch;
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::{Class, Condition, Edge, Rule, Site, ThreadId};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Range;

/// The runtime's own stack for each thread, on which hooks run.
pub const HOST_STACK: usize = 1 << 20;

/// So many of the threads that ended last keep their places.
const MOURNED: usize = 32;

/// Why a wait or a spawn outside any run of ours cannot go on.
pub const OUTSIDE: &str =
    "it uses std's threads or waits beside a model on shims, or before the tests start";

static LIFE: Class = class("thread", |_| String::new());
static TOKEN: Class = class("Thread", |state| {
    ["no token", "token"][state as usize & 1].into()
});
static ALARM: Class = class("wake-up", |_| String::new());

/// The states of a life, after 0: its closure has returned, and its thread-locals have been dropped.
const RETURNED: u64 = 1;
const GONE: u64 = 2;

static RETURN: Rule = rule("return", |_, _| Set(RETURNED, Edge::Release));
static FINISH: Rule = rule("finish", |_, _| Set(GONE, Edge::Release));
static IS_FINISHED: Rule = rule("is_finished", |_, _| Share(0, Edge::Fenced));
static OUTLAST: Rule = rule("end of the test", |_, _| Block);
static FINISHED: Condition = Condition {
    name: "join",
    acquire: true,
    join: true,
    holds: |state, _| state == GONE,
};
static JOIN: Rule = rule("join", |state, _| match state {
    GONE => Share(0, Edge::Acquire),
    _ => Block,
});
static UNPARK: Rule = rule("unpark", |state, _| match state {
    0 => Set(1, Edge::Release),
    _ => Share(0, Edge::Release),
});
static PARK: Rule = rule("park", |state, _| match state {
    0 => Block,
    _ => Set(0, Edge::Acquire),
});

/// What a thread is given when it is spawned.
#[derive(Clone, Copy)]
struct Birth {
    /// What the guest calls it.
    number: u32,
    name: Text,
    origin: Site,
    life: &'static Object,
    token: &'static Object,
    alarm: &'static Object,
}

/// The thread in a slot. It serves run after run.
pub struct Thread {
    slot: Slot,
    birth: Cell<Birth>,
    /// What the engine calls it.
    id: Cell<Option<u16>>,
    stack_bytes: Cell<usize>,
    /// Its stack pointer at its latest step, unless it has ended, and the lowest at any.
    sp: Cell<Option<usize>>,
    deepest: Cell<usize>,
    /// Where its hooks put their frames.
    base: Cell<usize>,
    /// For [`gate::leave`].
    exit: Cell<usize>,
    /// Where it was when it had run all of the guest's code.
    end: Cell<Option<Epoch>>,
    spawns: Cell<u32>,
    destructors: RefCell<Vec<Call>>,
    pub counts: Cell<Counts>,
}

/// What a thread has asked of the system.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Its readings of the clock since it last waited.
    pub readings: u32,
    pub random_draws: u64,
}

/// By slot.
static THREADS: State<Vec<Option<&'static Thread>>> = state(Vec::new());
/// Those of this run.
static SPAWNED: State<Vec<&'static Thread>> = state(Vec::new());
/// Those of a long run that have ended, oldest first.
static ENDED: State<VecDeque<&'static Thread>> = state(VecDeque::new());
/// By number, those whose places have been taken. The guest may still have their handles.
static REPLACED: State<Map<usize, Birth>> = state(map());
/// Why the test has failed, once its body has said so.
pub static COMPLAINT: State<Option<String>> = state(None);

#[inline]
fn thread(slot: Slot) -> &'static Thread {
    let known = THREADS.borrow().get(slot.index()).copied().flatten();
    known.unwrap_or_else(|| give_up(OUTSIDE))
}

#[inline]
pub fn current() -> &'static Thread {
    thread(CURRENT.get())
}

/// Of the thread that the guest knows by this number.
fn birth(number: u32) -> Birth {
    let latest = thread(Slot::of_thread(number)).birth.get();
    match latest.number == number {
        true => latest,
        false => REPLACED.borrow()[&(number as usize)],
    }
}

pub fn count() -> usize {
    SPAWNED.borrow().len()
}

/// Whether the end of every other thread happens before what the current one does next.
pub fn others_have_ended() -> bool {
    let has_ended = |thread: &&Thread| thread.end.get().is_some_and(engine::is_past);
    let threads = SPAWNED.borrow();
    let mut others = threads.iter().filter(|other| other.slot != CURRENT.get());
    others.all(has_ended)
}

impl Thread {
    fn prepare(number: u32, name: Text, stack_bytes: usize, origin: Site) -> &'static Thread {
        let slot = Slot::of_thread(number);
        let birth = Birth {
            number,
            name,
            origin,
            life: Object::new(&LIFE, None),
            token: Object::new(&TOKEN, None),
            alarm: Object::new(&ALARM, None),
        };
        let mut threads = THREADS.borrow_mut();
        let thread =
            *entry(&mut threads, slot.index()).get_or_insert_with(|| Thread::new(slot, birth));
        let mapped = slot.map_stack(thread.stack_bytes.get(), stack_bytes);
        thread
            .stack_bytes
            .set(mapped.unwrap_or_else(|| give_up(crate::run::NO_ADDRESS_SPACE)));
        // What an earlier run left in the gaps of its frames must not tell this one's rounds apart.
        let top = slot.stack_top();
        let deepest = thread.deepest.replace(top).saturating_sub(1024);
        slots::zero(deepest.max(top - thread.stack_bytes.get() / 2)..top);
        slot.reset_locals();
        frames::reset(slot);
        thread.birth.set(birth);
        thread.id.set(None);
        thread.sp.set(Some(top));
        thread.end.set(None);
        thread.counts.take();
        thread.destructors.borrow_mut().clear();
        if number == slot.number() {
            thread.spawns.set(0);
            SPAWNED.borrow_mut().push(thread);
        }
        thread
    }

    fn new(slot: Slot, birth: Birth) -> &'static Thread {
        if !slot.map_locals() {
            give_up(crate::run::NO_ADDRESS_SPACE);
        }
        Box::leak(Box::new(Thread {
            slot,
            birth: Cell::new(birth),
            id: Cell::default(),
            stack_bytes: Cell::default(),
            sp: Cell::default(),
            deepest: Cell::new(slot.stack_top()),
            base: Cell::default(),
            exit: Cell::default(),
            end: Cell::default(),
            spawns: Cell::default(),
            destructors: RefCell::default(),
            counts: Cell::default(),
        }))
    }

    /// Where it was spawned, or where the test is.
    pub fn origin(&self) -> Site {
        self.birth.get().origin
    }

    /// What it waits on while it is in a queue or asleep.
    pub fn alarm(&self) -> &'static Object {
        self.birth.get().alarm
    }

    pub fn name(&self) -> Option<&'static str> {
        // SAFETY: the facade never frees a name.
        unsafe { self.birth.get().name.get() }
    }

    pub fn base(&self) -> usize {
        self.base.get()
    }

    #[inline]
    pub fn pause_at(&self, sp: usize) {
        self.sp.set(Some(sp));
        self.deepest.set(self.deepest.get().min(sp));
    }

    /// Runs its body, the destructors of its thread-locals and then `end`, unless the run ends first.
    /// If a `thread_local!` has one, `returned` comes before them.
    fn live(&self, body: Call, returned: impl Fn(), end: impl Fn()) {
        let top = self.slot.stack_top();
        step::resume(self.slot, top);
        self.id.set(Some(step::NOW.get().thread));
        gate::with_exit(&self.exit, &mut || {
            let passes = |call| {
                // SAFETY: nothing else is on its stack, and the call came from the guest.
                unsafe { gate::call(call, top, self.base.as_ptr()) };
                GUEST_SP.set(top - 64);
                COMPLAINT.borrow().is_none()
            };
            if !passes(body) {
                return;
            }
            if !self.destructors.borrow().is_empty() {
                returned();
            }
            if std::iter::from_fn(|| self.next_destructor()).all(passes) {
                self.end.set(Some(step::NOW.get()));
                end();
            }
        });
        if let Some(complaint) = COMPLAINT.take() {
            engine::complain(complaint);
        }
    }

    fn next_destructor(&self) -> Option<Call> {
        let next = self.destructors.borrow_mut().pop();
        next.or_else(super::system::next_key_destructor)
    }

    fn leave(&self) -> ! {
        // SAFETY: it is in a step, across which no frame of ours owns more than a few bytes of heap.
        unsafe { gate::leave(self.exit.get()) }
    }

    /// The memory through which it may reach the heap.
    fn roots(&self) -> impl Iterator<Item = Range<usize>> {
        let slot = self.slot;
        let spans = move |sp| [sp..slot.stack_top(), slot.locals()];
        self.sp.get().into_iter().flat_map(spans)
    }
}

/// The body of a run.
pub fn run_main(body: Call, name: Text, origin: Site) {
    SPAWNED.borrow_mut().clear();
    ENDED.borrow_mut().clear();
    REPLACED.borrow_mut().clear();
    let main = Thread::prepare(Slot::MAIN.number(), name, 0, origin);
    main.live(
        body,
        || (),
        || {
            if count() > 1 {
                engine::apply_at(main.alarm(), &OUTLAST, Some(0), origin);
                main.sp.set(None);
                let roots = |thread: &&Thread| thread.roots();
                leaks::check(|| SPAWNED.borrow().iter().flat_map(roots).collect());
                engine::end_other_threads();
            }
        },
    );
}

/// Ends the run from within a step.
pub fn cut_run_short() -> ! {
    engine::end_other_threads();
    current().leave()
}

/// Takes a thread that has outlived its run out of the guest's code.
pub fn leave(id: ThreadId) -> ! {
    let has_id = |thread: &&Thread| thread.id.get() == Some(id.to_bits() as u16);
    let thread = SPAWNED.borrow().iter().copied().find(has_id);
    thread
        .expect("only a thread that has started is left")
        .leave()
}

/// The number for the current thread's next child, and what the engine called the thread whose place
/// it takes.
fn next_place() -> (u32, Option<u16>) {
    let mut ended = ENDED.borrow_mut();
    let has_spare = ended.len() > MOURNED;
    if let Some(old) = ended.pop_front_if(|_| has_spare) {
        let birth = old.birth.get();
        REPLACED.borrow_mut().insert(birth.number as usize, birth);
        return (slots::next_in_slot(birth.number), old.id.get());
    }
    let parent = current();
    let place = parent.spawns.replace(parent.spawns.get() + 1);
    let slot = parent.slot.child(place);
    let slot = slot.unwrap_or_else(|| give_up("it has over 4,000 threads at once"));
    (slot.number(), None)
}

extern "C" fn spawn(body: Call, name: Text, stack_bytes: usize) -> u64 {
    step::take(|site| {
        PHASE.set(Phase::Together);
        super::system::check_isolation();
        crate::harness::child::note_thread();
        let (number, replaces) = next_place();
        let child = Thread::prepare(number, name, stack_bytes, site);
        let run = move || {
            let pass = |rule| engine::apply_at(child.birth.get().life, rule, None, site);
            child.live(
                body,
                || pass(&RETURN),
                || {
                    frames::note_end(child.slot);
                    pass(&FINISH);
                    child.sp.set(None);
                    if engine::long::IS_ON.get() {
                        super::system::clear_keys();
                        ENDED.borrow_mut().push_back(child);
                    }
                },
            );
        };
        let id = engine::spawn(Box::new(run), child.name(), replaces, site);
        child.id.set(Some(id));
        number.into()
    })
}

extern "C" fn join(number: u32) -> u64 {
    let id = thread(Slot::of_thread(number)).id.get().unwrap_or(0);
    engine::join(birth(number).life, id, (&FINISHED, &JOIN));
    0
}

extern "C" fn is_finished(number: u32) -> u64 {
    let (life, answer) = (birth(number).life, |state| u64::from(state != 0));
    let stale = engine::look_stale(life, &IS_FINISHED, answer);
    answer(stale.unwrap_or_else(|| engine::apply(life, &IS_FINISHED, 0)))
}

extern "C" fn park(nanos: u64) -> u64 {
    clock::wait(current().birth.get().token, &PARK, 0, nanos);
    0
}

extern "C" fn unpark(number: u32) -> u64 {
    engine::apply(birth(number).token, &UNPARK, 0);
    0
}

pub extern "C" fn hint() -> u64 {
    if step::is_needed() {
        engine::hint();
    }
    0
}

/// What the guest calls the current thread. No other thread of the run has that number.
pub extern "C" fn number() -> u64 {
    u64::from(match PHASE.get() {
        Phase::Outside => CURRENT.get().number(),
        _ => current().birth.get().number,
    })
}

extern "C" fn name(number: u32, name: &mut Text) -> u64 {
    *name = match PHASE.get() {
        Phase::Outside => crate::run::test().map_or(Text::new(None), |test| test.0.name),
        _ => birth(number).name,
    };
    0
}

extern "C" fn at_exit(function: unsafe extern "C" fn(usize), argument: usize) -> u64 {
    if PHASE.get() != Phase::Outside {
        private::note_change();
        current()
            .destructors
            .borrow_mut()
            .push(Call { function, argument });
    }
    0
}

extern "C" fn panicked(message: Text, place: Text) -> u64 {
    // SAFETY: both live until this returns.
    let (message, place) = unsafe { (message.get().unwrap_or(""), place.get()) };
    if PHASE.get() != Phase::Outside {
        crate::run::HAS_PANICKED.set(true);
        clock::note_panic();
        engine::panicked(message, place);
    }
    0
}

extern "C" fn print_panic(message: Text, place: Text) -> u64 {
    // SAFETY: both live until this returns.
    let (message, place) = unsafe { (message.get().unwrap_or(""), place.get()) };
    if PHASE.get() == Phase::Outside {
        crate::library::LAST_PANIC.replace(message.into());
    } else if !crate::run::is_heard() {
        return 0;
    }
    let mut own = Text::new(None);
    name(number() as u32, &mut own);
    // SAFETY: a name is never freed.
    let name = unsafe { own.get() }.unwrap_or("<unnamed>");
    let place = place.unwrap_or("an unknown place");
    eprintln!("thread '{name}' panicked at {place}:\n{message}");
    0
}

extern "C" fn fail(message: Text) -> u64 {
    // SAFETY: it lives until this returns.
    *COMPLAINT.borrow_mut() = unsafe { message.get() }.map(String::from);
    0
}

hook!("dcdpor_spawn", spawn);
hook!("dcdpor_join", join);
hook!("dcdpor_is_finished", is_finished);
hook!("dcdpor_park", park);
hook!("dcdpor_unpark", unpark);
hook!("dcdpor_hint", hint);
hook!("dcdpor_current", number);
hook!("dcdpor_name", name);
hook!("dcdpor_panicked", panicked);
hook!("dcdpor_print_panic", print_panic);
hook!("dcdpor_fail", fail);
hook!("__wrap_sched_yield", hint);
hook!("__wrap___cxa_thread_atexit_impl", at_exit);
