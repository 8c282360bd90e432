//! The sleeping queue lock: a flag, a guard spin lock, and a first-come queue of parked threads.
//!
//! A thread that finds the flag set joins the queue, announces that it is about to park, drops the
//! guard, and parks. A release passes the lock straight to the first waiter. The flag stays set in
//! between, so nobody can slip in, and the waiter wakes up already the owner.
//!
//! | flag | queue | meaning |
//! | --- | --- | --- |
//! | clear | empty | free |
//! | set | empty | held |
//! | set | not empty | held, with waiters |
//!
//! The flag is one of the guard's notes. Were it a word of its own, a release would have to clear it
//! and then drop the guard, by which time the lock may have been taken, released and unmapped.

use super::Lock;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::{Guard, List, Node, Parker, Wait};

const CLEAR: u32 = 0;
const FLAG: u32 = 2;

#[derive(Default)]
pub struct Queue {
    guard: Guard,
    waiters: List<Parker>,
}

impl Queue {
    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let me = Node::new(Parker::default());
        if self.guard.take() == CLEAR {
            self.guard.leave(FLAG);
            return Ok(());
        }
        // SAFETY: we hold the guard, and do not return while `me` is listed or owed an unpark.
        unsafe { self.waiters.push(&me) };
        me.setpark();
        self.guard.leave(FLAG);
        me.park(deadline).or_else(|_| self.give_up(&me))
    }

    /// Leaves the queue after a timeout, unless a release has picked `me` meanwhile.
    fn give_up(&self, me: &Node<Parker>) -> Result {
        let flag = self.guard.take();
        if !me.is_listed() {
            self.guard.leave(flag);
            return me.park(None);
        }
        // SAFETY: we hold the guard, and `me` is listed.
        unsafe { self.waiters.remove(me) };
        self.guard.leave(flag);
        Err(Errno::TIMEDOUT)
    }
}

impl Lock for Queue {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        // Whoever holds the guard of a free lock is about to take the lock, so failing is right.
        self.guard.try_replace(CLEAR, FLAG)
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
            return Ok(());
        }
        self.acquire_contended(deadline)
    }

    fn release(&self, _: Wait) -> Result {
        if !self.is_held() {
            return Err(Errno::PERM);
        }
        self.guard.take();
        // SAFETY: we hold the guard. A waiter that we remove stays until we unpark it.
        let Some(first) = (unsafe { self.waiters.first() }) else {
            self.guard.leave(CLEAR);
            return Ok(());
        };
        // SAFETY: we hold the guard, and `first` is listed.
        unsafe { self.waiters.remove(first) };
        let parker: &Parker = first;
        self.guard.leave(FLAG);
        parker.unpark();
        Ok(())
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.guard.peek() & FLAG != 0
    }

    unsafe fn forget_waiters(&self) {
        // SAFETY: nobody else is using the lock, which is as good as holding the guard.
        unsafe { self.waiters.forget() };
        self.guard.leave(self.guard.peek() & FLAG);
    }
}
