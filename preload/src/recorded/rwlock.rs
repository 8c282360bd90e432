//! Recorded read-write lock calls.

use core::ffi::c_int;

use libc::{clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};
use lockwork::sys::clock::Deadline;
use lockwork_recorder::{self as recorder, Kind, Tried};

use super::calls::{call, destroyed, initialised, timed_call, tried};
use crate::unrecorded::rwlock as unrecorded;

with_return_address! {
    fn read(*mut pthread_rwlock_t) = lock_from::<READ>;
    fn write(*mut pthread_rwlock_t) = lock_from::<WRITE>;
    fn try_read(*mut pthread_rwlock_t) = try_from::<READ>;
    fn try_write(*mut pthread_rwlock_t) = try_from::<WRITE>;
}

const READ: bool = false;
const WRITE: bool = true;

fn kind(writes: bool) -> Kind {
    if writes { Kind::Writes } else { Kind::Reads }
}

#[inline(always)]
unsafe fn attempt(lock: *mut pthread_rwlock_t, writes: bool) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        match writes {
            WRITE => unrecorded::try_write(lock),
            READ => unrecorded::try_read(lock),
        }
    }
}

/// The try that begins a call that may block. If it passed the waiters of our lock, as a plain try
/// does, they would starve under the profiler.
#[inline(always)]
unsafe fn attempt_in_turn(lock: *mut pthread_rwlock_t, writes: bool) -> Tried {
    // SAFETY: the crate's contract.
    tried(unsafe {
        match unrecorded::swapped(lock) {
            Some(ours) if ours.would_jump_queue(writes) => libc::EBUSY,
            _ => attempt(lock, writes),
        }
    })
}

unsafe extern "C" fn lock_from<const WRITES: bool>(
    lock: *mut pthread_rwlock_t,
    caller: usize,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let block = || match WRITES {
            WRITE => unrecorded::write(lock),
            READ => unrecorded::read(lock),
        };
        call(lock, kind(WRITES), caller).acquire(|| attempt_in_turn(lock, WRITES), block)
    }
}

unsafe extern "C" fn try_from<const WRITES: bool>(
    lock: *mut pthread_rwlock_t,
    caller: usize,
) -> c_int {
    // SAFETY: the crate's contract.
    call(lock, kind(WRITES), caller).try_acquire(|| unsafe { attempt(lock, WRITES) })
}

#[inline(never)]
unsafe fn clock_lock(
    lock: *mut pthread_rwlock_t,
    writes: bool,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let block = || match writes {
            WRITE => unrecorded::clock_write(lock, clock, until),
            READ => unrecorded::clock_read(lock, clock, until),
        };
        // A bad deadline is an error even if the lock is free.
        if until
            .as_ref()
            .is_some_and(|until| Deadline::new(clock, until).is_err())
        {
            return block();
        }
        timed_call(lock, kind(writes)).acquire(|| attempt_in_turn(lock, writes), block)
    }
}

pub unsafe fn clock_read(
    lock: *mut pthread_rwlock_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { clock_lock(lock, READ, clock, until) }
}

pub unsafe fn clock_write(
    lock: *mut pthread_rwlock_t,
    clock: clockid_t,
    until: *const timespec,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe { clock_lock(lock, WRITE, clock, until) }
}

#[inline(never)]
pub unsafe extern "C" fn unlock(lock: *mut pthread_rwlock_t) -> c_int {
    // SAFETY: the crate's contract.
    recorder::release(lock.addr(), Kind::Writes, || unsafe {
        unrecorded::unlock(lock)
    })
}

#[inline(never)]
pub unsafe fn init(lock: *mut pthread_rwlock_t, attr: *const pthread_rwlockattr_t) -> c_int {
    // SAFETY: the crate's contract.
    initialised(lock, Kind::Writes, unsafe { unrecorded::init(lock, attr) })
}

#[inline(never)]
pub unsafe fn destroy(lock: *mut pthread_rwlock_t) -> c_int {
    // SAFETY: the crate's contract.
    destroyed(lock, Kind::Writes, unsafe { unrecorded::destroy(lock) })
}
