//! The composite lock (Marathe, Moir and Shavit, 2006).
//!
//! Only the front of a queue needs to be orderly. The holder and three waiters queue, on a small
//! fixed set of nodes, and the rest back off. So a hand-over is a queue lock's, while the lock's
//! memory is fixed, and a waiter that times out leaves nothing behind.
//!
//! 1. A thread takes a free node and joins the queue with it, backing off while there is none.
//! 2. It watches its own node, a cache line that is written when its predecessor gets the lock.
//! 3. It is then next, and watches the holder, whose release passes the lock to it.
//!
//! The textbook links the nodes as `clh-timeout` does. Here a lock owns no memory, so a node is a
//! [`Bell`], which can carry only news, and the links are one word of the lock: see [`Order`]. One
//! compare-and-swap therefore takes a node and splices it in, or unsplices and frees it. There are no
//! aborted nodes to skip, and no count against ABA, since equal words are equal queues.
//!
//! Also beyond the textbook, a thread sleeps on that word if it has backed off for long, or finds the
//! holder still asleep. Releases wake such *outsiders* one at a time, as `futex` does its sleepers:
//! whenever the queue empties, and now and then while it does not.

use core::ptr;

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::{Advancing, Backoff, Bed, Bell, Wait};

const NODES: u32 = 4;

/// A node's number, from 1 to [`NODES`].
type NodeId = u32;

// Places in the queue.
const HOLDER: u32 = 0;
const NEXT: u32 = 1;

/// While the queue never empties, one release in this many wakes an outsider, so that none starves.
const WAKE_ANYWAY: u32 = 16;

/// The queue: its nodes as hexadecimal digits, with the holder's last, and the flag `SLEEPERS`.
///
/// | digits | meaning |
/// | --- | --- |
/// | `0000` | free |
/// | `0003` | node 3's thread holds the lock |
/// | `0213` | likewise; node 1's is next, and then node 2's |
/// | `4213` | full: newcomers back off |
/// | `0029` | the lock has passed to node 1's thread, which is still [`ASLEEP`] |
#[derive(Clone, Copy, PartialEq)]
struct Order(u32);

/// Outsiders may be asleep. While they are, it is clear only if one has been woken, and that one
/// will set it again or wake another. It is never set on a free lock.
const SLEEPERS: u32 = 1 << 31;

/// Added to a node's digit while its thread sleeps. It only tells newcomers to stay outside.
const ASLEEP: u32 = 8;

impl Order {
    const FREE: Self = Self(0);
    /// Held by a thread that found it free.
    const ALONE: Self = Self(1);
    const DIGIT: u32 = 4;

    fn at(self, place: u32) -> Option<NodeId> {
        Some(self.0 >> (place * Self::DIGIT) & (ASLEEP - 1)).filter(|&node| node != 0)
    }

    fn holder_is_asleep(self) -> bool {
        self.0 & ASLEEP != 0
    }

    fn len(self) -> u32 {
        (u32::BITS - (self.0 & !SLEEPERS).leading_zeros()).div_ceil(Self::DIGIT)
    }

    fn find(self, node: NodeId) -> Option<u32> {
        (0..NODES).find(|&place| self.at(place) == Some(node))
    }

    /// Only a stray release takes a waiter's node out of the queue, and then its turn has passed.
    fn place_of(self, node: NodeId) -> u32 {
        self.find(node).unwrap_or(HOLDER)
    }

    fn free_node(self) -> Option<NodeId> {
        (1..=NODES).find(|&node| self.find(node).is_none())
    }

    fn with(self, node: NodeId) -> Self {
        Self(self.0 | node << (self.len() * Self::DIGIT))
    }

    /// Those behind `place` move up.
    fn without(self, place: u32) -> Self {
        let stays = ((1 << (place * Self::DIGIT)) - 1) | SLEEPERS;
        Self(self.0 & stays | (self.0 & !SLEEPERS) >> Self::DIGIT & !stays)
    }
}

#[derive(Default)]
pub struct Composite {
    /// An [`Order`]. It is only ever changed by read-modify-writes, so each Acquire pairs with the
    /// Release of every earlier release.
    word: AtomicU32,
}

impl Composite {
    #[inline]
    fn order(&self) -> Order {
        Order(self.word.load(Acquire))
    }

    #[inline]
    fn replace(&self, old: Order, new: Order) -> bool {
        (self.word.compare_exchange(old.0, new.0, AcqRel, Relaxed)).is_ok()
    }

    #[cold]
    fn acquire_contended(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        let mine = self.join(wait, deadline)?;
        self.wait_for_turn(mine, wait, deadline)
            .or_else(|_| self.give_up(mine))
    }

