//! The threads of one measurement: starting them, and reading what they have done.

use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock, RwLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::sys::resource::{UsageWho, getrusage};
use nix::time::ClockId;
use serde::{Deserialize, Serialize};

use crate::{Machine, Waits, cpus};

/// How long to wait for every member to get its first time slice.
const START_LIMIT: Duration = Duration::from_millis(250);
const STACK_SIZE: usize = 256 << 10;

// Statics and leaks do no harm: a process serves one measurement.
/// Unlike a barrier, a read-write lock frees all its waiters with one system call, so none has to
/// wait for another that spinners are keeping off the CPU.
static GATE: RwLock<()> = RwLock::new(());
/// Why a thread could not take its place.
static FAILURE: OnceLock<anyhow::Error> = OnceLock::new();

/// The outcome of one measurement.
#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    /// By each thread; in a hand-off, the items or rounds that it completed.
    pub acquisitions: Vec<u64>,
    pub timeouts: u64,
    pub cpu_seconds: f64,
    pub context_switches: u64,
    /// Of the timed workers. A wait that never ended counts as far as it got.
    pub waits: Waits,
}

/// What one thread has done so far. The crew reads it without waiting for the thread to end.
#[derive(Default)]
#[repr(align(128))]
pub struct Progress {
    started: AtomicBool,
    pub writes: AtomicU64,
    pub reads: AtomicU64,
    pub timeouts: AtomicU64,
    /// How often it saw what a sound lock would not let it see.
    pub faults: AtomicU64,
    timing: Mutex<Timing>,
}

#[derive(Default)]
pub(crate) struct Timing {
    pub waits: Waits,
    /// When the wait now under way began.
    pub waiting_since: Option<Instant>,
}

impl Progress {
    /// Adds one to a counter that only this thread writes.
    #[inline(always)]
    pub fn count(counter: &AtomicU64) {
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }

    pub(crate) fn timing(&self) -> MutexGuard<'_, Timing> {
        self.timing.lock().expect("no holder panics")
    }
}

/// A thread that is yet to start.
pub struct Member {
    /// Whether it runs at nice 19, and is left out of the sample.
    pub background: bool,
    pub part: Box<dyn FnOnce(&Progress) + Send>,
}

struct Running {
    background: bool,
    progress: &'static Progress,
    thread: JoinHandle<()>,
}

/// Threads that are never ended, so a process can have only one crew.
pub struct Crew(Vec<Running>);

/// A crew's totals at one moment.
struct Reading {
    time: Instant,
    acquisitions: Vec<u64>,
    timeouts: u64,
    cpu: Duration,
    context_switches: u64,
}

impl Crew {
    /// Starts `members` together, beside the busy threads that `machine` has.
    pub fn start(machine: Machine, members: Vec<Member>) -> Result<Self> {
        let allowed: &[_] = cpus::allowed()?.leak();
        let closed = GATE.write();
        let mut crew = Self(Vec::new());
        for (index, Member { background, part }) in members.into_iter().enumerate() {
            let progress: &Progress = Box::leak(Box::default());
            let thread = spawn(allowed, index, move || {
                machine.enter_thread()?;
                progress.started.store(true, Relaxed);
                if background {
                    be_nice()?;
                }
                part(progress);
                Ok(())
            })?;
            crew.0.push(Running {
                background,
                progress,
                thread,
            });
        }
        for index in 0..machine.busy_threads(allowed.len()) {
            spawn(allowed, index, compute_for_ever)?;
        }
        drop(closed);
        poll(START_LIMIT, || {
            crew.all().all(|progress| progress.started.load(Relaxed))
        });
        Ok(crew)
    }

    /// What the crew does in `duration`, after a warm-up of a tenth of it. The waits are left out.
    pub fn measure(&self, duration: Duration) -> Result<Sample> {
        thread::sleep(duration / 10);
        // The first thread to start has the lock to itself for a while, and its short waits could
        // outnumber all the others.
        self.all()
            .for_each(|progress| progress.timing().waits.clear());
        let before = self.read()?;
        thread::sleep(duration);
        let after = self.read()?;
        let counts = after.acquisitions.iter().zip(before.acquisitions);
        Ok(Sample {
            seconds: (after.time - before.time).as_secs_f64(),
            acquisitions: counts.map(|(after, before)| after - before).collect(),
            timeouts: after.timeouts - before.timeouts,
            cpu_seconds: (after.cpu - before.cpu).as_secs_f64(),
            context_switches: after.context_switches - before.context_switches,
            waits: Waits::default(),
        })
    }

