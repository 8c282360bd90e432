//! A room's futex.
//!
//! Waking a crowd takes the caller a microsecond or more for each sleeper, and a broadcaster usually
//! holds the lock meanwhile. The whole crowd would wake only to sleep again on the lock. So it wakes
//! a few at a time until one of them has run, and that one wakes the rest while the broadcaster
//! gets on with releasing. They then reach a free lock, one after another.

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU32, Hint};
use crate::sys::clock::Deadline;
use crate::sys::{Result, cancel, futex};

/// Fewer sleepers than this have all been woken before the first could help.
const CROWD: u32 = if cfg!(loom) { 2 } else { 8 };
const BATCH: u32 = 2;

#[derive(Default)]
pub struct Bell {
    /// How often it has rung. That is after the room's tally has changed, and before every wake.
    /// The Acquire in `rings` pairs with the Release in `ring`.
    rings: AtomicU32,
    /// Not zero while a broadcaster would like a woken thread to take over.
    wants_help: Hint,
}

impl Bell {
    #[inline]
    pub fn rings(&self) -> u32 {
        self.rings.load(Acquire)
    }

    /// Sleeps unless the bell has rung since `rings`. True means that a wake chose this thread.
    ///
    /// # Safety
    /// As for [`cancel::wait`].
    pub unsafe fn sleep(&self, rings: u32, deadline: Option<&Deadline>) -> Result<bool> {
        // SAFETY: the caller's promise.
        let woken = unsafe { cancel::wait(&self.rings, rings, deadline) }?;
        if woken && self.wants_help.load(Relaxed) != 0 && self.wants_help.swap(0, Relaxed) != 0 {
            futex::wake_all(&self.rings);
        }
        Ok(woken)
    }

    pub fn wake_one(&self) {
        self.ring();
        futex::wake_one(&self.rings);
    }

    /// `sleepers` is an estimate.
    pub fn wake_all(&self, sleepers: u32) {
        self.ring();
        if sleepers >= CROWD {
            self.wake_until_helped(sleepers);
        }
        // A helper is not relied on. If its call has begun, the kernel has already emptied the queue.
        futex::wake_all(&self.rings);
    }

    fn wake_until_helped(&self, sleepers: u32) {
        self.wants_help.store(1, Relaxed);
        for _ in 0..sleepers / BATCH {
            let woken = futex::wake_among(&self.rings, BATCH, futex::ANYBODY);
            if woken < BATCH as usize || self.wants_help.load(Relaxed) == 0 {
                break;
            }
        }
        self.wants_help.store(0, Relaxed);
    }

    /// Keeps whoever is awake from falling asleep.
    fn ring(&self) {
        self.rings.fetch_add(1, Release);
    }
}
