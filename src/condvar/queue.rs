//! The queue of waiters, and how signals are shared out among them.
//!
//! A signal *grants* the oldest waiter, and wakes one sleeper. The kernel chooses that sleeper, by
//! priority. So a woken thread claims its own grant or, having none, the newest one of another. It
//! may do so only if it was waiting at that signal, which keeps latecomers from stealing.
//!
//! **No signal is lost.** Each grant comes with a new sequence number and a wake. If that finds no
//! sleeper, the granted waiter is awake, and cannot fall asleep. Otherwise the woken thread claims a
//! grant, or else *announces* those that are left, by waking everybody. If it has left the queue
//! by then, the thread that took it out passes the wake on.
//!
//! Once no waiter is without a grant, the program may free the condition variable. So whoever brings
//! that about takes them all out of the queue, and none of them looks at it again.

use core::mem::ManuallyDrop;

use super::arrivals::Arrivals;
use super::waiter::{STEP, Waiter};
use super::wake::Taken;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{checkers, clock, futex, thread};
use crate::wait::{List, Node};

/// A condition variable. Zero bytes are one with no waiters.
///
/// It has the size of a `pthread_cond_t`. The 32-bit words at offsets 28 and 36 are always even, by
/// which the drop-in tells it from glibc's process-shared one. Like glibc's, it keeps whether anybody
/// waits where `free` does not write: a program that signals after unlocking can come too late.
#[derive(Default)]
#[repr(C)]
pub struct Condvar {
    /// The waiters with no grant, oldest first.
    waiting: List<Waiter>,
    /// Those with one, in the order of the signals. It is empty if `waiting` is.
    granted: List<Waiter>,
    /// The futex on which they all sleep. The kernel may read it after it is gone.
    pub(super) sequence: ManuallyDrop<AtomicU32>,
    spare: [u32; 2],
    tag: core::sync::atomic::AtomicU32,
    pub(super) arrivals: Arrivals,
}

#[cfg(not(loom))]
const _: () = assert!(core::mem::offset_of!(Condvar, arrivals) == 32);

impl Condvar {
    /// A number below 2<sup>31</sup> that is the embedder's own.
    #[inline]
    pub fn tag(&self) -> u32 {
        self.tag.load(Relaxed) >> 1
    }

    pub fn set_tag(&self, tag: u32) {
        self.tag.store(tag << 1, Relaxed);
    }

    /// The sequence number starts at random. A released waiter may be on its way to the kernel while
    /// the memory is put to another use, and must not find the old value there.
    #[inline]
    pub(super) fn sequence(&self) -> u32 {
        if self.sequence.load(Relaxed) == 0 {
            let start = (thread::random() ^ clock::now() as u32) | 1;
            let _ = self.sequence.compare_exchange(0, start, Relaxed, Relaxed);
        }
        self.sequence.load(Relaxed)
    }

    /// Runs `edit` with the queue locked, and then delivers what it has granted. `self` may be gone
    /// by the end. Also says whether it has released a spinner, which spared it a wake.
    #[inline]
    pub(super) fn edit<R>(&self, edit: impl FnOnce(&mut Queue) -> R) -> (R, bool) {
        checkers::unseen(self, || {
            let mut queue = Queue::lock(self);
            (edit(&mut queue), queue.unlock())
        })
    }
}

/// The locked queue.
///
/// Every use of a list here is sound because of that lock, and because a waiter does not return
/// until it has removed its own node, or another thread has released it.
pub struct Queue<'a> {
    condvar: &'a Condvar,
    /// The nodes to release after the unlock.
    taken: Taken,
    /// How many sleepers to wake after it.
    wakes: u32,
}

impl<'a> Queue<'a> {
    #[inline]
    fn lock(condvar: &'a Condvar) -> Self {
        let (mut stack, is_queued) = condvar.arrivals.lock();
        let newcomers = List::default();
        // SAFETY: see the type.
        unsafe {
            if !is_queued {
                condvar.waiting.forget();
                condvar.granted.forget();
            }
            while let Some(node) = stack.as_ref() {
                stack = node.below.get();
                newcomers.push_front(node);
            }
            while let Some(node) = newcomers.pop() {
                condvar.waiting.push(node);
            }
        }
        Self {
            condvar,
            taken: Taken::default(),
            wakes: 0,
        }
    }

    pub fn sequence(&self) -> u32 {
        self.condvar.sequence.load(Relaxed)
    }

