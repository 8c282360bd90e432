//! System calls made directly, because `libc::syscall` writes `errno` and libc's sleeping wrappers
//! are cancellation points.

use core::arch::asm;
use core::ffi::{c_int, c_long};

use super::{Errno, Result};

/// Makes system call `number`; missing arguments are zero.
///
/// # Safety
/// The arguments must be valid for that call.
#[inline]
pub unsafe fn syscall<const N: usize>(number: c_long, arguments: [usize; N]) -> Result<usize> {
    let argument = |index: usize| arguments.get(index).copied().unwrap_or(0);
    let result: isize;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: this is the kernel's calling convention, and the caller vouches for the arguments.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") argument(0), in("rsi") argument(1), in("rdx") argument(2),
            in("r10") argument(3), in("r8") argument(4), in("r9") argument(5),
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: this is the kernel's calling convention, and the caller vouches for the arguments.
    unsafe {
        asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") argument(0) => result, in("x1") argument(1), in("x2") argument(2),
            in("x3") argument(3), in("x4") argument(4), in("x5") argument(5),
            options(nostack),
        );
    }
    if (-4095..0).contains(&result) {
        Errno::check(-result as c_int)?;
    }
    Ok(result as usize)
}
