//! The exports `pthread_mutex_*`.
//!
//! The drop-in's own callers use the functions at the top, since an exported name may be interposed
//! again by another library.

use core::ffi::c_int;

use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

use crate::object::{lock_fast, unlock_fast};
use crate::unrecorded::mutex::{consistent, get_ceiling, set_ceiling};

pass_down! {
    mutex:
    fn init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t);
    fn destroy(mutex: *mut pthread_mutex_t);
    fn lock(mutex: *mut pthread_mutex_t) unless lock_fast;
    fn try_lock(mutex: *mut pthread_mutex_t);
    fn clock_lock(mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec);
    fn unlock(mutex: *mut pthread_mutex_t) unless unlock_fast;
}

export! {
    fn pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) = init(mutex, attr);
    fn pthread_mutex_destroy(mutex: *mut pthread_mutex_t) = destroy(mutex);
    fn pthread_mutex_lock(mutex: *mut pthread_mutex_t) = lock(mutex);
    fn pthread_mutex_trylock(mutex: *mut pthread_mutex_t) = try_lock(mutex);
    fn pthread_mutex_unlock(mutex: *mut pthread_mutex_t) = unlock(mutex);
    fn pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, until: *const timespec) =
        clock_lock(mutex, libc::CLOCK_REALTIME, until);
    fn pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec) =
        clock_lock(mutex, clock, until);
    fn pthread_mutex_consistent(mutex: *mut pthread_mutex_t) = consistent(mutex);
    fn pthread_mutex_getprioceiling(mutex: *const pthread_mutex_t, ceiling: *mut c_int) = get_ceiling(mutex, ceiling);
    fn pthread_mutex_setprioceiling(mutex: *mut pthread_mutex_t, new: c_int, old: *mut c_int) = set_ceiling(mutex, new, old);

    // Older names, to which older programs are bound.
    fn __pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) = init(mutex, attr);
    fn __pthread_mutex_destroy(mutex: *mut pthread_mutex_t) = destroy(mutex);
    fn __pthread_mutex_lock(mutex: *mut pthread_mutex_t) = lock(mutex);
    fn __pthread_mutex_trylock(mutex: *mut pthread_mutex_t) = try_lock(mutex);
    fn __pthread_mutex_unlock(mutex: *mut pthread_mutex_t) = unlock(mutex);
    fn pthread_mutex_consistent_np(mutex: *mut pthread_mutex_t) = consistent(mutex);
}
