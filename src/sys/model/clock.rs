//! Time in the models: every spin is over at once, and every deadline is just passing, so a timed
//! waiter gives up at each point that the scheduler can choose.

use core::cell::Cell;

pub type Nanos = u64;

loom::thread_local! {
    static NOW: Cell<Nanos> = Cell::new(0);
}

// loom runs all of a model's threads on one real thread.
std::thread_local! {
    /// What each reading adds: more than any spin.
    static STEP: Cell<Nanos> = const { Cell::new(50_000) };
}

/// Runs `model` with another step.
pub fn with_step(step: Nanos, model: impl FnOnce()) {
    let usual = STEP.replace(step);
    model();
    STEP.set(usual);
}

pub fn now() -> Nanos {
    NOW.with(|now| now.replace(now.get() + STEP.get()))
}

/// The time, for a test that must not change it.
pub fn peek() -> Nanos {
    NOW.with(Cell::get)
}

pub fn advance(span: Nanos) {
    NOW.with(|now| now.set(now.get() + span));
}

#[derive(Clone, Copy, Debug)]
pub struct Deadline;

impl Deadline {
    pub const PASSED: Self = Self;

    pub fn at(_: Nanos) -> Self {
        Self
    }

    pub fn remaining(&self) -> Nanos {
        0
    }
}
