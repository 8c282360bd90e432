//! How a waiter waits, apart from what it waits for.

mod backoff;
pub mod beds;
mod guard;
mod list;
mod park;
pub mod pool;
mod stamp;
mod watched;

pub use backoff::{Backoff, poll, snooze_until};
pub use guard::Guard;
pub use list::{List, Node};
pub use park::Parker;
pub use stamp::Stamp;
pub use watched::Watched;

use crate::names::spells;
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, thread};

/// How the waiters of a `ticket`, `anderson`, `clh`, `mcs`, `clh-timeout` or `composite` lock wait.
/// The other kinds accept the setting and ignore it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Wait {
    /// Spin for a few microseconds, then sleep.
    Default,
    /// Spin without end: the textbook form. Only for threads that each have a processor.
    Spin,
    /// Give up the processor between looks.
    Yield,
    /// Sleep at once.
    Park,
}

/// How long [`Wait::Default`] spins: about what sleeping and being woken would cost.
const SPIN_TIME: Nanos = 5_000;

/// How many looks a spinner takes between readings of the clock.
const LOOKS_PER_READING: u32 = if cfg!(loom) { 0 } else { 16 };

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

    /// Stays awake until `ready`. False means that it is time to park, which only a policy that
    /// [parks](Self::parks) ever answers.
    #[inline]
    pub fn watch(
        self,
        deadline: Option<&Deadline>,
        mut ready: impl FnMut() -> bool,
    ) -> Result<bool> {
        let pause = match self {
            Self::Default => return Ok(spin_if_worthwhile(ready)),
            Self::Park => return Ok(ready()),
            Self::Spin => thread::relax,
            Self::Yield => thread::yield_now,
        };
        while !ready() {
            in_time(deadline)?;
            pause();
        }
        Ok(true)
    }
}

/// Spins for [`SPIN_TIME`], or only looks once if [spinning does not pay](spinning_pays).
#[inline]
fn spin_if_worthwhile(mut ready: impl FnMut() -> bool) -> bool {
    let done = if spinning_pays() {
        spin_for(SPIN_TIME, ready)
    } else {
        ready()
    };
    record_spin(done);
    done
}

/// False if this thread's spins have lately all ended in a sleep, as when threads outnumber
/// processors. It is still true now and again, to find out when that changes.
#[inline]
pub fn spinning_pays() -> bool {
    const PATIENCE: u32 = 4;
    const RETRY_EVERY: u32 = 16;
    let vain = thread::local().vain_spins.get();
    vain < PATIENCE || vain.is_multiple_of(RETRY_EVERY)
}

/// Tells [`spinning_pays`] whether a wait ended without a sleep.
#[inline]
pub fn record_spin(succeeded: bool) {
    let vain = &thread::local().vain_spins;
    vain.set(if succeeded {
        0
    } else {
        vain.get().wrapping_add(1)
    });
}

/// Spins until `ready`, for about `span` at most. The bound is a time and not a count, because the
/// pause instruction differs tenfold between processors.
#[inline]
pub fn spin_for(span: Nanos, mut ready: impl FnMut() -> bool) -> bool {
    let mut end = None;
    loop {
        #[allow(clippy::reversed_empty_ranges, reason = "it is empty in the models")]
        for _ in 0..LOOKS_PER_READING {
            if ready() {
                return true;
            }
            thread::relax();
        }
        let now = clock::now();
        if now >= *end.get_or_insert(now + span) {
            return ready();
        }
    }
}

/// Spins for `span` without looking at anything.
#[inline]
pub fn delay(span: Nanos) {
    let end = clock::now() + span;
    while clock::now() < end {
        thread::relax();
    }
}

/// The time left before `deadline`, or `ETIMEDOUT` if there is none left.
#[inline]
pub fn in_time(deadline: Option<&Deadline>) -> Result<Nanos> {
    match deadline.map_or(Nanos::MAX, Deadline::remaining) {
        0 => Err(Errno::TIMEDOUT),
        left => Ok(left),
    }
}
