//! What each thread of a trial does.

use std::arch::asm;
use std::num::NonZeroU64;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use crate::Instance;
use crate::crew::Progress;

/// Does `steps` multiplications, each of which needs the last one's result: about 1 ns apiece.
#[inline(always)]
pub fn work(mut value: u64, steps: u64) -> u64 {
    for _ in 0..steps {
        value = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        // SAFETY: this is empty. It keeps the compiler from merging, moving or dropping the steps.
        unsafe { asm!("/* {} */", inout(reg) value, options(nomem, nostack, preserves_flags)) };
    }
    value
}

/// A thread that takes the lock over and over.
#[derive(Clone, Copy, Default)]
pub struct Worker {
    /// Steps of [`work`] on the guarded data, with the lock held.
    pub inside: u64,
    /// Steps of [`work`] on private data, after each release.
    pub outside: u64,
    /// The share of its turns that only read, drawn at random.
    pub reads: f64,
    /// Whether to time every wait. Reading the clock costs more than a fast lock does, so a timed
    /// worker's throughput means little.
    pub timed: bool,
    /// How long it sleeps with the lock held.
    pub nap: Duration,
    /// How long it sleeps after each release.
    pub pause: Duration,
    /// How long it waits to write before it gives up and asks again.
    pub patience: Option<Duration>,
    /// After this many turns it meets the others at a barrier, which does not use the lock.
    pub phase: Option<NonZeroU64>,
    /// Whether it runs at nice 19, and is left out of the figures.
    pub background: bool,
}

/// Keeps a value off the cache lines of its neighbours.
#[repr(align(128))]
pub(crate) struct Padded<T>(pub T);

/// What all the workers of a trial share.
#[derive(Clone, Copy)]
pub(crate) struct Arena {
    pub lock: Instance,
    /// The guarded value, and a count of the writes. They are atomic only so that a broken lock
    /// gives a wrong count and not undefined behaviour.
    pub guarded: &'static [AtomicU64; 2],
    pub stop: &'static AtomicBool,
    pub barrier: &'static Barrier,
}

/// How a turn ended.
enum Turn {
    Wrote,
    Read,
    /// A write was made during this read.
    Torn,
    TimedOut,
}

impl Arena {
    /// The count is read first and written last, so any two writes that overlap lose an update.
    #[inline(always)]
    fn write(&self, steps: u64) -> Turn {
        let [value, sections] = self.guarded;
        let before = sections.load(Relaxed);
        value.store(work(value.load(Relaxed), steps), Relaxed);
        sections.store(before + 1, Relaxed);
        Turn::Wrote
    }

    #[inline(always)]
    fn read(&self, steps: u64) -> Turn {
        let [value, sections] = self.guarded;
        let before = sections.load(Relaxed);
        work(value.load(Relaxed), steps);
        if sections.load(Relaxed) == before {
            Turn::Read
        } else {
            Turn::Torn
        }
    }

    pub fn sections(&self) -> u64 {
        self.guarded[1].load(Relaxed)
    }
}

impl Worker {
    pub fn new(inside: u64, outside: u64) -> Self {
        Self {
            inside,
            outside,
            ..Self::default()
        }
    }

    /// Each sort of worker has a loop of its own, so that none pays for the others' options.
    pub(crate) fn run(self, arena: Arena, progress: &Progress) {
        let write = || arena.lock.hold(|| arena.write(self.inside));
        let read = || arena.lock.share(|| arena.read(self.inside));
        // Threads that were forked alike would otherwise draw alike.
        let mut dice = fastrand::Rng::with_seed(std::ptr::from_ref(progress).addr() as u64);
        let threshold = (self.reads * 2f64.powi(32)) as u64;
        let mut reading = move || u64::from(dice.u32(..)) < threshold;

        let sleeps = !(self.nap + self.pause).is_zero();
        if self.timed || sleeps || self.patience.is_some() {
            self.repeat(arena, progress, || {
                self.slow_turn(arena, progress, reading())
            });
        } else if let Some(phase) = self.phase {
            let mut left = phase.get();
            self.repeat(arena, progress, || {
                if left == 0 {
                    arena.barrier.wait();
                    left = phase.get();
                }
                left -= 1;
                write()
            });
        } else if self.reads > 0.0 {
            self.repeat(arena, progress, || if reading() { read() } else { write() });
        } else {
            self.repeat(arena, progress, write);
        }
    }

    #[inline(always)]
    fn repeat(self, arena: Arena, progress: &Progress, mut turn: impl FnMut() -> Turn) {
        let (mut writes, mut reads, mut private) = (0, 0, 1);
        while !arena.stop.load(Relaxed) {
            match turn() {
                Turn::Wrote => {
                    writes += 1;
                    progress.writes.store(writes, Relaxed);
                }
                Turn::Read => {
                    reads += 1;
                    progress.reads.store(reads, Relaxed);
                }
                Turn::Torn => Progress::count(&progress.faults),
                Turn::TimedOut => Progress::count(&progress.timeouts),
            }
            private = work(private, self.outside);
        }
    }

    fn slow_turn(self, arena: Arena, progress: &Progress, reading: bool) -> Turn {
        let mut granted = None;
        if self.timed {
            progress.timing().waiting_since = Some(Instant::now());
        }
        let section = || {
            granted = self.timed.then(Instant::now);
            sleep(self.nap);
            match reading {
                true => arena.read(self.inside),
                false => arena.write(self.inside),
            }
        };
        let turn = match self.patience {
            _ if reading => arena.lock.share(section),
            None => arena.lock.hold(section),
            Some(limit) => (arena.lock.hold_within(limit, section)).unwrap_or(Turn::TimedOut),
        };
        if self.timed {
            let mut timing = progress.timing();
            if let Some((asked, granted)) = timing.waiting_since.take().zip(granted) {
                timing.waits.record(granted - asked);
            }
        }
        sleep(self.pause);
        turn
    }
}

/// Makes no system call for no time.
#[inline]
pub(crate) fn sleep(time: Duration) {
    if !time.is_zero() {
        thread::sleep(time);
    }
}
