//! Finds out whether a thread helps or hinders by competing for the lock.
//!
//! Two threads that do little outside a lock are slower than one, because its cache lines keep
//! moving. With more to do outside, two are faster. Where the line falls depends on the program and
//! the processor, so no fixed spin suits all. A thread that keeps colliding therefore stands aside
//! for a moment, and compares the lock's pace without it to the pace with it.

use super::Adaptive;
use crate::sys::Streak;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::{self, Nanos};
use crate::wait::delay;

/// Collisions that are further apart than this cost too little to be worth a probe.
const GAP: Nanos = 10_000;
/// The collisions in a streak, over which the pace with this thread is measured.
const STREAK: u32 = 16;
/// How long a probe stands aside.
const PROBE: Nanos = 3_000;
/// The pause after a probe that showed the thread to be of use. It keeps the cost near 1%.
const REST: Nanos = 200_000;

/// Releases in 2<sup>20</sup> ns.
pub type Pace = u64;

/// The lock's count of releases at one moment.
#[derive(Clone, Copy)]
pub struct Sample {
    pub time: Nanos,
    pub releases: u16,
}

impl Sample {
    fn pace_since(self, earlier: Self) -> Pace {
        let releases = self.releases.wrapping_sub(earlier.releases);
        (Pace::from(releases) << 20) / self.time.wrapping_sub(earlier.time).max(1)
    }
}

impl Adaptive {
    pub(super) fn sample(&self) -> Sample {
        Sample {
            time: clock::now(),
            releases: self.releases.load(Relaxed),
        }
    }

    /// The lock's pace while this thread keeps off its cache line.
    pub(super) fn probe(&self) -> Pace {
        let before = self.sample();
        delay(PROBE);
        self.sample().pace_since(before)
    }
}

impl Streak {
    /// Whether the thread was on a slow path a moment ago.
    pub(super) fn is_recent(&self, now: Nanos) -> bool {
        now.wrapping_sub(self.last_seen.get()) < GAP
    }

    /// Carries the streak on if the thread was at `lock` a moment ago, and says whether it was.
    pub(super) fn resume(&self, lock: usize, now: Sample) -> bool {
        let returning = self.lock.replace(lock) == lock && self.is_recent(now.time);
        if !returning || self.collisions.get() == 0 || now.time < self.rest_until.get() {
            self.collisions.set(0);
            self.start.set(now.time);
            self.releases_at_start.set(now.releases);
        }
        returning
    }

    /// Starts afresh after a slow release, whose system call would spoil the measurement.
    pub(super) fn restart(&self, lock: usize) {
        self.lock.set(lock);
        self.collisions.set(0);
        self.last_seen.set(clock::now());
    }

    /// Counts a collision. True means that it completes the streak, and it is time to probe.
    pub(super) fn collide(&self) -> bool {
        self.collisions.set((self.collisions.get() + 1) % STREAK);
        self.collisions.get() == 0
    }

    /// The lock's pace during the streak.
    pub(super) fn pace(&self, now: Sample) -> Pace {
        now.pace_since(Sample {
            time: self.start.get(),
            releases: self.releases_at_start.get(),
        })
    }

    pub(super) fn rest(&self, now: Nanos) {
        self.rest_until.set(now + REST);
    }
}
