//! How long the gate may stay closed, and how long a free lock stays reserved.
//!
//! Nobody can tell a long read from one that depends on a reader at the gate. So a closure lasts
//! for a *span*, and one that runs out is followed by a *rest*, with the gate open. Both grow with
//! each failure, until a write gets in. A span therefore outlasts any hold in the end, while
//! readers that depend on each other lose at most a fifth of their time.
//!
//! Everything here is a hint: threads race on it freely, and no value can break the lock.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64};

use crate::sys::clock::{Nanos, now};
use crate::sys::process;

/// About a time slice, so that a reader that has been preempted gets to finish.
const FIRST_SPAN: Nanos = 4_000_000;
/// Several times as long as a woken thread usually takes to run.
const FIRST_GRACE: Nanos = 200_000;
/// Where writers are preferred, the order is a promise, and glibc would wait for ever.
const PREFERRED_WRITERS_GRACE: Nanos = 100_000_000;
/// What a closure costs readers even if its writer never sleeps.
const SHORTEST_CLOSURE: Nanos = 10_000;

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
    /// The graces that have.
    misses: AtomicU8,
    /// Not zero if a thread's claim to be reading already is no longer believed at this closure.
    doubt: AtomicU8,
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

    pub fn begin_closure(&self) {
        self.closure.store(self.closure().wrapping_add(1), Relaxed);
        self.doubt.store(0, Relaxed);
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
            false => FIRST_GRACE << self.misses.load(Relaxed).min(9),
        }
    }

    /// Starts the rest after a closure that has lasted for `closed` in vain.
    pub fn rest_after(&self, closed: Nanos) {
        let factor = 4 + 2 * Nanos::from(self.failures.load(Relaxed));
        let rest = closed.max(SHORTEST_CLOSURE).saturating_mul(factor);
        self.until.store(now().saturating_add(rest), Relaxed);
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
        bump(&self.misses, 9);
    }

    pub fn forget_writers(&self) {
        self.writers.store(0, Relaxed);
    }

    /// A writer has waited and got in, so the terms start afresh. A first rest runs on, or readers
    /// that depend on each other would lose a span to every write.
    pub fn note_success(&self) {
        if self.failures.load(Relaxed) > 1 {
            self.until.store(0, Relaxed);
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
        self.doubt.load(Relaxed) != 0
    }

    pub fn doubt_notes(&self) {
        self.doubt.store(1, Relaxed);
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
