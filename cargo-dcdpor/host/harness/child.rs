//! The process of one test, and the memory that it shares with the harness.

use super::options::{Options, Token};
use crate::abi::Test;
use crate::engine::long;
use crate::global::{hash_text, state, value, State, Value};
use crate::guest::places::{self, WORKSPACE};
use crate::memory::{leaks, plain, suppress};
use crate::model::{system, threads};
use crate::{advice, run, search};
use dcdpor_rt::advice::{end_trial, in_trial};
use dcdpor_rt::host::{self, quote, Host};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{env, io};

const MOST_TEXT: usize = 256 << 20;

/// What the runs of a test that passed have covered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coverage {
    Complete,
    /// Every class that needs no more preemptions and stale reads than the budget, if there is one.
    /// Of some loop, only some rounds may have been explored.
    Within {
        budget: Option<(usize, usize)>,
        cut_loop: bool,
    },
    /// What the bounds of the test's own models allow.
    OwnBounds,
    Sampled,
    /// The one run of a token.
    Replayed,
}

pub enum Outcome {
    Passed {
        coverage: Coverage,
        runs: u64,
        suppressed: usize,
    },
    Failed {
        token: Option<Token>,
        report: String,
    },
    /// It cannot be checked, for this reason.
    Unchecked(String),
    /// It has a model on shims, and must be started again as such.
    OnShims,
    /// One of its runs is too long for the runtime, or failed with its clock hurried, and it must
    /// be started again for long runs.
    TooLong { may_hurry: bool },
    /// What to add to its report.
    Advice(String),
}

/// An [`Outcome`] whose text is in the mailbox: a token of this length, and then the rest.
#[derive(Clone, Copy)]
enum Posted {
    Passed(Coverage, u64, usize),
    Failed(usize),
    Unchecked,
    OnShims,
    TooLong(bool),
    Advice,
}

#[repr(C)]
struct Shared {
    runs: AtomicU64,
    has_threads: AtomicBool,
    posted: Option<(Posted, usize)>,
    text: [u8; MOST_TEXT],
}

/// Memory that a child and the harness both see.
pub struct Mailbox(*mut Shared);

/// The shell command that runs this test alone.
static COMMAND: State<String> = state(String::new());
static MAILBOX: Value<Option<&'static Mailbox>> = value(None);

impl Mailbox {
    pub fn new() -> io::Result<Mailbox> {
        let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: it is a new mapping, whose zeros are valid for all fields but the one written.
        unsafe {
            let start = libc::mmap(
                std::ptr::null_mut(),
                size_of::<Shared>(),
                access,
                flags,
                -1,
                0,
            );
            if start == libc::MAP_FAILED {
                return Err(io::Error::last_os_error());
            }
            (&raw mut (*start.cast::<Shared>()).posted).write(None);
            Ok(Mailbox(start.cast()))
        }
    }

    /// How many runs the child has begun.
    pub fn runs(&self) -> &AtomicU64 {
        // SAFETY: it is mapped until the mailbox is dropped.
        unsafe { &(*self.0).runs }
    }

    /// Whether the test has spawned a thread.
    pub fn has_threads(&self) -> &AtomicBool {
        // SAFETY: as above.
        unsafe { &(*self.0).has_threads }
    }

    fn post(&self, outcome: Outcome) {
        let (posted, text) = match outcome {
            Outcome::Passed {
                coverage,
                runs,
                suppressed,
            } => (Posted::Passed(coverage, runs, suppressed), String::new()),
            Outcome::Failed { token, report } => {
                let token = token.map(|token| token.to_string()).unwrap_or_default();
                (Posted::Failed(token.len()), token + &report)
            }
            Outcome::Unchecked(why) => (Posted::Unchecked, why),
            Outcome::TooLong { may_hurry } => (Posted::TooLong(may_hurry), String::new()),
            Outcome::Advice(text) => (Posted::Advice, text),
            Outcome::OnShims => (Posted::OnShims, String::new()),
        };
        let len = text.len().min(MOST_TEXT);
        // SAFETY: the harness reads these only once this process has ended.
        unsafe {
            (&mut (*self.0).text)[..len].copy_from_slice(&text.as_bytes()[..len]);
            (*self.0).posted = Some((posted, len));
        }
    }

    /// What the child posted. It must have ended.
    pub fn outcome(&self) -> Option<Outcome> {
        // SAFETY: nothing writes it any more.
        let shared = unsafe { &*self.0 };
        let (posted, len) = shared.posted?;
        let text = |span: std::ops::Range<usize>| String::from_utf8_lossy(&shared.text[span]);
        Some(match posted {
            Posted::Passed(coverage, runs, suppressed) => Outcome::Passed {
                coverage,
                runs,
                suppressed,
            },
            Posted::Failed(token) => Outcome::Failed {
                token: Token::parse(&text(0..token.min(len))),
                report: text(token.min(len)..len).into(),
            },
            Posted::TooLong(may_hurry) => Outcome::TooLong { may_hurry },
            Posted::Advice => Outcome::Advice(text(0..len).into()),
            Posted::OnShims => Outcome::OnShims,
            Posted::Unchecked => Outcome::Unchecked(text(0..len).into()),
        })
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        // SAFETY: nothing borrows it.
        unsafe { libc::munmap(self.0.cast(), size_of::<Shared>()) };
    }
}

