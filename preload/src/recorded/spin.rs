//! Recorded spin lock calls.

use core::ffi::c_int;

use libc::pthread_spinlock_t;
use lockwork_recorder::{self as recorder, Kind};

use super::calls::{call, destroyed, initialised, tried};
use crate::unrecorded::spin as unrecorded;

with_return_address! {
    fn lock(*mut pthread_spinlock_t) = lock_from;
    fn try_lock(*mut pthread_spinlock_t) = try_lock_from;
}

unsafe extern "C" fn lock_from(spin: *mut pthread_spinlock_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let attempt = || tried(unrecorded::try_lock(spin));
        call(spin, Kind::Spin, caller).acquire(attempt, || unrecorded::lock(spin))
    }
}

unsafe extern "C" fn try_lock_from(spin: *mut pthread_spinlock_t, caller: usize) -> c_int {
    // SAFETY: the crate's contract.
    call(spin, Kind::Spin, caller).try_acquire(|| unsafe { unrecorded::try_lock(spin) })
}

#[inline(never)]
pub unsafe extern "C" fn unlock(spin: *mut pthread_spinlock_t) -> c_int {
    // SAFETY: the crate's contract.
    recorder::release(spin.addr(), Kind::Spin, || unsafe {
        unrecorded::unlock(spin)
    })
}

#[inline(never)]
pub unsafe fn init(spin: *mut pthread_spinlock_t, shared: c_int) -> c_int {
    // SAFETY: the crate's contract.
    initialised(spin, Kind::Spin, unsafe { unrecorded::init(spin, shared) })
}

#[inline(never)]
pub unsafe fn destroy(spin: *mut pthread_spinlock_t) -> c_int {
    // SAFETY: the crate's contract.
    destroyed(spin, Kind::Spin, unsafe { unrecorded::destroy(spin) })
}
