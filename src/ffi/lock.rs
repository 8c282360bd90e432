//! `lock_t`.

use core::ffi::c_int;

use libc::{clockid_t, timespec};

use super::object::{Config, Object};
use super::{lock_attr_t, lock_kind_t, member, read_deadline, shortcut, store};
use crate::locks::Kind;
use crate::mutex::{Algorithm, Mutex, Patience, Type};
use crate::sys::{Errno, Result, groups, status};

/// How many times over a thread can hold a recursive lock.
pub const LOCK_RECURSION_MAX: u32 = 65535;

/// A lock, to embed by value. `LOCK_INITIALIZER` and all-zero bytes are an unlocked `adaptive` lock.
/// It serves the threads of one process, and must not be moved or copied while in use.
#[derive(Debug, Default)]
#[repr(C)]
pub struct lock_t {
    opaque: [u64; 5],
}

/// Makes an unlocked lock. A null `attr` means the defaults.
///
/// `EINVAL`: the kind is `cohort`, and `LOCKWORK_CPU_GROUPS` is malformed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_init(lock: *mut lock_t, attr: *const lock_attr_t) -> c_int {
    // SAFETY: the module's contract.
    let attr = unsafe { attr.as_ref() }.copied().unwrap_or_default();
    // SAFETY: the module's contract.
    status(
        attr.config()
            .and_then(|config| unsafe { init(lock, config) }),
    )
}

/// Like `lock_init`, for a lock of this kind with the other settings at their defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_init_kind(lock: *mut lock_t, kind: lock_kind_t) -> c_int {
    let config = member(Kind::ALL, kind).map(|kind| Config {
        algorithm: Algorithm {
            kind,
            ..Algorithm::DEFAULT
        },
        ownership: Type::Normal,
    });
    // SAFETY: the module's contract.
    status(config.and_then(|config| unsafe { init(lock, config) }))
}

/// # Safety
/// `lock` is null or writable.
unsafe fn init(lock: *mut lock_t, config: Config) -> Result {
    if config.algorithm.kind == Kind::Cohort && !lock.is_null() {
        groups::load_from_environment().or(Err(Errno::INVAL))?;
    }
    // SAFETY: the caller's promise; an `Object` is laid out as a `lock_t`.
    unsafe { store(lock.cast(), Object::new(config)) }
}

/// Marks the lock, so that any use but `lock_init` is `EINVAL`. Calling it is optional: an idle lock
/// owns nothing.
///
/// `EBUSY`: the lock is held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_destroy(lock: *mut lock_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { Object::at(lock) }.and_then(|object| object.open()?.destroy()))
}

/// Takes the lock, waiting for as long as that takes. It is not a cancellation point.
///
/// `EDEADLK`: the caller already holds this error-checking or `pi` lock, or the kernel found a cycle
/// of `pi` locks. `EAGAIN`: a recursive lock is at `LOCK_RECURSION_MAX`. `ENOTRECOVERABLE`: the
/// owner of a `pi` lock has exited. `ENOTSUP`: the kernel has no priority-inheriting futexes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_acquire(lock: *mut lock_t) -> c_int {
    // SAFETY: the module's contract.
    let Ok(object) = (unsafe { Object::at(lock) }) else {
        return libc::EINVAL;
    };
    shortcut::acquire(object)
}

/// Takes the lock if that needs no waiting.
///
/// `EBUSY`: the lock is held, or promised to a waiter. `EAGAIN`: as for `lock_acquire`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_try_acquire(lock: *mut lock_t) -> c_int {
    // SAFETY: the module's contract.
    status(unsafe { Object::at(lock) }.and_then(|object| object.open()?.lock(Patience::None)))
}

/// Like `lock_acquire`, until an absolute `deadline` on `CLOCK_MONOTONIC` or `CLOCK_REALTIME`. A
/// free lock is taken even if the deadline has passed.
///
/// `ETIMEDOUT`: the deadline has passed. `EINVAL`: another clock, or `tv_nsec` out of range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_timed_acquire(
    lock: *mut lock_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the module's contract.
    let (object, deadline) = unsafe { (Object::at(lock), read_deadline(clock, deadline)) };
    status(object.and_then(|object| object.open()?.lock(Patience::Until(&deadline?))))
}

/// Releases the lock. The next owner may free it at once, even before this call returns.
///
/// `EPERM`: the lock is not held, or is another thread's recursive, error-checking or `pi` lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lock_release(lock: *mut lock_t) -> c_int {
    // SAFETY: the module's contract.
    let Ok(object) = (unsafe { Object::at(lock) }) else {
        return libc::EINVAL;
    };
    shortcut::release(object)
}
