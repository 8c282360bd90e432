//! Finds out whether a lock is faster when it is left to one thread.
//!
//! Threads that do little outside a lock are slower together than one alone, because its cache lines
//! keep moving. With more to do outside, they are faster. Where that changes depends on the program
//! and the processor, so it is measured: now and then the waiters stand back for a few holds, and
//! the lock's pace without them is compared with its pace just before.
//!
//! A trial is kept in a fixed table, by the lock's address. Like the hints, it only steers the
//! waiting, and each of its phases ends by itself.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64, AtomicUsize};

use super::timer::{Timer, spin};
use super::word::Word;
use crate::sys::clock::{self, Nanos};
use crate::sys::{scatter, thread};

// The phases.
/// Waiters compete.
const SHARED: u8 = 0;
/// The same, and the pace is being taken.
const TIMING: u8 = 1;
/// Waiters stand back, and the pace is being taken.
const PROBING: u8 = 2;
/// Waiters go to sleep, for as long as the lock stays faster than it was with them.
const SOLO: u8 = 3;

/// The holds over which the pace with waiters is taken.
const SAMPLE: u16 = 48;
/// A probe lasts as long as this many of those, after half as many for the line to empty.
const PROBE: Nanos = 16;
/// Where holds are further apart than this, moving cache lines cannot be the reason.
const SLOWEST: Nanos = 4_000;
/// The time between trials. It doubles while they agree.
const SHORTEST_REST: Nanos = 400_000;
const LONGEST_REST: Nanos = 6_400_000;
/// The least time over which a thread that has the lock to itself is judged.
const REVIEW: Nanos = 30_000;

#[repr(align(64))]
struct Trial {
    lock: AtomicUsize,
    phase: AtomicU8,
    /// When the phase ends.
    until: AtomicU64,
    /// Since when the pace is being taken, and the count of holds then.
    since: AtomicU64,
    holds: AtomicU16,
    /// The time from one hold to the next while waiters competed.
    shared: AtomicU64,
    verdict: AtomicU8,
    rest: AtomicU64,
}

// SAFETY: zero bytes are a value of each atomic integer.
static TRIALS: [Trial; 256] = unsafe { core::mem::zeroed() };

/// Whether a thread that has found `word` held should leave the lock to the one that has it.
#[inline]
pub fn is_better_alone(word: &Word) -> bool {
    let lock = core::ptr::from_ref(word);
    let trial = &TRIALS[scatter(lock) % TRIALS.len()];
    let competing = trial.lock.load(Relaxed) != lock.addr() || trial.phase.load(Relaxed) <= TIMING;
    // Most collisions are over sooner than a reading of the clock, so only a few read it.
    if competing && word.holds() % 16 >= 2 {
        return false;
    }
    trial.advance(word, lock.addr()) == SOLO
}

impl Trial {
    /// Moves the trial on, and returns its phase.
    #[cold]
    fn advance(&self, word: &Word, lock: usize) -> u8 {
        let now = clock::now();
        let left = self.until.load(Relaxed).wrapping_sub(now);
        let phase = self.phase.load(Relaxed);
        let is_mine = self.lock.load(Relaxed) == lock;
        if left > LONGEST_REST && is_mine && phase == TIMING {
            return self.conclude(SHARED, word);
        } else if left > LONGEST_REST {
            self.lock.store(lock, Relaxed);
            return self.enter(TIMING, Nanos::from(SAMPLE) * SLOWEST, word);
        } else if !is_mine {
            return SHARED;
        }
        let holds = word.holds().wrapping_sub(self.holds.load(Relaxed));
        let elapsed = now.saturating_sub(self.since.load(Relaxed));
        let shared = self.shared.load(Relaxed);
        match phase {
            TIMING if holds >= SAMPLE && self.begin_probe() => {
                self.probe((elapsed / Nanos::from(holds)).min(SLOWEST), word)
            }
            PROBING => {
                let mut timer = Timer::start(left.min(2 * PROBE * SLOWEST));
                while self.phase.load(Relaxed) == PROBING && !timer.has_run_out() {
                    thread::relax();
                }
                self.phase.load(Relaxed)
            }
            SOLO if elapsed >= REVIEW.max(PROBE * shared) => {
                if Nanos::from(holds) * shared <= elapsed + elapsed / 16 {
                    return self.conclude(SHARED, word);
                }
                self.mark(now, word);
                SOLO
            }
            _ => phase,
        }
    }

    fn begin_probe(&self) -> bool {
        (self
            .phase
            .compare_exchange(TIMING, PROBING, Relaxed, Relaxed))
        .is_ok()
    }

    fn probe(&self, shared: Nanos, word: &Word) -> u8 {
        let span = PROBE * shared;
        self.shared.store(shared, Relaxed);
        self.enter(PROBING, 2 * span, word);
        spin(span / 2);
        let before = word.holds();
        let elapsed = spin(span);
        let holds = Nanos::from(word.holds().wrapping_sub(before));
        // The margin keeps chance from putting threads to sleep.
        let faster = holds * shared > elapsed + elapsed / 4;
        self.conclude(if faster { SOLO } else { SHARED }, word)
    }

    fn conclude(&self, verdict: u8, word: &Word) -> u8 {
        let agrees = self.verdict.swap(verdict, Relaxed) == verdict;
        let rest = if agrees {
            2 * self.rest.load(Relaxed)
        } else {
            0
        };
        let rest = rest.clamp(SHORTEST_REST, LONGEST_REST);
        self.rest.store(rest, Relaxed);
        self.enter(verdict, rest, word)
    }

    fn enter(&self, phase: u8, span: Nanos, word: &Word) -> u8 {
        let now = clock::now();
        self.mark(now, word);
        self.until.store(now.wrapping_add(span), Relaxed);
        self.phase.store(phase, Relaxed);
        phase
    }

    fn mark(&self, now: Nanos, word: &Word) {
        self.since.store(now, Relaxed);
        self.holds.store(word.holds(), Relaxed);
    }
}
