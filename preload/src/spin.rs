//! The exports `pthread_spin_*`. A spin lock is always glibc's: they are here for the profiler.

use core::ffi::c_int;

use libc::pthread_spinlock_t;

use crate::glibc;

export! {
    fn pthread_spin_init(lock: *mut pthread_spinlock_t, shared: c_int) = glibc::pthread_spin_init(lock, shared);
    fn pthread_spin_destroy(lock: *mut pthread_spinlock_t) = glibc::pthread_spin_destroy(lock);
    fn pthread_spin_lock(lock: *mut pthread_spinlock_t) = glibc::pthread_spin_lock(lock);
    fn pthread_spin_trylock(lock: *mut pthread_spinlock_t) = glibc::pthread_spin_trylock(lock);
    fn pthread_spin_unlock(lock: *mut pthread_spinlock_t) = glibc::pthread_spin_unlock(lock);
}
