//! `pthread_mutex_*`, with pthread's arguments and results.

use core::ffi::c_int;

use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};
use lockwork::mutex::Patience;
use lockwork::sys::clock::Deadline;
use lockwork::sys::{Errno, Result, checkers, status};

use crate::named::Object;
use crate::swapped::Swapped;
use crate::{config, glibc, shortcut};

/// Runs `ours` on a swapped mutex, and `theirs` on any other.
#[inline(always)]
unsafe fn route(
    mutex: *const pthread_mutex_t,
    ours: impl FnOnce(Swapped) -> Result,
    theirs: impl FnOnce() -> c_int,
) -> c_int {
    // SAFETY: the crate's contract.
    match unsafe { Swapped::at(mutex) } {
        Some(swapped) => status(ours(swapped)),
        None => theirs(),
    }
}

pub unsafe fn init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match config::choice().and_then(|_| swappable_kind(attr)) {
            Some(kind) => {
                show_drd(mutex, || glibc::pthread_mutex_init(mutex, attr));
                Swapped::init(mutex, kind);
                0
            }
            None => glibc::pthread_mutex_init(mutex, attr),
        }
    }
}

/// DRD uses a mutex of its own for each new thread, and objects unless it has seen glibc make it.
fn show_drd(mutex: *mut pthread_mutex_t, glibcs_call: impl FnOnce() -> c_int) {
    if checkers::drd() {
        checkers::unseen(mutex, glibcs_call);
    }
}

/// The kind that `attr` asks for, unless it also asks for something that only glibc has.
unsafe fn swappable_kind(attr: *const pthread_mutexattr_t) -> Option<u32> {
    type Getter = unsafe extern "C" fn(*const pthread_mutexattr_t, *mut c_int) -> c_int;
    // Every default is zero.
    let get = |getter: Getter| {
        let mut value = 0;
        if !attr.is_null() {
            // SAFETY: the crate's contract, and `value` is writable.
            unsafe { getter(attr, &mut value) };
        }
        value as u32
    };
    let special = get(libc::pthread_mutexattr_getpshared)
        | get(libc::pthread_mutexattr_getrobust)
        | get(libc::pthread_mutexattr_getprotocol);
    // SAFETY: the crate's contract. The attributes are one `int`, whose low bits are the kind's.
    (special == 0).then(|| unsafe { attr.cast::<u32>().as_ref() }.map_or(0, |&kind| kind))
}

pub unsafe fn destroy(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        route(
            mutex,
            |ours| {
                ours.destroy()?;
                show_drd(mutex, || glibc::pthread_mutex_destroy(mutex));
                Ok(())
            },
            || glibc::pthread_mutex_destroy(mutex),
        )
    }
}

#[inline(always)]
pub unsafe fn lock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    shortcut::lock(unsafe { Object::at(mutex) })
}

#[inline(always)]
pub unsafe fn try_lock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        route(
            mutex,
            |ours| ours.lock(Patience::None),
            || glibc::pthread_mutex_trylock(mutex),
        )
    }
}

pub unsafe fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    let ours = |ours: Swapped| {
        Deadline::check_clock(clock)?;
        // SAFETY: the crate's contract.
        let Some(until) = (unsafe { until.as_ref() }) else {
            return ours.lock(Patience::Forever);
        };
        // glibc reads the deadline only when it has to wait, and then the seconds first.
        let (deadline, failure) = match Deadline::new(clock, until) {
            Ok(deadline) => (deadline, Errno::TIMEDOUT),
            Err(_) if until.tv_sec < 0 => (Deadline::PASSED, Errno::TIMEDOUT),
            Err(malformed) => (Deadline::PASSED, malformed),
        };
        let locked = ours.lock(Patience::Until(&deadline));
        locked.map_err(|error| {
            if error == Errno::TIMEDOUT {
                failure
            } else {
                error
            }
        })
    };
    // SAFETY: the crate's contract.
    unsafe {
        route(mutex, ours, || match clock {
            // Older race detectors know only this form.
            libc::CLOCK_REALTIME => glibc::pthread_mutex_timedlock(mutex, until),
            _ => glibc::pthread_mutex_clocklock(mutex, clock, until),
        })
    }
}

#[inline(always)]
pub unsafe fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    shortcut::unlock(unsafe { Object::at(mutex) })
}

/// A swapped mutex is never robust and has no ceiling.
fn not_applicable(_: Swapped) -> Result {
    Err(Errno::INVAL)
}

pub unsafe fn consistent(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        route(mutex, not_applicable, || {
            glibc::pthread_mutex_consistent(mutex)
        })
    }
}

pub unsafe fn get_ceiling(mutex: *const pthread_mutex_t, ceiling: *mut c_int) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        route(mutex, not_applicable, || {
            glibc::pthread_mutex_getprioceiling(mutex, ceiling)
        })
    }
}

pub unsafe fn set_ceiling(mutex: *mut pthread_mutex_t, new: c_int, old: *mut c_int) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        route(mutex, not_applicable, || {
            glibc::pthread_mutex_setprioceiling(mutex, new, old)
        })
    }
}
