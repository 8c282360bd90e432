//! Time, and deadlines on either clock.

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};

use super::{Errno, Result};

/// A length of time, or a reading of a clock, in nanoseconds.
pub type Nanos = u64;

const SECOND: Nanos = 1_000_000_000;

/// The monotonic clock.
#[inline]
pub fn now() -> Nanos {
    read(CLOCK_MONOTONIC)
}

#[inline]
fn read(clock: clockid_t) -> Nanos {
    let mut time = to_timespec(0);
    // SAFETY: `time` is writable. Both clocks always exist, so the call leaves `errno` alone.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}

pub(super) fn to_timespec(time: Nanos) -> timespec {
    timespec {
        tv_sec: (time / SECOND) as _,
        tv_nsec: (time % SECOND) as _,
    }
}

/// A moment at which a waiter gives up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    clock: clockid_t,
    at: Nanos,
}

impl Deadline {
    pub const PASSED: Self = Self {
        clock: CLOCK_MONOTONIC,
        at: 0,
    };

    /// Checks a deadline from C. One before the clock's zero has passed; one centuries away is
    /// clamped to a time that never comes.
    pub fn new(clock: clockid_t, time: &timespec) -> Result<Self> {
        Self::check_clock(clock)?;
        let fraction = time.tv_nsec as Nanos;
        if fraction >= SECOND {
            return Err(Errno::INVAL);
        }
        let at = Nanos::try_from(time.tv_sec).map_or(0, |seconds| {
            seconds.saturating_mul(SECOND).saturating_add(fraction)
        });
        Ok(Self { clock, at })
    }

    /// Fails unless a futex can wait on `clock`.
    pub fn check_clock(clock: clockid_t) -> Result {
        match clock {
            CLOCK_MONOTONIC | CLOCK_REALTIME => Ok(()),
            _ => Err(Errno::INVAL),
        }
    }

    /// The time left: zero once the deadline has passed.
    pub fn remaining(&self) -> Nanos {
        self.at.saturating_sub(read(self.clock))
    }

    /// About the same moment on the real-time clock, for calls that know no other.
    pub(super) fn on_realtime_clock(&self) -> Self {
        Self {
            clock: CLOCK_REALTIME,
            at: self.remaining().saturating_add(read(CLOCK_REALTIME)),
        }
    }

    pub(super) fn is_realtime(&self) -> bool {
        self.clock == CLOCK_REALTIME
    }

    pub(super) fn timespec(&self) -> timespec {
        to_timespec(self.at)
    }
}
