//! A word that one thread watches until another changes it.

use super::{Advancing, Wait};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Result, futex};

/// The watcher is asleep, or about to be. It may be left over from one that timed out, which costs
/// a needless wake.
const PARKED: u32 = 1 << 31;

/// A 31-bit value with at most one watcher at a time, which waits by any [`Wait`] policy.
///
/// Every read that yields the value is an Acquire that pairs with the Release of the write that it sees.
#[derive(Default)]
#[repr(transparent)]
pub struct Watched(AtomicU32);

impl Watched {
    #[inline]
    pub fn get(&self) -> u32 {
        self.0.load(Acquire) & !PARKED
    }

    /// Sets the value while nobody is watching.
    #[inline]
    pub fn reset(&self, value: u32) {
        self.0.store(value, Release);
    }

    /// Changes `old` to `new`, unless the value differs or its watcher has parked.
    #[inline]
    pub fn try_replace(&self, old: u32, new: u32) -> bool {
        self.0.compare_exchange(old, new, Acquire, Relaxed).is_ok()
    }

    /// Waits in `queue` while the value is `value`, and returns what it became.
    #[inline]
    pub fn watch_while(
        &self,
        value: u32,
        queue: &impl Advancing,
        wait: Wait,
        deadline: Option<&Deadline>,
    ) -> Result<u32> {
        let mut seen = value;
        let changed = || {
            seen = self.get();
            seen != value
        };
        if wait.watch(queue, deadline, changed)? {
            return Ok(seen);
        }
        self.park_while(value, deadline)
    }

    #[cold]
    fn park_while(&self, value: u32, deadline: Option<&Deadline>) -> Result<u32> {
        loop {
            match self
                .0
                .compare_exchange(value, value | PARKED, Acquire, Acquire)
            {
                Err(seen) if seen & !PARKED != value => return Ok(seen & !PARKED),
                _ => futex::wait(&self.0, value | PARKED, deadline)?,
            }
        }
    }

    /// Sets the value and wakes the watcher, which waits by `wait`. The memory is touched once: the
    /// watcher may free it as soon as it sees the value.
    #[inline]
    pub fn announce(&self, value: u32, wait: Wait) {
        let word = &raw const self.0;
        if !wait.parks() {
            self.0.store(value, Release);
        } else if self.0.swap(value, Release) & PARKED != 0 {
            futex::wake_one(word);
        }
    }
}
