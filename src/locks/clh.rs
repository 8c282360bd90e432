//! The CLH lock (Craig, 1993; Magnusson, Landin and Hagersten, 1994).
//!
//! A thread swaps its node into the tail and watches the node that it displaced. Its predecessor
//! releases by writing its own node, without knowing who is watching. The order is first come, and
//! a release disturbs one waiter. The successor gives the node back to the [`pool`].
//!
//! In the textbook an idle lock keeps the last holder's node. Here it has a node of its own instead,
//! which stands for any holder that entered with nobody behind it:
//!
//! | `own` | `tail` | meaning |
//! | --- | --- | --- |
//! | `FREE` | `OWN` | free |
//! | `HELD` | `OWN` | held, with no waiters |
//! | `HELD` | a node | held; the first waiter watches the node that `holder` names |
//! | `FREE` | a node | released; the first waiter is about to set `own` again |
//!
//! A waiter cannot leave the queue, so a timed acquire polls. `clh-timeout` is the form that can.

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::pool::{self, NodeId, RELEASED, WAITING};
use crate::wait::{Advancing, Wait, Watched, poll};

/// Names the lock's own node.
const OWN: NodeId = 0;

// The states of the lock's own node.
const FREE: u32 = 0;
const HELD: u32 = 1;

#[derive(Default)]
pub struct Clh {
    tail: AtomicU32,
    own: Watched,
    /// The node that the holder's successor watches.
    holder: AtomicU32,
    /// The node that the holder watched. Giving it back takes a cache line from another processor,
    /// so that waits until the successor has the lock.
    spent: AtomicU32,
}

impl Clh {
    #[cold]
    fn acquire_contended(&self, wait: Wait) -> Result {
        let mine = pool::take(None)?;
        // Release publishes our node's state; Acquire pairs with the predecessor's same swap.
        let predecessor = self.tail.swap(mine, AcqRel);
        if predecessor == OWN {
            // A thread that found no queue just before we joined it may still get in first.
            loop {
                self.own.watch_while(HELD, self, wait, None)?;
                if self.own.try_replace(FREE, HELD) {
                    break;
                }
            }
        } else {
            pool::state(predecessor).watch_while(WAITING, self, wait, None)?;
        }
        // We hold the lock. With nobody behind us, its own node can stand for ours.
        if self
            .tail
            .compare_exchange(mine, OWN, Release, Relaxed)
            .is_ok()
        {
            recycle(predecessor);
            recycle(mine);
        } else {
            self.spent.store(predecessor, Relaxed);
            self.holder.store(mine, Release);
        }
        Ok(())
    }

    #[cold]
    fn release_pool_node(&self, wait: Wait) -> Result {
        // A swap, so that a stray release cannot announce the same node. Acquire pairs with the
        // store in `acquire_contended`.
        let mine = self.holder.swap(OWN, Acquire);
        if mine == OWN {
            return Err(Errno::PERM);
        }
        let spent = self.spent.load(Relaxed);
        pool::state(mine).announce(RELEASED, wait);
        recycle(spent);
        Ok(())
    }
}

fn recycle(node: NodeId) {
    if node != OWN {
        pool::give_back(node);
    }
}

impl Advancing for Clh {
    fn progress(&self) -> u64 {
        self.spent.load(Relaxed).into()
    }
}

impl Lock for Clh {
    const TAKES_WAIT: bool = true;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.tail.load(Relaxed) == OWN && self.own.try_replace(FREE, HELD)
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
        if self.holder.load(Relaxed) != OWN {
            return self.release_pool_node(wait);
        }
        if self.own.get() == FREE {
            return Err(Errno::PERM);
        }
        self.own.announce(FREE, wait);
        Ok(())
    }

    fn is_held(&self) -> bool {
        // The tail is read first: a waiter sets `own` before it resets the tail, with Release.
        self.tail.load(Acquire) != OWN || self.own.get() == HELD
    }

    unsafe fn forget_waiters(&self) {
        self.tail.store(OWN, Relaxed);
        self.holder.store(OWN, Relaxed);
    }
}
