//! Sleeping at a cancellation point.
//!
//! The sleep and its clean-up handler are in `cancel.c`. After the handler, glibc unwinds through
//! the Rust frames above, which works as long as they hold nothing to drop.

use core::ffi::{c_int, c_void};
use core::ptr;

use super::atomic::AtomicU32;
use super::clock::Deadline;
use super::{Errno, Result, futex};

macro_rules! import {
    ($abi:literal) => {
        unsafe extern $abi {
            fn lockwork_sleep_cancellably(
                word: *const AtomicU32,
                value: u32,
                op: c_int,
                until: *const libc::timespec,
                on_cancel: unsafe extern "C" fn(*const c_void),
                context: *const c_void,
            ) -> c_int;
        }
    };
}

// With aborting panics, Rust would guard a "C-unwind" call by an abort. With unwinding ones, it
// would leave a "C" call out of the unwind table, which ends the same way.
#[cfg(panic = "abort")]
import!("C");
#[cfg(not(panic = "abort"))]
import!("C-unwind");

/// Sleeps while `word` holds `value`, reading it with Acquire, or until `deadline`. If the thread is
/// cancelled, `on_cancel` runs before the program's own clean-up handlers, and this never returns.
/// It also runs if a signal handler leaves by `siglongjmp`.
///
/// # Safety
/// No Rust frame between here and the C caller may hold anything to drop.
pub unsafe fn sleep_while(
    word: &AtomicU32,
    value: u32,
    deadline: Option<&Deadline>,
    on_cancel: &dyn Fn(),
) -> Result {
    unsafe extern "C" fn call(context: *const c_void) {
        // SAFETY: `context` is the address of `on_cancel`, whose frame has not been unwound yet.
        unsafe { (*context.cast::<&dyn Fn()>())() }
    }
    let (op, until) = futex::wait_operation(deadline);
    let until = until.as_ref().map_or(ptr::null(), ptr::from_ref);
    let context = (&raw const on_cancel).cast();
    // SAFETY: every pointer outlives the call, and the caller allows the unwinding.
    Errno::check(unsafe { lockwork_sleep_cancellably(word, value, op, until, call, context) })
}
