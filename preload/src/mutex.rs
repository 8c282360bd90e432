//! The exports `pthread_mutex_*`.
//!
//! The drop-in's own callers use the functions at the top, since an exported name may be interposed
//! again by another library.

use core::ffi::c_int;

use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

use crate::adaptive::{lock_fast, unlock_fast};
use crate::{config, recorded, unrecorded};

/// Defines the functions by which a condition wait lets go of its mutex, and takes it again.
macro_rules! for_waits {
    ($(fn $name:ident unless $fast:ident;)*) => {$(
        #[inline(always)]
        pub unsafe fn $name(mutex: *mut pthread_mutex_t) -> c_int {
            // SAFETY: the crate's contract.
            unsafe {
                if $fast(mutex) {
                    0
                } else if config::is_profiling() {
                    recorded::mutex::$name(mutex)
                } else {
                    unrecorded::mutex::$name(mutex)
                }
            }
        }
    )*};
}

for_waits! {
    fn lock unless lock_fast;
    fn unlock unless unlock_fast;
}

export! {
    fn pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) = mutex::init(mutex, attr);
    fn pthread_mutex_destroy(mutex: *mut pthread_mutex_t) = mutex::destroy(mutex);
    fn pthread_mutex_lock(mutex: *mut pthread_mutex_t) = mutex::lock(mutex), unless lock_fast(mutex);
    fn pthread_mutex_trylock(mutex: *mut pthread_mutex_t) = mutex::try_lock(mutex);
    fn pthread_mutex_unlock(mutex: *mut pthread_mutex_t) = mutex::unlock(mutex), unless unlock_fast(mutex);
    fn pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, until: *const timespec) =
        mutex::clock_lock(mutex, libc::CLOCK_REALTIME, until);
    fn pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec) =
        mutex::clock_lock(mutex, clock, until);
    fn pthread_mutex_consistent(mutex: *mut pthread_mutex_t) = mutex::consistent(mutex);
    fn pthread_mutex_getprioceiling(mutex: *const pthread_mutex_t, ceiling: *mut c_int) = mutex::get_ceiling(mutex, ceiling);
    fn pthread_mutex_setprioceiling(mutex: *mut pthread_mutex_t, new: c_int, old: *mut c_int) = mutex::set_ceiling(mutex, new, old);

    // Older names, to which older programs are bound.
    fn __pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) = mutex::init(mutex, attr);
    fn __pthread_mutex_destroy(mutex: *mut pthread_mutex_t) = mutex::destroy(mutex);
    fn __pthread_mutex_lock(mutex: *mut pthread_mutex_t) = mutex::lock(mutex), unless lock_fast(mutex);
    fn __pthread_mutex_trylock(mutex: *mut pthread_mutex_t) = mutex::try_lock(mutex);
    fn __pthread_mutex_unlock(mutex: *mut pthread_mutex_t) = mutex::unlock(mutex), unless unlock_fast(mutex);
    fn pthread_mutex_consistent_np(mutex: *mut pthread_mutex_t) = mutex::consistent(mutex);
}
