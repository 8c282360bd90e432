//! What simulated code can ask of the simulator, through system calls that Linux does not have.

use std::arch::asm;

pub(super) const NOW: i64 = 1000;
pub(super) const WORK: i64 = 1001;
pub(super) const INDEPENDENT_WORK: i64 = 1002;

#[inline]
fn call(number: i64, argument: u64) -> u64 {
    let result;
    // SAFETY: these calls touch no memory, and a real kernel would refuse them.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number => result, in("rdi") argument,
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

/// The nanoseconds since the start. Asking takes no time.
#[inline]
pub fn now() -> u64 {
    call(NOW, 0)
}

/// Spends time on work that needs what came before it.
#[inline]
pub fn work(nanoseconds: u64) {
    call(WORK, nanoseconds);
}

/// Spends time on work that goes on while earlier stores drain.
#[inline]
pub fn independent_work(nanoseconds: u64) {
    call(INDEPENDENT_WORK, nanoseconds);
}
