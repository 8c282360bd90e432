//! `lock_cond_t`.

use core::ffi::c_int;

use libc::{clockid_t, timespec};

use super::object::Object;
use super::{lock_t, read_deadline, store};
use crate::condvar::Condvar;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, status};

/// A condition variable for locks of any kind, to embed by value. `LOCK_COND_INITIALIZER` and
/// all-zero bytes are one with no waiters.
#[derive(Debug, Default)]
#[repr(C)]
pub struct lock_cond_t {
    opaque: [u64; 6],
}

const _: () = assert!(size_of::<Condvar>() == size_of::<lock_cond_t>());

/// The [tag](Condvar::tag) of one that has been destroyed.
const DESTROYED: u32 = 1;

/// # Safety
/// `cond` is null or points to a `lock_cond_t` that stays alive for as long as it is used.
#[inline]
unsafe fn at<'a>(cond: *mut lock_cond_t) -> Result<&'a Condvar> {
    // SAFETY: the sizes agree, and every field is interior-mutable.
    let cond = unsafe { cond.cast::<Condvar>().as_ref() };
    cond.filter(|cond| cond.tag() == 0).ok_or(Errno::INVAL)
}

/// # Safety
/// The module's contract, and nothing to drop in the caller's frame.
unsafe fn wait(cond: *mut lock_cond_t, lock: *mut lock_t, deadline: Option<&Deadline>) -> Result {
    // SAFETY: the caller's promise; nothing here needs dropping either.
    unsafe { at(cond)?.wait(&Object::at(lock)?.open()?, deadline) }
}

/// Makes a condition variable with no waiters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_init(cond: *mut lock_cond_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { store(cond, lock_cond_t::default()) })
}

/// Marks the condition variable, so that any use but `lock_cond_init` is `EINVAL`. Calling it is
/// optional. Once every waiter has been signalled the memory may be freed, even before they return.
///
/// `EBUSY`: a thread waits that has not been signalled, timed out or been cancelled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_destroy(cond: *mut lock_cond_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(cond) }.and_then(|cond| {
        if cond.has_waiters() {
            return Err(Errno::BUSY);
        }
        cond.set_tag(DESTROYED);
        Ok(())
    }))
}

/// Releases `lock`, sleeps until signalled, and takes `lock` again. A recursive lock is released
/// whole and comes back at the same depth. It returns only for a signal or a broadcast, though another
/// thread may take the lock first. It is a cancellation point, and clean-up handlers run with the lock held.
///
/// `EPERM`: as for `lock_release`. Taking a `pi` lock again can fail as in `lock_acquire`, and the
/// lock is then not held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_wait(cond: *mut lock_cond_t, lock: *mut lock_t) -> c_int {
    // SAFETY: the module's contract; nothing here needs dropping.
    status(unsafe { wait(cond, lock, None) })
}

/// Like `lock_cond_wait`, until an absolute `deadline` on `CLOCK_MONOTONIC` or `CLOCK_REALTIME`.
///
/// `ETIMEDOUT`: the deadline has passed; the lock is held again. `EINVAL`: another clock, or
/// `tv_nsec` out of range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_timed_wait(
    cond: *mut lock_cond_t,
    lock: *mut lock_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the module's contract; nothing here needs dropping.
    status(unsafe {
        read_deadline(clock, deadline).and_then(|deadline| wait(cond, lock, Some(&deadline)))
    })
}

/// Wakes one waiter, if there is any: the one of highest real-time priority, and among equals the
/// one that has waited longest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_signal(cond: *mut lock_cond_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(cond) }.map(Condvar::signal))
}

/// Wakes every thread that waits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_cond_broadcast(cond: *mut lock_cond_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { at(cond) }.map(Condvar::broadcast))
}
