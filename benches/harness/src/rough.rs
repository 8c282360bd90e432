//! Four programs in which a lock cannot count on its waiters running when it wants them to.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::{Machine, Shape, Trial, Worker};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rough {
    NiceWaiters,
    TimerSlack,
    BusyNeighbours,
    TimedLocks,
}

impl Rough {
    pub const ALL: [Self; 4] = [
        Self::NiceWaiters,
        Self::TimerSlack,
        Self::BusyNeighbours,
        Self::TimedLocks,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::NiceWaiters => "nice-waiters",
            Self::TimerSlack => "timer-slack",
            Self::BusyNeighbours => "busy-neighbours",
            Self::TimedLocks => "timed-locks",
        }
    }

    pub fn about(self) -> &'static str {
        match self {
            Self::NiceWaiters => {
                "Four threads share a lock with two at nice 19, beside a busy thread for each CPU"
            }
            Self::TimerSlack => {
                "Four threads lock in phases that end at a barrier, with 50 ms of timer slack"
            }
            Self::BusyNeighbours => "Eight threads lock beside four busy threads for each CPU",
            Self::TimedLocks => "64 threads ask for a busy lock, and give up after 20 ms",
        }
    }

    /// Of the threads that are measured.
    pub fn shape(self) -> Shape {
        match self {
            Self::NiceWaiters => Shape::new(4, 20, 0),
            Self::TimerSlack => Shape::new(4, 20, 0),
            Self::BusyNeighbours => Shape::new(8, 20, 100),
            Self::TimedLocks => Shape::new(64, 50_000, 0),
        }
    }

    /// The program, with `shape` for its own or in place of it.
    pub fn trial(self, shape: Shape, duration: Duration) -> Trial {
        let mut trial = Trial::of_shape(shape, duration);
        match self {
            Self::NiceWaiters => {
                let nice = Worker {
                    background: true,
                    ..Worker::new(shape.inside, shape.outside)
                };
                trial.workers.extend([nice; 2]);
                trial.on(Machine::BUSY)
            }
            Self::TimerSlack => trial
                .each(|worker| worker.phase = NonZeroU64::new(20_000))
                .on(Machine::Slack(Duration::from_millis(50))),
            Self::BusyNeighbours => trial.on(Machine::Busy { threads_per_cpu: 4 }),
            Self::TimedLocks => {
                trial.each(|worker| worker.patience = Some(Duration::from_millis(20)))
            }
        }
    }
}
