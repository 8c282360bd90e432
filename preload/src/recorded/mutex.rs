//! Recorded mutex calls. The commonest, on a [`Normal`] mutex that nobody contends, go the
//! recorder's quick way.

use core::ffi::c_int;

use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};
use lockwork::sys::clock::Deadline;
use lockwork::sys::thread;
use lockwork_recorder::{self as recorder, Call, Kind, Known, Tried};

use super::normal::Normal;
use super::state::{call, destroyed, initialised, timed_call};
use crate::glibc_mutex::GlibcMutex;
use crate::unrecorded::mutex as unrecorded;

with_return_address! {
    fn lock(*mut pthread_mutex_t) = lock_from;
    fn try_lock(*mut pthread_mutex_t) = try_lock_from;
}

unsafe extern "C" fn lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take_quickly(mutex, caller, lock_any, lock_busy) }
}

unsafe extern "C" fn try_lock_from(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { take_quickly(mutex, caller, try_any, try_any) }
}

type Slow = unsafe extern "C" fn(*mut pthread_mutex_t, usize) -> c_int;

#[inline(always)]
unsafe fn take_quickly(mutex: *mut pthread_mutex_t, caller: usize, any: Slow, busy: Slow) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match Normal::at(mutex).and_then(|normal| Some((normal, Known::mutex(mutex.addr())?))) {
            Some((normal, known)) if normal.try_lock(known.tid()) => known.begin_hold(caller),
            Some(_) => busy(mutex, caller),
            None => any(mutex, caller),
        }
    }
}

/// Locks a normal mutex whose try has just failed.
#[inline(never)]
unsafe extern "C" fn lock_busy(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    let (Some(normal), tid) = (unsafe { Normal::at(mutex) }, thread::tid()) else {
        // SAFETY: the crate's contract.
        return unsafe { lock_any(mutex, caller) };
    };
    let tried = match normal.contend(tid) {
        true => Tried::Done(0),
        // The mutex has a row, which knows its owner.
        false => Tried::Busy { owner: 0 },
    };
    let block = || {
        normal.sleep_until_locked(tid);
        0
    };
    call(mutex, Kind::Mutex, caller).acquire_after(tried, block)
}

#[inline(never)]
unsafe extern "C" fn lock_any(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        acquire(mutex, call(mutex, Kind::Mutex, caller), || {
            unrecorded::lock(mutex)
        })
    }
}

#[inline(never)]
unsafe extern "C" fn try_any(mutex: *mut pthread_mutex_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    call(mutex, Kind::Mutex, caller).try_acquire(|| unsafe { unrecorded::try_lock(mutex) })
}

/// Takes the mutex as `block` would.
#[inline(always)]
unsafe fn acquire(mutex: *mut pthread_mutex_t, call: Call, block: impl Fn() -> c_int) -> c_int {
    // SAFETY: the crate's contract. A swapped mutex has its owner and its kind where glibc's does.
    let inside = unsafe { GlibcMutex::at(mutex) };
    // glibc's try leaves a robust mutex locked if it finds it unrecoverable, so the owner has to say
    // whether there will be a wait.
    let attempt = || match inside.is_robust() {
        true if [0, thread::tid()].contains(&inside.owner()) => Tried::Done(block()),
        // SAFETY: the crate's contract.
        false if unsafe { unrecorded::try_lock(mutex) } == 0 => Tried::Done(0),
        _ => Tried::Busy {
            owner: inside.owner(),
        },
    };
    call.acquire(attempt, &block)
}

/// The lock at the end of a condition wait, which can be contended like any other.
#[inline(never)]
pub unsafe fn relock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { lock_from(mutex, recorder::caller()) }
}

#[inline(never)]
pub unsafe fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    let block = move || unsafe { unrecorded::clock_lock(mutex, clock, until) };
    // A bad clock is an error even if the mutex is free.
    if Deadline::check_clock(clock).is_err() {
        return block();
    }
    // SAFETY: the crate's contract.
    unsafe { acquire(mutex, timed_call(mutex, Kind::Mutex), block) }
}

/// Surrounds a wait on glibc's condition variable.
#[inline(never)]
pub fn waiting_in_glibc(mutex: *mut pthread_mutex_t, wait: impl FnOnce() -> c_int) -> c_int {
    call(mutex, Kind::Mutex, recorder::caller()).around_unseen_wait(wait)
}

#[inline(never)]
pub unsafe extern "C" fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // With nobody asleep there is nobody to charge for, and so no need of the mutex's row.
    let is_over = |normal: &Normal| !normal.has_sleepers() && recorder::end_last_hold(mutex.addr());
    // SAFETY: the crate's contract.
    unsafe {
        match Normal::at(mutex).filter(is_over) {
            Some(normal) if normal.unlock_quietly() => 0,
            Some(_) => unrecorded::unlock(mutex),
            None => unlock_by_row(mutex),
        }
    }
}

#[inline(never)]
unsafe extern "C" fn unlock_by_row(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        if !Known::mutex(mutex.addr()).is_some_and(Known::end_hold) {
            unlock_any(mutex)
        } else if Normal::at(mutex).is_some_and(Normal::unlock_quietly) {
            0
        } else {
            unrecorded::unlock(mutex)
        }
    }
}

#[inline(never)]
unsafe extern "C" fn unlock_any(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    recorder::release(mutex.addr(), Kind::Mutex, || unsafe {
        unrecorded::unlock(mutex)
    })
}

#[inline(never)]
pub unsafe fn init(mutex: *mut pthread_mutex_t, attr: *const pthread_mutexattr_t) -> c_int {
    // SAFETY: the crate's contract.
    initialised(mutex, Kind::Mutex, unsafe { unrecorded::init(mutex, attr) })
}

#[inline(never)]
pub unsafe fn destroy(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's contract.
    destroyed(mutex, Kind::Mutex, unsafe { unrecorded::destroy(mutex) })
}
