//! The calling thread: who it is, what it has learnt, and ways to give up the processor.

mod hints;
mod identity;
mod priority;

use core::sync::atomic::AtomicU32;

pub use hints::{Local, local, random};
pub(super) use identity::cancellation_flags;
pub use identity::{cached_tid, has_signed, pointer, signature, tid};
pub use priority::priority;

use super::clock::Nanos;
use super::futex;
use super::syscall::syscall;

/// One step of a spin loop.
#[inline]
pub fn relax() {
    core::hint::spin_loop();
}

/// Lets another runnable thread of at least this one's priority have the processor.
pub fn yield_now() {
    // SAFETY: `sched_yield` takes no arguments.
    let _ = unsafe { syscall(libc::SYS_sched_yield, []) };
}

/// How late this thread's timed sleeps may end, unless a sandbox refuses to say.
pub fn timer_slack() -> Option<Nanos> {
    // SAFETY: this operation takes no further arguments.
    let slack = unsafe { syscall(libc::SYS_prctl, [libc::PR_GET_TIMERSLACK as usize]) };
    slack.ok().map(|slack| slack as Nanos)
}

/// Sleeps for at most about `span`. It is not a cancellation point.
pub fn sleep(span: Nanos) {
    futex::wait_for(&AtomicU32::new(0), 0, span);
}
