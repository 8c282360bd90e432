//! The exports `pthread_rwlock_*`.

use libc::{CLOCK_REALTIME, clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};

export! {
    fn pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) = rwlock::init(lock, attr);
    fn pthread_rwlock_destroy(lock: *mut pthread_rwlock_t) = rwlock::destroy(lock);
    fn pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t) = rwlock::read(lock);
    fn pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t) = rwlock::write(lock);
    fn pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t) = rwlock::try_read(lock);
    fn pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t) = rwlock::try_write(lock);
    fn pthread_rwlock_unlock(lock: *mut pthread_rwlock_t) = rwlock::unlock(lock);
    fn pthread_rwlock_timedrdlock(lock: *mut pthread_rwlock_t, until: *const timespec) =
        rwlock::clock_read(lock, CLOCK_REALTIME, until);
    fn pthread_rwlock_timedwrlock(lock: *mut pthread_rwlock_t, until: *const timespec) =
        rwlock::clock_write(lock, CLOCK_REALTIME, until);
    fn pthread_rwlock_clockrdlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec) =
        rwlock::clock_read(lock, clock, until);
    fn pthread_rwlock_clockwrlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec) =
        rwlock::clock_write(lock, clock, until);

    // Older names, to which older programs are bound.
    fn __pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) = rwlock::init(lock, attr);
    fn __pthread_rwlock_destroy(lock: *mut pthread_rwlock_t) = rwlock::destroy(lock);
    fn __pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t) = rwlock::read(lock);
    fn __pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t) = rwlock::write(lock);
    fn __pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t) = rwlock::try_read(lock);
    fn __pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t) = rwlock::try_write(lock);
    fn __pthread_rwlock_unlock(lock: *mut pthread_rwlock_t) = rwlock::unlock(lock);
}
