//! How long the gate may stay closed, and how long a free lock stays reserved.
//!
//! Nobody can tell a long read from one that depends on a reader at the gate. So a closure lasts
//! for a *span*, and one that runs out is followed by a *rest*, with the gate open. Both grow with
//! each failure, until a write gets in. A span therefore outlasts any hold in the end, while
//! readers that depend on each other lose at most a fifth of their time. If writes get in during
//! the rest, it goes on, and those readers lose nothing more.
//!
//! Everything here is a hint: threads race on it freely, and no value can break the lock.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64};

use crate::sys::clock::{Nanos, now};
use crate::sys::process;

/// A few time slices, so that readers that have been preempted get to finish.
const FIRST_SPAN: Nanos = 8_000_000;
/// How many times as long as the closure before it the first rest is.
const FIRST_REST: Nanos = 4;
/// Time for a preempted thread to run again.
const REST_FOR_PREEMPTION: Nanos = 6_000_000;
/// Several times as long as a woken thread usually takes to run.
const FIRST_GRACE: Nanos = 200_000;
/// Where writers are preferred, the order is a promise, and glibc would wait for ever.
const PREFERRED_WRITERS_GRACE: Nanos = 100_000_000;
/// What a closure costs readers even if its writer never sleeps.
const SHORTEST_CLOSURE: Nanos = 10_000;

/// A grace has run out, for a thread that may be late or may be gone.
const MISSED: u8 = 1 << 7;

/// At this closure, a thread's belief that it is reading already does not get it past the gate.
const DOUBT: u8 = 1 << 0;
/// The last closure emptied the lock while its writer spun, so reads are short.
const BRISK: u8 = 1 << 1;

#[derive(Default)]
#[repr(C)]
pub struct Terms {
    /// When the rest ends, or zero. Where writers are preferred there are no rests, and it is when
    /// a try stops respecting the gate of a free lock.
    until: AtomicU64,
    /// How many writers wait, where they are preferred. It is too high if one has gone.
    writers: AtomicU16,
    /// Changes with each closure.
    closure: AtomicU8,
    /// The spans that have run out since the last contended write.
    failures: AtomicU8,
    /// The graces that have been too short, and [`MISSED`].
    misses: AtomicU8,
    /// [`DOUBT`] and [`BRISK`].
    opinions: AtomicU8,
    /// How many more sleepers are served before the one that is owed a turn is taken for gone.
    turns: AtomicU8,
    /// The process whose waiters all this describes.
    epoch: AtomicU8,
}

fn bump(count: &AtomicU8, most: u8) {
    count.store(count.load(Relaxed).min(most - 1) + 1, Relaxed);
}

impl Terms {
    /// True at the first call in a forked child, whose waiters have all stayed in the parent.
    pub fn notice_fork(&self) -> bool {
        let epoch = process::epoch() as u8;
        let forked = self.epoch.load(Relaxed) != epoch;
        if forked {
            self.forget_writers();
            self.epoch.store(epoch, Relaxed);
        }
        forked
    }

    pub fn closure(&self) -> u8 {
        self.closure.load(Relaxed)
    }

    /// Returns the new closure's number.
    pub fn begin_closure(&self) -> u8 {
        let closure = self.closure().wrapping_add(1);
        self.closure.store(closure, Relaxed);
        self.opine(DOUBT, false);
        closure
    }

    pub fn end_rest(&self) {
        self.until.store(0, Relaxed);
    }

    /// How long a reader waits at the gate while others read.
    pub fn span(&self) -> Nanos {
        FIRST_SPAN << (2 * self.failures.load(Relaxed).min(12))
    }

    /// How long anybody waits for a thread to take the free lock that is reserved for it.
    pub fn grace(&self, writers_first: bool) -> Nanos {
        match writers_first {
            true => PREFERRED_WRITERS_GRACE,
            false => FIRST_GRACE << (self.misses.load(Relaxed) & !MISSED).min(9),
        }
    }

    /// Starts the rest after a closure that has lasted for `closed` in vain.
    pub fn rest_after(&self, closed: Nanos) {
        let factor = FIRST_REST + 2 * Nanos::from(self.failures.load(Relaxed));
        let rest = closed.max(SHORTEST_CLOSURE).saturating_mul(factor);
        self.until.fetch_max(now().saturating_add(rest), Relaxed);
    }

    /// What is left of the rest: zero if the gate may be closed.
    pub fn rest(&self) -> Nanos {
        match self.until.load(Relaxed) {
            0 => 0,
            until => until.saturating_sub(now()),
        }
    }

    pub fn note_span_ran_out(&self) {
        bump(&self.failures, 12);
    }

    pub fn note_grace_ran_out(&self) {
        self.misses.fetch_or(MISSED, Relaxed);
    }

    /// A woken thread has to sleep again. If a grace has run out, it was too short.
    pub fn note_vain_wake(&self) {
        let misses = self.misses.load(Relaxed);
        if misses & MISSED != 0 {
            self.misses.store((misses & !MISSED).min(8) + 1, Relaxed);
        }
    }

    pub fn forget_writers(&self) {
        self.writers.store(0, Relaxed);
    }

    /// A writer has waited and got in, so the terms start afresh.
    pub fn note_success(&self, writers_first: bool) {
        if !writers_first && self.rest() > FIRST_SPAN {
            self.until.store(now() + FIRST_REST * FIRST_SPAN, Relaxed);
        }
        for count in [&self.failures, &self.misses] {
            if count.load(Relaxed) != 0 {
                count.store(0, Relaxed);
            }
        }
    }

    /// For tries, which cannot wait out a grace: whether one has passed since the first of them
    /// found the lock free behind this closure.
    pub fn is_writer_overdue(&self) -> bool {
        if self.until.load(Relaxed) == 0 {
            self.until.store(now() + PREFERRED_WRITERS_GRACE, Relaxed);
        }
        self.rest() == 0
    }

    pub fn doubts_notes(&self) -> bool {
        self.opinions.load(Relaxed) & DOUBT != 0
    }

    pub fn doubt_notes(&self) {
        self.opine(DOUBT, true);
    }

    pub fn note_brisk_closure(&self) {
        self.opine(BRISK, true);
    }

    /// A writer has spun in vain at its gate. Where reads are short, that means that a reader has
    /// been preempted. Putting every other reader to sleep would then cost more than it gains.
    pub fn note_slow_closure(&self) {
        // In the models only an alarm would end the rest.
        if self.opinions.load(Relaxed) & BRISK != 0 && !cfg!(loom) {
            self.opine(BRISK, false);
            self.until.fetch_max(now() + REST_FOR_PREEMPTION, Relaxed);
        }
    }

    fn opine(&self, opinion: u8, holds: bool) {
        let old = self.opinions.load(Relaxed);
        if (old & opinion != 0) != holds {
            self.opinions.store(old ^ opinion, Relaxed);
        }
    }

    pub fn count_writer(&self, change: i16) {
        let changed = |count: u16| count.checked_add_signed(change);
        let _ = self.writers.fetch_update(Relaxed, Relaxed, changed);
    }

    pub fn writers_wait(&self) -> bool {
        self.writers.load(Relaxed) != 0
    }

    pub fn begin_debt(&self) {
        self.turns.store(0, Relaxed);
    }

    /// Counts a sleeper served ahead of the one that is owed a turn. True if that one must be gone.
    pub fn is_debt_stale(&self) -> bool {
        bump(&self.turns, u8::MAX);
        self.turns.load(Relaxed) == u8::MAX
    }
}
