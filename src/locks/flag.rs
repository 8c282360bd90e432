//! What `tas`, `ttas`, `backoff` and `yield` share: one flag, which a release clears. They differ
//! only in what a thread does on finding it set.

use core::marker::PhantomData;

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::Wait;

const CLEAR: u32 = 0;
const SET: u32 = 1;

#[derive(Default)]
pub struct Flag(AtomicU32);

// Both ways of setting the flag are an Acquire that pairs with the Release in `release`.
impl Flag {
    /// Sets the flag, and says whether it was clear. It takes the cache line even when it fails.
    #[inline]
    pub fn test_and_set(&self) -> bool {
        self.0.swap(SET, Acquire) == CLEAR
    }

    /// Sets the flag if a read finds it clear. While it is set, readers share the cache line.
    #[inline]
    pub fn test_then_set(&self) -> bool {
        !self.is_set()
            && self
                .0
                .compare_exchange(CLEAR, SET, Acquire, Relaxed)
                .is_ok()
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed) == SET
    }
}

/// What a thread does after its first attempt has failed.
pub trait Retry: Default + Send + Sync + 'static {
    fn retry(flag: &Flag, deadline: Option<&Deadline>) -> Result;
}

#[derive(Default)]
pub struct FlagLock<R>(Flag, PhantomData<R>);

impl<R: Retry> Lock for FlagLock<R> {
    const RECORDS_WAITERS: bool = false;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.0.test_then_set()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.0.test_and_set() {
            return Ok(());
        }
        R::retry(&self.0, deadline)
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        if !self.is_held() {
            return Err(Errno::PERM);
        }
        self.0.0.store(CLEAR, Release);
        Ok(())
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.0.is_set()
    }

    unsafe fn forget_waiters(&self) {}
}
