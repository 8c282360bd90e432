//! Waiting for something that nobody will announce: look, pause, and look again.

use super::spin::delay;
use super::{Wait, in_time};
use crate::sys::clock::{Deadline, Nanos};
use crate::sys::{Result, thread};

const FIRST_PAUSE: Nanos = 100;
const LONGEST_SPIN: Nanos = 12_800;
/// The kernel rounds shorter sleeps up to about this.
const SHORTEST_SLEEP: Nanos = 50_000;
const LONGEST_SLEEP: Nanos = 50_000_000;

/// Randomised exponential back-off.
pub struct Backoff {
    wait: Wait,
    /// The next pause lasts between half of this and all of it.
    limit: Nanos,
}

impl Backoff {
    pub fn new(wait: Wait) -> Self {
        let limit = if wait == Wait::Park {
            SHORTEST_SLEEP
        } else {
            FIRST_PAUSE
        };
        Self { wait, limit }
    }

    /// Whether the next pause is a spin or a yield, and not a sleep.
    pub fn stays_awake(&self) -> bool {
        self.limit < SHORTEST_SLEEP
    }

    /// Pauses for longer than last time, unless `deadline` has passed.
    pub fn pause(&mut self, deadline: Option<&Deadline>) -> Result {
        let half = self.limit / 2;
        let span = (half + Nanos::from(thread::random()) % half).min(in_time(deadline)?);
        if self.wait == Wait::Yield {
            thread::yield_now();
        } else if !self.stays_awake() {
            thread::sleep(span);
            // A sleep is about as long as the wait so far, so a long wait wakes only rarely.
            self.limit = (self.limit * 2).min(LONGEST_SLEEP);
        } else {
            delay(span);
            if self.limit < LONGEST_SPIN {
                self.limit *= 2;
            } else if self.wait.parks() {
                self.limit = SHORTEST_SLEEP;
            }
        }
        Ok(())
    }
}

/// Repeats `attempt`, with growing pauses, until it succeeds or `deadline` passes.
#[cold]
pub fn poll(wait: Wait, deadline: Option<&Deadline>, mut attempt: impl FnMut() -> bool) -> Result {
    let mut backoff = Backoff::new(wait);
    while !attempt() {
        backoff.pause(deadline)?;
    }
    Ok(())
}

/// Waits for another thread to finish a step of a few instructions.
///
/// If that takes long, the thread has been preempted, so this one gives way: first by yielding, and
/// then by sleeping, because a yield does nothing for a thread of lower priority.
#[inline]
pub fn snooze_until(mut done: impl FnMut() -> bool) {
    const SPINS: u32 = 100;
    const YIELDS: u32 = 4;
    let mut looks = 0_u32;
    while !done() {
        match looks.checked_sub(SPINS) {
            None => thread::relax(),
            Some(0..YIELDS) => thread::yield_now(),
            Some(sleeps) => thread::sleep(SHORTEST_SLEEP * Nanos::from(sleeps - YIELDS + 1)),
        }
        looks = (looks + 1).min(SPINS + YIELDS + 100);
    }
}
