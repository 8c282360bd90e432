//! C11's `mtx_*` and `cnd_*`. glibc's are its pthread objects under other names, but reach them
//! through internal calls, so they have to be replaced too.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr;

use libc::{pthread_cond_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

use crate::adaptive::{lock_fast, unlock_fast};
use crate::cond;
use crate::limit::Limit;

// From <threads.h>.
const MTX_RECURSIVE: c_int = 1;
const MTX_TIMED: c_int = 2;
const THRD_SUCCESS: c_int = 0;
const THRD_BUSY: c_int = 1;
const THRD_ERROR: c_int = 2;
const THRD_NOMEM: c_int = 3;
const THRD_TIMEDOUT: c_int = 4;

#[inline(always)]
fn thrd(status: c_int) -> c_int {
    match status {
        0 => THRD_SUCCESS,
        libc::EBUSY => THRD_BUSY,
        libc::ENOMEM => THRD_NOMEM,
        libc::ETIMEDOUT => THRD_TIMEDOUT,
        _ => THRD_ERROR,
    }
}

/// Calls `init` with the attributes that stand for C11's `kind`.
fn with_kind(kind: c_int, init: impl FnOnce(*const pthread_mutexattr_t) -> c_int) -> c_int {
    let mut attr = MaybeUninit::uninit();
    // SAFETY: the first call initialises `attr`.
    unsafe {
        libc::pthread_mutexattr_init(attr.as_mut_ptr());
        if kind & !MTX_TIMED == MTX_RECURSIVE {
            libc::pthread_mutexattr_settype(attr.as_mut_ptr(), libc::PTHREAD_MUTEX_RECURSIVE);
        }
        init(attr.as_ptr())
    }
}

// The two `destroy` functions return nothing in C, whose callers ignore the result register.
export! {
    fn mtx_init(mutex: *mut pthread_mutex_t, kind: c_int) =
        thrd(with_kind(kind, |attr| mutex::init(mutex, attr)));
    fn mtx_destroy(mutex: *mut pthread_mutex_t) = mutex::destroy(mutex);
    fn mtx_lock(mutex: *mut pthread_mutex_t) = thrd(mutex::lock(mutex)), unless lock_fast(mutex);
    fn mtx_trylock(mutex: *mut pthread_mutex_t) = thrd(mutex::try_lock(mutex));
    fn mtx_timedlock(mutex: *mut pthread_mutex_t, until: *const timespec) =
        thrd(mutex::clock_lock(mutex, libc::CLOCK_REALTIME, until));
    fn mtx_unlock(mutex: *mut pthread_mutex_t) = thrd(mutex::unlock(mutex)), unless unlock_fast(mutex);

    fn cnd_init(cond: *mut pthread_cond_t) = thrd(cond::init(cond, ptr::null()));
    fn cnd_destroy(cond: *mut pthread_cond_t) = cond::destroy(cond);
    fn cnd_signal(cond: *mut pthread_cond_t) = thrd(cond::signal(cond));
    fn cnd_broadcast(cond: *mut pthread_cond_t) = thrd(cond::broadcast(cond));
    fn cnd_wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t) =
        thrd(cond::wait(cond, mutex, Limit::Never)), releasing mutex;
    fn cnd_timedwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, until: *const timespec) =
        thrd(cond::wait(cond, mutex, Limit::OwnClock(until))), releasing mutex;
}
