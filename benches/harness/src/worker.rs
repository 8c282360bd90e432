//! What each thread of a trial does.

use std::arch::asm;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use crate::{Instance, Waits};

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
    /// Whether to time every wait. Reading the clock costs more than a fast lock does, so a timed
    /// worker's throughput means little.
    pub timed: bool,
    /// How long a timed worker sleeps after each release.
    pub pause: Duration,
}

/// Keeps a value off the cache lines of its neighbours.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub T);

/// What all the workers of a trial share.
#[derive(Clone, Copy)]
pub(crate) struct Arena {
    pub lock: Instance,
    /// The guarded value, and a count of the critical sections. They are atomic only so that a
    /// broken lock gives a wrong count and not undefined behaviour.
    pub guarded: &'static [AtomicU64; 2],
    pub stop: &'static AtomicBool,
}

impl Arena {
    /// The count is read first and written last, so any two sections that overlap lose an update.
    #[inline(always)]
    fn critical_section(&self, steps: u64) {
        let [value, sections] = self.guarded;
        let before = sections.load(Relaxed);
        value.store(work(value.load(Relaxed), steps), Relaxed);
        sections.store(before + 1, Relaxed);
    }

    pub fn sections(&self) -> u64 {
        self.guarded[1].load(Relaxed)
    }
}

/// What one worker has done so far. The trial reads it without waiting for the worker to end.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Progress {
    pub started: AtomicBool,
    pub acquisitions: AtomicU64,
    timing: Mutex<Timing>,
}

impl Progress {
    pub fn timing(&self) -> MutexGuard<'_, Timing> {
        self.timing.lock().expect("no holder panics")
    }
}

#[derive(Default)]
pub(crate) struct Timing {
    pub waits: Waits,
    /// When the wait now under way began.
    pub waiting_since: Option<Instant>,
}

impl Worker {
    pub(crate) fn run(self, arena: Arena, progress: &Progress) {
        progress.started.store(true, Relaxed);
        if self.timed {
            self.repeat(arena, progress, || self.timed_turn(arena, progress));
        } else {
            let section = || arena.critical_section(self.inside);
            self.repeat(arena, progress, || arena.lock.hold(section));
        }
    }

    #[inline(always)]
    fn repeat(self, arena: Arena, progress: &Progress, turn: impl Fn()) {
        let (mut acquisitions, mut private) = (0, 1);
        while !arena.stop.load(Relaxed) {
            turn();
            acquisitions += 1;
            progress.acquisitions.store(acquisitions, Relaxed);
            private = work(private, self.outside);
        }
    }

    fn timed_turn(self, arena: Arena, progress: &Progress) {
        let asked = *progress.timing().waiting_since.insert(Instant::now());
        let granted = arena.lock.hold(|| {
            let granted = Instant::now();
            arena.critical_section(self.inside);
            granted
        });
        let mut timing = progress.timing();
        timing.waits.record(granted - asked);
        timing.waiting_since = None;
        drop(timing);
        if !self.pause.is_zero() {
            thread::sleep(self.pause);
        }
    }
}
