//! Cancellation points.
//!
//! A cancelled thread runs its clean-up handlers while glibc unwinds it. That passes through the
//! Rust frames above, which works as long as they hold nothing to drop. The sleep is in `cancel.c`.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr;

use super::atomic::AtomicU32;
use super::clock::{Deadline, Nanos, to_timespec};
use super::{Errno, Result, checkers, futex, thread};

/// Room for `struct _pthread_cleanup_buffer`: a function, its argument, an `int` and a link.
type CleanupBuffer = MaybeUninit<[usize; 4]>;

unsafe extern "C" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanupBuffer,
        handler: unsafe extern "C" fn(*const c_void),
        argument: *const c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, execute: c_int);
}

macro_rules! import_unwinding {
    ($abi:literal) => {
        unsafe extern $abi {
            fn pthread_testcancel();
            fn lockwork_run_delayed_handlers();
            fn lockwork_wait_cancellably(
                word: *const AtomicU32,
                value: u32,
                op: c_int,
                time: *const libc::timespec,
                groups: u32,
                flags: *const u32,
            ) -> c_int;
        }
    };
}

// With aborting panics, Rust would guard a "C-unwind" call by an abort. With unwinding ones, it
// would leave a "C" call out of the unwind table, which ends the same way.
#[cfg(panic = "abort")]
import_unwinding!("C");
#[cfg(not(panic = "abort"))]
import_unwinding!("C-unwind");

/// Runs `body`, and then `abandoned` only if the thread is cancelled in it or jumps out of it.
///
/// This is the form of clean-up handler that glibc uses in its own waits. Unlike
/// `pthread_cleanup_push`, it is also run and unlinked when a signal handler leaves by `siglongjmp`.
///
/// # Safety
/// No Rust frame that is left in that way holds anything to drop.
#[inline]
pub unsafe fn guarded<R, F: Fn()>(body: impl FnOnce() -> R, abandoned: &F) -> R {
    unsafe extern "C" fn handler<F: Fn()>(abandoned: *const c_void) {
        // SAFETY: it is the reference below, and glibc calls this before it gives up the stack.
        unsafe { (*abandoned.cast::<F>())() }
    }
    let mut buffer = CleanupBuffer::uninit();
    let argument = ptr::from_ref(abandoned).cast();
    // SAFETY: the buffer stays in place until it is unlinked, below or by glibc.
    unsafe { _pthread_cleanup_push(&raw mut buffer, handler::<F>, argument) };
    let result = body();
    // SAFETY: `body` has returned, so the buffer is the thread's latest again.
    unsafe { _pthread_cleanup_pop(&raw mut buffer, 0) };
    result
}

/// Ends the thread if it has been asked to, and allows that.
///
/// # Safety
/// No Rust frame between here and the C caller may hold anything to drop.
#[inline]
pub unsafe fn act_on_request() {
    // SAFETY: the caller allows the unwinding.
    unsafe { pthread_testcancel() }
}

/// A futex wait among `groups` that is a cancellation point. It succeeds if a wake took this thread from the
/// kernel's queue, and otherwise gives `EAGAIN`, `EINTR` or `ETIMEDOUT`. The memory may be gone.
///
/// # Safety
/// As for [`act_on_request`].
pub unsafe fn wait(
    word: *const AtomicU32,
    expected: u32,
    groups: u32,
    deadline: Option<&Deadline>,
) -> Result {
    // ThreadSanitizer puts a signal's handler off until the thread next calls it. A sleep with a
    // time limit is never restarted after a signal, so we get to make that call; the limit itself
    // is for a signal that comes just before the sleep.
    const NAP: Nanos = 100_000_000;
    let naps = checkers::thread_sanitizer() && {
        // SAFETY: the caller allows a handler to unwind or to jump.
        unsafe { lockwork_run_delayed_handlers() };
        deadline.is_none_or(|deadline| deadline.remaining() > NAP)
    };
    let (op, time) = match naps {
        true => (
            libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG,
            Some(to_timespec(NAP)),
        ),
        false => futex::wait_operation(deadline),
    };
    let time = time.as_ref().map_or(ptr::null(), ptr::from_ref);
    let flags = thread::cancellation_flags();
    // SAFETY: only the kernel reads `word`, `time` outlives the call, and the caller allows the unwinding.
    match unsafe { lockwork_wait_cancellably(word, expected, op, time, groups, flags) } {
        libc::ETIMEDOUT if naps => Err(Errno::INTR),
        libc::EFAULT => Err(Errno::AGAIN),
        result => Errno::check(result),
    }
}
