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

/// Collisions that are further apart than this, on average, cost too little to be worth a probe.
const GAP: Nanos = 5_000;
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
    /// Counts a collision on `lock`. It reads no clock, since most collisions are over sooner.
    #[inline]
    pub(super) fn collide(&self, lock: usize) {
        if self.lock.replace(lock) != lock {
            self.collisions.set(0);
            self.start.set(0);
        }
        self.collisions.set(self.collisions.get().wrapping_add(1));
    }

    /// Whether it is time to [`close`](Self::close) the streak.
    #[inline]
    pub(super) fn is_complete(&self) -> bool {
        self.collisions.get() >= STREAK
    }

    /// Whether the streak's collisions have come close together, up to `now`.
    pub(super) fn is_dense(&self, now: Nanos) -> bool {
        now.wrapping_sub(self.start.get()) < GAP * Nanos::from(self.collisions.get().max(1))
    }

    /// Ends the streak and begins another. It returns the lock's pace, if that calls for a probe.
    pub(super) fn close(&self, now: Sample) -> Option<Pace> {
        let suspect = self.is_dense(now.time) && now.time >= self.rest_until.get();
        let pace = suspect.then(|| self.pace(now));
        self.begin(self.lock.get(), now);
        pace
    }

    pub(super) fn begin(&self, lock: usize, now: Sample) {
        self.lock.set(lock);
        self.collisions.set(0);
        self.start.set(now.time);
        self.releases_at_start.set(now.releases);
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
