//! Releasing the waiters that have been taken out of the queue, and waking them.
//!
//! Waking a crowd takes a microsecond or more for each sleeper, and a broadcaster usually holds the
//! lock meanwhile. The crowd would wake only to sleep again on that. So the broadcaster wakes a few at
//! a time, and whichever of them runs first wakes the rest. None is relied on.
//! Meanwhile the crowd sleeps [aside], where no later signal's wake can go to it.

use super::waiter::{FIRST, Stance, Waiter};
use crate::sys::atomic::AtomicU32;
use crate::sys::futex;
use crate::wait::{List, Node};

/// Fewer sleepers than this have all been woken before the first could help.
const CROWD: usize = if cfg!(loom) { 2 } else { 8 };
const BATCH: usize = 2;

/// A second futex, of which only the address is used.
pub fn aside(futex: *const AtomicU32) -> *const AtomicU32 {
    futex.wrapping_byte_add(4)
}

/// `me` may have had the one wake for the first waiter of an earlier queue, by outranking it.
#[inline]
pub fn pass_on(me: &Waiter, futex: *const AtomicU32) {
    if me.is_first.get() {
        futex::wake_among(futex, u32::MAX, FIRST);
    }
}

/// The nodes that one thread has taken. Each is alive, and that thread's alone, until its release.
#[derive(Default)]
pub struct Taken {
    nodes: List<Waiter>,
    sleepers: usize,
    /// The futex bits of those.
    groups: u32,
    pub has_spinner: bool,
    is_aside: bool,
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

    /// Call this with the queue locked and empty, and a new `sequence` number in `futex`.
    #[inline]
    pub fn set_crowd_aside(&mut self, futex: &AtomicU32, sequence: u32) {
        self.is_aside =
            self.sleepers >= CROWD && futex::requeue_all(futex, sequence, aside(futex)).is_ok();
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
                if self.is_aside {
                    node.ask_for_help();
                }
                unpinned.push(node);
            }
            while let Some(node) = unpinned.pop() {
                node.release();
            }
        }
        if self.is_aside {
            while futex::wake_among(aside(futex), BATCH as u32, futex::ANYBODY) == BATCH {}
        } else if self.has_sleepers() {
            // Later waiters may be in the same groups and outrank ours, so there is no limit. But that
            // has the kernel look at every sleeper in its hash chain, and a lone waiter is the usual case.
            let limit = if (self.sleepers, self.groups) == (1, FIRST) {
                1
            } else {
                u32::MAX
            };
            let woken = futex::wake_among(futex, limit, self.groups);
            // A sleeper that was not found may have used up the wake of a later signal. Those go on.
            if woken < self.sleepers {
                futex::wake_among(futex, (self.sleepers - woken) as u32, futex::ANYBODY);
            }
        }
    }
}
