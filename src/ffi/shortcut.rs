//! The shortest way from `lock_acquire` and `lock_release` to the algorithm.
//!
//! An uncontended call is a dozen instructions, so every test and every jump shows. There are three
//! ways, and each step to a longer one is a tail call:
//!
//! 1. A primed lock, which is the default or `cohort` in the usual circumstances, is served on the spot.
//! 2. Any other normal lock jumps through a table, to code made for its kind and wait policy.
//! 3. The full way records owners, tells a race detector, and catches up with a fork.

use core::ffi::c_int;

use super::object::{Object, Primed};
use crate::locks::{Adaptive, Cohort, Kind, Lock, Specialised};
use crate::mutex::{Mutex, Patience};
use crate::sys::status;
use crate::wait::Wait;

// Starts both functions on a cache line, so that their first way fits in one. Rust has no attribute
// for this, but gives each function a section, whose alignment is the greatest asked for.
core::arch::global_asm!(
    ".pushsection .text.lock_acquire, \"ax\", %progbits; .balign 64; .popsection",
    ".pushsection .text.lock_release, \"ax\", %progbits; .balign 64; .popsection",
);

#[inline(always)]
pub fn acquire(object: &Object) -> c_int {
    match object.primed() {
        Some(Primed::Adaptive(lock)) if lock.acquire_fast() => 0,
        Some(Primed::Adaptive(lock)) => acquire_held(lock),
        Some(Primed::Cohort(lock)) => status(lock.acquire_with(Adaptive::acquire_fast, None)),
        None => by_table::<Acquire>(object, acquire_in_full),
    }
}

#[inline(always)]
pub fn release(object: &Object) -> c_int {
    match object.primed() {
        Some(Primed::Adaptive(lock)) if lock.release_fast() => 0,
        Some(Primed::Adaptive(_)) => libc::EPERM,
        Some(Primed::Cohort(lock)) => release_cohort(lock),
        None => by_table::<Release>(object, release_in_full),
    }
}

#[inline(always)]
fn by_table<F: Specialised<Object>>(
    object: &Object,
    in_full: extern "C" fn(&Object) -> c_int,
) -> c_int {
    let table = const { &Kind::table::<Object, F>() };
    match table.as_flattened().get(object.plain_algorithm()) {
        Some(call) => call(object),
        None => in_full(object),
    }
}

struct Acquire;

impl Specialised<Object> for Acquire {
    extern "C" fn call<L: Lock, const WAIT: usize>(object: &Object) -> c_int {
        // SAFETY: the table is indexed by the lock's algorithm.
        let Some(lock) = (unsafe { object.if_current::<L>() }) else {
            return acquire_in_full(object);
        };
        let result = lock.acquire(Wait::ALL[WAIT], None);
        object.prime::<L>();
        status(result)
    }
}

struct Release;

impl Specialised<Object> for Release {
    extern "C" fn call<L: Lock, const WAIT: usize>(object: &Object) -> c_int {
        // SAFETY: the table is indexed by the lock's algorithm.
        match unsafe { object.if_current::<L>() } {
            Some(lock) => status(lock.release(Wait::ALL[WAIT])),
            None => release_in_full(object),
        }
    }
}

/// A short hold is over sooner than the full way, and a waiter that comes late collides again.
#[inline(never)]
extern "C" fn acquire_held(lock: &Adaptive) -> c_int {
    status(lock.acquire_contended(None))
}

/// Inlined, it would make the default's release save a register.
#[inline(never)]
extern "C" fn release_cohort(lock: &Cohort) -> c_int {
    status(lock.release_with(Adaptive::release_fast))
}

#[cold]
#[inline(never)]
extern "C" fn acquire_in_full(object: &Object) -> c_int {
    status(object.open().and_then(|lock| lock.lock(Patience::Forever)))
}

#[cold]
#[inline(never)]
extern "C" fn release_in_full(object: &Object) -> c_int {
    status(object.open().and_then(|lock| lock.unlock()))
}
