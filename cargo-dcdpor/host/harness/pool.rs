//! Runs tests side by side, each in a process of its own, and stops those that hang.
//!
//! A failure is replayed in a second process, which keeps the trail of every access, and what the
//! run prints. So the report that the user reads comes from the very token that it gives.

use super::child::{self, Mailbox, Outcome, Task};
use super::options::{Options, Token};
use super::print::Printer;
use crate::abi::Test;
use crate::advice;
use crate::engine::long;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// One run may take this long, even if the whole search is given less.
const LEAST_PATIENCE: Duration = Duration::from_secs(15);
/// The processor time after which a first run that is late is made again as a long one.
const SLOWEST_FIRST_RUN: Duration = Duration::from_secs(7);
/// A long run is known to take steps, and is given so many times more.
const LONG_FACTOR: u32 = 2;
/// A replay is slower than its run, as it keeps the trail of every access.
const REPLAY_FACTOR: u32 = 10;
const UNREPEATED: &str =
    "This run did not repeat itself in a new process, so its accesses may lack their lines.
The test may depend on something outside its process.
";
const POLL: libc::timespec = libc::timespec {
    tv_sec: 0,
    tv_nsec: 100_000_000,
};

struct Job {
    test: Test,
    task: Task,
    pid: libc::pid_t,
    started: Instant,
    mailbox: Mailbox,
    output: Option<File>,
    /// The report of the failure that it is replaying.
    confirms: Option<String>,
    /// Its latest run, and the processor time that it had used before it.
    run: (u64, Duration),
    /// The processor time that it has used, and when that last grew.
    used: (Duration, Instant),
    patience: Duration,
    /// It waits for copies of itself, which keep their own time.
    has_trials: bool,
}

fn checked(result: i32) -> io::Result<i32> {
    match result {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(result),
    }
}

fn child_signal() -> libc::sigset_t {
    // SAFETY: the set is initialised before it is used.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, libc::SIGCHLD);
        set
    }
}

