//! Forgetting, in a forked child, the waiters that stayed in the parent.

use super::snooze_until;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::process;

/// Set beside the new epoch while one thread does the forgetting.
const FORGETTING: u32 = 1 << 31;

/// The [epoch](process::epoch) that an object's waiters belong to.
#[derive(Default)]
#[repr(transparent)]
pub struct Stamp(AtomicU32);

impl Stamp {
    #[cfg(not(loom))]
    pub const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Whether the waiters are known to be this process's own.
    #[inline]
    pub fn is_current(&self) -> bool {
        // Acquire pairs with the Release in `renew`.
        self.0.load(Acquire).wrapping_add(1) == process::next_epoch()
    }

    /// Call this before any use of the object that could meet a waiter. The first call after a fork
    /// runs `forget`, while any other callers wait.
    #[inline]
    pub fn refresh(&self, forget: impl FnOnce()) {
        if !self.is_current() {
            self.renew(forget);
        }
    }

    #[cold]
    fn renew(&self, forget: impl FnOnce()) {
        let epoch = process::epoch();
        let claim = |old: u32| (old & !FORGETTING != epoch).then_some(epoch | FORGETTING);
        if self.0.fetch_update(Relaxed, Relaxed, claim).is_ok() {
            forget();
            self.0.store(epoch, Release);
        } else {
            snooze_until(|| self.0.load(Acquire) == epoch);
        }
    }
}
