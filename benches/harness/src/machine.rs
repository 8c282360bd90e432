//! What a measurement's threads have to put up with.

use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::prctl::set_timerslack;

use crate::cpus;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    Idle,
    /// The whole process is confined to one CPU.
    OneCpu,
    /// Threads that only compute run beside the measured ones.
    Busy {
        threads_per_cpu: usize,
    },
    /// The kernel may delay the measured threads' timers by this much.
    Slack(Duration),
}

impl Machine {
    /// One busy thread for each CPU.
    pub const BUSY: Self = Self::Busy { threads_per_cpu: 1 };

    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::OneCpu => "one-cpu",
            Self::Busy { .. } => "busy",
            Self::Slack(_) => "slack",
        }
    }

    /// Called by the measuring process before it makes its lock, which may count the CPUs.
    pub(crate) fn enter(self) -> Result<()> {
        match self {
            Self::OneCpu => cpus::confine(&cpus::allowed()?[..1]),
            _ => Ok(()),
        }
    }

    /// Called by each measured thread. The one that directs them needs exact timers.
    pub(crate) fn enter_thread(self) -> Result<()> {
        match self {
            Self::Slack(slack) => {
                set_timerslack(slack.as_nanos() as _).context("cannot set the timer slack")
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn busy_threads(self, cpus: usize) -> usize {
        match self {
            Self::Busy { threads_per_cpu } => threads_per_cpu * cpus,
            _ => 0,
        }
    }
}
