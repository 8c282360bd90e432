//! What the locks need from the processor, the kernel and glibc.
//!
//! Under `--cfg loom` the modules that reach the outside world are swapped for those in `model/`,
//! so that the layers above run unchanged in the model checker.

#[cfg_attr(loom, path = "model/atomic.rs")]
pub mod atomic;
#[cfg_attr(loom, path = "model/cancel.rs")]
pub mod cancel;
pub mod checkers;
#[cfg_attr(loom, path = "model/clock.rs")]
pub mod clock;
mod errno;
#[cfg_attr(loom, path = "model/futex.rs")]
pub mod futex;
#[cfg_attr(loom, path = "model/groups.rs")]
pub mod groups;
#[cfg_attr(loom, path = "model/mark.rs")]
pub mod mark;
#[cfg_attr(loom, path = "model/process.rs")]
pub mod process;
#[cfg(not(loom))]
mod syscall;
#[cfg_attr(loom, path = "model/thread.rs")]
pub mod thread;
#[cfg(not(loom))]
mod vdso;

pub use errno::{Errno, Result, status};

/// Spreads addresses over the fixed process-wide tables; take the result modulo the table's length.
#[inline]
pub fn scatter<T>(address: *const T) -> usize {
    // Addresses differ from run to run, and a model must repeat itself.
    if cfg!(loom) {
        return 0;
    }
    address.addr().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40
}

/// Marks the branch that calls it as the one to move out of line.
#[cold]
#[inline(always)]
pub fn rarely() {}
