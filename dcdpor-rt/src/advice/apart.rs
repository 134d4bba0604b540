//! Work that is done in a copy of this process, and answers with some text.

pub(super) use system::{answer, end_if_orphaned, pulse, seclude, Apart};

#[cfg(unix)]
mod system {
    use libc::{SIGABRT, SIGALRM, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};
    use std::fs::File;
    use std::io::{self, PipeReader, Read, Write};
    use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};
    use std::os::unix::process::{parent_id, ExitStatusExt};
    use std::panic::{catch_unwind, AssertUnwindSafe};
    use std::process::ExitStatus;
    use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

    const CRASHES: [i32; 6] = [SIGABRT, SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE];
    /// A copy ends after so many seconds with no `pulse`, unless it is waiting for a copy of its own. It
    /// may want a lock that a failed run, or a thread that was not copied, has left held.
    const STALL: u32 = 10;
    /// It follows a whole answer.
    const END: char = '.';

    /// In a copy: where its answer goes, and who waits for it.
    static PIPE: AtomicI32 = AtomicI32::new(-1);
    static PARENT: AtomicU32 = AtomicU32::new(0);

    pub struct Apart {
        pid: libc::pid_t,
        pipe: PipeReader,
    }

    impl Apart {
        pub fn start(work: impl FnOnce() -> String) -> Result<Apart, String> {
            let refused = |error| format!("the system refused a process for it: {error}");
            // No other thread may hold these as the copy is made, or take this pipe into its own copy.
            let locks = (io::stdout().lock(), io::stderr().lock());
            let ((pipe, far_end), parent) = (io::pipe().map_err(refused)?, std::process::id());
            let pid = match crate::guest::IS_GUEST {
                true => crate::guest::ask_for_fork(),
                // SAFETY: the copy has only this thread, and never returns from here. If it wants a
                // lock that another thread held, it waits until its alarm ends it.
                false => unsafe { libc::fork() },
            };
            match pid {
                -1 => Err(refused(io::Error::last_os_error())),
                0 => {
                    drop((locks, pipe));
                    PIPE.store(far_end.into_raw_fd(), Relaxed);
                    PARENT.store(parent, Relaxed);
                    let_kill(&[SIGALRM]);
                    pulse();
                    catch_unwind(AssertUnwindSafe(work)).map_or_else(|_| end(), |text| answer(text))
                }
                pid => Ok(Apart { pid, pipe }),
            }
        }

        /// Its answer, or why there is none.
        pub fn wait(mut self) -> Result<String, String> {
            let (mut text, mut status) = (String::new(), 0);
            set_alarm(0);
            _ = self.pipe.read_to_string(&mut text);
            // SAFETY: it only writes the status.
            while unsafe { libc::waitpid(self.pid, &mut status, 0) } < 0
                && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
            {}
            pulse();
            Err(match ExitStatus::from_raw(status).signal() {
                None if text.pop() == Some(END) => return Ok(text),
                Some(signal) if CRASHES.contains(&signal) => super::CRASH.into(),
                Some(SIGALRM) => format!("a run did not end within {STALL} seconds"),
                _ => "its process was ended".into(),
            })
        }
    }

    fn end() -> ! {
        // SAFETY: it has no preconditions, and runs none of the exit handlers, which are the test's.
        unsafe { libc::_exit(0) }
    }

    /// Ends this copy with its answer.
    pub fn answer(mut text: String) -> ! {
        text.push(END);
        // SAFETY: `start` gave up this descriptor, and only this call uses it.
        _ = unsafe { File::from_raw_fd(PIPE.load(Relaxed)) }.write_all(text.as_bytes());
        end()
    }

    /// Ends this process if it is a copy whose answer nobody waits for.
    pub fn end_if_orphaned() {
        if ![0, parent_id()].contains(&PARENT.load(Relaxed)) {
            end();
        }
    }

    /// Lets each of these signals end the process.
    fn let_kill(signals: &[i32]) {
        // SAFETY: these change only this process, and zeros are a valid set of signals.
        unsafe {
            let mut set = std::mem::zeroed();
            for &signal in signals {
                libc::signal(signal, libc::SIG_DFL);
                libc::sigaddset(&mut set, signal);
            }
            libc::sigprocmask(libc::SIG_UNBLOCK, &set, std::ptr::null_mut());
        }
    }

    /// Makes this copy print nothing, and crash without a report or a core file.
    pub fn seclude() {
        // A host's handlers tell one kind of crash from another.
        if crate::host::installed().is_none() && !crate::guest::IS_GUEST {
            let_kill(&CRASHES);
        }
        let null = File::options().write(true).open("/dev/null");
        // SAFETY: these change only this process, and zeros are a valid limit.
        unsafe {
            for stream in [libc::STDOUT_FILENO, libc::STDERR_FILENO] {
                libc::dup2(null.as_ref().map_or(stream, File::as_raw_fd), stream);
            }
            libc::setrlimit(libc::RLIMIT_CORE, &std::mem::zeroed());
        }
    }

    /// Zero turns it off. The test's own process is left alone.
    fn set_alarm(seconds: u32) {
        if PARENT.load(Relaxed) != 0 {
            // SAFETY: it has no preconditions.
            unsafe { libc::alarm(seconds) };
        }
    }

    /// Shows that this copy has not stalled.
    pub fn pulse() {
        set_alarm(STALL);
    }
}

#[cfg(not(unix))]
mod system {
    pub enum Apart {}

    impl Apart {
        pub fn start(_: impl FnOnce() -> String) -> Result<Apart, String> {
            Err("it needs Unix".into())
        }

        pub fn wait(self) -> Result<String, String> {
            match self {}
        }
    }

    pub fn answer(_: String) -> ! {
        unreachable!("no copy is ever made")
    }

    pub fn end_if_orphaned() {}

    pub fn seclude() {}

    pub fn pulse() {}
}

/// Why a copy that crashed has no answer.
pub(super) const CRASH: &str = "a crash";
