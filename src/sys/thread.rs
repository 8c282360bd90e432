//! The calling thread: who it is, its few private words, and ways to give up the processor.
//!
//! The private words are initial-exec thread-local storage, declared in assembly. Rust's own
//! thread-locals go through `__tls_get_addr` in a shared library, which can allocate.

mod identity;

pub use identity::{cached_tid, has_signed, pointer, signature, tid};

use core::arch::{asm, global_asm};
use core::cell::Cell;
use core::sync::atomic::AtomicU32;

use super::clock::Nanos;
use super::syscall::syscall;
use super::{Streak, futex};

/// A thread's private words. They start as zero and need no destructor.
#[repr(C)]
pub struct Local {
    random: Cell<u64>,
    /// The pool node that this thread gave back last, which is still in its cache.
    pub last_node: Cell<u32>,
    /// How many spins in a row have ended in a sleep.
    pub vain_spins: Cell<u32>,
    pub streak: Streak,
    /// For the drop-in's profiler.
    pub spare: Cell<usize>,
}

global_asm!(
    ".pushsection .tbss.lockwork_local, \"awT\", %nobits",
    ".globl lockwork_local",
    ".hidden lockwork_local",
    ".type lockwork_local, %object",
    ".balign 8",
    "lockwork_local: .zero {size}",
    ".size lockwork_local, {size}",
    ".popsection",
    size = const size_of::<Local>(),
);

/// The calling thread's private words. `Local` is not `Sync`, so the reference stays on the thread.
#[inline]
pub fn local() -> &'static Local {
    let local: *const Local;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: this is the ABI's initial-exec sequence: the thread pointer plus a fixed offset.
    unsafe {
        asm!(
            "mov {0}, qword ptr fs:[0]",
            "add {0}, qword ptr [rip + lockwork_local@GOTTPOFF]",
            out(reg) local,
            options(pure, nomem, nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: this is the ABI's initial-exec sequence: the thread pointer plus a fixed offset.
    unsafe {
        asm!(
            "adrp {0}, :gottprel:lockwork_local",
            "ldr {0}, [{0}, :gottprel_lo12:lockwork_local]",
            "mrs {1}, tpidr_el0",
            "add {0}, {0}, {1}",
            out(reg) local,
            out(reg) _,
            options(pure, nomem, nostack),
        );
    }
    // SAFETY: glibc zeroes the block before the thread starts and keeps it until the thread is gone.
    unsafe { &*local }
}

/// A cheap random number from a sequence of this thread's own.
pub fn random() -> u32 {
    let state = &local().random;
    let stride = signature() << 1 | 1;
    state.set(
        state
            .get()
            .wrapping_mul(0xd134_2543_de82_ef95)
            .wrapping_add(stride),
    );
    (state.get() >> 32) as u32
}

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

/// Sleeps for at most about `span`. It is not a cancellation point.
pub fn sleep(span: Nanos) {
    futex::wait_for(&AtomicU32::new(0), 0, span);
}