    /// Grants the oldest waiter that wants a signal. False if there is none.
    #[inline]
    pub fn grant(&mut self) -> bool {
        self.grant_as_of(self.sequence())
    }

    /// Likewise, for a signal that was sent at the number `sent`.
    #[inline]
    fn grant_as_of(&mut self, sent: u32) -> bool {
        let Condvar {
            waiting, granted, ..
        } = self.condvar;
        // SAFETY: see the type.
        unsafe {
            while let Some(node) = waiting
                .first()
                .filter(|node| self.was_waiting_at(node, sent))
            {
                waiting.remove(node);
                if node.grant(sent) {
                    granted.push(node);
                    self.wakes = self.wakes.saturating_add(1);
                    return true;
                }
                self.take_leaver(node);
            }
        }
        false
    }

    /// A cancelled waiter can have used up a wake only for a grant that is still there.
    ///
    /// # Safety
    /// `node` has been removed from `waiting`.
    unsafe fn take_leaver(&mut self, node: &Node<Waiter>) {
        // SAFETY: see the type.
        unsafe {
            if self.condvar.granted.first().is_none() {
                node.end_sleep();
            }
            self.taken.add(node);
        }
    }

    /// Whether any waiter wants a signal. If none does, the queue is empty after the unlock.
    pub fn has_waiters(&mut self) -> bool {
        let waiting = &self.condvar.waiting;
        // SAFETY: see the type.
        unsafe {
            while let Some(node) = waiting.first().filter(|node| node.is_leaving()) {
                waiting.remove(node);
                self.take_leaver(node);
            }
            waiting.first().is_some()
        }
    }

    /// Takes `me` out of the queue if there is a signal for it. Only a thread that the kernel has
    /// chosen, or that is known to outrank another, may have the other's.
    pub fn claim(&mut self, me: &Node<Waiter>, was_woken: bool) -> bool {
        let Condvar {
            waiting, granted, ..
        } = self.condvar;
        // SAFETY: see the type.
        unsafe {
            if me.is_granted() {
                granted.remove(me);
                return true;
            }
            let is_mine = |other: &&Node<Waiter>| {
                (was_woken || me.priority > other.priority)
                    && self.was_waiting_at(me, other.granted_at.get())
            };
            if let Some(other) = granted.last().filter(is_mine) {
                other.revoke();
                granted.remove(other);
                waiting.remove(me);
                waiting.push_front(other);
                return true;
            }
        }
        if was_woken {
            self.announce();
        }
        false
    }

    /// Takes `me` out of the queue, if it has got there. Any grant goes to another waiter.
    pub fn withdraw(&mut self, me: &Node<Waiter>) {
        let Condvar {
            waiting, granted, ..
        } = self.condvar;
        // SAFETY: see the type.
        unsafe {
            if me.is_granted() {
                // The newest stamp keeps the list in order.
                self.grant_as_of(granted.last().unwrap_or(me).granted_at.get());
                granted.remove(me);
            } else {
                waiting.remove(me);
            }
        }
    }

    /// The caller may have used up a wake that was meant for a granted waiter.
    pub fn announce(&mut self) {
        // SAFETY: see the type.
        let newest = unsafe { self.condvar.granted.last() };
        if newest.is_some_and(|node| !node.was_announced.replace(true)) {
            self.wakes = u32::MAX;
        }
    }

    fn was_waiting_at(&self, node: &Node<Waiter>, sent: u32) -> bool {
        let age = |then: u32| self.sequence().wrapping_sub(then);
        age(node.since) >= age(sent)
    }

    #[inline]
    fn unlock(mut self) -> bool {
        let Condvar {
            waiting,
            granted,
            sequence,
            arrivals,
            ..
        } = self.condvar;
        let word: *const AtomicU32 = &raw const **sequence;
        // SAFETY: see the type.
        let is_queued = unsafe {
            let is_queued = waiting.first().is_some();
            while !is_queued && let Some(node) = granted.pop() {
                self.taken.add(node);
            }
            is_queued
        };
        if self.wakes > 0 || self.taken.has_sleepers() {
            sequence.store(self.sequence().wrapping_add(STEP), Relaxed);
        }
        if !is_queued {
            self.taken.set_crowd_aside(sequence, self.sequence());
        }
        arrivals.unlock(is_queued);

        if is_queued && self.wakes > 0 {
            futex::wake_among(word, self.wakes, futex::ANYBODY);
        }
        let has_spinner = self.taken.has_spinner;
        self.taken.release(word);
        has_spinner
    }
}