fn processor_time(pid: libc::pid_t) -> Option<Duration> {
    let (mut clock, mut time) = (0, POLL);
    // SAFETY: both only write their results.
    let known = unsafe {
        libc::clock_getcpuclockid(pid, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

impl Job {
    fn start(
        test: Test,
        options: &Options,
        task: Task,
        confirms: Option<String>,
    ) -> io::Result<Job> {
        let mailbox = Mailbox::new()?;
        // SAFETY: the descriptor is new, so the file owns it.
        let file = || unsafe {
            checked(libc::memfd_create(c"output".as_ptr(), 0)).map(|fd| File::from_raw_fd(fd))
        };
        let captures = match task {
            Task::Fix(_) => true,
            // It shows its progress, and nothing else.
            Task::Audit => false,
            _ => options.capture || confirms.is_some(),
        };
        let output = captures.then(file).transpose()?;
        let factor = match task {
            Task::Search => 1,
            Task::Long(..) => LONG_FACTOR,
            _ => REPLAY_FACTOR,
        };
        _ = io::stdout().flush();
        // SAFETY: the process has one thread.
        let pid = checked(unsafe { libc::fork() })?;
        if pid == 0 {
            // SAFETY: these change only this process.
            unsafe {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::sigprocmask(libc::SIG_UNBLOCK, &child_signal(), std::ptr::null_mut());
            }
            child::main(test, options, task, mailbox, output.as_ref());
        }
        Ok(Job {
            test,
            pid,
            started: Instant::now(),
            mailbox,
            output,
            confirms,
            run: (0, Duration::ZERO),
            used: (Duration::ZERO, Instant::now()),
            patience: options.time.max(LEAST_PATIENCE).saturating_mul(factor),
            has_trials: match task {
                Task::OnShims => options.audit.is_some(),
                _ => matches!(task, Task::Fix(_) | Task::Audit),
            },
            task,
        })
    }

    /// Its outcome, if it should be stopped. Time is the processor's, so that a busy machine stops
    /// nothing. The child cannot see to this itself, as a slow run may take no step for long.
    fn overdue(&mut self, options: &Options) -> Option<Outcome> {
        let (run, used) = (self.mailbox.runs().load(Relaxed), processor_time(self.pid)?);
        if used > self.used.0 + Duration::from_millis(20) {
            self.used = (used, Instant::now());
        }
        if run != self.run.0 {
            self.run = (run, used);
        }
        let is_first = matches!(self.task, Task::Search) && run == 1;
        let is_slow = used > SLOWEST_FIRST_RUN && self.started.elapsed() > options.time;
        if is_first && is_slow && self.mailbox.has_threads().load(Relaxed) {
            return Some(Outcome::TooLong { may_hurry: true });
        }
        let seconds = self.patience.as_secs();
        if used.saturating_sub(self.run.1) > self.patience {
            let why = format!("one run takes over {seconds} s; --time gives it more");
            return Some(Outcome::Unchecked(why));
        }
        let is_blocked = !self.has_trials && self.used.1.elapsed() > self.patience;
        let why = || format!("it waited {seconds} s for something outside its process");
        is_blocked.then(why).map(Outcome::Unchecked)
    }

    /// Its outcome, if it has one by now.
    fn poll(&mut self, options: &Options) -> io::Result<Option<Outcome>> {
        let mut status = 0;
        // SAFETY: it is our child, and has not been waited for.
        if checked(unsafe { libc::waitpid(self.pid, &mut status, libc::WNOHANG) })? == 0 {
            let Some(outcome) = self.overdue(options) else {
                return Ok(None);
            };
            // SAFETY: as above.
            unsafe {
                libc::kill(self.pid, libc::SIGKILL);
                libc::waitpid(self.pid, &mut status, 0);
            }
            return Ok(Some(outcome));
        }
        Ok(Some(self.mailbox.outcome().unwrap_or_else(|| {
            Outcome::Failed {
                token: None,
                report: format!(
                    "dcdpor: the test's process ended in run {} with {}\n",
                    self.mailbox.runs().load(Relaxed),
                    ExitStatus::from_raw(status)
                ),
            }
        })))
    }

    fn printed(&mut self) -> io::Result<String> {
        let mut bytes = Vec::new();
        if let Some(file) = &mut self.output {
            file.rewind()?;
            file.read_to_end(&mut bytes)?;
        }
        Ok(String::from_utf8_lossy(&bytes).into())
    }

    /// Deals with its outcome, and returns the job that is to follow it.
    fn follow(
        mut self,
        outcome: Outcome,
        options: &Options,
        printer: &mut Printer,
    ) -> io::Result<Option<Job>> {
        let (test, is_replay) = (self.test, options.replay.is_some());
        let start = |task, confirms| Job::start(test, options, task, confirms).map(Some);
        let gap = |why: &str| advice::record_gap(test.name(), why, options);
        let (outcome, printed) = match (outcome, &self.task, self.confirms.take()) {
            (advice @ Outcome::Advice(_), ..) => (advice, String::new()),
            (_, Task::Fix(_), _) => return Ok(None),
            (outcome, Task::Audit, _) => {
                gap(match &outcome {
                    Outcome::Unchecked(why) => why,
                    _ => "its audit did not end",
                });
                return Ok(None);
            }
            (Outcome::TooLong { may_hurry }, task, _) => {
                let time = if let Task::Long(time, _) = task {
                    *time
                } else {
                    options.time
                };
                let left = time.saturating_sub(self.started.elapsed());
                return start(Task::Long(left, may_hurry), None);
            }
            (Outcome::OnShims, ..) => return start(Task::OnShims, None),
            (
                Outcome::Failed {
                    token: Some(token),
                    report,
                },
                _,
                None,
            ) if !is_replay => {
                return start(Task::Replay(token), Some(report));
            }
            (outcome @ Outcome::Failed { token: Some(_), .. }, ..) | (outcome, _, None) => {
                (outcome, self.printed()?)
            }
            (_, _, Some(report)) => {
                let (token, report) = (None, format!("{report}\n{UNREPEATED}"));
                (Outcome::Failed { token, report }, String::new())
            }
        };
        let has_threads = self.mailbox.has_threads().load(Relaxed);
        let mut next = None;
        match (&outcome, &self.task) {
            (Outcome::Failed { token, .. }, _) => {
                gap("it fails");
                let is_kept = |token: &Token| long::report::seed_of(&token.steps).is_none();
                next = token
                    .clone()
                    .filter(|_| options.advice)
                    .filter(is_kept)
                    .map(Task::Fix);
            }
            (Outcome::Unchecked(why), _) => gap(why),
            (Outcome::Passed { .. }, Task::Long(..)) if has_threads => {
                gap("its runs are too long to be kept")
            }
            (Outcome::Passed { .. }, Task::Search) => {
                next = options.audit.is_some().then_some(Task::Audit)
            }
            _ => {}
        }
        printer.result(&test, outcome, printed);
        let next = next.filter(|_| has_threads && !is_replay);
        next.map_or(Ok(None), |task| start(task, None))
    }
}

pub fn run(tests: Vec<Test>, options: &Options, printer: &mut Printer) -> io::Result<()> {
    let (mut waiting, mut jobs) = (tests.into_iter(), Vec::new());
    // SAFETY: the signal is then taken by the wait below.
    unsafe { libc::sigprocmask(libc::SIG_BLOCK, &child_signal(), std::ptr::null_mut()) };
    loop {
        for test in waiting.by_ref().take(options.jobs - jobs.len()) {
            let task = options.replay.clone().map_or(Task::Search, Task::Replay);
            jobs.push(Job::start(test, options, task, None)?);
        }
        if jobs.is_empty() {
            return Ok(());
        }
        // SAFETY: it only waits.
        unsafe { libc::sigtimedwait(&child_signal(), std::ptr::null_mut(), &POLL) };
        for mut job in std::mem::take(&mut jobs) {
            match job.poll(options)? {
                Some(outcome) => jobs.extend(job.follow(outcome, options, printer)?),
                None => jobs.push(job),
            }
        }
    }
}
