//! Locks behind pthread's names: glibc's, and the drop-in's.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::path::Path;

use anyhow::Result;
use libc::{pthread_cond_t, pthread_mutex_t, pthread_mutexattr_t, pthread_rwlock_t};

use crate::{Lock, Symbols};

impl Lock {
    /// glibc's default mutex.
    pub fn pthread() -> Self {
        glibc_mutex(libc::PTHREAD_MUTEX_DEFAULT, libc::PTHREAD_PRIO_NONE)
    }

    /// glibc's mutex that spins before it sleeps.
    pub fn pthread_adaptive() -> Self {
        glibc_mutex(libc::PTHREAD_MUTEX_ADAPTIVE_NP, libc::PTHREAD_PRIO_NONE)
    }

    /// glibc's priority-inheriting mutex, which is also its only one that hands over.
    pub fn pthread_inherit() -> Self {
        glibc_mutex(libc::PTHREAD_MUTEX_DEFAULT, libc::PTHREAD_PRIO_INHERIT)
    }

    /// glibc's default read-write lock.
    pub fn pthread_rw() -> Self {
        Self::lazy(|| read_write(Symbols::of_program()))
    }

    /// The default mutex of the drop-in at `path`.
    pub fn drop_in(path: &Path) -> Self {
        let (path, kind) = (path.to_owned(), libc::PTHREAD_MUTEX_DEFAULT);
        Self::lazy(move || mutex(load_drop_in(&path)?, kind, libc::PTHREAD_PRIO_NONE))
    }

    /// The default read-write lock of the drop-in at `path`.
    pub fn drop_in_rw(path: &Path) -> Self {
        let path = path.to_owned();
        Self::lazy(move || read_write(load_drop_in(&path)?))
    }
}

/// The drop-in with its defaults, whatever the user's environment would choose.
fn load_drop_in(path: &Path) -> Result<Symbols> {
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"LOCKWORK_") {
            // SAFETY: a lock is made before the threads that use it, in a newly forked process.
            unsafe { std::env::remove_var(name) };
        }
    }
    Symbols::of_library(path)
}

fn glibc_mutex(kind: c_int, protocol: c_int) -> Lock {
    Lock::lazy(move || mutex(Symbols::of_program(), kind, protocol))
}

fn mutex(from: Symbols, kind: c_int, protocol: c_int) -> Result<Lock> {
    type Init = unsafe extern "C" fn(*mut pthread_mutex_t, *const pthread_mutexattr_t) -> c_int;
    let mut attr = MaybeUninit::uninit();
    // SAFETY: the first call initialises `attr`, and the types are those of pthread.h.
    unsafe {
        libc::pthread_mutexattr_init(attr.as_mut_ptr());
        libc::pthread_mutexattr_settype(attr.as_mut_ptr(), kind);
        libc::pthread_mutexattr_setprotocol(attr.as_mut_ptr(), protocol);
        let init: Init = from.get("pthread_mutex_init")?;
        let lock = Lock::new(
            move |mutex| init(mutex, attr.as_ptr()),
            from.get("pthread_mutex_lock")?,
            from.get("pthread_mutex_unlock")?,
        );
        Ok(lock
            .with_deadlines::<pthread_mutex_t>(from.get("pthread_mutex_clocklock")?)
            .with_conditions::<pthread_cond_t, pthread_mutex_t>(
                from.get("pthread_cond_wait")?,
                from.get("pthread_cond_signal")?,
                from.get("pthread_cond_broadcast")?,
            ))
    }
}

fn read_write(from: Symbols) -> Result<Lock> {
    // SAFETY: the types are those of pthread.h, and `PTHREAD_RWLOCK_INITIALIZER` is all zero.
    unsafe {
        let lock = Lock::new::<pthread_rwlock_t>(
            |_| 0,
            from.get("pthread_rwlock_wrlock")?,
            from.get("pthread_rwlock_unlock")?,
        );
        Ok(lock.with_readers::<pthread_rwlock_t>(from.get("pthread_rwlock_rdlock")?))
    }
}
