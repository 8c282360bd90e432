//! One measurement: some workers on one lock for a while.

use std::fmt::{self, Display};
use std::os::unix::thread::JoinHandleExt;
use std::str::FromStr;
use std::sync::RwLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64, fence};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::time::ClockId;
use serde::{Deserialize, Serialize};

use crate::worker::{Arena, Padded, Progress};
use crate::{Lock, Waits, Worker, cpus, isolate};

/// How long to wait for every worker to get its first time slice.
const START_LIMIT: Duration = Duration::from_millis(250);
/// How long to wait for the workers to leave the lock afterwards.
const DRAIN_LIMIT: Duration = Duration::from_millis(20);
const STACK_SIZE: usize = 256 << 10;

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
    /// Whether all the workers share one CPU.
    pub one_cpu: bool,
    /// Whether the guarded data directly follows the lock, or has a cache line to itself.
    pub data_beside_lock: bool,
}

/// The outcome of one trial.
#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    /// By each worker.
    pub acquisitions: Vec<u64>,
    pub cpu_seconds: f64,
    pub context_switches: u64,
    /// Of the timed workers. A wait that never ended counts as far as it got.
    pub waits: Waits,
}

impl Trial {
    pub fn of_shape(shape: Shape, duration: Duration) -> Self {
        let Shape {
            threads,
            inside,
            outside,
        } = shape;
        let worker = Worker {
            inside,
            outside,
            ..Worker::default()
        };
        Self {
            workers: vec![worker; threads],
            duration,
            one_cpu: false,
            data_beside_lock: false,
        }
    }

    /// Hogs hold the lock for 100,000 steps and retake it at once. One visitor, the last worker
    /// and the only timed one, asks for it after each millisecond of sleep.
    pub fn visitor(hogs: usize, duration: Duration) -> Self {
        let mut trial = Self::of_shape(Shape::new(hogs, 100_000, 0), duration);
        let pause = Duration::from_millis(1);
        trial.workers.push(Worker {
            timed: true,
            pause,
            ..Worker::default()
        });
        trial
    }

    /// The same trial with every wait timed.
    pub fn timed(mut self) -> Self {
        self.workers
            .iter_mut()
            .for_each(|worker| worker.timed = true);
        self
    }

    /// Ends on time whatever the lock does, and fails if the lock let two threads in at once.
    pub fn run(&self, lock: &Lock) -> Result<Sample> {
        isolate(|| {
            let crew = Crew::start(self, lock)?;
            thread::sleep(self.duration / 10);
            crew.forget_waits();
            let before = crew.read()?;
            thread::sleep(self.duration);
            let after = crew.read()?;
            let waits = crew.stop()?;
            let counts = after.acquisitions.iter().zip(before.acquisitions);
            Ok(Sample {
                seconds: (after.time - before.time).as_secs_f64(),
                acquisitions: counts.map(|(after, before)| after - before).collect(),
                cpu_seconds: (after.cpu - before.cpu).as_secs_f64(),
                context_switches: after.context_switches - before.context_switches,
                waits,
            })
        })
    }
}

/// The running workers of a trial.
struct Crew {
    arena: Arena,
    progress: &'static [Progress],
    threads: Vec<JoinHandle<Result<()>>>,
}

/// A crew's totals at one moment.
struct Reading {
    time: Instant,
    acquisitions: Vec<u64>,
    cpu: Duration,
    context_switches: u64,
}

