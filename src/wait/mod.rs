//! How a waiter waits, apart from what it waits for.

mod backoff;
mod beds;
mod bells;
pub mod budget;
mod convoy;
mod guard;
mod list;
mod park;
pub mod pool;
pub mod relief;
mod spin;
mod stamp;
mod watched;

pub use backoff::{Backoff, poll, snooze_until};
pub use beds::Bed;
pub use bells::Bell;
pub use convoy::Advancing;
pub use guard::Guard;
pub use list::{List, Node};
pub use park::Parker;
pub use spin::{delay, spin_for};
pub use stamp::Stamp;
pub use watched::Watched;

use crate::names::spells;
use crate::sys::clock::{Deadline, Nanos};
use crate::sys::{Errno, Result, thread};

/// How the waiters of a `ticket`, `anderson`, `clh`, `mcs`, `clh-timeout` or `composite` lock wait.
/// The other kinds accept the setting and ignore it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Wait {
    /// Spin while the queue moves, and sleep when it stalls.
    Default,
    /// Spin without end: the textbook form. Only for threads that each have a processor.
    Spin,
    /// Give up the processor between looks.
    Yield,
    /// Sleep at once.
    Park,
}

impl Wait {
    /// Every policy, in the order of `lock_wait_t`.
    pub const ALL: &[Self] = &[Self::Default, Self::Spin, Self::Yield, Self::Park];

    pub fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::Spin => "spin",
            Self::Yield => "yield",
            Self::Park => "park",
        }
    }

    /// The policy with this number in `lock_wait_t`.
    #[inline]
    pub fn from_number(number: u32) -> Option<Self> {
        match number {
            0 => Some(Self::Default),
            1 => Some(Self::Spin),
            2 => Some(Self::Yield),
            3 => Some(Self::Park),
            _ => None,
        }
    }

    pub fn from_name(typed: &[u8]) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|wait| spells(typed, wait.name()))
    }

    /// Whether a waiter may be asleep, so that whoever ends its wait has to check.
    #[inline]
    pub fn parks(self) -> bool {
        matches!(self, Self::Default | Self::Park)
    }

    /// Stays awake in `queue` until `ready`. False means that it is time to park, which only a policy
    /// that [parks](Self::parks) ever answers.
    #[inline]
    pub fn watch(
        self,
        queue: &impl Advancing,
        deadline: Option<&Deadline>,
        mut ready: impl FnMut() -> bool,
    ) -> Result<bool> {
        match self {
            Self::Default => {
                let done = spin::spin_briefly(&mut ready)
                    || convoy::spin_while_moving(queue, deadline, ready)?;
                spin::record_spin(done);
                Ok(done)
            }
            Self::Spin => spin_until(deadline, ready).map(|()| true),
            Self::Yield => yield_until(deadline, ready).map(|()| true),
            Self::Park => Ok(ready()),
        }
    }
}

/// Spins until `ready`, or until `deadline`.
#[inline]
pub fn spin_until(deadline: Option<&Deadline>, ready: impl FnMut() -> bool) -> Result {
    pause_until(thread::relax, deadline, ready)
}

/// Gives up the processor between looks, until `ready` or until `deadline`.
#[inline]
pub fn yield_until(deadline: Option<&Deadline>, ready: impl FnMut() -> bool) -> Result {
    pause_until(thread::yield_now, deadline, ready)
}

#[inline]
fn pause_until(
    pause: fn(),
    deadline: Option<&Deadline>,
    mut ready: impl FnMut() -> bool,
) -> Result {
    while !ready() {
        in_time(deadline)?;
        pause();
    }
    Ok(())
}

/// The time left before `deadline`, or `ETIMEDOUT` if there is none left.
#[inline]
fn in_time(deadline: Option<&Deadline>) -> Result<Nanos> {
    match deadline.map_or(Nanos::MAX, Deadline::remaining) {
        0 => Err(Errno::TIMEDOUT),
        left => Ok(left),
    }
}