    /// Step 1.
    fn join(&self, wait: Wait, deadline: Option<&Deadline>) -> Result<NodeId> {
        // Queueing behind a holder that has yet to wake, we would sleep too, and so on for ever. If we
        // sleep outside, the queue empties, and the running threads have the lock to themselves.
        let seen = self.order();
        if seen.holder_is_asleep() {
            self.sleep_outside(seen, deadline)?;
            return self.join_after_sleeping(deadline);
        }
        let mut backoff = Backoff::new(wait);
        loop {
            match self.try_join(0) {
                Ok(node) => return Ok(node),
                Err(_) if backoff.stays_awake() => backoff.pause(deadline)?,
                Err(full) => {
                    self.sleep_outside(full, deadline)?;
                    return self.join_after_sleeping(deadline);
                }
            }
        }
    }

    /// We may have been woken, and cannot know whether others still sleep. So each way out of here
    /// sets [`SLEEPERS`]: a sleep that times out has set it, and has used up no wake.
    fn join_after_sleeping(&self, deadline: Option<&Deadline>) -> Result<NodeId> {
        loop {
            match self.try_join(SLEEPERS) {
                Ok(node) => return Ok(node),
                Err(full) => self.sleep_outside(full, deadline)?,
            }
        }
    }

    /// Joins the queue and sets `flags`, or fails with the queue that it found full.
    fn try_join(&self, flags: u32) -> core::result::Result<NodeId, Order> {
        loop {
            let seen = self.order();
            let node = seen.free_node().ok_or(seen)?;
            if self.replace(seen, Order(seen.with(node).0 | flags)) {
                return Ok(node);
            }
        }
    }

    /// Sleeps until woken, unless the queue, which is not empty, is no longer as `seen`.
    fn sleep_outside(&self, seen: Order, deadline: Option<&Deadline>) -> Result {
        let marked = Order(seen.0 | SLEEPERS);
        if seen == marked || self.replace(seen, marked) {
            futex::wait(&self.word, marked.0, deadline)?;
        }
        Ok(())
    }

    /// Steps 2 and 3.
    fn wait_for_turn(&self, mine: NodeId, wait: Wait, deadline: Option<&Deadline>) -> Result {
        let place = || self.order().place_of(mine);
        let mut called = Bell::of(self, mine.into()).listen(|| place() <= NEXT);
        let mut is_next = false;
        let served = || {
            is_next = is_next || called();
            is_next && place() == HOLDER
        };
        if place() == HOLDER || wait.watch(self, deadline, served)? {
            return Ok(());
        }
        self.mark(mine, ASLEEP);
        let outcome = Bed::of(self, mine.into()).sleep_until(deadline, || place() == HOLDER);
        self.mark(mine, 0);
        outcome
    }

    /// Sets or clears [`ASLEEP`] on our node.
    fn mark(&self, mine: NodeId, asleep: u32) {
        let marked = |word| {
            let shift = Order(word).find(mine)? * Order::DIGIT;
            Some(word & !(ASLEEP << shift) | asleep << shift)
        };
        let _ = self.word.fetch_update(Relaxed, Relaxed, marked);
    }

    /// Leaves the queue after a timeout, unless the lock has become ours meanwhile.
    fn give_up(&self, mine: NodeId) -> Result {
        let lock = ptr::from_ref(self);
        loop {
            let seen = self.order();
            let place = seen.place_of(mine);
            if place == HOLDER {
                return Ok(());
            }
            let after = seen.without(place);
            if self.replace(seen, after) {
                Self::call_next(lock, after);
                return Err(Errno::TIMEDOUT);
            }
        }
    }

    #[cold]
    fn hand_over(&self, wait: Wait) -> Result {
        let (lock, word) = (ptr::from_ref(self), &raw const self.word);
        let (after, wakes) = loop {
            let seen = self.order();
            if seen == Order::FREE {
                return Err(Errno::PERM);
            }
            let after = seen.without(HOLDER);
            let wakes = after.0 & SLEEPERS != 0
                && (after.len() == 0 || thread::random() % WAKE_ANYWAY == WAKE_ANYWAY - 1);
            let after = Order(if wakes { after.0 & !SLEEPERS } else { after.0 });
            if self.replace(seen, after) {
                break (after, wakes);
            }
        };
        // The lock may be gone by now.
        Self::call_next(lock, after);
        if let Some(holder) = after.at(HOLDER).filter(|_| wait.parks()) {
            Bed::of(lock, holder.into()).wake();
        }
        if wakes {
            futex::wake_one(word);
        }
        Ok(())
    }

    fn call_next(lock: *const Self, order: Order) {
        if let Some(next) = order.at(NEXT) {
            Bell::of(lock, next.into()).ring();
        }
    }
}

impl Advancing for Composite {
    fn progress(&self) -> u64 {
        self.order().at(HOLDER).map_or(0, u64::from)
    }
}

impl Lock for Composite {
    const TAKES_WAIT: bool = true;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.order() == Order::FREE && self.replace(Order::FREE, Order::ALONE)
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
        if self.order() == Order::ALONE && self.replace(Order::ALONE, Order::FREE) {
            return Ok(());
        }
        self.hand_over(wait)
    }

    fn is_held(&self) -> bool {
        self.order() != Order::FREE
    }

    unsafe fn forget_waiters(&self) {
        if self.is_held() {
            self.word.store(Order::ALONE.0, Relaxed);
        }
    }
}
