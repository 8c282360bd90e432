//! The C functions. They check their arguments and call down.
//!
//! The doc comments of public items become `include/lockwork.h`. Every function has the same safety
//! contract: each pointer is null or points to a live, aligned object of its type.

#![allow(non_camel_case_types, reason = "these are C's names")]
#![allow(clippy::missing_safety_doc, reason = "the contract stands once, above")]

mod attr;
mod cond;
mod lock;
mod names;
mod object;
mod rw;
mod shortcut;

use core::ffi::c_int;

pub use attr::*;
pub use cond::*;
pub use lock::*;
pub use names::*;
pub use rw::*;

use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};

// C can pass any `int` for an enum, so that is what these functions take. The header gets the enums
// themselves from `build.rs`.
pub type lock_kind_t = c_int;
pub type lock_wait_t = c_int;
pub type lock_type_t = c_int;

/// The member of an enum with this number.
#[inline]
fn member<T: Copy>(all: &[T], number: c_int) -> Result<T> {
    all.get(number as usize).copied().ok_or(Errno::INVAL)
}

/// # Safety
/// `time` is null or readable.
unsafe fn read_deadline(clock: libc::clockid_t, time: *const libc::timespec) -> Result<Deadline> {
    // SAFETY: the caller's promise.
    Deadline::new(clock, unsafe { time.as_ref() }.ok_or(Errno::INVAL)?)
}

/// Stores `value` through a pointer from C, whose target may be uninitialised.
///
/// # Safety
/// `place` is null or writable.
unsafe fn store<T>(place: *mut T, value: T) -> Result {
    let place = core::ptr::NonNull::new(place).ok_or(Errno::INVAL)?;
    // SAFETY: the caller's promise.
    unsafe { place.write(value) };
    Ok(())
}
