//! The composite lock (Marathe, Moir and Shavit, 2006), with its fast path.
//!
//! Only the front of a queue needs to be orderly. A few waiters queue as in `clh-timeout`, on a
//! small fixed array of nodes, and the rest back off. A waiter may time out in each of three phases:
//!
//! 1. It picks a node at random, and backs off while that is taken.
//! 2. It splices the node into the queue.
//! 3. It waits for its predecessor, skipping aborted ones, and then for the holder.
//!
//! | a node's state | meaning | who frees it |
//! | --- | --- | --- |
//! | `FREE` | nobody's | |
//! | `WAITING` | its thread is in phase 2 or 3 | |
//! | `RELEASED` | its thread got the lock; the successor is at the front | the successor, or if it is the tail, whoever picks it |
//! | `ABORTED + n` | its thread timed out behind node `n` | likewise |
//!
//! The nodes are the lock's own bytes, so there are three, on one cache line. The textbook's
//! fast-path bit here marks every holder: one that came through the queue releases its node as it
//! enters, so all three nodes are for waiters.

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::{Backoff, Wait, Watched, in_time};

const NODES: u32 = 3;

/// A node's number, from 1 to [`NODES`].
type NodeId = u32;
const NONE: NodeId = 0;

const FREE: u32 = 0;
const WAITING: u32 = 1;
const RELEASED: u32 = 2;
const ABORTED: u32 = 3;

// The fields of `word`.
const TAIL: u32 = 0b11;
const HELD: u32 = 1 << 2;
/// The front waiter sleeps on the word. Set only with `HELD`; a timeout may leave it behind.
const PARKED: u32 = 1 << 3;
/// The remaining bits count changes of tail. Nodes are reused all the time, so without the count a
/// thread could take a tail that is waiting again for the finished one that it saw earlier.
const ONE_CHANGE: u32 = 1 << 4;

fn with_tail(word: u32, tail: NodeId) -> u32 {
    (word & !TAIL | tail).wrapping_add(ONE_CHANGE)
}

#[derive(Default)]
pub struct Composite {
    /// Only ever changed by read-modify-writes, so each Acquire pairs with every earlier Release.
    word: AtomicU32,
    nodes: [Watched; NODES as usize],
}

impl Composite {
    fn node(&self, id: NodeId) -> &Watched {
        &self.nodes[(id % NODES) as usize]
    }

    #[cold]
    fn acquire_contended(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        let mine = self.pick_node(wait, deadline)?;
        let mut predecessor = self.splice(mine, deadline)?;
        let outcome = self
            .reach_front(&mut predecessor, wait, deadline)
            .and_then(|()| self.outlast_holder(wait, deadline));
        let state = if outcome.is_ok() {
            RELEASED
        } else {
            ABORTED + predecessor
        };

        // A node with no successor is taken out at once, which reopens the fast path.
        let unsplice = |word| (word & TAIL == mine).then(|| with_tail(word, predecessor));
        if self.word.fetch_update(AcqRel, Relaxed, unsplice).is_ok() {
            self.node(mine).reset(FREE);
        } else {
            self.node(mine).announce(state, wait);
        }
        outcome
    }

    /// Phase 1.
    fn pick_node(&self, wait: Wait, deadline: Option<&Deadline>) -> Result<NodeId> {
        let mut backoff = Backoff::new(wait);
        loop {
            // Moving on to the next node, and not staying with the first pick, costs nothing when
            // they share a cache line, and nobody backs off while a node is to be had.
            let pick = thread::random() % NODES;
            let mut nodes = (pick..pick + NODES).map(|index| index % NODES + 1);
            if let Some(id) = nodes.find(|&id| self.claim(id)) {
                return Ok(id);
            }
            backoff.pause(deadline)?;
        }
    }

    /// Takes a node that is free, or is a finished tail, which has no successor to free it.
    fn claim(&self, id: NodeId) -> bool {
        let node = self.node(id);
        // The word is read before the state, so that if it is unchanged, the state is this tail's.
        let word = self.word.load(Acquire);
        let new_tail = match node.get() {
            FREE => return node.try_replace(FREE, WAITING),
            WAITING => return false,
            RELEASED => NONE,
            aborted => aborted - ABORTED,
        };
        let popped = with_tail(word, new_tail);
        let claimed = word & TAIL == id
            && self
                .word
                .compare_exchange(word, popped, AcqRel, Relaxed)
                .is_ok();
        if claimed {
            node.reset(WAITING);
        }
        claimed
    }

    /// Phase 2. Returns the predecessor.
    fn splice(&self, mine: NodeId, deadline: Option<&Deadline>) -> Result<NodeId> {
        let mut word = self.word.load(Relaxed);
        while let Err(now) =
            self.word
                .compare_exchange(word, with_tail(word, mine), AcqRel, Relaxed)
        {
            in_time(deadline).inspect_err(|_| self.node(mine).reset(FREE))?;
            word = now;
        }
        Ok(word & TAIL)
    }

    /// Phase 3, as far as the front of the queue. `predecessor` follows the skips.
    fn reach_front(
        &self,
        predecessor: &mut NodeId,
        wait: Wait,
        deadline: Option<&Deadline>,
    ) -> Result {
        while *predecessor != NONE {
            let node = self.node(*predecessor);
            *predecessor = match node.wait_while(WAITING, wait, deadline)? {
                RELEASED => NONE,
                aborted => aborted - ABORTED,
            };
            node.reset(FREE);
        }
        Ok(())
    }

    /// The rest of phase 3: only the front waiter watches the holder.
    fn outlast_holder(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        while !wait.watch(deadline, || self.try_acquire())? {
            let park = |word| (word & HELD != 0).then_some(word | PARKED);
            if let Ok(word) = self.word.fetch_update(Relaxed, Relaxed, park) {
                futex::wait(&self.word, word | PARKED, deadline)?;
            }
        }
        Ok(())
    }

    /// Sets `HELD`, provided that none of `obstacles` is set.
    #[inline]
    fn take_unless(&self, obstacles: u32) -> bool {
        let take = |word| (word & obstacles == 0).then_some(word | HELD);
        self.word.fetch_update(Acquire, Relaxed, take).is_ok()
    }
}

impl Lock for Composite {
    const TAKES_WAIT: bool = true;

    /// A try overtakes the queue, which may hold nothing but finished nodes.
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.take_unless(HELD)
    }

    #[inline(always)]
    fn acquire(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        if self.take_unless(HELD | TAIL) {
            return Ok(());
        }
        // A free lock is never refused, however late the caller is.
        self.acquire_contended(wait, deadline)
            .or_else(|timeout| self.try_acquire().then_some(()).ok_or(timeout))
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        let address = &raw const self.word;
        let clear = |word| (word & HELD != 0).then_some(word & !(HELD | PARKED));
        let before = self.word.fetch_update(Release, Relaxed, clear);
        if before.map_err(|_| Errno::PERM)? & PARKED != 0 {
            futex::wake_one(address);
        }
        Ok(())
    }

    fn is_held(&self) -> bool {
        // The nodes are read first: a waiter sets `HELD` before it finishes with its node.
        self.nodes.iter().any(|node| node.get() == WAITING) || self.word.load(Relaxed) & HELD != 0
    }

    unsafe fn forget_waiters(&self) {
        self.word.fetch_and(HELD, Relaxed);
        self.nodes.iter().for_each(|node| node.reset(FREE));
    }
}
