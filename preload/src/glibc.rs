//! The functions that the drop-in hides, for the objects that stay glibc's.
//!
//! They are looked up at load time. Only a call that comes even earlier does its own look-up, which
//! does not allocate when it succeeds.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::ptr;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::Relaxed;

use libc::{
    clockid_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t, pthread_mutexattr_t,
    pthread_rwlock_t, pthread_rwlockattr_t, pthread_spinlock_t, timespec,
};

/// Which of a function's versions to look up.
enum Version {
    /// They are all the same code.
    Any,
    /// x86-64 also has a condition variable of another layout, which `dlsym` picks before glibc 2.36.
    NewCond,
}

#[cold]
fn look_up(name: *const c_char, version: Version, cache: &AtomicPtr<c_void>) -> *mut c_void {
    // SAFETY: the names are C strings. Every supported glibc has each function; without it there
    // would be nothing to do but stop.
    let function = unsafe {
        let errno = *libc::__errno_location();
        // `dlvsym` would pass over a sanitizer's wrapper, which has no version, so it is the last resort.
        let next = libc::dlsym(libc::RTLD_NEXT, name);
        let at = |version: &CStr| libc::dlvsym(libc::RTLD_NEXT, name, version.as_ptr());
        let function = match version {
            Version::NewCond if cfg!(target_arch = "x86_64") && next == at(c"GLIBC_2.2.5") => {
                at(c"GLIBC_2.3.2")
            }
            _ => next,
        };
        if function.is_null() {
            libc::abort();
        }
        *libc::__errno_location() = errno;
        function
    };
    cache.store(function, Relaxed);
    function
}

macro_rules! hidden {
    ($($version:ident fn $name:ident($($argument:ident: $type:ty),*);)*) => {
        /// Each function's address.
        pub mod address {
            use super::*;
            $(
                #[inline]
                pub fn $name() -> unsafe extern "C" fn($($type),*) -> c_int {
                    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
                    let mut function = CACHE.load(Relaxed);
                    if function.is_null() {
                        let name = concat!(stringify!($name), "\0").as_ptr().cast();
                        function = look_up(name, Version::$version, &CACHE);
                    }
                    // SAFETY: this is the signature that glibc declares for the name.
                    unsafe { core::mem::transmute(function) }
                }
            )*
        }

        $(
            #[inline]
            pub unsafe fn $name($($argument: $type),*) -> c_int {
                // SAFETY: the caller keeps the function's own contract.
                unsafe { address::$name()($($argument),*) }
            }
        )*

        pub fn resolve_all() {
            $(address::$name();)*
        }
    };
}

hidden! {
    Any fn pthread_mutex_init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t);
    Any fn pthread_mutex_destroy(mutex: *mut pthread_mutex_t);
    Any fn pthread_mutex_lock(mutex: *mut pthread_mutex_t);
    Any fn pthread_mutex_trylock(mutex: *mut pthread_mutex_t);
    Any fn pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, until: *const timespec);
    Any fn pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec);
    Any fn pthread_mutex_unlock(mutex: *mut pthread_mutex_t);
    Any fn pthread_mutex_consistent(mutex: *mut pthread_mutex_t);
    Any fn pthread_mutex_getprioceiling(mutex: *const pthread_mutex_t, ceiling: *mut c_int);
    Any fn pthread_mutex_setprioceiling(mutex: *mut pthread_mutex_t, new: c_int, old: *mut c_int);
    Any fn pthread_rwlock_init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t);
    Any fn pthread_rwlock_destroy(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_unlock(lock: *mut pthread_rwlock_t);
    Any fn pthread_rwlock_timedrdlock(lock: *mut pthread_rwlock_t, until: *const timespec);
    Any fn pthread_rwlock_timedwrlock(lock: *mut pthread_rwlock_t, until: *const timespec);
    Any fn pthread_rwlock_clockrdlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    Any fn pthread_rwlock_clockwrlock(lock: *mut pthread_rwlock_t, clock: clockid_t, until: *const timespec);
    Any fn pthread_spin_init(lock: *mut pthread_spinlock_t, shared: c_int);
    Any fn pthread_spin_destroy(lock: *mut pthread_spinlock_t);
    Any fn pthread_spin_lock(lock: *mut pthread_spinlock_t);
    Any fn pthread_spin_trylock(lock: *mut pthread_spinlock_t);
    Any fn pthread_spin_unlock(lock: *mut pthread_spinlock_t);
    NewCond fn pthread_cond_init(cond: *mut pthread_cond_t, attr: *const pthread_condattr_t);
    NewCond fn pthread_cond_destroy(cond: *mut pthread_cond_t);
    NewCond fn pthread_cond_signal(cond: *mut pthread_cond_t);
    NewCond fn pthread_cond_broadcast(cond: *mut pthread_cond_t);
    NewCond fn pthread_cond_wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t);
    NewCond fn pthread_cond_timedwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, until: *const timespec);
    Any fn pthread_cond_clockwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, clock: clockid_t, until: *const timespec);
}
