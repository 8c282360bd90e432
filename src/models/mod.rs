//! loom models of the shipped algorithms: `make loom`.
//!
//! loom runs each scenario under schedules with a bounded number of preemptions, and lets each
//! load see every value that the memory model allows. A model fails if two critical sections are
//! not ordered, if a thread never wakes, or if memory is touched after its owner has dropped it.

mod budget;
pub mod locks;

use std::sync::Arc;

use loom::cell::Cell;
use loom::model::Builder;

use crate::locks::Lock;
use crate::sys::clock::{Deadline, Nanos, with_step};
use crate::sys::{Errno, thread};
use crate::wait::{Wait, pool};

/// The most schedules in one pass over a scenario, which keeps the run short.
const SCHEDULES: usize = 20_000;

/// Explores `scenario` in two passes: with one preemption, and with up to `preemptions`. With
/// `LOOM_MAX_PREEMPTIONS` set, it explores every schedule with that many instead.
pub(crate) fn explore(preemptions: usize, scenario: impl Fn() + Send + Sync + 'static) {
    explore_within(SCHEDULES, preemptions, scenario);
}

/// [`explore`], with at `most` so many schedules in a pass.
pub(crate) fn explore_within(
    most: usize,
    preemptions: usize,
    scenario: impl Fn() + Send + Sync + 'static,
) {
    let passes = match Builder::new().preemption_bound {
        Some(chosen) => vec![(chosen, None)],
        None => vec![(1, Some(most)), (preemptions, Some(most))],
    };
    let scenario = Arc::new(scenario);
    for (preemptions, schedules) in passes {
        let scenario = Arc::clone(&scenario);
        let mut builder = Builder::new();
        builder.preemption_bound = Some(preemptions);
        builder.max_permutations = schedules;
        // loom counts schedules only at checkpoints.
        builder.checkpoint_interval = most;
        builder.max_branches = 5_000;
        builder.check(move || {
            // A table made by one of the racing threads would order that thread before the others.
            thread::tid();
            thread::relax();
            pool::taken();
            crate::locks::Cohort::make_table();
            scenario();
            assert_eq!(pool::taken(), 0, "an idle lock owns a node");
        });
    }
}

/// Runs `test` on one schedule, in which a thread goes on until it waits or pauses. Each reading of
/// the clock adds `step`.
pub(crate) fn script(step: Nanos, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = Builder::new();
    builder.max_branches = 1_000_000;
    with_step(step, || builder.check(move || thread::unexplored(&test)));
}

/// A lock, and a count that loom checks is only ever touched in order.
pub(crate) struct Guarded<L> {
    pub lock: L,
    wait: Wait,
    pub count: Cell<u32>,
}

// SAFETY: the lock orders every use of `count`, which is what the models check.
unsafe impl<L: Lock> Sync for Guarded<L> {}

impl<L: Lock> Guarded<L> {
    pub fn new(wait: Wait) -> Arc<Self> {
        // std's `Arc`, which loom does not see, so that it orders nothing.
        Arc::new(Self {
            lock: L::default(),
            wait,
            count: Cell::new(0),
        })
    }

    pub fn acquire(&self) {
        self.lock.acquire(self.wait, None).unwrap();
    }

    /// Counts one, and releases.
    pub fn finish(&self) -> u32 {
        self.count.set(self.count.get() + 1);
        self.lock.release(self.wait).unwrap();
        1
    }

    // Each way of visiting returns how many times it got the lock.

    pub fn visit(&self) -> u32 {
        self.acquire();
        self.finish()
    }

    pub fn visit_twice(&self) -> u32 {
        self.visit() + self.visit()
    }

    pub fn visit_if_free(&self) -> u32 {
        if self.lock.try_acquire() {
            self.finish()
        } else {
            0
        }
    }

    pub fn visit_in_a_hurry(&self) -> u32 {
        match self.lock.acquire(self.wait, Some(&Deadline::PASSED)) {
            Ok(()) => self.finish(),
            Err(error) => {
                assert_eq!(error, Errno::TIMEDOUT);
                0
            }
        }
    }

    pub fn spawn(self: &Arc<Self>, visit: fn(&Self) -> u32) -> loom::thread::JoinHandle<u32> {
        let shared = Arc::clone(self);
        loom::thread::spawn(move || visit(&shared))
    }
}
