//! Priority inheritance, by the kernel's PI futex.
//!
//! The word holds the owner's thread id, so the kernel knows whom a waiter is waiting for, and runs
//! the owner at the waiter's priority until it releases. The lock passes to the most urgent waiter.
//!
//! | word | meaning |
//! | --- | --- |
//! | 0 | free |
//! | a thread id | held |
//! | a thread id, with bits that the kernel set | held, and waited for now or earlier; the release goes through the kernel |
//!
//! | what happens | result |
//! | --- | --- |
//! | the owner exits while threads wait | the kernel passes the lock to one of them |
//! | the owner has exited, with nobody waiting | `ENOTRECOVERABLE` |
//! | waiting would close a cycle of `pi` locks, or the caller is the owner | `EDEADLK` |
//! | the kernel has no PI futexes, or forbids them | `ENOTSUP` when the lock is contended |

use libc::{FUTEX_TID_MASK, FUTEX_WAITERS};

use super::Lock;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU32, fence};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, futex, process, thread};
use crate::wait::{Backoff, Wait, snooze_until};

const FREE: u32 = 0;

/// In `askers`: none may enter the kernel, because its bits are being cleared from the word.
const CLOSED: u32 = 1 << 31;

#[derive(Default)]
pub struct Pi {
    word: AtomicU32,
    /// How many threads are asking the kernel for the lock. Only [`Self::release_for_owner`] cares.
    askers: AtomicU32,
}

impl Pi {
    fn ask_kernel(&self, deadline: Option<&Deadline>) -> Result {
        // Each Acquire of `askers` pairs with the Release of the change before it.
        if self.askers.fetch_add(1, Acquire) & CLOSED != 0 {
            snooze_until(|| self.askers.load(Acquire) & CLOSED == 0);
        }
        let answer = futex::lock_pi(&self.word, deadline);
        self.askers.fetch_sub(1, Release);
        answer
    }

    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let mut backoff = Backoff::new(Wait::Default);
        loop {
            match self.ask_kernel(deadline) {
                Ok(()) => {
                    // Pairs with the Release in `release`: the kernel only updates the word.
                    fence(Acquire);
                    return Ok(());
                }
                Err(error @ (Errno::TIMEDOUT | Errno::DEADLK)) => return Err(error),
                Err(Errno::SRCH) => return Err(Errno::NOTRECOVERABLE),
                // The owner is exiting, and the kernel's record and the word disagree until the
                // waiter that inherits the lock has run; or the kernel is short of memory.
                Err(Errno::AGAIN | Errno::INTR | Errno::INVAL | Errno::NOMEM) => {
                    backoff.pause(deadline)?;
                }
                Err(_) => return Err(Errno::NOTSUP),
            }
        }
    }

    #[cold]
    fn release_contended(&self) -> Result {
        fence(Release);
        // The kernel checks that the caller is the owner.
        futex::unlock_pi(&self.word).map_err(|_| Errno::PERM)
    }

    /// Releases the lock whoever holds it, which is possible unless the kernel has a waiter queued
    /// behind another thread. `last_act` runs before each attempt that is expected to succeed.
    pub fn release_for_owner(&self, last_act: impl Fn()) -> Result {
        let mut backoff = Backoff::new(Wait::Default);
        loop {
            if self.word.load(Relaxed) & FUTEX_TID_MASK == thread::tid() {
                last_act();
                return self.release(Wait::Default);
            }
            // The kernel leaves its bit behind when the last waiter times out or is turned away.
            if (self.askers.compare_exchange(0, CLOSED, Acquire, Relaxed)).is_ok() {
                self.word.fetch_and(FUTEX_TID_MASK, Relaxed);
                self.askers.fetch_sub(CLOSED, Release);
            }
            let clear = |word| (word & FUTEX_WAITERS == 0).then(&last_act).map(|()| FREE);
            if self.word.fetch_update(Release, Relaxed, clear).is_ok() {
                return Ok(());
            }
            match self.ask_kernel(Some(&Deadline::PASSED)) {
                Ok(()) => {}
                // The owner has exited, so the other askers are being turned away too.
                Err(Errno::SRCH) => backoff.pause(None)?,
                Err(_) => return Err(Errno::PERM),
            }
        }
    }
}

impl Lock for Pi {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        self.word
            .compare_exchange(FREE, thread::tid(), Acquire, Relaxed)
            .is_ok()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
            return Ok(());
        }
        self.acquire_contended(deadline)
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        match self
            .word
            .compare_exchange(thread::tid(), FREE, Release, Relaxed)
        {
            Ok(_) => Ok(()),
            Err(_) => self.release_contended(),
        }
    }

    fn is_held(&self) -> bool {
        self.word.load(Relaxed) != FREE
    }

    /// The word names a thread of the parent. Only the thread that forked can still release the
    /// lock, and its id is now the process's.
    unsafe fn forget_waiters(&self) {
        self.askers.store(0, Relaxed);
        if self.is_held() {
            self.word.store(process::id(), Relaxed);
        }
    }
}
