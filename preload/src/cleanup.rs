//! A clean-up handler for a call that may never return.
//!
//! This is the form that glibc uses in its own waits. Unlike `pthread_cleanup_push`, it is also run
//! and unlinked when a signal handler leaves the call by `siglongjmp`.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

/// Room for `struct _pthread_cleanup_buffer`: a function, its argument, an `int` and a link.
type Buffer = MaybeUninit<[usize; 4]>;

unsafe extern "C" {
    fn _pthread_cleanup_push(
        buffer: *mut Buffer,
        handler: unsafe extern "C" fn(*const c_void),
        argument: *const c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut Buffer, execute: c_int);
}

/// Runs `body`, and then `abandoned` only if the thread is cancelled in it or jumps out of it.
///
/// # Safety
/// No Rust frame that is left in that way holds anything to drop.
pub unsafe fn guarded<R, F: Fn()>(body: impl FnOnce() -> R, abandoned: &F) -> R {
    unsafe extern "C" fn handler<F: Fn()>(abandoned: *const c_void) {
        // SAFETY: it is the reference below, and glibc calls this before it gives up the stack.
        unsafe { (*abandoned.cast::<F>())() }
    }
    let mut buffer = Buffer::uninit();
    let argument = core::ptr::from_ref(abandoned).cast();
    // SAFETY: the buffer stays in place until it is unlinked, below or by glibc.
    unsafe { _pthread_cleanup_push(&raw mut buffer, handler::<F>, argument) };
    let result = body();
    // SAFETY: `body` has returned, so the buffer is the thread's latest again.
    unsafe { _pthread_cleanup_pop(&raw mut buffer, 0) };
    result
}
