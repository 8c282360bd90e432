//! The exports `pthread_rwlock_*`.

use libc::{CLOCK_REALTIME, clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};

pass_down! {
    rwlock:
    fn init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t);
    fn destroy(lock: *mut pthread_rwlock_t);
    fn read(lock: *mut pthread_rwlock_t);
    fn write(lock: *mut pthread_rwlock_t);
    fn try_read(lock: *mut pthread_rwlock_t);
    fn try_write(lock: *mut pthread_rwlock_t);
    fn clock_read(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    fn clock_write(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    fn unlock(lock: *mut pthread_rwlock_t);
}

export! {
    fn pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) = init(lock, attr);
    fn pthread_rwlock_destroy(lock: *mut pthread_rwlock_t) = destroy(lock);
    fn pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t) = read(lock);
    fn pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t) = write(lock);
    fn pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t) = try_read(lock);
    fn pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t) = try_write(lock);
    fn pthread_rwlock_unlock(lock: *mut pthread_rwlock_t) = unlock(lock);
    fn pthread_rwlock_timedrdlock(lock: *mut pthread_rwlock_t, until: *const timespec) =
        clock_read(lock, CLOCK_REALTIME, until);
    fn pthread_rwlock_timedwrlock(lock: *mut pthread_rwlock_t, until: *const timespec) =
        clock_write(lock, CLOCK_REALTIME, until);
    fn pthread_rwlock_clockrdlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec) =
        clock_read(lock, clock, until);
    fn pthread_rwlock_clockwrlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec) =
        clock_write(lock, clock, until);

    // Older names, to which older programs are bound.
    fn __pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) = init(lock, attr);
    fn __pthread_rwlock_destroy(lock: *mut pthread_rwlock_t) = destroy(lock);
    fn __pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t) = read(lock);
    fn __pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t) = write(lock);
    fn __pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t) = try_read(lock);
    fn __pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t) = try_write(lock);
    fn __pthread_rwlock_unlock(lock: *mut pthread_rwlock_t) = unlock(lock);
}
