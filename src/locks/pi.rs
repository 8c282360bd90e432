//! Priority inheritance, by the kernel's PI futex.
//!
//! The word holds the owner's thread id, so the kernel knows whom a waiter is waiting for, and runs
//! the owner at the waiter's priority until it releases. The lock passes to the most urgent waiter.
//!
//! | word | meaning |
//! | --- | --- |
//! | 0 | free |
//! | a thread id | held |
//! | a thread id, with bits that the kernel set | held; the release must go through the kernel |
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
use crate::wait::{Backoff, Wait};

const FREE: u32 = 0;

#[derive(Default)]
pub struct Pi(AtomicU32);

impl Pi {
    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let mut backoff = Backoff::new(Wait::Default);
        loop {
            match futex::lock_pi(&self.0, deadline) {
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
    fn release_contended(&self, word: u32) -> Result {
        if word & FUTEX_TID_MASK != thread::tid() {
            return Err(Errno::PERM);
        }
        fence(Release);
        futex::unlock_pi(&self.0)
    }

    /// Releases the lock for another thread, which the kernel allows only if it has not been told
    /// of a waiter, or that thread has exited.
    pub fn release_for_owner(&self) -> Result {
        // The kernel sets the bit before it finds that the owner has exited, and leaves it there.
        let seen = self.0.load(Relaxed);
        let abandoned = seen & FUTEX_WAITERS != 0
            && match futex::lock_pi(&self.0, Some(&Deadline::PASSED)) {
                Ok(()) => return self.release(Wait::Default),
                Err(error) => error == Errno::SRCH,
            };
        let clear = |word| (word & FUTEX_WAITERS == 0 || abandoned && word == seen).then_some(FREE);
        let cleared = self.0.fetch_update(Release, Relaxed, clear);
        cleared.map(drop).map_err(|_| Errno::PERM)
    }
}

impl Lock for Pi {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        self.0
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
            .0
            .compare_exchange(thread::tid(), FREE, Release, Relaxed)
        {
            Ok(_) => Ok(()),
            Err(word) => self.release_contended(word),
        }
    }

    fn is_held(&self) -> bool {
        self.0.load(Relaxed) != FREE
    }

    /// The word names a thread of the parent. Only the thread that forked can still release the
    /// lock, and its id is now the process's.
    unsafe fn forget_waiters(&self) {
        if self.is_held() {
            self.0.store(process::id(), Relaxed);
        }
    }
}
