//! Locking and unlocking, when the default kind's fast path has not served.
//!
//! Time spent in these calls lengthens every hold, and so makes more threads wait. A normal mutex
//! therefore jumps through a table, to code made for its kind and wait policy. Each step is a tail
//! call, so that only the full way saves any registers.

use core::any::TypeId;
use core::ffi::c_int;
use core::ptr;

use libc::pthread_mutex_t;
use lockwork::locks::{Adaptive, Lock, Pi, Specialised};
use lockwork::mutex::Patience;
use lockwork::sys::{status, thread};
use lockwork::{Kind, Wait};

use crate::named::Object;
use crate::swapped::Swapped;
use crate::{adaptive, config, glibc};

#[inline(always)]
pub fn lock(object: &Object) -> c_int {
    by_table::<Acquire>(object, lock_in_full)
}

#[inline(always)]
pub fn unlock(object: &Object) -> c_int {
    by_table::<Release>(object, unlock_in_full)
}

/// The choice is past the table's end while it is unread, is glibc's mutex, or is being profiled.
#[inline(always)]
fn by_table<F: Specialised<Object>>(
    object: &Object,
    in_full: extern "C" fn(&Object) -> c_int,
) -> c_int {
    let table = const { &Kind::table::<Object, F>() };
    let call = table.as_flattened().get(config::detour() as usize);
    call.map_or_else(|| in_full(object), |call| call(object))
}

#[inline(always)]
fn is<L: Lock, Other: Lock>() -> bool {
    TypeId::of::<L>() == TypeId::of::<Other>()
}

/// `pi` needs the full way, which makes it behave as a plain mutex does. `adaptive` has glibc's format.
#[inline(always)]
fn plain<L: Lock>(object: &Object) -> Option<&L> {
    // SAFETY: the table is indexed by the process's choice.
    unsafe { object.plain() }.filter(|_| !is::<L, Pi>() && !is::<L, Adaptive>())
}

struct Acquire;

impl Specialised<Object> for Acquire {
    extern "C" fn call<L: Lock, const WAIT: usize>(object: &Object) -> c_int {
        if is::<L, Adaptive>() && object.as_glibc().is_normal() {
            return adaptive::lock_contended(object.as_glibc());
        }
        let stranger = thread::cached_tid().filter(|&tid| tid != object.owner());
        let (Some(lock), Some(tid)) = (plain::<L>(object), stranger) else {
            return lock_in_full(object);
        };
        let acquired = lock.acquire(Wait::ALL[WAIT], None);
        status(acquired.map(|()| object.set_owner(tid)))
    }
}

struct Release;

impl Specialised<Object> for Release {
    extern "C" fn call<L: Lock, const WAIT: usize>(object: &Object) -> c_int {
        let Some(lock) = plain::<L>(object) else {
            return unlock_in_full(object);
        };
        object.set_owner(0);
        // glibc lets any thread unlock a normal mutex, locked or not.
        let _ = lock.release(Wait::ALL[WAIT]);
        0
    }
}

fn pointer(object: &Object) -> *mut pthread_mutex_t {
    ptr::from_ref(object).cast_mut().cast()
}

#[inline(never)]
extern "C" fn lock_in_full(object: &Object) -> c_int {
    // SAFETY: an `Object` is an initialised mutex.
    unsafe {
        match Swapped::at(pointer(object)) {
            Some(ours) => status(ours.lock(Patience::Forever)),
            None => glibc::pthread_mutex_lock(pointer(object)),
        }
    }
}

#[inline(never)]
extern "C" fn unlock_in_full(object: &Object) -> c_int {
    // SAFETY: an `Object` is an initialised mutex.
    unsafe {
        match Swapped::at(pointer(object)) {
            Some(ours) => status(ours.unlock()),
            None => glibc::pthread_mutex_unlock(pointer(object)),
        }
    }
}
