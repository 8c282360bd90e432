//! The defaults' spin before a sleep, which each thread pays for out of what its spins have saved.
//!
//! A thread has one budget for all locks. A spin is charged its time, and credited with a sleep if
//! it spares one. So spinning stops behind long holds, and when the holder has no processor.
//!
//! The budget also limits how many threads spin at once, with no shared count, which would itself be
//! fought over. The more spinners, the longer each waits; once the average spin costs more than it
//! saves, threads run out and sleep, until only the few are left that keep the lock busy.
//!
//! A sleep that lasts for time slices can run a thread into debt. Threads may be queueing for
//! processors, and then each sleep lets one of them run. So an eager debtor takes no look that glibc
//! would not.

use super::spin::{Timer, delay};
use crate::sys::Result;
use crate::sys::clock::{self, Nanos};
use crate::sys::thread::{self, Local};

/// The longest spin: about the processor time that a sleep and its wake take.
const SPIN: Nanos = 3_000;
/// About what a sleep takes if the kernel refuses it, because the word has changed.
const SYSTEM_CALL: Nanos = 250;
/// The most that a thread can save. It allows for a short run of bad luck.
const MOST: Nanos = 12 * SPIN;
/// About the scheduler's shortest time slice. A shorter sleep costs no more than the thread has.
const TIME_SLICE: Nanos = 1_000_000;
/// The most that a thread can owe: the charge for a sleep of 50 ms, a round of a long run queue.
const DEEPEST: Nanos = 50_000_000 / SLEEP_CHARGE;
/// What a thread gets for each spin that it leaves out, so that a rare one finds out if they would pay.
const ALLOWANCE: Nanos = SPIN / 64;
/// A sleep costs this fraction of its length.
const SLEEP_CHARGE: Nanos = 128;

/// The longest spin for a signal. The signaller may just have been woken, and if the spin did not
/// outlast the waking of an idle processor, each sleep would lead to the next.
const LONG_SPIN: Nanos = 8 * SPIN;
/// A thread with no savings makes one such spin in this many waits, which is an allowance for each.
const LONG_SPIN_EVERY: u32 = (LONG_SPIN / ALLOWANCE) as u32;

/// Each look costs the holder a cache miss, so the pauses between them double. The first is about
/// the time that a line takes to move.
const FIRST_PAUSE: Nanos = 100;
/// A longer pause would keep a thread that polls under a lock from seeing its work.
const LONGEST_PAUSE: Nanos = 1_000;

/// Why a thread spins.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// To get on with its work sooner than after a sleep.
    Eager,
    /// To be awake for a turn that is kept for it. Were it asleep, the others would have to sleep too.
    Turn,
    /// To leave a busy holder in peace. That pays only where holds are short, and winning saves nothing.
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

