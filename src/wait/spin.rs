//! Spins that end.
//!
//! Their bound is a time, because the pause instruction differs tenfold between processors. The
//! clock may stand still or jump, though, so they also count their steps.

use crate::sys::clock::{self, Nanos};
use crate::sys::thread;

/// About what sleeping and being woken would cost.
const SHORT_SPIN: Nanos = 5_000;

/// How many looks a spinner takes between readings of the clock.
const LOOKS_PER_READING: u32 = if cfg!(loom) { 0 } else { 16 };

// No processor is faster than these.
const FASTEST_LOOK: Nanos = 1;
const FASTEST_READING: Nanos = 4;

/// Measures a spin from its first reading, and runs on whatever the clock does.
#[derive(Default)]
pub(super) struct Timer {
    start: Option<Nanos>,
    counted: Nanos,
}

impl Timer {
    /// Takes a reading of the clock, `looks` after the last one. A jump either way ends any spin.
    #[inline]
    pub(super) fn elapsed(&mut self, now: Nanos, looks: u32) -> Nanos {
        let told = now.wrapping_sub(*self.start.get_or_insert(now));
        self.counted += FASTEST_READING + FASTEST_LOOK * Nanos::from(looks);
        told.max(self.counted)
    }
}

/// Spins until `ready`, for about `span` at most.
#[inline]
pub fn spin_for(span: Nanos, mut ready: impl FnMut() -> bool) -> bool {
    let mut timer = Timer::default();
    loop {
        #[allow(clippy::reversed_empty_ranges, reason = "it is empty in the models")]
        for _ in 0..LOOKS_PER_READING {
            if ready() {
                return true;
            }
            thread::relax();
        }
        if timer.elapsed(clock::now(), LOOKS_PER_READING) >= span {
            return ready();
        }
    }
}

/// Spins for `span` without looking at anything.
#[inline]
pub fn delay(span: Nanos) {
    let mut timer = Timer::default();
    while timer.elapsed(clock::now(), 1) < span {
        thread::relax();
    }
}

/// Spins for [`SHORT_SPIN`], or only looks once if [spinning does not pay](spinning_pays).
#[inline]
pub fn spin_briefly(mut ready: impl FnMut() -> bool) -> bool {
    if spinning_pays() {
        spin_for(SHORT_SPIN, ready)
    } else {
        ready()
    }
}

/// False if this thread's spins have lately all ended in a sleep, as when threads outnumber
/// processors. It is still true now and again, to find out when that changes.
#[inline]
fn spinning_pays() -> bool {
    const PATIENCE: u32 = 4;
    const RETRY_EVERY: u32 = 16;
    let vain = thread::local().vain_spins.get();
    vain < PATIENCE || vain.is_multiple_of(RETRY_EVERY)
}

/// Tells [`spinning_pays`] whether a wait ended without a sleep.
#[inline]
pub fn record_spin(succeeded: bool) {
    let vain = &thread::local().vain_spins;
    vain.set(if succeeded {
        0
    } else {
        vain.get().wrapping_add(1)
    });
}
