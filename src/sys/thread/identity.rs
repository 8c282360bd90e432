//! Who the calling thread is, with no thread-local storage and no system call.

use core::arch::asm;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crate::sys::process;
use crate::sys::syscall::syscall;

/// The thread pointer: not zero, distinct among live threads, and the same in a forked child.
#[inline]
pub fn pointer() -> usize {
    let pointer: usize;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the ABI keeps the thread pointer in the first word that it points to.
    unsafe {
        asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(pure, nomem, nostack));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: it only reads a register.
    unsafe {
        asm!("mrs {}, tpidr_el0", out(reg) pointer, options(pure, nomem, nostack));
    }
    pointer
}

/// Where glibc keeps the thread's id in its `struct pthread`, for its own mutexes. That is no
/// promise, so [`ask_for_tid`] checks it.
const TID_FIELD: usize = if cfg!(target_arch = "x86_64") {
    720
} else {
    208
};

/// From the thread pointer to that field, wrapping; zero until it has been checked.
static TID_OFFSET: AtomicUsize = AtomicUsize::new(0);

/// The kernel's id for this thread. It changes in a forked child.
#[inline]
pub fn tid() -> u32 {
    cached_tid().unwrap_or_else(ask_for_tid)
}

/// [`tid`], if it takes no call to learn it.
#[inline]
pub fn cached_tid() -> Option<u32> {
    let offset = TID_OFFSET.load(Relaxed);
    // SAFETY: the offset is the same for every thread, and lies inside its `struct pthread`.
    (offset != 0).then(|| unsafe { word_at(offset) })
}

/// Whether the check has failed.
static TID_IS_ELSEWHERE: AtomicBool = AtomicBool::new(false);

#[cold]
fn ask_for_tid() -> u32 {
    if !TID_IS_ELSEWHERE.load(Relaxed) {
        let tid = tid_from_kernel();
        let offset = (record() + TID_FIELD).wrapping_sub(pointer());
        // SAFETY: `struct pthread` is over a kibibyte long in every version.
        if tid != 0 && unsafe { word_at(offset) } == tid {
            TID_OFFSET.store(offset, Relaxed);
            return tid;
        }
        TID_IS_ELSEWHERE.store(true, Relaxed);
    }
    let mut clock = 0;
    // SAFETY: the calling thread is alive and `clock` is writable.
    match unsafe { libc::pthread_getcpuclockid(record() as libc::pthread_t, &mut clock) } {
        // A thread's CPU clock is numbered after its id, and glibc answers from its own record.
        0 => !(clock >> 3) as u32,
        // Since 2.43 glibc takes a main thread that has called `pthread_exit` for gone, even while
        // it runs the exit handlers.
        _ => tid_from_kernel(),
    }
}

/// Zero if a sandbox refuses.
fn tid_from_kernel() -> u32 {
    // SAFETY: `gettid` takes no arguments.
    unsafe { syscall(libc::SYS_gettid, []) }.map_or(0, |tid| tid as u32)
}

/// The address of this thread's `struct pthread`. Fiber runtimes and tracers replace `pthread_self`.
#[inline]
pub(super) fn record() -> usize {
    unsafe extern "C" {
        safe fn thrd_current() -> usize;
    }
    // On aarch64 it lies before the thread pointer, and its size depends on the version.
    if cfg!(target_arch = "x86_64") {
        pointer()
    } else {
        thrd_current()
    }
}

/// Where glibc most likely keeps the state of this thread's cancellation. It can be read in any case.
pub fn cancellation_flags() -> *const u32 {
    const AFTER_TID: usize = 56;
    ptr::with_exposed_provenance(record() + TID_FIELD + AFTER_TID)
}

/// # Safety
/// The word at `offset` from the thread pointer is readable.
#[inline]
unsafe fn word_at(offset: usize) -> u32 {
    let word = ptr::with_exposed_provenance::<u32>(pointer().wrapping_add(offset));
    // SAFETY: the caller's promise. The read is volatile because `fork` changes the word.
    unsafe { word.read_volatile() }
}

/// The kernel's ids are below 2<sup>22</sup>.
const TID_BITS: u32 = 22;

/// A number by which to record this thread as an owner. It is never zero.
///
/// It has two halves, because a later thread may get the same pointer, and `fork` changes the id.
#[inline]
pub fn signature() -> u64 {
    // Two threads' pointers are much more than 64 bytes apart.
    (pointer() as u64 >> 6) << TID_BITS | u64::from(tid())
}

/// Whether `recorded` is this thread's [`signature`], or was before it forked.
#[inline]
pub fn has_signed(recorded: u64) -> bool {
    let difference = recorded ^ signature();
    difference == 0 || difference >> TID_BITS == 0 && has_forked()
}

/// The epoch of the latest `fork` that ran its handlers, above the id of the child's first thread.
static LAST_FORK: AtomicU64 = AtomicU64::new(0);

/// Whether this thread made the process. Until the handler has run, the child has no other.
#[cold]
fn has_forked() -> bool {
    let last = LAST_FORK.load(Relaxed);
    (last >> 32) as u32 != process::epoch() || last as u32 == tid()
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    unsafe extern "C" fn in_child() {
        LAST_FORK.store(
            u64::from(process::epoch()) << 32 | u64::from(tid()),
            Relaxed,
        );
    }
    extern "C" fn at_load() {
        // Checked now, the offset spares later callers the system call.
        tid();
        // SAFETY: the handler only touches atomics.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    }
    at_load
};
