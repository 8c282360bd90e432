//! Programs that live on a condition variable: queues, pools and barriers.
//!
//! Each is written as a textbook would: a mutex, its condition variables and its counters in one
//! `struct`, and signals sent with the mutex held. The threads run until their process ends.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::crew::{Crew, Member, Progress};
use crate::lock::{Condition, Conditions};
use crate::worker::sleep;
use crate::{Instance, Lock, Machine, Sample, isolate, work};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HandOff {
    pub name: &'static str,
    pub about: &'static str,
    /// Steps of [`work`] to make an item and again to use it, or for each thread in each round.
    steps: u64,
    meeting: Meeting,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Meeting {
    Queue {
        capacity: usize,
        producers: usize,
        consumers: usize,
        /// How long a producer sleeps before each item.
        pause: Duration,
    },
    Barrier {
        threads: u64,
    },
}

impl Meeting {
    const fn queue(capacity: usize, producers: usize, consumers: usize) -> Self {
        Self::Queue {
            capacity,
            producers,
            consumers,
            pause: Duration::ZERO,
        }
    }
}

impl HandOff {
    pub const ALL: [Self; 8] = [
        Self {
            name: "token",
            about: "Two threads pass a token through a queue of one",
            steps: 0,
            meeting: Meeting::queue(1, 1, 1),
        },
        Self {
            name: "barrier-2",
            about: "Two threads meet at a barrier after each 1 µs of work",
            steps: 1000,
            meeting: Meeting::Barrier { threads: 2 },
        },
        Self {
            name: "queue-1",
            about: "One producer and one consumer share a queue of 16, at 0.2 µs an item",
            steps: 200,
            meeting: Meeting::queue(16, 1, 1),
        },
        Self {
            name: "queue-4",
            about: "Four producers and four consumers share a queue of 16, at 0.2 µs an item",
            steps: 200,
            meeting: Meeting::queue(16, 4, 4),
        },
        Self {
            name: "pool",
            about: "One thread feeds 16 mostly idle workers, at 1 µs a job",
            steps: 1000,
            meeting: Meeting::queue(1024, 1, 16),
        },
        Self {
            name: "barrier-32",
            about: "32 threads meet at a barrier after each 1 µs of work",
            steps: 1000,
            meeting: Meeting::Barrier { threads: 32 },
        },
        Self {
            name: "queue-32",
            about: "32 producers and 32 consumers share a queue of 1,024, at 2 µs an item",
            steps: 2000,
            meeting: Meeting::queue(1024, 32, 32),
        },
        Self {
            name: "idle-pool",
            about: "16 workers get one job a millisecond",
            steps: 1000,
            meeting: Meeting::Queue {
                capacity: 1024,
                producers: 1,
                consumers: 16,
                pause: Duration::from_millis(1),
            },
        },
    ];

    /// Whether sleeps set its rate, so that what counts is the CPU that it uses.
    pub fn is_paced(&self) -> bool {
        matches!(self.meeting, Meeting::Queue { pause, .. } if !pause.is_zero())
    }

    /// Counts the items used or the rounds completed, and fails if one was lost or repeated.
    pub fn run(&self, lock: &Lock, machine: Machine, duration: Duration) -> Result<Sample> {
        isolate(|| {
            machine.enter()?;
            let crew = Crew::start(machine, self.members(Monitor::new(lock)?))?;
            let sample = crew.measure(duration)?;
            let faults = crew.total(|progress| &progress.faults);
            ensure!(faults == 0, "{faults} hand-offs were lost or repeated");
            Ok(sample)
        })
    }

    fn members(&self, monitor: Monitor) -> Vec<Member> {
        match self.meeting {
            Meeting::Queue {
                capacity,
                producers,
                consumers,
                pause,
            } => {
                let slots: &[_] = Vec::from_iter((0..capacity).map(|_| AtomicU64::new(0))).leak();
                let producer = |_| {
                    self.member(move |_, _| {
                        sleep(pause);
                        monitor.put(slots);
                    })
                };
                let consumer = |_| self.member(move |progress, _| monitor.take(slots, progress));
                let producers = (0..producers).map(producer);
                producers.chain((0..consumers).map(consumer)).collect()
            }
            Meeting::Barrier { threads } => {
                let party =
                    |_| self.member(move |progress, round| monitor.meet(threads, round, progress));
                (0..threads).map(party).collect()
            }
        }
    }

    /// A thread that takes its `turn`, which is given its number, and then works, over and over.
    fn member(&self, turn: impl Fn(&Progress, u64) + Send + 'static) -> Member {
        let steps = self.steps;
        let part = move |progress: &Progress| {
            let mut private = 1;
            for number in 0.. {
                turn(progress, number);
                private = work(private, steps);
            }
        };
        Member {
            background: false,
            part: Box::new(part),
        }
    }
}

/// What follows the mutex in memory. The counters are atomic only so that a broken lock gives a
/// wrong count and not undefined behaviour.
#[repr(C)]
struct State {
    /// Consumers wait here for an item, and a barrier's threads for the next round.
    ready: Condition,
    /// Producers wait here for a free slot.
    room: Condition,
    /// Items put, or arrivals in this round.
    arrived: AtomicU64,
    /// Items taken, or rounds completed.
    done: AtomicU64,
}

/// A mutex with its conditions and what it guards.
#[derive(Clone, Copy)]
struct Monitor {
    lock: Instance,
    conditions: Conditions,
    state: &'static State,
}

impl Monitor {
    fn new(lock: &Lock) -> Result<Self> {
        let lock = lock.instantiate()?;
        Ok(Self {
            lock,
            conditions: lock.conditions()?,
            // SAFETY: zero bytes are a valid `State`, and the instance is new.
            state: unsafe { lock.neighbour() },
        })
    }

    /// An item is its own number in the order of putting.
    fn put(&self, slots: &[AtomicU64]) {
        let State { arrived, done, .. } = self.state;
        let full = || arrived.load(Relaxed).wrapping_sub(done.load(Relaxed)) == slots.len() as u64;
        self.lock.hold(|| {
            // SAFETY: the lock is held.
            unsafe { self.wait_while(&self.state.room, full) };
            let item = arrived.load(Relaxed);
            slot(slots, item).store(item, Relaxed);
            arrived.store(item + 1, Relaxed);
            self.conditions.signal(&self.state.ready);
        });
    }

    fn take(&self, slots: &[AtomicU64], progress: &Progress) {
        let State { arrived, done, .. } = self.state;
        let empty = || arrived.load(Relaxed) == done.load(Relaxed);
        let in_order = self.lock.hold(|| {
            // SAFETY: the lock is held.
            unsafe { self.wait_while(&self.state.ready, empty) };
            let expected = done.load(Relaxed);
            let item = slot(slots, expected).load(Relaxed);
            done.store(expected + 1, Relaxed);
            self.conditions.signal(&self.state.room);
            item == expected
        });
        Progress::count(if in_order {
            &progress.writes
        } else {
            &progress.faults
        });
    }

    /// The last to arrive counts the round.
    fn meet(&self, threads: u64, round: u64, progress: &Progress) {
        let State { arrived, done, .. } = self.state;
        self.lock.hold(|| {
            if done.load(Relaxed) != round {
                Progress::count(&progress.faults);
            }
            let arrivals = arrived.load(Relaxed) + 1;
            if arrivals == threads {
                arrived.store(0, Relaxed);
                done.store(round + 1, Relaxed);
                self.conditions.broadcast(&self.state.ready);
                Progress::count(&progress.writes);
            } else {
                arrived.store(arrivals, Relaxed);
                // SAFETY: the lock is held.
                unsafe { self.wait_while(&self.state.ready, || done.load(Relaxed) == round) };
            }
        });
    }

    /// # Safety
    ///
    /// The caller must hold the lock.
    unsafe fn wait_while(&self, condition: &Condition, blocked: impl Fn() -> bool) {
        while blocked() {
            // SAFETY: `new` took the functions from this lock, which the caller holds.
            unsafe { self.conditions.wait(condition, &self.lock) };
        }
    }
}

/// Every capacity is a power of two.
fn slot(slots: &[AtomicU64], item: u64) -> &AtomicU64 {
    &slots[item as usize & (slots.len() - 1)]
}
