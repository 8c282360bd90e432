//! Somewhere to sleep for waiters that have a number and no node.
//!
//! If they all slept on the lock, a release would wake them all. Instead each sleeps on a word of a
//! fixed process-wide table, picked by lock and number. The table outlives every lock, so a
//! releaser may look at it after letting go. Sharing a bed costs a stray wake, or a wake that comes
//! from the other lock's releaser, and so waits for that thread to run.

use crate::sys::atomic::Ordering::{Relaxed, SeqCst};
use crate::sys::atomic::{AtomicU32, fence, table};
use crate::sys::clock::Deadline;
use crate::sys::{Result, futex, scatter};

/// Somebody sleeps here, or is about to. The other bits count wakes, so that a sleeper cannot
/// mistake a later sleeper's mark for its own.
const OCCUPIED: u32 = 1;

table! {
    static BEDS: [AtomicU32; 4096 or 2];
}

#[derive(Clone, Copy)]
pub struct Bed(&'static AtomicU32);

impl Bed {
    #[inline]
    pub fn of<T>(lock: *const T, number: u64) -> Self {
        Self(&BEDS[scatter(lock).wrapping_add(number as usize) % BEDS.len()])
    }

    /// Sleeps until `ready` or `deadline`. Whoever makes `ready` true calls [`Self::wake`] afterwards.
    pub fn sleep_until(self, deadline: Option<&Deadline>, ready: impl Fn() -> bool) -> Result {
        while !ready() {
            let marked = self.0.fetch_or(OCCUPIED, Relaxed) | OCCUPIED;
            // With the fence in `wake`: either we see the change, or the waker sees the mark.
            fence(SeqCst);
            if !ready() {
                futex::wait(self.0, marked, deadline)?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn wake(self) {
        fence(SeqCst);
        let word = self.0.load(Relaxed);
        // Adding one clears the mark and counts the wake. If that fails, another waker has done it.
        if word & OCCUPIED != 0
            && (self
                .0
                .compare_exchange(word, word.wrapping_add(1), Relaxed, Relaxed))
            .is_ok()
        {
            futex::wake_all(self.0);
        }
    }
}
