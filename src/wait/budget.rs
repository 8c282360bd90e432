//! The defaults' spin before a sleep, which each thread pays for out of what its spins have saved.
//!
//! A thread has one budget for all locks. A spin is charged its time, and credited with a sleep if
//! it spares one. So spinning stops behind long holds, and when the holder has no processor.
//!
//! The budget also limits how many threads spin at once, with no shared count, which would itself be
//! fought over. The more spinners, the longer each waits; once the average spin costs more than it
//! saves, threads run out and sleep, until only the few are left that keep the lock busy.

use super::spin::Timer;
use crate::sys::clock::{self, Nanos};
use crate::sys::thread::{self, Local};

/// The longest spin: about the processor time that a sleep and its wake take.
const SPIN: Nanos = 4_000;
/// What a spin saves by winning. Without it, the thread would only sometimes have slept.
const SAVING: Nanos = SPIN / 2;
/// The debt at which spinning stops. It allows for a short run of bad luck.
const CREDIT: Nanos = 12 * SPIN;
/// What is forgiven for each spin left out, so that a rare one finds out whether times have changed.
const ALLOWANCE: Nanos = SPIN / 64;

/// The looks that come before any reading of the clock, since a short hold is over sooner than that.
const GLANCES: u32 = if cfg!(loom) { 0 } else { 2 };
/// Each look costs the holder a cache miss, so the pauses between them double. The first is about
/// the time that a line takes to move.
const FIRST_PAUSE: Nanos = 40;
/// A longer pause would keep a thread that polls under a lock from seeing its work.
const LONGEST_PAUSE: Nanos = 1_000;

/// Why a thread spins.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// To get on with its work sooner than after a sleep.
    Eager,
    /// To leave a busy holder in peace. Winning saves nothing: see [`Budget::reward_back_off`].
    BackOff,
    /// To win at the next chance, having backed off for long enough. The pauses stay short.
    Urgent,
}

/// What a spinner has found.
#[derive(PartialEq)]
pub enum Look {
    Won,
    Again,
    GiveUp,
}

impl From<bool> for Look {
    #[inline(always)]
    fn from(won: bool) -> Self {
        if won { Self::Won } else { Self::Again }
    }
}

/// The calling thread's budget, which is kept as a debt so that it starts full.
#[derive(Clone, Copy)]
pub struct Budget(&'static Local);

impl Budget {
    #[inline]
    pub fn mine() -> Self {
        Self(thread::local())
    }

    /// Calls `look` again and again, for a few microseconds at most. True if it has won.
    #[inline]
    pub fn spin(self, pace: Pace, look: impl FnMut() -> Look) -> bool {
        if self.debt() > CREDIT {
            self.settle(0, ALLOWANCE);
            return false;
        }
        let (won, spent) = look_repeatedly(pace, look);
        match (won, pace) {
            (true, Pace::Eager) => self.settle(spent, SAVING),
            (true, _) => self.settle(spent, 0),
            // Its looks have slowed the holder too, and for nothing.
            (false, _) => self.settle(2 * spent, 0),
        }
        won
    }

    /// Call this when the kernel has refused a sleep, because holds are shorter than a system call.
    /// Then a back-off spares the holder one at each release, and the spinner as many of its own.
    #[inline]
    pub fn reward_back_off(self) {
        self.settle(0, 4 * SPIN);
    }

    #[inline]
    fn debt(self) -> Nanos {
        self.0.spin_debt.get()
    }

    #[inline]
    fn settle(self, charge: Nanos, credit: Nanos) {
        (self.0.spin_debt).set((self.debt() + charge).saturating_sub(credit));
    }
}

/// Whether it won, and the time that it took. Time off the processor is not the spin's doing.
#[inline]
fn look_repeatedly(pace: Pace, mut look: impl FnMut() -> Look) -> (bool, Nanos) {
    let mut timer = Timer::default();
    let (mut looks, mut spent, mut pause) = (0, 0, FIRST_PAUSE);
    loop {
        let found = look();
        if found != Look::Again || spent >= SPIN {
            return (found == Look::Won, spent.min(SPIN));
        }
        looks += 1;
        thread::relax();
        if looks > GLANCES {
            let until = spent + pause;
            loop {
                spent = timer.elapsed(clock::now(), 1);
                if spent >= until {
                    break;
                }
                thread::relax();
            }
            if pace != Pace::Urgent {
                pause = (2 * pause).min(LONGEST_PAUSE);
            }
        }
    }
}