    /// Gives the members up to `limit` to end, and returns how many have not.
    pub fn drain(&self, limit: Duration) -> u64 {
        let running = || self.0.iter().filter(|m| !m.thread.is_finished()).count() as u64;
        poll(limit, || running() == 0);
        running()
    }

    /// One counter, for each member.
    pub fn each(&self, counter: fn(&Progress) -> &AtomicU64) -> impl Iterator<Item = u64> {
        self.all().map(move |each| counter(each).load(Relaxed))
    }

    /// One counter, over all the members.
    pub fn total(&self, counter: fn(&Progress) -> &AtomicU64) -> u64 {
        self.each(counter).sum()
    }

    pub fn waits(&self) -> Waits {
        let mut waits = Waits::default();
        for progress in self.all() {
            let timing = progress.timing();
            waits.merge(&timing.waits);
            if let Some(since) = timing.waiting_since {
                waits.record(since.elapsed());
            }
        }
        waits
    }

    fn all(&self) -> impl Iterator<Item = &Progress> {
        self.0.iter().map(|member| member.progress)
    }

    fn read(&self) -> Result<Reading> {
        if let Some(error) = FAILURE.get() {
            bail!("{error:#}");
        }
        let usage = getrusage(UsageWho::RUSAGE_SELF)?;
        let switches = usage.voluntary_context_switches() + usage.involuntary_context_switches();
        let counted = || self.0.iter().filter(|member| !member.background);
        // The process's clock lags by up to a tick for each running thread. A thread's is exact.
        let cpu = counted().map(|m| cpu_time(&m.thread)).sum::<Result<_>>()?;
        let done = |m: &Running| m.progress.writes.load(Relaxed) + m.progress.reads.load(Relaxed);
        Ok(Reading {
            time: Instant::now(),
            acquisitions: counted().map(done).collect(),
            timeouts: self.total(|progress| &progress.timeouts),
            cpu,
            context_switches: switches as u64,
        })
    }
}

/// Threads start evenly spread, which the scheduler can take a whole trial to achieve, and are then
/// left to it.
fn spawn(
    allowed: &'static [usize],
    index: usize,
    part: impl FnOnce() -> Result<()> + Send + 'static,
) -> Result<JoinHandle<()>> {
    let body = move || {
        cpus::confine(&[allowed[index % allowed.len()]])?;
        drop(GATE.read());
        cpus::confine(allowed)?;
        part()
    };
    let builder = thread::Builder::new().stack_size(STACK_SIZE);
    let thread = builder.spawn(move || body().unwrap_or_else(|error| drop(FAILURE.set(error))));
    thread.with_context(|| format!("cannot start thread {}", index + 1))
}

/// Has no `pause` instruction, at which a hypervisor may take the CPU away.
fn compute_for_ever() -> Result<()> {
    loop {
        std::hint::black_box(());
    }
}

fn be_nice() -> Result<()> {
    // SAFETY: the call takes only numbers. On Linux it affects just this thread.
    let result = unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 19) };
    Errno::result(result).map(drop).context("cannot be nice")
}

fn cpu_time<T>(thread: &JoinHandle<T>) -> Result<Duration> {
    let mut clock = 0;
    // SAFETY: the handle keeps the thread from being joined or detached.
    let error = unsafe { libc::pthread_getcpuclockid(thread.as_pthread_t(), &mut clock) };
    ensure!(error == 0, "a thread ended before its time");
    Ok(ClockId::from_raw(clock).now()?.into())
}

/// Sleeps until `done`, or for about `limit`.
fn poll(limit: Duration, done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() && start.elapsed() < limit {
        thread::sleep(Duration::from_micros(500));
    }
}
