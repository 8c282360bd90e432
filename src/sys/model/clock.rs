//! Time in the models: every spin is over at once, and every deadline is just passing, so a timed
//! waiter gives up at each point that the scheduler can choose.

use core::cell::Cell;

pub type Nanos = u64;

loom::thread_local! {
    static NOW: Cell<Nanos> = Cell::new(0);
}

/// Longer than any spin, and short enough that `adaptive` is seen both within a turn and after it.
const STEP: Nanos = 50_000;

pub fn now() -> Nanos {
    NOW.with(|now| now.replace(now.get() + STEP))
}

#[derive(Clone, Copy, Debug)]
pub struct Deadline;

impl Deadline {
    pub const PASSED: Self = Self;

    pub fn remaining(&self) -> Nanos {
        0
    }
}
