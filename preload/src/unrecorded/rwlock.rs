//! `pthread_rwlock_*`, with pthread's arguments and results.
//!
//! A swapped `pthread_rwlock_t` is an [`RwLock`] through and through. `__cur_writer`, `__shared`
//! and `__flags` keep their meanings, so glibc's static initialisers make one.

use core::ffi::c_int;
use core::mem::offset_of;
use core::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};
use lockwork::rwlock::RwLock;
use lockwork::sys::clock::Deadline;
use lockwork::sys::{Result, checkers, rarely, status};

use crate::{config, glibc};

// glibc's `struct __pthread_rwlock_arch_t`, on both architectures.
const _: () = {
    assert!(size_of::<RwLock>() == size_of::<pthread_rwlock_t>());
    assert!(offset_of!(RwLock, writer) == 24);
    assert!(offset_of!(RwLock, foreign) == 28);
    assert!(offset_of!(RwLock, preference) == 48);
};

/// `None` if the lock is glibc's: process-shared, or in a process that keeps glibc's.
///
/// # Safety
/// `lock` is initialised, and stays alive for as long as it is used.
#[inline(always)]
pub unsafe fn swapped<'a>(lock: *mut pthread_rwlock_t) -> Option<&'a RwLock> {
    // SAFETY: the layouts agree, and every field is interior-mutable.
    let lock = unsafe { &*lock.cast::<RwLock>() };
    (config::swaps_rwlock() && lock.foreign.load(Relaxed) == 0).then_some(lock)
}

/// Makes an unlocked lock, whatever was there.
pub unsafe fn init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) -> c_int {
    let (mut sharing, mut preference) = (libc::PTHREAD_PROCESS_PRIVATE, 0);
    // SAFETY: the crate's contract. An `RwLock` is laid out as a `pthread_rwlock_t`.
    unsafe {
        if !attr.is_null() {
            libc::pthread_rwlockattr_getpshared(attr, &mut sharing);
            libc::pthread_rwlockattr_getkind_np(attr, &mut preference);
        }
        if sharing != libc::PTHREAD_PROCESS_PRIVATE || !config::swaps_rwlock() {
            return glibc::pthread_rwlock_init(lock, attr);
        }
        lock.write_bytes(0, 1);
        (*lock.cast::<RwLock>()).preference = (preference as u32).into();
    }
    0
}

/// Defines each call as one expression for a swapped lock, and glibc's function for any other.
macro_rules! calls {
    ($(fn $name:ident($lock:ident $(, $argument:ident: $type:ty)*) = $ours:expr, or $glibcs:path;)*) => {$(
        #[inline(always)]
        pub unsafe fn $name($lock: *mut pthread_rwlock_t $(, $argument: $type)*) -> c_int {
            // SAFETY: the crate's contract.
            unsafe {
                match swapped($lock) {
                    Some($lock) => status($ours),
                    None => {
                        rarely();
                        $glibcs($lock $(, $argument)*)
                    }
                }
            }
        }
    )*};
}

calls! {
    fn read(lock) = lock.read(None), or glibc::pthread_rwlock_rdlock;
    fn write(lock) = lock.write(None), or glibc::pthread_rwlock_wrlock;
    fn try_read(lock) = lock.try_read(), or glibc::pthread_rwlock_tryrdlock;
    fn try_write(lock) = lock.try_write(), or glibc::pthread_rwlock_trywrlock;
    fn clock_read(lock, clock: clockid_t, until: *const timespec) =
        timed(RwLock::read, lock, clock, until), or timed_read_in_glibc;
    fn clock_write(lock, clock: clockid_t, until: *const timespec) =
        timed(RwLock::write, lock, clock, until), or timed_write_in_glibc;
    // glibc reports nothing for a lock that is not held.
    fn unlock(lock) = lock.release().or(Ok(())), or glibc::pthread_rwlock_unlock;
    fn destroy(lock) = forget(lock), or glibc::pthread_rwlock_destroy;
}

/// Older race detectors do not know the forms that take a clock.
unsafe fn timed_read_in_glibc(
    lock: *mut pthread_rwlock_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match clock {
            libc::CLOCK_REALTIME => glibc::pthread_rwlock_timedrdlock(lock, until),
            _ => glibc::pthread_rwlock_clockrdlock(lock, clock, until),
        }
    }
}

unsafe fn timed_write_in_glibc(
    lock: *mut pthread_rwlock_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match clock {
            libc::CLOCK_REALTIME => glibc::pthread_rwlock_timedwrlock(lock, until),
            _ => glibc::pthread_rwlock_clockwrlock(lock, clock, until),
        }
    }
}

/// As in glibc, a malformed deadline is an error even if the lock is free, and a null one is none.
///
/// # Safety
/// `until` is null or readable.
unsafe fn timed(
    take: fn(&RwLock, Option<&Deadline>) -> Result,
    lock: &RwLock,
    clock: clockid_t,
    until: *const timespec,
) -> Result {
    // SAFETY: the caller's promise.
    let deadline = unsafe { until.as_ref() }.map(|until| Deadline::new(clock, until));
    take(lock, deadline.transpose()?.as_ref())
}

/// As in glibc, a destroyed lock works on, held or not.
fn forget(lock: &RwLock) -> Result {
    checkers::forget(lock);
    Ok(())
}
