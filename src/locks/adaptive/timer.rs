//! Timing a spin, by a clock that may stand still or jump.

use crate::sys::clock::{self, Nanos};
use crate::sys::thread;

/// No reading of the clock is quicker than this, whatever the clock says.
const SHORTEST_STEP: Nanos = 10;

/// Runs out after its span by the clock, or else after a number of readings.
pub struct Timer {
    /// The clock's last reading.
    pub now: Nanos,
    pub left: Nanos,
}

impl Timer {
    #[inline]
    pub fn start(span: Nanos) -> Self {
        let now = clock::now();
        Self { now, left: span }
    }

    #[inline]
    pub fn has_run_out(&mut self) -> bool {
        self.advance(SHORTEST_STEP);
        self.left == 0
    }

    /// Reads the clock, knowing that `at_least` so long has passed since the last reading.
    #[inline]
    pub fn advance(&mut self, at_least: Nanos) {
        let now = clock::now();
        let step = now.saturating_sub(self.now).max(at_least);
        (self.now, self.left) = (now, self.left.saturating_sub(step));
    }
}

/// Spins for `span`, touching nothing shared, and returns how long that took by the clock.
pub fn spin(span: Nanos) -> Nanos {
    let mut timer = Timer::start(span);
    let start = timer.now;
    while !timer.has_run_out() {
        thread::relax();
    }
    timer.now.saturating_sub(start)
}