/// The calling thread's budget. It starts empty, or as an earlier thread on the same stack left it.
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
        if self.savings() < SPIN.cast_signed() {
            self.settle(0, ALLOWANCE);
            if pace == Pace::Eager && self.savings() < 0 {
                return false;
            }
            let span = if pace == Pace::Urgent { SYSTEM_CALL } else { 0 };
            return look_repeatedly(pace, span, look).0;
        }
        let (won, spent) = look_repeatedly(pace, SPIN, look);
        match (won, pace) {
            (true, Pace::Eager) => self.settle(spent, self.0.sleep_price.get()),
            (true, Pace::Turn) => self.settle(spent, SPIN),
            (true, _) => self.settle(spent, 0),
            // Its looks have slowed the holder too, and for nothing.
            (false, _) => self.settle(2 * spent, 0),
        }
        won
    }

    /// Spins for `span` with no look, and then looks briefly. If that wins, holds are short, and
    /// the others have gained as much time as this thread has lost.
    #[inline]
    pub fn keep_away(self, span: Nanos, take: impl FnMut() -> bool) -> bool {
        if self.savings() < span.cast_signed() {
            return false;
        }
        delay(span);
        let won = watch(SYSTEM_CALL, take);
        self.settle(if won { 0 } else { span }, 0);
        won
    }

    /// Whether to [spin for a signal](Self::spin_for_signal).
    #[inline]
    pub fn affords_spin_for_signal(self) -> bool {
        let waits = &self.0.unspun_waits;
        self.savings() >= SPIN.cast_signed() || {
            waits.set(waits.get().wrapping_add(1));
            waits.get().is_multiple_of(LONG_SPIN_EVERY)
        }
    }

    /// Calls `look`, which reads a line of the caller's own, for as long as the savings last.
    #[inline]
    pub fn spin_for_signal(self, mut look: impl FnMut() -> Look) {
        // This says nothing for spinning. On one processor it is even usual: releasing the lock
        // wakes the signaller, which preempts us.
        if look() != Look::Again {
            return;
        }
        let span = match Nanos::try_from(self.savings()) {
            Ok(savings @ SPIN..LONG_SPIN) => savings,
            _ => LONG_SPIN,
        };
        let (won, spent) = look_repeatedly(Pace::Urgent, span, look);
        self.settle(spent, if won { SPIN } else { 0 });
    }

    /// The caller has signalled a spinner, which spared it a wake. The two may be taking turns, and
    /// that is fast only if both can afford to spin.
    #[inline]
    pub fn credit_spared_wake(self) {
        self.settle(0, SPIN);
    }

    /// If the kernel has lately refused all of this thread's sleeps, it looks for as long as one more
    /// refusal would take. That costs the same, and does not miss the moment. True if it has won.
    #[inline]
    pub fn linger(self, take: impl FnMut() -> bool) -> bool {
        self.savings() >= 0 && self.0.sleep_price.get() <= SYSTEM_CALL && watch(SYSTEM_CALL, take)
    }

    /// Runs `sleep`, which says whether the thread slept until a wake, and learns from it what a spin
    /// saves. Its length is counted from `began`. A long sleep shows a queue, for the lock or for a
    /// processor, and then a spinner gains only what it takes from the others.
    #[inline]
    pub fn sleep(
        self,
        pace: Pace,
        began: Nanos,
        sleep: impl FnOnce() -> Result<bool>,
    ) -> Result<bool> {
        let is_woken = sleep()?;
        if is_woken {
            let slept = clock::now().wrapping_sub(began);
            match slept {
                ..TIME_SLICE => self.settle(slept / SLEEP_CHARGE, 0),
                _ => self.set_savings(self.savings() - (slept / SLEEP_CHARGE).cast_signed()),
            }
        } else if pace == Pace::BackOff {
            // A hold has ended within the time of a system call. Behind such holds, a back-off spares
            // the holder one call at each release, and the spinner as many of its own.
            self.settle(0, 4 * SPIN);
        }
        let price = &self.0.sleep_price;
        price.set((7 * price.get() + if is_woken { SPIN } else { SYSTEM_CALL }) / 8);
        Ok(is_woken)
    }

    /// Whether the kernel has lately refused three in four of this thread's sleeps.
    #[inline]
    pub fn seldom_sleeps(self) -> bool {
        self.0.sleep_price.get() <= (SPIN + 3 * SYSTEM_CALL) / 4
    }

    #[inline]
    fn savings(self) -> i64 {
        self.0.savings.get().cast_signed()
    }

    #[inline]
    fn set_savings(self, savings: i64) {
        let savings = savings.clamp(-DEEPEST.cast_signed(), MOST.cast_signed());
        self.0.savings.set(savings.cast_unsigned());
    }

    /// It makes no debt.
    #[inline]
    fn settle(self, charge: Nanos, credit: Nanos) {
        let sum = self.savings() + credit.cast_signed();
        self.set_savings((sum - charge.cast_signed()).max(sum.min(0)));
    }
}

/// Spins until `ready`, for `span` at most, at the expense of no budget.
#[inline]
pub fn watch(span: Nanos, mut ready: impl FnMut() -> bool) -> bool {
    look_repeatedly(Pace::Urgent, span, || ready().into()).0
}

/// Whether it won, and the time that it took. Time off the processor is not the spin's doing.
#[inline]
fn look_repeatedly(pace: Pace, span: Nanos, mut look: impl FnMut() -> Look) -> (bool, Nanos) {
    let mut timer = Timer::default();
    let mut spent = 0;
    let mut pause = if pace == Pace::Urgent { 0 } else { FIRST_PAUSE };
    loop {
        let found = look();
        if found != Look::Again || spent >= span {
            return (found == Look::Won, spent.min(span));
        }
        let until = spent + pause;
        loop {
            thread::relax();
            spent = timer.elapsed(clock::now(), 1);
            if spent >= until {
                break;
            }
        }
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}
