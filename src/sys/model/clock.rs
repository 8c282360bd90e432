//! Time in the models: every spin is over at once, and every deadline is just passing, so a timed
//! waiter gives up at each point that the scheduler can choose.

use core::cell::Cell;

pub type Nanos = u64;

loom::thread_local! {
    static NOW: Cell<Nanos> = Cell::new(0);
}

// loom runs all of a model's threads on one real thread.
std::thread_local! {
    /// What each reading adds: more than a spin on one hold, and a fraction of one of `adaptive`'s turns.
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

#[derive(Clone, Copy, Debug)]
pub struct Deadline;

impl Deadline {
    pub const PASSED: Self = Self;

    pub fn at(_: Nanos) -> Self {
        Self
    }

    /// The models have no safety net, so that a lost wake is a deadlock.
    pub fn before(_: Option<&Self>, _: Nanos) -> Option<Self> {
        None
    }

    pub fn remaining(&self) -> Nanos {
        0
    }
}
