//! The [hidden](crate::next) functions, for the objects that stay glibc's.

use core::ffi::c_int;

use libc::{
    clockid_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t, pthread_mutexattr_t,
    pthread_rwlock_t, pthread_rwlockattr_t, pthread_spinlock_t, timespec,
};

macro_rules! hidden {
    ($(fn $name:ident($($argument:ident: $type:ty),*);)*) => {$(
        #[inline]
        pub unsafe fn $name($($argument: $type),*) -> c_int {
            // SAFETY: this is the signature that glibc declares, and the caller keeps its contract.
            unsafe { next!($name($($type),*))($($argument),*) }
        }
    )*};
}

hidden! {
    fn pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t);
    fn pthread_mutex_destroy(mutex: *mut pthread_mutex_t);
    fn pthread_mutex_lock(mutex: *mut pthread_mutex_t);
    fn pthread_mutex_trylock(mutex: *mut pthread_mutex_t);
    fn pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, until: *const timespec);
    fn pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec);
    fn pthread_mutex_unlock(mutex: *mut pthread_mutex_t);
    fn pthread_mutex_consistent(mutex: *mut pthread_mutex_t);
    fn pthread_mutex_getprioceiling(mutex: *const pthread_mutex_t, ceiling: *mut c_int);
    fn pthread_mutex_setprioceiling(mutex: *mut pthread_mutex_t, new: c_int, old: *mut c_int);
    fn pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t);
    fn pthread_rwlock_destroy(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_unlock(lock: *mut pthread_rwlock_t);
    fn pthread_rwlock_timedrdlock(lock: *mut pthread_rwlock_t, until: *const timespec);
    fn pthread_rwlock_timedwrlock(lock: *mut pthread_rwlock_t, until: *const timespec);
    fn pthread_rwlock_clockrdlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    fn pthread_rwlock_clockwrlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    fn pthread_spin_init(lock: *mut pthread_spinlock_t, shared: c_int);
    fn pthread_spin_destroy(lock: *mut pthread_spinlock_t);
    fn pthread_spin_lock(lock: *mut pthread_spinlock_t);
    fn pthread_spin_trylock(lock: *mut pthread_spinlock_t);
    fn pthread_spin_unlock(lock: *mut pthread_spinlock_t);
    fn pthread_cond_init(cond: *mut pthread_cond_t, attr: *const pthread_condattr_t);
    fn pthread_cond_destroy(cond: *mut pthread_cond_t);
    fn pthread_cond_signal(cond: *mut pthread_cond_t);
    fn pthread_cond_broadcast(cond: *mut pthread_cond_t);
    fn pthread_cond_wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t);
    fn pthread_cond_timedwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, until: *const timespec);
    fn pthread_cond_clockwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec);
}
