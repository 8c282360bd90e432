//! The default mutex: glibc's own, field for field, but waited for in the way of `adaptive`.
//!
//! So libc's code may lock and unlock the same mutex at the same time, as it does for a plug-in
//! that was opened with `RTLD_DEEPBIND`.

use core::ffi::c_int;
use core::sync::atomic::AtomicU32;

use libc::pthread_mutex_t;
use lockwork::mutex::{Mutex, Patience, Type};
use lockwork::sys::{Errno, Result, checkers, rarely, status, thread};

use crate::config;
use crate::glibc_mutex::GlibcMutex;

/// Locks in the commonest case, with no call. False means that nothing has changed.
///
/// # Safety
/// `mutex` is initialised.
#[inline(always)]
pub unsafe fn lock_fast(mutex: *mut pthread_mutex_t) -> bool {
    // SAFETY: the caller's promise.
    let usual = unsafe { usual(mutex) };
    // The kind is tested first, so that the other kinds do not look up the thread id twice.
    let Some((mutex, tid)) = usual.and_then(|mutex| Some((mutex, thread::cached_tid()?))) else {
        return false;
    };
    let taken = mutex.adaptive().acquire_fastest();
    if taken {
        mutex.own(tid);
    }
    taken
}

/// Unlocks in the commonest case. False means that nothing has changed.
///
/// # Safety
/// `mutex` is initialised.
#[inline(always)]
pub unsafe fn unlock_fast(mutex: *mut pthread_mutex_t) -> bool {
    // SAFETY: the caller's promise.
    unsafe { usual(mutex) }.map(release).is_some()
}

/// Locks a normal mutex that [`lock_fast`] has not, with no race detector to tell.
#[inline(always)]
pub fn lock_contended(mutex: &GlibcMutex) -> c_int {
    let acquired = mutex.adaptive().acquire_contended(None);
    status(acquired.map(|()| mutex.own(thread::tid())))
}

/// The mutex, if it is a normal one, and the choice is `adaptive` with no profiler or race detector.
/// The choice comes first, since a wrapper may accept a pointer that we could not follow.
///
/// # Safety
/// Unless its family is left to a wrapper, `mutex` is initialised.
#[inline(always)]
unsafe fn usual<'a>(mutex: *mut pthread_mutex_t) -> Option<&'a GlibcMutex> {
    if config::detour() != 0 {
        rarely();
        return None;
    }
    // SAFETY: the caller's promise.
    let mutex = unsafe { GlibcMutex::at(mutex) };
    if !mutex.is_normal() {
        rarely();
        return None;
    }
    Some(mutex)
}

/// glibc lets any thread unlock a normal mutex, locked or not.
#[inline(always)]
fn release(mutex: &GlibcMutex) {
    mutex.disown();
    mutex.adaptive().release_fastest();
}

/// A private mutex of any type, in a process whose choice is `adaptive`.
#[derive(Clone, Copy)]
pub struct DefaultMutex<'a>(pub &'a GlibcMutex);

impl DefaultMutex<'_> {
    /// Whether it has taken the lock with no waiting.
    #[inline(always)]
    fn take(self, patience: Patience) -> bool {
        let lock = self.0.adaptive();
        match patience {
            Patience::None | Patience::Until(_) => lock.try_lock(),
            Patience::Forever if self.0.is_adaptive_type() => lock.acquire_fast(),
            Patience::Forever => lock.acquire_fastest(),
        }
    }
}

impl Mutex for DefaultMutex<'_> {
    const MAX_DEPTH: u32 = u32::MAX;

    #[inline]
    fn ownership(&self) -> Type {
        self.0.ownership()
    }

    #[inline]
    fn depth(&self) -> &AtomicU32 {
        &self.0.count
    }

    #[inline]
    fn is_mine(&self) -> bool {
        self.0.owner() == thread::tid()
    }

    #[inline(always)]
    fn enter(&self, patience: Patience) -> Result {
        checkers::acquire(self.0, || match patience {
            _ if self.take(patience) => Ok(()),
            Patience::None => Err(Errno::BUSY),
            Patience::Until(deadline) => self.0.adaptive().acquire_contended(Some(deadline)),
            Patience::Forever => self.0.adaptive().acquire_contended(None),
        })?;
        self.0.own(thread::tid());
        Ok(())
    }

    #[inline(always)]
    fn leave(&self) -> Result {
        checkers::release(self.0, || release(self.0));
        Ok(())
    }
}
