//! What Rust's runtime changes before `main`, so that a program can inherit it unchanged.
//!
//! The runtime ignores `SIGPIPE` (and `Command` then resets it to the default, whatever it had
//! been), and opens `/dev/null` over any standard stream that is closed.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nix::sys::signal::{SigHandler, Signal, signal};

static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);
static STREAM_WAS_CLOSED: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_THE_RUNTIME: extern "C" fn() = record;

extern "C" fn record() {
    // SAFETY: no handler is installed, and the runtime is about to do the same.
    let before = unsafe { signal(Signal::SIGPIPE, SigHandler::SigIgn) };
    SIGPIPE_WAS_IGNORED.store(matches!(before, Ok(SigHandler::SigIgn)), Relaxed);
    for (fd, closed) in (0..).zip(&STREAM_WAS_CLOSED) {
        // SAFETY: F_GETFD only reads, and answers -1 for a descriptor that is not open.
        closed.store(unsafe { libc::fcntl(fd, libc::F_GETFD) } == -1, Relaxed);
    }
}

/// Has `command` ignore `SIGPIPE` if our own parent asked for that.
pub(super) fn restore_sigpipe(command: &mut Command) {
    let handler = match SIGPIPE_WAS_IGNORED.load(Relaxed) {
        true => SigHandler::SigIgn,
        false => SigHandler::SigDfl,
    };
    // SAFETY: `signal` is async-signal-safe, and neither disposition runs code of ours.
    unsafe { command.pre_exec(move || Ok(signal(Signal::SIGPIPE, handler).map(drop)?)) };
}

/// Has the next `exec` close the standard streams that were closed when this process began.
pub fn reclose_streams() {
    for (fd, closed) in (0..).zip(&STREAM_WAS_CLOSED) {
        if closed.load(Relaxed) {
            // SAFETY: the descriptor is the runtime's `/dev/null`, and stays open until `exec`.
            unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
    }
}
