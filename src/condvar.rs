//! One condition variable for every kind of lock.
//!
//! A waiter parks in a first-come list, and a signal takes out one particular waiter, so a thread
//! that starts waiting later cannot steal it.
//!
//! The lists are not in the condition variables but in a fixed process-wide table, picked by
//! address. A waiter that times out or is cancelled has to find out whether it is still listed, and
//! by then a broadcast may have let the program unmap the condition variable. The table is always
//! there, and a condition variable is certain to be while one of its waiters is listed.

use core::iter;
use core::ptr::{self, NonNull};

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU32, Cell, table};
use crate::sys::clock::Deadline;
use crate::sys::{Result, scatter};
use crate::wait::{Guard, List, Node, Parker, Stamp};

/// What a condition variable needs from a lock.
pub trait Relock {
    /// What has to be remembered across the wait.
    type Held: Copy;

    fn unlock_for_wait(&self) -> Result<Self::Held>;
    fn relock(&self, held: Self::Held) -> Result;
}

/// Zero bytes are a condition variable with no waiters.
#[derive(Default)]
#[repr(transparent)]
pub struct Condvar {
    /// How many waiters are listed; written under the list's guard. It may be too high in a forked
    /// child, where a signal then looks through the list for nobody.
    waiters: AtomicU32,
}

impl Condvar {
    /// Releases `lock`, sleeps until signalled or until `deadline`, and takes `lock` again.
    ///
    /// # Safety
    /// This is a cancellation point: no Rust frame above may hold anything to drop.
    pub unsafe fn wait(&self, lock: &impl Relock, deadline: Option<&Deadline>) -> Result {
        let me = Node::new(Waiter {
            condvar: self,
            parker: Parker::default(),
            next_chosen: Cell::new(None),
        });
        me.parker.setpark();
        let bucket = Bucket::enter(self);
        // SAFETY: we hold the guard, and every way out of this function first waits to be unparked
        // or withdraws.
        unsafe { bucket.waiters.push(&me) };
        self.waiters
            .store(self.waiters.load(Relaxed).wrapping_add(1), Relaxed);
        bucket.leave();

        // A thread that is not going to wait after all must not use up a signal.
        let back_out = || {
            if !withdraw(&me) {
                wake(me.condvar, 1);
            }
        };
        let held = lock.unlock_for_wait().inspect_err(|_| back_out())?;
        let on_cancel = || {
            back_out();
            let _ = lock.relock(held);
        };
        // SAFETY: nothing here needs dropping, and the caller says the same.
        let slept = unsafe { me.parker.park_cancellably(deadline, &on_cancel) };
        let outcome = slept.or_else(|timeout| if withdraw(&me) { Err(timeout) } else { Ok(()) });
        lock.relock(held).and(outcome)
    }

    /// Wakes the longest waiter, if there is one.
    #[inline]
    pub fn signal(&self) {
        if self.may_have_waiters() {
            wake(self, 1);
        }
    }

    /// Wakes every waiter. None of them touches the condition variable again.
    #[inline]
    pub fn broadcast(&self) {
        if self.may_have_waiters() {
            wake(self, usize::MAX);
        }
    }

    /// Whether a thread waits that has not been signalled.
    pub fn has_waiters(&self) -> bool {
        self.may_have_waiters() && {
            let bucket = Bucket::enter(self);
            // SAFETY: we hold the guard while we look.
            let found = unsafe { bucket.waiting_on(self) }.next().is_some();
            bucket.leave();
            found
        }
    }

    /// A waiter counts itself before it releases its lock, so whoever took that lock since sees it.
    #[inline]
    fn may_have_waiters(&self) -> bool {
        // Acquire pairs with the Release in `Bucket::remove`.
        self.waiters.load(Acquire) != 0
    }
}

struct Waiter {
    condvar: *const Condvar,
    parker: Parker,
    /// Chains the waiters that one call has taken out and has yet to unpark.
    next_chosen: Cell<Option<NonNull<Waiter>>>,
}

// SAFETY: `next_chosen` belongs to the one thread that took the waiter out of its list.
unsafe impl Sync for Waiter {}

/// The waiters of every condition variable whose address falls here.
#[derive(Default)]
#[repr(align(64))]
struct Bucket {
    stamp: Stamp,
    guard: Guard,
    waiters: List<Waiter>,
}

table! {
    static BUCKETS: [Bucket; 1024 or 1];
}

impl Bucket {
    /// Finds `condvar`'s bucket and takes its guard.
    fn enter(condvar: *const Condvar) -> &'static Self {
        let bucket = &BUCKETS[scatter(condvar) % BUCKETS.len()];
        bucket.stamp.refresh(|| {
            // SAFETY: the stamp keeps every other thread out meanwhile.
            unsafe { bucket.waiters.forget() };
            bucket.leave();
        });
        bucket.guard.take();
        bucket
    }

    fn leave(&self) {
        self.guard.leave(0);
    }

    /// `condvar`'s waiters, oldest first. The one last yielded may be removed.
    ///
    /// # Safety
    /// The caller holds the guard while it iterates.
    unsafe fn waiting_on(&self, condvar: *const Condvar) -> impl Iterator<Item = &Node<Waiter>> {
        // SAFETY: the caller holds the guard, and `successors` looks one node ahead.
        let all =
            unsafe { iter::successors(self.waiters.first(), |node| self.waiters.after(node)) };
        all.filter(move |node| ptr::eq(node.condvar, condvar))
    }

    /// # Safety
    /// The caller holds the guard, and `node` is listed.
    unsafe fn remove(&self, node: &Node<Waiter>) {
        // SAFETY: a condition variable outlives its listed waiters.
        let count = unsafe { &(*node.condvar).waiters };
        // SAFETY: the caller's promise.
        unsafe { self.waiters.remove(node) };
        // Release: a thread that reads zero may unmap the condition variable.
        count.store(count.load(Relaxed).saturating_sub(1), Release);
    }
}

/// Wakes up to `limit` waiters. With none listed it does not touch `condvar`, which may be gone.
fn wake(condvar: *const Condvar, limit: usize) {
    let first = Cell::new(None);
    let mut link = &first;
    let bucket = Bucket::enter(condvar);
    // SAFETY: we hold the guard.
    for node in unsafe { bucket.waiting_on(condvar) }.take(limit) {
        // SAFETY: we hold the guard, and the node is listed.
        unsafe { bucket.remove(node) };
        link.set(Some(NonNull::from(&**node)));
        link = &node.next_chosen;
    }
    bucket.leave();

    let mut next = first.get();
    while let Some(waiter) = next {
        // SAFETY: a waiter that has been taken out stays until it is unparked.
        let waiter = unsafe { waiter.as_ref() };
        next = waiter.next_chosen.get();
        waiter.parker.unpark();
    }
}

/// Takes `me` out of its list. False means that a signal did so first, and has now been received.
fn withdraw(me: &Node<Waiter>) -> bool {
    let bucket = Bucket::enter(me.condvar);
    let listed = me.is_listed();
    if listed {
        // SAFETY: we hold the guard, and the node is listed.
        unsafe { bucket.remove(me) };
    }
    bucket.leave();
    if !listed {
        let _ = me.parker.park(None);
    }
    listed
}
