//! One measurement: some workers on one lock for a while.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::Barrier;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64, fence};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde::Serialize;

use crate::crew::{Crew, Member};
use crate::worker::{Arena, Padded};
use crate::{Lock, Machine, Sample, Worker, isolate};

/// How long to wait for the workers to leave the lock afterwards.
const DRAIN_LIMIT: Duration = Duration::from_millis(20);
const MILLISECOND: Duration = Duration::from_millis(1);

/// Identical threads, written `threads:inside:outside`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Shape {
    pub threads: usize,
    pub inside: u64,
    pub outside: u64,
}

impl Shape {
    pub const fn new(threads: usize, inside: u64, outside: u64) -> Self {
        Self {
            threads,
            inside,
            outside,
        }
    }
}

impl Display for Shape {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}:{}", self.threads, self.inside, self.outside)
    }
}

impl FromStr for Shape {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let [threads, inside, outside] = text.split(':').collect::<Vec<_>>()[..] else {
            bail!("a shape is THREADS:INSIDE:OUTSIDE");
        };
        let shape = Self::new(threads.parse()?, inside.parse()?, outside.parse()?);
        ensure!(shape.threads > 0, "a shape needs at least one thread");
        Ok(shape)
    }
}

/// A measurement that can be made on any lock.
#[derive(Clone)]
pub struct Trial {
    pub workers: Vec<Worker>,
    /// The measured time. A warm-up of a tenth of it comes first.
    pub duration: Duration,
    pub machine: Machine,
    /// Whether the guarded data directly follows the lock, or has a cache line to itself.
    pub data_beside_lock: bool,
}

impl Trial {
    pub fn new(workers: Vec<Worker>, duration: Duration) -> Self {
        Self {
            workers,
            duration,
            machine: Machine::Idle,
            data_beside_lock: false,
        }
    }

    pub fn of_shape(shape: Shape, duration: Duration) -> Self {
        let worker = Worker::new(shape.inside, shape.outside);
        Self::new(vec![worker; shape.threads], duration)
    }

    /// Hogs hold the lock for 100,000 steps and retake it at once. One visitor, the last worker
    /// and the only timed one, asks for it after each millisecond of sleep.
    pub fn visitor(hogs: usize, duration: Duration) -> Self {
        Self::of_shape(Shape::new(hogs, 100_000, 0), duration).with_visitor(0.0)
    }

    /// A visitor who writes, behind eight readers whose holds of a millisecond overlap.
    pub fn writer_behind_readers(duration: Duration) -> Self {
        Self::sleepy_crowd(duration).reading(1.0).with_visitor(0.0)
    }

    /// A visitor who reads, behind eight writers who each hold the lock for a millisecond.
    pub fn reader_behind_writers(duration: Duration) -> Self {
        Self::sleepy_crowd(duration).with_visitor(1.0)
    }

    /// Holders that sleep overlap however few CPUs there are. Their holds differ a little in
    /// length, since equal ones would fall into step and all end together.
    fn sleepy_crowd(duration: Duration) -> Self {
        let holder = |index: u64| Worker {
            nap: Duration::from_micros(930 + 20 * index),
            ..Worker::default()
        };
        Self::new((0..8).map(holder).collect(), duration)
    }

    fn with_visitor(mut self, reads: f64) -> Self {
        self.workers.push(Worker {
            timed: true,
            pause: MILLISECOND,
            reads,
            ..Worker::default()
        });
        self
    }

    /// The same trial with every wait timed.
    pub fn timed(self) -> Self {
        self.each(|worker| worker.timed = true)
    }

    /// The same trial with `share` of every worker's turns being reads.
    pub fn reading(self, share: f64) -> Self {
        self.each(|worker| worker.reads = share)
    }

    pub fn on(self, machine: Machine) -> Self {
        Self { machine, ..self }
    }

    pub(crate) fn each(mut self, change: impl Fn(&mut Worker)) -> Self {
        self.workers.iter_mut().for_each(change);
        self
    }

    /// Ends on time whatever the lock does, and fails if the lock let in two threads that it
    /// should have kept apart.
    pub fn run(&self, lock: &Lock) -> Result<Sample> {
        isolate(|| {
            self.machine.enter()?;
            let arena = self.arena(lock)?;
            let member = |&worker: &Worker| Member {
                background: worker.background,
                part: Box::new(move |progress| worker.run(arena, progress)),
            };
            let crew = Crew::start(self.machine, self.workers.iter().map(member).collect())?;
            let sample = crew.measure(self.duration)?;
            arena.stop.store(true, Relaxed);
            check_exclusion(&crew, arena)?;
            let waits = crew.waits();
            Ok(Sample { waits, ..sample })
        })
    }

    fn arena(&self, lock: &Lock) -> Result<Arena> {
        // Statics and leaks do no harm: the process serves one trial.
        static STOP: Padded<AtomicBool> = Padded(AtomicBool::new(false));
        static DATA: Padded<[AtomicU64; 2]> = Padded([const { AtomicU64::new(0) }; 2]);

        let lock = lock.instantiate()?;
        let patient = |worker: &Worker| worker.patience.is_none();
        ensure!(
            lock.has_deadlines() || self.workers.iter().all(patient),
            "this lock takes no deadline"
        );
        let guarded = if self.data_beside_lock {
            // SAFETY: zero bytes are valid atomics, and nothing else uses the room after the lock.
            unsafe { lock.neighbour() }
        } else {
            &DATA.0
        };
        guarded[0].store(1, Relaxed);
        let in_phases = self.workers.iter().filter(|w| w.phase.is_some()).count();
        Ok(Arena {
            lock,
            guarded,
            stop: &STOP.0,
            barrier: Box::leak(Box::new(Barrier::new(in_phases))),
        })
    }
}

/// Compares the workers' own counts with the guarded one, abandoning those still in the lock.
fn check_exclusion(crew: &Crew, arena: Arena) -> Result<()> {
    // The latest section of a worker that is still running may not be visible here yet.
    let unseen = crew.drain(DRAIN_LIMIT);
    fence(Acquire);
    let writes = crew.total(|progress| &progress.writes);
    fence(Acquire);
    let lost = writes.saturating_sub(arena.sections() + unseen);
    ensure!(
        lost == 0,
        "mutual exclusion failed: {lost} of {writes} updates were lost"
    );
    let torn = crew.total(|progress| &progress.faults);
    ensure!(
        torn == 0,
        "mutual exclusion failed: {torn} reads overlapped a write"
    );
    Ok(())
}