pub fn note_run() {
    MAILBOX
        .get()
        .inspect(|mailbox| mailbox.runs().store(run::RUNS.get(), Relaxed));
}

pub fn note_thread() {
    if let Some(mailbox) = MAILBOX.get() {
        mailbox.has_threads().store(true, Relaxed);
    }
}

/// Makes a copy of the process, which is not to speak for the test.
pub fn fork() -> libc::pid_t {
    // SAFETY: the process has one thread.
    let pid = unsafe { libc::fork() };
    if pid == 0 {
        MAILBOX.set(None);
    }
    pid
}

/// Ends the process with its outcome.
pub fn finish(outcome: Outcome) -> ! {
    if in_trial() {
        end_trial(advice::ending_for(outcome));
    }
    match (MAILBOX.get(), outcome) {
        (Some(mailbox), outcome) => mailbox.post(outcome),
        (None, Outcome::Unchecked(why)) => {
            eprintln!("error: dcdpor cannot run this program: {why}")
        }
        (None, _) => {}
    }
    // SAFETY: it runs none of the guest's handlers, whose state is that of some run.
    unsafe { libc::_exit(MAILBOX.get().map_or(101, |_| 0)) }
}

fn redirect(file: &File, streams: &[i32]) {
    for &stream in streams {
        // SAFETY: it replaces a standard stream, which stays open.
        unsafe { libc::dup2(file.as_raw_fd(), stream) };
    }
}

/// Drops all that is printed from now on.
pub fn mute() {
    if let Ok(null) = File::options().write(true).open("/dev/null") {
        redirect(&null, &[libc::STDOUT_FILENO, libc::STDERR_FILENO]);
    }
}

/// The token of the run that has just failed, from the runtime's.
pub fn token(steps: &str) -> Token {
    Token {
        steps: steps.into(),
        binary: Token::this_binary(),
        leak: leaks::SUSPECT.get(),
    }
}

/// The shell command that replays the run of this token of the runtime's.
pub fn replay_command(steps: &str) -> String {
    format!("DCDPOR_REPLAY={} {}", token(steps), COMMAND.borrow())
}

/// What a child is to do with its test.
#[derive(Clone)]
pub enum Task {
    Search,
    /// Sample long runs for so much time, and hurry their clocks or not.
    Long(Duration, bool),
    Replay(Token),
    /// Look for the fix of this failure.
    Fix(Token),
    Audit,
    /// Call it once, for its own models to search or replay.
    OnShims,
}

/// Only the first of our runs prints, and to `output` if that is given.
pub fn main(
    test: Test,
    options: &Options,
    task: Task,
    mailbox: Mailbox,
    output: Option<&File>,
) -> ! {
    MAILBOX.set(Some(Box::leak(Box::new(mailbox))));
    output.inspect(|file| redirect(file, &[libc::STDOUT_FILENO, libc::STDERR_FILENO]));
    let ignored = if test.ignored {
        " --include-ignored"
    } else {
        ""
    };
    *COMMAND.borrow_mut() = format!(
        "{} -- --exact {}{ignored}",
        options.command,
        quote(test.name())
    );
    host::install(Host {
        test: test.name().into(),
        replay_command,
        resolve: places::resolve,
        call_site: places::call_site,
        state: crate::memory::private::hash,
        leave: threads::leave,
    });
    search::set_limits(options.limits);
    WORKSPACE.replace(options.workspace.clone());
    plain::TRAILING.set(matches!(task, Task::Replay(_) | Task::Fix(_)));
    suppress::set_places(options.suppress.clone());
    system::SEED.set(hash_text(test.name()) ^ u64::from(Token::this_binary()));
    // SAFETY: it is a constant of the guest's.
    let file = unsafe { test.file.get() }.unwrap_or("");
    run::prepare(test, places::forge(file, test.line, test.column));
    let wants_fix = matches!(task, Task::Fix(_));
    let token = match task {
        Task::Search => search::search(options.time, options.seed),
        Task::Long(time, may_hurry) => search::sample_long_runs(time, options.seed, may_hurry),
        Task::Replay(token) | Task::Fix(token) => token,
        Task::Audit => advice::audit(test.name(), options),
        Task::OnShims => {
            // The library reads its settings from the environment.
            env::set_var(
                "DCDPOR_MAX_DURATION",
                options.time.as_secs_f64().to_string(),
            );
            env::set_var("DCDPOR_JOBS", "1");
            env::set_var("DCDPOR_AUDIT", options.audit.is_some().to_string());
            options
                .replay
                .iter()
                .for_each(|token| env::set_var("DCDPOR_REPLAY", &token.steps));
            crate::library::main(test, options)
        }
    };
    leaks::SUSPECT.set(token.leak);
    if let Some(seed) = long::report::seed_of(&token.steps) {
        long::run(seed, run::run);
    } else {
        let mut settings = search::settings();
        (settings.replay, settings.max_permutations) = (Some(token.steps), Some(1));
        match run::check(&settings) {
            Err(failure) if wants_fix => advice::fix(&failure, options),
            Err(failure) => search::fail(failure),
            Ok(_) => {}
        }
    }
    finish(Outcome::Passed {
        coverage: Coverage::Replayed,
        runs: 1,
        suppressed: suppress::hits(),
    })
}
