//! One condition variable for every kind of lock.
//!
//! Waiters are queued in nodes on their stacks, and all sleep on one futex, so that the kernel ranks
//! them by priority. A signal releases exactly one, and a wait returns for nothing else.
//!
//! A waiter locks the queue only to claim a signal or to withdraw, and only while it has its own
//! lock back. So a thread that is stopped while it merely waits holds up nobody.
//!
//! | file | job |
//! | --- | --- |
//! | `spin` | who spins before sleeping |
//! | `queue` | the fields, and which waiter gets which signal |
//! | `wake` | releasing waiters, and waking a crowd |
//! | `arrivals` | joining the queue, locking it, and `fork` |
//! | `waiter` | a node, and how long each side may touch the other |

mod arrivals;
#[cfg(all(loom, test))]
mod models;
mod queue;
mod spin;
mod waiter;
mod wake;

use core::cell::Cell;

pub use queue::Condvar;
use queue::Queue;
use spin::Spin;
use waiter::Waiter;

use crate::sys::atomic::AtomicU32;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, cancel, checkers, futex, process};
use crate::wait::Node;
use crate::wait::budget::Budget;

/// What a condition variable needs from a lock.
pub trait Relock {
    /// What has to be remembered across the wait.
    type Held: Copy;

    fn unlock_for_wait(&self) -> Result<Self::Held>;
    fn relock(&self, held: Self::Held) -> Result;
}

impl Condvar {
    /// Releases `lock`, waits for a signal or until `deadline`, and takes `lock` again.
    ///
    /// # Safety
    /// This is a cancellation point: no Rust frame above may hold anything to drop.
    pub unsafe fn wait(&self, lock: &impl Relock, deadline: Option<&Deadline>) -> Result {
        checkers::exempt(self);
        let wait = Wait {
            condvar: self,
            futex: &raw const *self.sequence,
            me: Node::new(Waiter::new(self.sequence())),
            epoch: process::epoch(),
            released: Cell::new(None),
            lock,
        };
        checkers::exempt(&wait.me);
        // SAFETY: nothing here needs dropping, and the caller says the same.
        let outcome = unsafe { cancel::guarded(|| wait.run(deadline), &|| wait.abandon()) };
        if outcome.is_ok() && valgrind_watches() {
            checkers::acquired(wait.condvar);
        }
        outcome
    }

    /// Releases one waiter, if there is any: the one of highest priority that has waited longest.
    #[inline]
    pub fn signal(&self) {
        if !self.arrivals.is_idle() {
            self.notify(false);
        }
    }

    /// Releases every waiter. None of them touches the condition variable again.
    #[inline]
    pub fn broadcast(&self) {
        if !self.arrivals.is_idle() {
            self.notify(true);
        }
    }

    /// Whether a thread waits that has been neither signalled nor cancelled, and has not timed out.
    pub fn has_waiters(&self) -> bool {
        !self.arrivals.is_idle() && self.edit(|queue| queue.has_waiters()).0
    }

    #[inline(never)]
    fn notify(&self, all: bool) {
        if valgrind_watches() {
            checkers::releasing(self);
        }
        let ((), spared_wake) = self.edit(|queue| while queue.grant() && all {});
        if spared_wake {
            Budget::mine().credit_spared_wake();
        }
    }
}

/// One call of [`Condvar::wait`].
#[repr(C, align(64))]
struct Wait<'a, L: Relock> {
    /// It is on one cache line.
    me: Node<Waiter>,
    /// Once the lock has been released, it is sure to be there only while `me` is pinned.
    condvar: *const Condvar,
    futex: *const AtomicU32,
    epoch: u32,
    lock: &'a L,
    /// What to restore, from just after the lock's release until it is asked for again.
    released: Cell<Option<L::Held>>,
}

impl<L: Relock> Wait<'_, L> {
    /// # Safety
    /// As for [`Condvar::wait`].
    #[inline]
    unsafe fn run(&self, deadline: Option<&Deadline>) -> Result {
        let me = &self.me;
        // SAFETY: the caller allows the unwinding, and the lock has not been released yet.
        let below = unsafe {
            cancel::act_on_request();
            let condvar = &*self.condvar;
            checkers::unseen(condvar, || condvar.arrivals.push(me))
        };
        me.is_first.set(below.is_none());
        let (mut spin, mut sequence) = (Spin::plan(me, below), me.since);
        loop {
            let held = self.lock.unlock_for_wait();
            self.released.set(held.ok());
            core::mem::replace(&mut spin, Spin::None).run(me);
            held.inspect_err(|_| self.withdraw())?;

            // SAFETY: the caller's promise.
            let slept = unsafe { self.sleep(sequence, deadline) };
            let timed_out = slept == Err(Errno::TIMEDOUT);
            if timed_out {
                me.time_out();
            } else if me.is_asked_for_help() {
                futex::wake_all(wake::aside(self.futex));
            }
            let relocked = self.relock();

            // Ok with the outcome, or Err with the sequence number at which to sleep again.
            let next = self.visit(|queue| match queue.claim(me, slept.is_ok()) {
                true => Ok(Ok(())),
                false if timed_out || relocked.is_err() => {
                    queue.withdraw(me);
                    Ok(slept)
                }
                false => Err(queue.sequence()),
            });
            return relocked.and(match next {
                Some(Ok(outcome)) => outcome,
                Some(Err(now)) if !me.is_released() => {
                    sequence = now;
                    continue;
                }
                _ if timed_out && !me.is_granted() => slept,
                _ => Ok(()),
            });
        }
    }

    /// Sleeps until there is reason to look at the queue. It succeeds if the kernel woke this thread.
    ///
    /// # Safety
    /// As for [`Condvar::wait`].
    #[inline]
    unsafe fn sleep(&self, sequence: u32, deadline: Option<&Deadline>) -> Result {
        while self.me.begin_sleep() {
            // SAFETY: the caller's promise.
            let slept = unsafe { cancel::wait(self.futex, sequence, self.me.group(), deadline) };
            if self.me.end_sleep() && slept.is_ok() {
                wake::pass_on(&self.me, self.futex);
            }
            if slept != Err(Errno::INTR) {
                return slept;
            }
        }
        Err(Errno::AGAIN)
    }

    #[inline]
    fn relock(&self) -> Result {
        (self.released.take()).map_or(Ok(()), |held| self.lock.relock(held))
    }

    /// Runs `edit` on the locked queue, unless this waiter is no longer in it.
    #[inline]
    fn visit<R>(&self, edit: impl FnOnce(&mut Queue) -> R) -> Option<R> {
        // A signal handler may have forked.
        (self.epoch == process::epoch()).then_some(())?;
        self.me.pinned(|| {
            // SAFETY: the node is pinned.
            let condvar = unsafe { &*self.condvar };
            (condvar.edit(|queue| (!self.me.is_taken()).then(|| edit(queue)))).0
        })
    }

    /// Leaves, and takes neither a signal nor a wake away.
    #[cold]
    fn withdraw(&self) {
        self.me.give_up();
        self.visit(|queue| {
            queue.withdraw(&self.me);
            queue.announce();
        });
    }

    /// The thread has been cancelled, or a signal handler is leaving the wait.
    #[cold]
    fn abandon(&self) {
        self.me.unpin();
        wake::pass_on(&self.me, self.futex);
        self.me.give_up();
        let _ = self.relock();
        self.withdraw();
    }
}

/// Helgrind and DRD let glibc's signal order the waiter after it. ThreadSanitizer does not.
#[inline]
fn valgrind_watches() -> bool {
    checkers::watching() && !checkers::thread_sanitizer()
}
