//! The exports `pthread_spin_*`. A spin lock is always glibc's: they are here for the profiler.

use core::ffi::c_int;

use libc::pthread_spinlock_t;

export! {
    fn pthread_spin_init(spin: *mut pthread_spinlock_t, shared: c_int) = spin::init(spin, shared);
    fn pthread_spin_destroy(spin: *mut pthread_spinlock_t) = spin::destroy(spin);
    fn pthread_spin_lock(spin: *mut pthread_spinlock_t) = spin::lock(spin);
    fn pthread_spin_trylock(spin: *mut pthread_spinlock_t) = spin::try_lock(spin);
    fn pthread_spin_unlock(spin: *mut pthread_spinlock_t) = spin::unlock(spin);
}
