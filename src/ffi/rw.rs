//! `lock_rw_t`.

use core::ffi::c_int;

use libc::{clockid_t, timespec};

use super::{read_deadline, store};
use crate::rwlock::RwLock;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{Errno, Result, checkers, status};

/// A read-write lock, to embed by value. `LOCK_RW_INITIALIZER` and all-zero bytes are an unlocked
/// one. It serves the threads of one process, and must not be moved or copied while in use.
#[derive(Debug, Default)]
#[repr(C)]
pub struct lock_rw_t {
    opaque: [u64; 7],
}

const _: () = assert!(size_of::<RwLock>() == size_of::<lock_rw_t>());
const _: () = assert!(align_of::<RwLock>() == align_of::<lock_rw_t>());

/// The lock, unless it has been destroyed.
///
/// # Safety
/// `lock` is null or points to a `lock_rw_t` that stays alive for as long as it is used.
#[inline(always)]
unsafe fn at<'a>(lock: *mut lock_rw_t) -> Result<&'a RwLock> {
    // SAFETY: the layouts agree, and every field is interior-mutable.
    let lock = unsafe { lock.cast::<RwLock>().as_ref() };
    lock.filter(|lock| lock.foreign.load(Relaxed) == 0)
        .ok_or(Errno::INVAL)
}

/// Makes an unlocked read-write lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_init(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { store(lock, lock_rw_t::default()) })
}

/// Marks the lock, so that any use but `lock_rw_init` is `EINVAL`. Calling it is optional: an idle
/// lock owns nothing.
///
/// `EBUSY`: the lock is held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_destroy(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(|lock| {
        if lock.is_held() {
            return Err(Errno::BUSY);
        }
        lock.foreign.store(1, Relaxed);
        checkers::forget(lock);
        Ok(())
    }))
}

/// Takes the lock for reading, beside any other readers. A thread may read again while it reads,
/// and releases as many times. It waits for a writer that holds the lock, whose turn it is, or
/// that starves. It is not a cancellation point.
///
/// `EDEADLK`: the caller holds the lock for writing. `EAGAIN`: 2^28 reads are held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_read(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(|lock| lock.read(None)))
}

/// Takes the lock for reading unless a writer holds it. Writers that only wait are passed.
///
/// `EBUSY`: a writer holds the lock, or it is free for one that has been passed over already.
/// `EAGAIN`: as for `lock_rw_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_try_read(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(RwLock::try_read))
}

/// Like `lock_rw_read`, until an absolute `deadline` on `CLOCK_MONOTONIC` or `CLOCK_REALTIME`. A
/// lock that a try would get is taken even if the deadline has passed.
///
/// `ETIMEDOUT`: the deadline has passed. `EINVAL`: another clock, or `tv_nsec` out of range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_timed_read(
    lock: *mut lock_rw_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the module's contract.
    let (lock, deadline) = unsafe { (at(lock), read_deadline(clock, deadline)) };
    status(lock.and_then(|lock| lock.read(Some(&deadline?))))
}

/// Takes the lock for writing, alone. A caller that holds it for reading waits for itself. It is
/// not a cancellation point.
///
/// `EDEADLK`: the caller already holds the lock for writing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_write(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(|lock| lock.write(None)))
}

/// Takes the lock for writing if nobody holds it.
///
/// `EBUSY`: the lock is held, or is free for readers that have been passed over already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_try_write(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(RwLock::try_write))
}

/// Like `lock_rw_write`, until an absolute `deadline` on `CLOCK_MONOTONIC` or `CLOCK_REALTIME`. A
/// lock that a try would get is taken even if the deadline has passed.
///
/// `ETIMEDOUT`: the deadline has passed. `EINVAL`: another clock, or `tv_nsec` out of range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_timed_write(
    lock: *mut lock_rw_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the module's contract.
    let (lock, deadline) = unsafe { (at(lock), read_deadline(clock, deadline)) };
    status(lock.and_then(|lock| lock.write(Some(&deadline?))))
}

/// Ends the write, or one read, whichever thread began it. The next owner may free the lock at
/// once, even before this call returns.
///
/// `EPERM`: the lock is not held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_rw_release(lock: *mut lock_rw_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(lock) }.and_then(RwLock::release))
}
