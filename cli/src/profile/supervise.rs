//! Outliving the program: signals meant to stop it go to it, and its fate becomes ours.

use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::time::Duration;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal::*;
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, kill, raise, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

const FORWARDED: [Signal; 7] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];

/// Holds back the signals that would end this process, until it is dropped.
pub struct Supervisor {
    signals: SignalFd,
    old_mask: SigSet,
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
        Ok(Self { signals, old_mask })
    }

    /// Waits up to `time` for `child` to end.
    pub fn wait(&self, child: &mut Child, time: Duration) -> Result<Option<ExitStatus>> {
        let mut descriptors = [PollFd::new(self.signals.as_fd(), PollFlags::POLLIN)];
        // An interruption only brings the next look forward.
        let _ = poll(&mut descriptors, PollTimeout::try_from(time)?);
        while let Some(info) = self.signals.read_signal()? {
            let signal = Signal::try_from(info.ssi_signo as i32)?;
            // The terminal signals the whole process group, as does a program that signals us.
            let typed = info.ssi_code == libc::SI_KERNEL && matches!(signal, SIGINT | SIGQUIT);
            if signal != SIGCHLD && !typed && info.ssi_pid != child.id() {
                // It has not been reaped, so the number is still its own.
                let _ = kill(Pid::from_raw(child.id() as i32), signal);
            }
        }
        Ok(child.try_wait()?)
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
