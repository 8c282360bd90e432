//! CLH with waiters that can leave: the TOLock of Herlihy and Shavit, after Scott (2002).
//!
//! As in `clh`, each waiter watches its predecessor's node, first come, first served. A waiter past
//! its deadline writes its predecessor's number into its own node and goes. Its successor skips to
//! that predecessor, and gives the abandoned node back to the [`pool`].
//!
//! The textbook leaves finished nodes hanging from an idle lock, for a garbage collector. Here the
//! tail shares a word with a count of the threads still *present*, holding or waiting, and the last
//! to go takes the remaining nodes with it. The last never goes by timing out: if a waiter is alone,
//! the lock has been released, and is its own.
//!
//! | a node's state | meaning |
//! | --- | --- |
//! | `WAITING` | its thread waits for the lock or holds it |
//! | `RELEASED` | whoever watches this node now holds the lock |
//! | `ABANDONED + n` | its thread timed out while watching node `n` |

use super::Lock;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU32, AtomicU64};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::pool::{self, NodeId, RELEASED, WAITING};
use crate::wait::{Advancing, Wait, Watched, snooze_until};

const ABANDONED: u32 = RELEASED + 1;

/// Names the lock's own node, which serves a thread that finds the lock idle.
const OWN: NodeId = 0;

// The fields of `queue`. It is zero exactly when nobody is present.
const TAIL: u64 = u32::MAX as u64;
/// Set from a thread's entry to the start of its release. A stray release that finds it clear, as
/// during a hand-over, is refused.
const ENTERED: u64 = 1 << 32;
/// The holder's node is the one that `holder` names, and not the lock's own.
const POOLED: u64 = 1 << 33;
const ONE_PRESENT: u64 = 1 << 34;

fn present(queue: u64) -> u64 {
    queue / ONE_PRESENT
}

/// The final state of a node whose thread is no longer present, and so is about to write it.
fn last_word(node: &Watched) -> u32 {
    snooze_until(|| node.get() != WAITING);
    node.get()
}

#[derive(Default)]
pub struct ClhTimeout {
    /// Only ever changed by read-modify-writes, so each Acquire pairs with every earlier Release.
    queue: AtomicU64,
    own: Watched,
    holder: AtomicU32,
}

impl ClhTimeout {
    fn node(&self, id: NodeId) -> &Watched {
        if id == OWN {
            &self.own
        } else {
            pool::state(id)
        }
    }

    fn recycle(&self, id: NodeId) {
        if id == OWN {
            self.own.reset(WAITING);
        } else {
            pool::give_back(id);
        }
    }

    #[cold]
    fn acquire_contended(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        let mine = pool::take(deadline)?;
        let join = |queue: u64| Some((queue & !TAIL) + ONE_PRESENT + u64::from(mine));
        let (Ok(before) | Err(before)) = self.queue.fetch_update(AcqRel, Relaxed, join);
        if present(before) > 0 {
            self.wait_behind(before as NodeId, mine, wait, deadline)?;
        }
        self.holder.store(mine, Relaxed);
        self.queue.fetch_or(ENTERED | POOLED, Release);
        Ok(())
    }

    fn wait_behind(
        &self,
        mut predecessor: NodeId,
        mine: NodeId,
        wait: Wait,
        deadline: Option<&Deadline>,
    ) -> Result {
        loop {
            let node = self.node(predecessor);
            let state = match node.watch_while(WAITING, self, wait, deadline) {
                Ok(state) => state,
                Err(timeout) => {
                    let leave = |queue| (present(queue) > 1).then(|| queue - ONE_PRESENT);
                    if self.queue.fetch_update(Release, Relaxed, leave).is_ok() {
                        pool::state(mine).announce(ABANDONED + predecessor, wait);
                        return Err(timeout);
                    }
                    last_word(node)
                }
            };
            self.recycle(predecessor);
            if state == RELEASED {
                return Ok(());
            }
            predecessor = state - ABANDONED;
        }
    }

    #[cold]
    fn release_queued(&self, wait: Wait) -> Result {
        // Of two racing releases, only one gets past this, and `holder` stays put for it.
        let mine = match self.queue.fetch_and(!(ENTERED | POOLED), Acquire) & (ENTERED | POOLED) {
            0 => return Err(Errno::PERM),
            ENTERED => OWN,
            _ => self.holder.load(Relaxed),
        };
        let leave = |queue| {
            Some(if present(queue) > 1 {
                queue - ONE_PRESENT
            } else {
                0
            })
        };
        let (Ok(before) | Err(before)) = self.queue.fetch_update(AcqRel, Relaxed, leave);
        if present(before) > 1 {
            // Somebody waits, and cannot finish before this write, so the lock is still there.
            self.node(mine).announce(RELEASED, wait);
            return Ok(());
        }
        // The lock is free and may be gone. Any nodes behind ours are abandoned, or about to be.
        let mut last = before as NodeId;
        while last != mine {
            let state = last_word(pool::state(last));
            pool::give_back(last);
            last = state - ABANDONED;
        }
        if mine != OWN {
            pool::give_back(mine);
        }
        Ok(())
    }
}

impl Advancing for ClhTimeout {
    fn progress(&self) -> u64 {
        self.holder.load(Relaxed).into()
    }
}

impl Lock for ClhTimeout {
    const TAKES_WAIT: bool = true;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.queue
            .compare_exchange(0, ONE_PRESENT | ENTERED, Acquire, Relaxed)
            .is_ok()
    }

    #[inline(always)]
    fn acquire(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
            return Ok(());
        }
        self.acquire_contended(wait, deadline)
    }

    #[inline(always)]
    fn release(&self, wait: Wait) -> Result {
        match self
            .queue
            .compare_exchange(ONE_PRESENT | ENTERED, 0, Release, Relaxed)
        {
            Ok(_) => Ok(()),
            Err(_) => self.release_queued(wait),
        }
    }

    fn is_held(&self) -> bool {
        self.queue.load(Relaxed) != 0
    }

    unsafe fn forget_waiters(&self) {
        let held = self.queue.load(Relaxed) & ENTERED != 0;
        self.queue
            .store(if held { ONE_PRESENT | ENTERED } else { 0 }, Relaxed);
        self.own.reset(WAITING);
    }
}
