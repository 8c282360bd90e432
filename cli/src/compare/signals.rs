//! The signals that matter while the program runs, as something that `poll` can wait for.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use nix::sys::signal::{SigHandler, Signal, signal};
use signal_hook::consts::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;

pub struct Signals {
    delivery: SignalDelivery<UnixStream, SignalOnly>,
    interruption: Option<i32>,
    resumed: bool,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let mut wanted = vec![SIGCHLD, SIGCONT, SIGINT, SIGQUIT, SIGTERM];
        // SAFETY: ignoring a signal runs no code.
        let on_hangup = unsafe { signal(Signal::SIGHUP, SigHandler::SigIgn) }?;
        // Under nohup, it stays ignored.
        if !matches!(on_hangup, SigHandler::SigIgn) {
            wanted.push(SIGHUP);
        }
        let (read, write) = UnixStream::pair()?;
        Ok(Self {
            delivery: SignalDelivery::with_pipe(read, write, SignalOnly, wanted)?,
            interruption: None,
            resumed: false,
        })
    }

    /// The signal that has asked us to stop, if any has.
    pub fn interruption(&mut self) -> Option<i32> {
        self.collect();
        self.interruption
    }

    /// Whether we have been suspended and resumed since the last call.
    pub fn take_resumed(&mut self) -> bool {
        self.collect();
        std::mem::take(&mut self.resumed)
    }

    fn collect(&mut self) {
        for signal in self.delivery.pending() {
            match signal {
                SIGCHLD => {}
                SIGCONT => self.resumed = true,
                _ => self.interruption = Some(signal),
            }
        }
    }
}

/// Readable when a signal has come, a child's exit included.
impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.delivery.get_read().as_fd()
    }
}
