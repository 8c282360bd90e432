//! The MCS lock (Mellor-Crummey and Scott, 1991), in the form that the K42 kernel gave it.
//!
//! A thread swaps its node into the tail, links it behind its predecessor's, and watches its own
//! node until the predecessor writes there. The order is first come, and a release disturbs one
//! waiter.
//!
//! In the textbook the caller keeps its node until it releases. Here a thread that enters moves its
//! link into the lock, so only waiters need nodes, and those are on their stacks.
//!
//! | `tail` | meaning |
//! | --- | --- |
//! | null | free |
//! | `HOLDER` | held, with no waiters |
//! | a node | held; `successor` is the first waiter, as soon as that has linked itself |
//!
//! A waiter cannot leave the queue, so a timed acquire polls.

use core::ptr::{self, null_mut};

use super::Lock;
use crate::sys::atomic::AtomicPtr;
use crate::sys::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::{Advancing, Wait, Watched, poll, snooze_until};

/// Stands in the tail for the holder, whose link is the lock's `successor`.
const HOLDER: *mut Node = ptr::without_provenance_mut(1);

/// Set in the lock's `successor` once that waiter has been given the lock. The rest of the address
/// stays, so that those behind can see the queue move.
const SERVED: usize = 1;

const WAITING: u32 = 0;
const GRANTED: u32 = 1;

#[derive(Default)]
#[repr(align(64))]
struct Node {
    successor: AtomicPtr<Node>,
    state: Watched,
}

#[derive(Default)]
pub struct Mcs {
    tail: AtomicPtr<Node>,
    successor: AtomicPtr<Node>,
}

impl Mcs {
    #[cold]
    fn acquire_contended(&self, wait: Wait) -> Result {
        let node = Node::default();
        let mine = ptr::from_ref(&node).cast_mut();
        // Release publishes our node. Acquire pairs with whichever write put the old tail there.
        let predecessor = self.tail.swap(mine, AcqRel);
        if !predecessor.is_null() {
            let link = match predecessor {
                HOLDER => &self.successor,
                // SAFETY: a waiter that is no longer the tail stays until its successor has linked.
                waiter => unsafe { &(*waiter).successor },
            };
            link.store(mine, Release);
            node.state.watch_while(WAITING, self, wait, None)?;
        }

        // We hold the lock, and must get our node out of the queue before it goes out of scope.
        // Acquire pairs with the store to `link` above.
        let mut successor = node.successor.load(Acquire);
        if successor.is_null() {
            if self
                .tail
                .compare_exchange(mine, HOLDER, Release, Relaxed)
                .is_ok()
            {
                return Ok(());
            }
            // A successor has swapped the tail and not yet linked itself.
            snooze_until(|| {
                successor = node.successor.load(Acquire);
                !successor.is_null()
            });
        }
        self.successor.store(successor, Release);
        Ok(())
    }

    /// Changes the tail from `old` to `new`. It reads first, because a compare-and-swap takes the
    /// cache line from the holder even when it fails.
    #[inline]
    fn replace_tail(&self, old: *mut Node, new: *mut Node, order: Ordering) -> bool {
        self.tail.load(Relaxed) == old
            && self.tail.compare_exchange(old, new, order, Relaxed).is_ok()
    }

    /// Releases the lock if nobody is queued. Release pairs with the next thread's Acquire of the tail.
    #[inline]
    fn try_release_idle(&self) -> bool {
        self.replace_tail(HOLDER, null_mut(), Release)
    }

    #[cold]
    fn hand_over(&self, wait: Wait) -> Result {
        // Here too the successor may not have linked itself yet. The other ways out of the wait are
        // for a release that is stray, or races with one.
        let mut outcome = Ok(());
        snooze_until(|| {
            if let Some(successor) = self.take_successor() {
                successor.announce(GRANTED, wait);
                return true;
            }
            match self.tail.load(Relaxed) {
                HOLDER => self.try_release_idle(),
                tail if tail.is_null() => {
                    outcome = Err(Errno::PERM);
                    true
                }
                _ => false,
            }
        });
        outcome
    }

    /// The state of the first waiter, if it has linked itself. The caller must grant it the lock.
    fn take_successor(&self) -> Option<&Watched> {
        let serve = |node: *mut Node| {
            let waits = !node.is_null() && node.addr() & SERVED == 0;
            waits.then(|| node.map_addr(|address| address | SERVED))
        };
        // Acquire pairs with both stores to `successor` in `acquire_contended`.
        let node = self.successor.fetch_update(Acquire, Relaxed, serve).ok()?;
        // SAFETY: a linked waiter stays until it is granted the lock, and only we took its link.
        Some(unsafe { &(*node).state })
    }
}

impl Advancing for Mcs {
    fn progress(&self) -> u64 {
        self.successor.load(Relaxed).addr() as u64
    }
}

impl Lock for Mcs {
    const TAKES_WAIT: bool = true;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        // Acquire pairs with the Release in `try_release_idle`.
        self.replace_tail(null_mut(), HOLDER, Acquire)
    }

    #[inline(always)]
    fn acquire(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
            Ok(())
        } else if deadline.is_some() {
            poll(wait, deadline, || self.try_acquire())
        } else {
            self.acquire_contended(wait)
        }
    }

    #[inline(always)]
    fn release(&self, wait: Wait) -> Result {
        if self.try_release_idle() {
            return Ok(());
        }
        self.hand_over(wait)
    }

    fn is_held(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }

    unsafe fn forget_waiters(&self) {
        if self.is_held() {
            self.tail.store(HOLDER, Relaxed);
            self.successor.store(null_mut(), Relaxed);
        }
    }
}
