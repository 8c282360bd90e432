//! Outliving the program: signals meant to stop it go to it, its orphans come to us, and its fate becomes ours.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};
use std::time::Duration;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal::*;
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, kill, raise, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

const FORWARDED: [Signal; 7] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];

/// Holds back the signals that would end this process, until it is dropped.
pub struct Supervisor {
    signals: SignalFd,
    old_mask: SigSet,
    program: Option<Pid>,
    /// Set once the program has ended.
    pub status: Option<ExitStatus>,
    pub is_childless: bool,
    pub is_told_to_stop: bool,
}

impl Supervisor {
    /// Arranges for `command` to start with the signal settings that this process started with.
    pub fn new(command: &mut Command) -> Result<Self> {
        let held: SigSet = FORWARDED.into_iter().chain([SIGCHLD]).collect();
        let old_mask = held.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        // If `SIGCHLD` were left ignored, the kernel would discard the program's status.
        // SAFETY: no handler is installed.
        let on_child = unsafe { signal(SIGCHLD, SigHandler::SigDfl) }?;
        // SAFETY: both calls are async-signal-safe, and `on_child` came through `exec`, so it is
        // not a handler.
        unsafe {
            command.pre_exec(move || {
                signal(SIGCHLD, on_child)?;
                Ok(old_mask.thread_set_mask()?)
            });
        }
        let signals = SignalFd::with_flags(&held, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        // A daemon then stays a descendant. Where this is refused, it is only not followed.
        let _ = nix::sys::prctl::set_child_subreaper(true);
        Ok(Self {
            signals,
            old_mask,
            program: None,
            status: None,
            is_childless: false,
            is_told_to_stop: false,
        })
    }

    /// Starts the program.
    pub fn start(&mut self, command: &mut Command) -> io::Result<()> {
        self.program = Some(Pid::from_raw(command.spawn()?.id() as i32));
        // Each program that is running costs a descriptor. They keep the limit that they were given.
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        Ok(())
    }

    /// Waits up to `time` for a signal or for a child to end.
    pub fn wait(&mut self, time: Duration) -> Result<()> {
        let mut descriptors = [PollFd::new(self.signals.as_fd(), PollFlags::POLLIN)];
        // An interruption only brings the next look forward.
        let _ = poll(&mut descriptors, PollTimeout::try_from(time)?);
        while let Some(info) = self.signals.read_signal()? {
            let signal = Signal::try_from(info.ssi_signo as i32)?;
            // The terminal signals the whole process group, as does a program that signals us.
            let typed = info.ssi_code == libc::SI_KERNEL && matches!(signal, SIGINT | SIGQUIT);
            if signal == SIGCHLD || self.program == Some(Pid::from_raw(info.ssi_pid as i32)) {
                continue;
            }
            // To a running server, `SIGHUP` may only mean that it should reload.
            self.is_told_to_stop |= matches!(signal, SIGINT | SIGQUIT | SIGTERM)
                || signal == SIGHUP && self.status.is_some();
            // Until it has been reaped, the number is still its own.
            if let (Some(program), None, false) = (self.program, self.status, typed) {
                let _ = kill(program, signal);
            }
        }
        self.reap();
        Ok(())
    }

    fn reap(&mut self) {
        loop {
            let mut status = 0;
            // SAFETY: `status` is writable. nix's form fails on a death by a real-time signal.
            let pid = unsafe { libc::waitpid(-1, &raw mut status, libc::WNOHANG | libc::__WALL) };
            self.is_childless = pid < 0;
            if pid <= 0 {
                return;
            }
            if self.program == Some(Pid::from_raw(pid)) {
                self.status.get_or_insert(ExitStatus::from_raw(status));
            }
        }
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // These were meant for the program, and must not cut the report short.
        while let Ok(Some(_)) = self.signals.read_signal() {}
        let _ = self.old_mask.thread_set_mask();
    }
}

/// Ends as the program did. Dying of its signal, rather than only exiting with the number that a
/// shell gives for that, is what lets Ctrl-C stop a script.
pub fn pass_on(status: ExitStatus) -> ExitCode {
    let Some(number) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or(1) as u8);
    };
    if let Ok(fatal) = Signal::try_from(number) {
        // A core of this process would replace the program's.
        let _ = nix::sys::prctl::set_dumpable(false);
        // SAFETY: no handler is installed.
        let _ = unsafe { signal(fatal, SigHandler::SigDfl) };
        let _ = SigSet::from(fatal).thread_unblock();
        let _ = raise(fatal);
    }
    ExitCode::from(128 + number as u8)
}
