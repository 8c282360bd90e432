//! The three-state futex mutex (Drepper, "Futexes Are Tricky"), which is also glibc's.
//!
//! A thread that finds the lock taken marks it contended and sleeps in the kernel; a release that
//! finds the mark wakes one sleeper. The woken thread competes with newcomers, so there is no order.

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, futex};
use crate::wait::Wait;

const FREE: u32 = 0;
/// Held, and nobody is asleep, unless a woken thread is on its way to mark the lock again.
const HELD: u32 = 1;
/// Held, and somebody may be asleep.
const CONTENDED: u32 = 2;

/// Each Acquire of the word pairs with the Release in `release`.
#[derive(Default)]
pub struct Futex(AtomicU32);

impl Futex {
    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        // We cannot know whether others still sleep, so we take the lock as contended too.
        while self.0.swap(CONTENDED, Acquire) != FREE {
            futex::wait(&self.0, CONTENDED, deadline)?;
        }
        Ok(())
    }
}

impl Lock for Futex {
    /// A mark left by a parent's waiters costs the child one needless wake.
    const RECORDS_WAITERS: bool = false;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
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
        let address = &raw const self.0;
        match self.0.swap(FREE, Release) {
            FREE => return Err(Errno::PERM),
            CONTENDED => futex::wake_one(address),
            _ => {}
        }
        Ok(())
    }

    fn is_held(&self) -> bool {
        self.0.load(Relaxed) != FREE
    }

    unsafe fn forget_waiters(&self) {}
}
