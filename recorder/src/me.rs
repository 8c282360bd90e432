//! The calling thread's way into the recorder.

use core::cell::Cell;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::compiler_fence;

use lockwork::sys::{clock, process, rarely, thread};
use lockwork_records::{
    Id, Kind, LANES, Lane, Lock, LockKey, NONE, Process, Records, Row, THREADS, Thread, hash,
};

use crate::arch;
use crate::recorder::Recorder;

/// A thread's private words, which start as zeros.
pub struct Local {
    /// The process's epoch plus one, inverted, once the next five fields are set. So neither a new
    /// thread nor a forked child matches.
    epoch: Cell<u32>,
    recorder: Cell<Option<&'static Recorder>>,
    thread: Cell<Option<&'static Row<Thread>>>,
    process: Cell<Id>,
    tid: Cell<u32>,
    lane: Cell<usize>,
    /// The epoch plus one in which the thread found no row.
    refused_in: Cell<u32>,
    /// Set while the thread runs one of the recorder's slow paths.
    busy: Cell<bool>,
    random: Cell<u64>,
    /// A mutex's key, less its address; 0 until the thread may go by hints.
    pub key_of_null: Cell<u64>,
    /// The address and the lane of the thread's latest hold, if that began the quick way and is not
    /// being timed.
    pub plain_hold: Cell<(usize, Option<&'static Lane>)>,
    /// The start and end of the part of its stack that is known to be readable.
    pub stack: Cell<(usize, usize)>,
}

const _: () = assert!(size_of::<Local>() <= arch::THREAD_BYTES);

#[inline(always)]
fn local() -> &'static Local {
    // SAFETY: the bytes fit and start as zeros, which are a `Local`. It is not `Sync`, so the
    // reference stays on the thread, and glibc keeps the bytes until that is gone.
    unsafe { &*arch::thread_bytes().cast() }
}

/// A thread that has a row.
#[derive(Clone, Copy)]
pub struct Me {
    pub local: &'static Local,
}

impl Me {
    /// `None` if the thread has no row yet.
    #[inline(always)]
    pub fn enrolled() -> Option<Self> {
        let local = local();
        (local.epoch.get() == !process::next_epoch()).then_some(Self { local })
    }

    /// `None` if nothing can be recorded of this thread. A new row is given to `tidy` first.
    #[inline]
    pub fn enrolled_or_else(tidy: fn(Self)) -> Option<Self> {
        Self::enrolled().or_else(|| Self::enrol(tidy))
    }

    /// Has the thread look for a row again at its next call.
    pub fn leave() {
        local().epoch.set(0);
        local().refused_in.set(0);
    }

    #[cold]
    fn enrol(tidy: fn(Self)) -> Option<Self> {
        let (local, recorder, next_epoch) = (local(), Recorder::current()?, process::epoch() + 1);
        // This also turns away a signal handler that interrupts what follows.
        if local.refused_in.replace(next_epoch) == next_epoch {
            return None;
        }
        compiler_fence(SeqCst);
        let process = recorder.process()?;
        let row = claim_row(recorder, process.id())?;
        local.recorder.set(Some(recorder));
        local.thread.set(Some(row));
        local.process.set(process.id());
        local.tid.set(thread::tid());
        local.lane.set(row.id() as usize % LANES);
        local.busy.set(false);
        local.random.set(hash([local.tid.get().into()]));
        local.key_of_null.set(0);
        local.plain_hold.set((0, None));
        tidy(Self { local });
        start_afresh(row, process);
        compiler_fence(SeqCst);
        local.epoch.set(!next_epoch);
        Some(Self { local })
    }

    #[inline(always)]
    pub fn recorder(self) -> &'static Recorder {
        // SAFETY: `enrol` sets it before it makes a `Me`, and nothing clears it.
        unsafe { self.local.recorder.get().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn thread(self) -> &'static Row<Thread> {
        // SAFETY: `enrol` sets it before it makes a `Me`, and nothing clears it.
        unsafe { self.local.thread.get().unwrap_unchecked() }
    }

    #[inline(always)]
    pub fn records(self) -> &'static Records {
        &self.recorder().records
    }

    #[inline(always)]
    pub fn process(self) -> Id {
        self.local.process.get()
    }

    #[inline(always)]
    pub fn tid(self) -> u32 {
        self.local.tid.get()
    }

    /// The lane in which this thread counts.
    #[inline(always)]
    pub fn lane(self, lock: &'static Lock) -> &'static Lane {
        match self.records().details.get(lock.detail.load(Relaxed)) {
            Some(detail) => {
                rarely();
                &detail.lanes[self.local.lane.get() % LANES]
            }
            None => &lock.lane,
        }
    }

    /// Runs one of the recorder's slow paths. It does nothing if the thread is in one already,
    /// having come back through a signal handler.
    #[inline]
    pub fn aside<R>(self, work: impl FnOnce() -> Option<R>) -> Option<R> {
        if self.local.busy.replace(true) {
            return None;
        }
        // The fences order the flag and the work as this thread's signal handlers see them.
        compiler_fence(SeqCst);
        let result = work();
        compiler_fence(SeqCst);
        self.local.busy.set(false);
        result
    }

    /// A pseudo-random number from 0 to `most`.
    pub fn random(self, most: u64) -> u64 {
        let next = hash([self.local.random.get()]);
        self.local.random.set(next);
        ((u128::from(next) * (u128::from(most) + 1)) >> 64) as u64
    }
}

/// Nothing runs when a thread exits. But glibc gives its memory to a later thread, and no two that
/// are alive have the same thread pointer, so the row goes with the pointer.
fn claim_row(recorder: &'static Recorder, process: Id) -> Option<&'static Row<Thread>> {
    let key = LockKey::new(process, thread::pointer(), Kind::Mutex).0;
    let fill = |row: &Thread| row.process.store(process, Relaxed);
    let row = (recorder.threads).intern(&recorder.records.threads, key, THREADS, fill);
    if row.is_none() {
        recorder
            .records
            .header
            .dropped_threads
            .fetch_add(1, Relaxed);
    }
    row
}

/// Moves the figures of the row's last thread, if it had one, to the process.
fn start_afresh(row: &Thread, process: &Process) {
    let now = clock::now();
    let (first, last) = (
        row.first_seen.swap(now, Relaxed),
        row.last_seen.swap(now, Relaxed),
    );
    (process.past_thread_time).fetch_add(last.saturating_sub(first), Relaxed);
    (process.past_most_waited).fetch_max(row.waited.swap(0, Relaxed), Relaxed);
    row.reads
        .iter()
        .for_each(|read| read.lock.store(NONE, Relaxed));
    row.tid.store(thread::tid(), Relaxed);
}
