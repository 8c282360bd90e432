//! What only steers the waiting. Any value is safe, and each wrong one rights itself.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32};

use crate::sys::clock::Nanos;

/// Turns are so long that every sleeper has had one in about this time. Only 255 are counted, which
/// makes the shortest turn about what it takes to wake a thread.
const ROUND: Nanos = 1_600_000;
const LONGEST_TURN: Nanos = 400_000;
/// The time that the lock stood idle for an offer is made up for by a turn this many times as long.
const REPAYMENT: Nanos = 24;
/// No turn lasts longer, even with a repayment.
pub const TURN_LIMIT: Nanos = 3_000_000;
const _: () = assert!(LONGEST_TURN < TURN_LIMIT);

/// How long a watch lasts unless it is renewed.
const WATCH: Nanos = 16_000;
/// After this many spins in a row that one hold has outlasted, waiters sleep at once. A few still
/// spin, ever more rarely, to find out whether that has changed.
const VAIN_SPINS: u8 = 4;

/// Moments are kept in units of about a microsecond, and wrap.
fn ticks(time: Nanos) -> u32 {
    (time >> 10) as u32
}

pub enum Neglect {
    Brief,
    /// A whole round.
    Long,
}

#[derive(Default)]
pub struct Hints {
    turn_ends: AtomicU32,
    watch_renewed: AtomicU16,
    /// Includes those who have been woken and wait for a processor. It is too high if one was taken
    /// away, so each call that finds nobody takes one off.
    sleepers: AtomicU8,
    vain_spins: AtomicU8,
}

impl Hints {
    /// Counts the caller as a sleeper during `sleep`, unless the count is full.
    pub fn asleep<T>(&self, sleep: impl FnOnce() -> T) -> T {
        let count_in = |count: u8| count.checked_add(1);
        let counted = self
            .sleepers
            .fetch_update(Relaxed, Relaxed, count_in)
            .is_ok();
        let outcome = sleep();
        if counted {
            self.discount_sleeper();
        }
        outcome
    }

    pub fn has_sleepers(&self) -> bool {
        self.sleepers.load(Relaxed) != 0
    }

    pub fn discount_sleeper(&self) {
        let _ = (self.sleepers).fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }

    pub fn begin_turn(&self, now: Nanos) {
        self.renew_watch(now);
        self.prolong_turn(now, self.turn());
    }

    fn turn(&self) -> Nanos {
        let waiters = Nanos::from(self.sleepers.load(Relaxed)) + 1;
        (ROUND / waiters).min(LONGEST_TURN)
    }

    /// Keeps what offers cost to a few percent, however slowly an heir wakes.
    pub fn repay(&self, now: Nanos, idle: Nanos) {
        self.prolong_turn(now, (idle * REPAYMENT).min(TURN_LIMIT));
    }

    fn prolong_turn(&self, now: Nanos, span: Nanos) {
        if span > self.turn_left(now) {
            (self.turn_ends).store(ticks(now.wrapping_add(span)), Relaxed);
        }
    }

    pub fn turn_left(&self, now: Nanos) -> Nanos {
        let left = Nanos::from(self.turn_ends.load(Relaxed).wrapping_sub(ticks(now))) << 10;
        if left <= TURN_LIMIT { left } else { 0 }
    }

    pub fn renew_watch(&self, now: Nanos) {
        self.watch_renewed.store(ticks(now) as u16, Relaxed);
    }

    pub fn watch_is_fresh(&self, now: Nanos) -> bool {
        self.watch_age(now) <= ticks(WATCH)
    }

    /// For how long no heir has shown itself, if that is more than half a turn.
    pub fn neglect(&self, now: Nanos) -> Option<Neglect> {
        match self.watch_age(now) {
            age if age > ticks(ROUND) => Some(Neglect::Long),
            age if age > ticks((self.turn() / 2).max(WATCH)) => Some(Neglect::Brief),
            _ => None,
        }
    }

    /// Another thread may have renewed the watch since `now`.
    fn watch_age(&self, now: Nanos) -> u32 {
        let age = (ticks(now) as u16).wrapping_sub(self.watch_renewed.load(Relaxed)) as i16;
        age.unsigned_abs().into()
    }

    /// False if spins have lately been in vain, as with long holds, or on one processor.
    #[inline]
    pub fn spinning_pays(&self) -> bool {
        let vain = self.vain_spins.load(Relaxed);
        vain < VAIN_SPINS || vain.is_power_of_two()
    }

    pub fn spin_failed(&self) {
        let next = self
            .vain_spins
            .load(Relaxed)
            .checked_add(1)
            .unwrap_or(1 << 7);
        self.vain_spins.store(next, Relaxed);
    }

    #[inline]
    pub fn spin_succeeded(&self) {
        if self.vain_spins.load(Relaxed) != 0 {
            self.vain_spins.store(0, Relaxed);
        }
    }
}
