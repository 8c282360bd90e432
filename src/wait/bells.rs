//! Somewhere to spin for waiters that have a number and no node.
//!
//! If they all watched the lock, a release would disturb them all. Instead each watches a cache line
//! of a fixed process-wide table, picked by lock and number, and looks at the lock only when that
//! rings. The table outlives every lock, so a releaser may ring after letting go. Sharing a bell
//! costs a needless look.

use crate::sys::atomic::Ordering::{Acquire, Release};
use crate::sys::atomic::{AtomicU64, table};
use crate::sys::scatter;

/// How many numbers in a row get a bell each. A lock goes round these, so they stay in the caches.
const PER_LOCK: u64 = 128;

/// A count of rings.
#[derive(Default)]
#[repr(align(64))]
pub struct Bell(AtomicU64);

table! {
    static BELLS: [Bell; 2048 or 2];
}

impl Bell {
    #[inline]
    pub fn of<T>(lock: *const T, number: u64) -> &'static Self {
        &BELLS[(scatter(lock) + (number % PER_LOCK) as usize) % BELLS.len()]
    }

    /// Turns `ready` into a test to spin on, which asks `ready` only at first and after each ring.
    /// Whoever makes `ready` true calls [`Self::ring`] afterwards.
    #[inline]
    pub fn listen(&self, ready: impl Fn() -> bool) -> impl FnMut() -> bool {
        let mut heard = None;
        move || {
            // Acquire pairs with the Release in `ring`: either `ready` sees the change, or a ring is
            // still to come.
            let rings = self.0.load(Acquire);
            heard.replace(rings) != Some(rings) && ready()
        }
    }

    #[inline]
    pub fn ring(&self) {
        self.0.fetch_add(1, Release);
    }
}
