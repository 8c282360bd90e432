//! What every program's threads have: a way to spend time, dice, and a tally.

use std::arch::asm;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::emulator::guest;

/// A number that one thread at a time may use. It is atomic only so that a broken lock gives a wrong
/// value and not undefined behaviour.
#[derive(Default)]
pub struct Word(AtomicU64);

impl Word {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }
}

/// Keeps a value off the cache lines of its neighbours.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

/// What one thread has done so far.
#[derive(Default)]
#[repr(align(128))]
pub struct Tally {
    pub operations: Word,
    /// How often it found the data in a state that the lock should have prevented.
    pub faults: Word,
    longest_wait: Word,
    /// One more than the time at which the wait now under way began, or zero.
    waiting_since: Word,
}

impl Tally {
    /// In nanoseconds. A wait that is still under way counts until `end`.
    pub fn longest_wait(&self, end: u64) -> u64 {
        let since = self.waiting_since.get().checked_sub(1);
        let unfinished = since.map_or(0, |since| end.saturating_sub(since));
        self.longest_wait.get().max(unfinished)
    }
}

/// Where a program runs.
#[derive(Clone, Copy)]
pub enum Pace {
    Simulated,
    /// On the host, where waits are not timed: reading the clock costs more than a lock does.
    Real {
        steps_in_1024_ns: u64,
    },
}

impl Pace {
    /// Measures the host. The quickest of some tries is the least disturbed.
    pub fn real() -> Self {
        const STEPS: u64 = 1 << 18;
        let time = |_| {
            let start = Instant::now();
            compute(STEPS);
            start.elapsed().as_nanos() as u64
        };
        let quickest = (0..10).map(time).fold(u64::MAX, u64::min);
        Self::Real {
            steps_in_1024_ns: STEPS * 1024 / quickest,
        }
    }
}

#[inline]
fn compute(steps: u64) {
    let mut value = steps;
    for _ in 0..steps {
        // SAFETY: it only multiplies a register. Each step needs the last, so none overlap.
        unsafe { asm!("imul {0}, {0}", inout(reg) value, options(nostack)) };
    }
}

pub struct Worker<'a> {
    pub index: usize,
    pace: Pace,
    tally: &'a Tally,
    dice: u64,
}

impl<'a> Worker<'a> {
    pub fn new(index: usize, pace: Pace, tally: &'a Tally) -> Self {
        Self {
            index,
            pace,
            tally,
            dice: index as u64,
        }
    }

    /// Does `operation` for ever, with about `outside` nanoseconds of work after each: anything
    /// from half of that to one and a half times.
    #[inline]
    pub fn repeat(mut self, outside: u64, operation: impl Fn(&Self)) -> ! {
        loop {
            // Knuth's generator for MMIX.
            self.dice = (self.dice.wrapping_mul(6_364_136_223_846_793_005))
                .wrapping_add(1_442_695_040_888_963_407);
            self.tally.waiting_since.set(self.now() + 1);
            operation(&self);
            let work = outside / 2 + (self.dice >> 40) % (outside + 1);
            self.spend(work, guest::independent_work);
            self.tally.operations.set(self.tally.operations.get() + 1);
        }
    }

    /// Is true in so many operations of a thousand.
    #[inline]
    pub fn chance(&self, in_a_thousand: u64) -> bool {
        (self.dice >> 20) % 1000 < in_a_thousand
    }

    /// Notes that this operation has what it waited for.
    #[inline]
    pub fn end_wait(&self) {
        let tally = self.tally;
        let waited = self.now() + 1 - tally.waiting_since.get();
        if waited > tally.longest_wait.get() {
            tally.longest_wait.set(waited);
        }
        tally.waiting_since.set(0);
    }

    #[inline]
    pub fn work(&self, nanoseconds: u64) {
        self.spend(nanoseconds, guest::work);
    }

    #[inline]
    pub fn expect(&self, holds: bool) {
        if !holds {
            self.tally.faults.set(self.tally.faults.get() + 1);
        }
    }

    #[inline]
    fn spend(&self, nanoseconds: u64, simulated: impl Fn(u64)) {
        match self.pace {
            Pace::Simulated => simulated(nanoseconds),
            Pace::Real { steps_in_1024_ns } => compute(nanoseconds * steps_in_1024_ns / 1024),
        }
    }

    #[inline]
    fn now(&self) -> u64 {
        match self.pace {
            Pace::Simulated => guest::now(),
            Pace::Real { .. } => 0,
        }
    }
}
