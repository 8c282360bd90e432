//! The calling thread's way into the recorder.

use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::compiler_fence;

use lockwork::sys::{process, thread};

use super::layout::{Id, Records, Row, THREADS, Thread};
use super::os;
use super::recorder::Recorder;
use super::table::hash;

/// In the thread's spare word, in place of its row: it is looking for one, or has found none.
/// The epoch is in the other bits, so that a forked child tries again.
const NO_ROW: usize = 1 << 63;

/// How many rows a new thread inspects, once all have been used, for one whose thread has exited.
const SEARCH: usize = 256;

#[derive(Clone, Copy)]
pub struct Me {
    pub recorder: &'static Recorder,
    pub thread: &'static Row<Thread>,
}

impl Me {
    /// `None` if the thread has no row yet.
    #[inline]
    pub fn enrolled() -> Option<Self> {
        let word = thread::local().spare.get();
        if !(1..NO_ROW).contains(&word) {
            return None;
        }
        // SAFETY: `enrol` found a recorder and stored the address of a row, which is never unmapped.
        let (thread, recorder) = unsafe {
            (
                &*(word as *const Row<Thread>),
                Recorder::latest().unwrap_unchecked(),
            )
        };
        let is_ours = thread.scratch.next_epoch.load(Relaxed) == process::next_epoch().into();
        is_ours.then_some(Self { recorder, thread })
    }

    /// `None` if nothing can be recorded of this thread.
    #[inline]
    pub fn get() -> Option<Self> {
        Self::enrolled().or_else(Self::enrol)
    }

    #[cold]
    fn enrol() -> Option<Self> {
        crate::config::is_profiling().then_some(())?;
        let (spare, epoch) = (&thread::local().spare, u64::from(process::epoch()));
        let no_row = NO_ROW | epoch as usize;
        if spare.replace(no_row) == no_row {
            return None;
        }
        let me = os::keeping_errno(|| {
            let recorder = Recorder::of(epoch)?;
            let thread = claim_row(recorder)?;
            Some(Self { recorder, thread })
        })?;
        // A row's last thread may have left it in any state.
        me.settle_wait();
        let scratch = &me.thread.scratch;
        scratch.busy.store(0, Relaxed);
        scratch.stack_end.store(0, Relaxed);
        scratch.random.store(hash([me.tid().into()]), Relaxed);
        scratch.next_epoch.store(epoch + 1, Relaxed);
        spare.set(ptr::from_ref(me.thread) as usize);
        Some(me)
    }

    #[inline]
    pub fn records(self) -> &'static Records {
        &self.recorder.records
    }

    #[inline]
    pub fn id(self) -> Id {
        self.thread.id.load(Relaxed)
    }

    #[inline]
    pub fn tid(self) -> u32 {
        self.thread.key.load(Relaxed) as u32
    }

    /// Runs one of the recorder's slow paths, and keeps `errno`. It does nothing if the thread is
    /// in one already, having come back through a signal handler or a wrapper of `clock_gettime`.
    pub fn aside<R>(self, work: impl FnOnce() -> Option<R>) -> Option<R> {
        let busy = &self.thread.scratch.busy;
        if busy.load(Relaxed) != 0 {
            return None;
        }
        // The fences order the flag and the work as this thread's signal handlers see them.
        busy.store(1, Relaxed);
        compiler_fence(SeqCst);
        let result = os::keeping_errno(work);
        compiler_fence(SeqCst);
        busy.store(0, Relaxed);
        result
    }

    /// A pseudo-random number from 0 to `most`.
    pub fn random(self, most: u64) -> u64 {
        let state = &self.thread.scratch.random;
        let next = hash([state.load(Relaxed)]);
        state.store(next, Relaxed);
        ((u128::from(next) * (u128::from(most) + 1)) >> 64) as u64
    }
}

/// Nothing runs when a thread exits, so its row is only taken over once there are no new ones.
fn claim_row(recorder: &'static Recorder) -> Option<&'static Row<Thread>> {
    let (threads, tid) = (&recorder.records.threads, u64::from(thread::tid()));
    if let Some(row) = threads.allocate(THREADS) {
        row.key.store(tid, Relaxed);
        return Some(row);
    }
    let take_over = |_| {
        let hand = recorder.thread_hand.fetch_add(1, Relaxed);
        let row = threads.get(hand.checked_rem(threads.used() as Id)? + 1)?;
        let old = row.key.load(Relaxed);
        let is_free = old == tid || os::thread_has_exited(old as u32);
        (is_free && row.key.compare_exchange(old, tid, Relaxed, Relaxed).is_ok()).then_some(row)
    };
    let row = (0..SEARCH).find_map(take_over);
    if row.is_none() {
        let header = &recorder.records.header;
        header.dropped_threads.fetch_add(1, Relaxed);
    }
    row
}