impl Crew {
    fn start(trial: &Trial, lock: &Lock) -> Result<Self> {
        // Statics and leaks do no harm: the process serves one trial.
        static GATE: RwLock<()> = RwLock::new(());
        static STOP: Padded<AtomicBool> = Padded(AtomicBool::new(false));
        static DATA: Padded<[AtomicU64; 2]> = Padded([const { AtomicU64::new(0) }; 2]);

        let lock = lock.instantiate()?;
        let guarded = if trial.data_beside_lock {
            lock.neighbours()
        } else {
            &DATA.0
        };
        guarded[0].store(1, Relaxed);
        let arena = Arena {
            lock,
            guarded,
            stop: &STOP.0,
        };
        let progress: &[_] =
            Vec::from_iter(trial.workers.iter().map(|_| Progress::default())).leak();
        let allowed: &[_] = cpus::allowed()?.leak();
        let allowed = if trial.one_cpu {
            &allowed[..1]
        } else {
            allowed
        };

        // Unlike a barrier, a read-write lock frees all its waiters with one system call, so none
        // has to wait for another that spinners are keeping off the CPU.
        let closed = GATE.write();
        let mut threads = Vec::new();
        for (index, (&worker, progress)) in trial.workers.iter().zip(progress).enumerate() {
            let body = move || {
                // Workers start evenly spread, which the scheduler can take a whole trial to
                // achieve, and are then left to it.
                cpus::confine(&[allowed[index % allowed.len()]])?;
                drop(GATE.read());
                cpus::confine(allowed)?;
                worker.run(arena, progress);
                Ok(())
            };
            let thread = thread::Builder::new().stack_size(STACK_SIZE).spawn(body);
            threads.push(thread.with_context(|| format!("cannot start thread {}", index + 1))?);
        }
        drop(closed);
        poll(START_LIMIT, || {
            progress.iter().all(|p| p.started.load(Relaxed))
        });
        Ok(Self {
            arena,
            progress,
            threads,
        })
    }

    /// The first thread to start has the lock to itself for a while, and its short waits could
    /// outnumber all the others.
    fn forget_waits(&self) {
        for progress in self.progress {
            progress.timing().waits = Waits::default();
        }
    }

    fn read(&self) -> Result<Reading> {
        let usage = getrusage(UsageWho::RUSAGE_SELF)?;
        let switches = usage.voluntary_context_switches() + usage.involuntary_context_switches();
        // The process's clock lags by up to a tick for each running thread. A thread's is exact.
        let cpu = self.threads.iter().map(cpu_time).sum::<Result<_>>()?;
        Ok(Reading {
            time: Instant::now(),
            acquisitions: self.acquisitions().collect(),
            cpu,
            context_switches: switches as u64,
        })
    }

    fn acquisitions(&self) -> impl Iterator<Item = u64> {
        self.progress.iter().map(|p| p.acquisitions.load(Relaxed))
    }

    /// Checks exclusion and gathers the waits, abandoning workers that are still in the lock.
    fn stop(self) -> Result<Waits> {
        self.arena.stop.store(true, Relaxed);
        let running = || self.threads.iter().filter(|t| !t.is_finished()).count() as u64;
        poll(DRAIN_LIMIT, || running() == 0);

        // The latest section of a worker that is still running may not be visible here yet.
        let unseen = running();
        fence(Acquire);
        let acquisitions: u64 = self.acquisitions().sum();
        fence(Acquire);
        let lost = acquisitions.saturating_sub(self.arena.sections() + unseen);
        ensure!(
            lost == 0,
            "mutual exclusion failed: {lost} of {acquisitions} updates were lost"
        );

        let mut waits = Waits::default();
        for progress in self.progress {
            let timing = progress.timing();
            waits.merge(&timing.waits);
            if let Some(since) = timing.waiting_since {
                waits.record(since.elapsed());
            }
        }
        Ok(waits)
    }
}

fn cpu_time<T>(thread: &JoinHandle<T>) -> Result<Duration> {
    let mut clock = 0;
    // SAFETY: the handle keeps the thread from being joined or detached.
    let error = unsafe { libc::pthread_getcpuclockid(thread.as_pthread_t(), &mut clock) };
    ensure!(error == 0, "a worker could not set its CPU affinity");
    Ok(ClockId::from_raw(clock).now()?.into())
}

/// Sleeps until `done`, or for about `limit`.
fn poll(limit: Duration, done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() && start.elapsed() < limit {
        thread::sleep(Duration::from_micros(500));
    }
}
