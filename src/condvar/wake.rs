//! Releasing the waiters that have been taken out of the queue, and waking them.
//!
//! Waking a crowd takes a microsecond or more for each sleeper, and a broadcaster usually holds the
//! lock meanwhile. The crowd would wake only to sleep again on that. So the broadcaster wakes a few at
//! a time, and the oldest waiter wakes the rest as soon as it runs. It is not relied on.

use super::waiter::{Stance, Waiter};
use crate::sys::atomic::AtomicU32;
use crate::sys::futex;
use crate::wait::{List, Node};

/// Fewer sleepers than this have all been woken before the first could help.
const CROWD: usize = if cfg!(loom) { 2 } else { 8 };
const BATCH: usize = 2;

/// The nodes that one thread has taken. Each is alive, and that thread's alone, until its release.
#[derive(Default)]
pub struct Taken {
    nodes: List<Waiter>,
    sleepers: usize,
    /// The futex bits of those.
    groups: u32,
    pub has_spinner: bool,
}

impl Taken {
    /// # Safety
    /// The caller has locked the queue, and removed `node` from it.
    #[inline]
    pub unsafe fn add(&mut self, node: &Node<Waiter>) {
        match node.take() {
            Stance::Asleep => {
                (self.sleepers, self.groups) = (self.sleepers + 1, self.groups | node.group())
            }
            Stance::Spinning => self.has_spinner = true,
            Stance::Awake => {}
        }
        // SAFETY: see the type.
        unsafe { self.nodes.push(node) };
    }

    pub fn has_sleepers(&self) -> bool {
        self.sleepers > 0
    }

    /// Call this with the queue unlocked. `futex` may be gone before it returns.
    #[inline]
    pub fn release(self, futex: *const AtomicU32) {
        let unpinned = List::default();
        // SAFETY: see the type.
        unsafe {
            // The first waiter to be released may free the condition variable.
            while let Some(node) = self.nodes.pop() {
                node.await_unpinned();
                unpinned.push(node);
            }
            if let Some(oldest) = unpinned.first().filter(|_| self.sleepers >= CROWD) {
                oldest.ask_to_wake(self.groups);
            }
            while let Some(node) = unpinned.pop() {
                node.release();
            }
        }
        if self.has_sleepers() {
            self.wake(futex);
        }
    }

    fn wake(&self, futex: *const AtomicU32) {
        let mut woken = 0;
        loop {
            // Later waiters may be in the same groups and outrank ours, so the last batch has no limit.
            let is_last = self.sleepers < CROWD || woken >= self.sleepers;
            let limit = if is_last { u32::MAX } else { BATCH as u32 };
            let batch = futex::wake_among(futex, limit, self.groups);
            woken += batch;
            if is_last || batch < BATCH {
                break;
            }
        }
        // A sleeper that was not found may have used up the wake of a later signal. Those go on.
        if woken < self.sleepers {
            futex::wake_among(futex, (self.sleepers - woken) as u32, futex::ANYBODY);
        }
    }
}
