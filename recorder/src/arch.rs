//! What the recorder needs to know about the processor.

use core::arch::{asm, global_asm};

use gimli::{Register, Vendor};

pub use native::*;

/// The registers that unwinding follows.
pub struct Registers {
    pub pc: usize,
    pub sp: usize,
    pub fp: usize,
}

/// How many zeroed bytes each thread has. They are initial-exec thread-local storage, since Rust's
/// own goes through `__tls_get_addr` in a shared library, which can allocate.
pub const THREAD_BYTES: usize = 96;

global_asm!(
    ".pushsection .tbss.lockwork_recorder_local, \"awT\", %nobits",
    ".globl lockwork_recorder_local",
    ".hidden lockwork_recorder_local",
    ".type lockwork_recorder_local, %object",
    ".balign 8",
    "lockwork_recorder_local: .zero {size}",
    ".size lockwork_recorder_local, {size}",
    ".popsection",
    size = const THREAD_BYTES,
);

#[cfg(target_arch = "x86_64")]
mod native {
    use super::*;

    pub const DWARF_VENDOR: Vendor = Vendor::Default;
    pub const STACK_POINTER: Register = gimli::X86_64::RSP;
    pub const FRAME_POINTER: Register = gimli::X86_64::RBP;
    pub const RETURN_ADDRESS: Register = gimli::X86_64::RA;
    pub const SAVED_REGISTERS: usize = 8;

    /// The registers of the function that this is inlined into.
    #[inline(always)]
    pub fn registers() -> Registers {
        let (pc, sp, fp);
        // SAFETY: it only copies registers. The outputs are fixed so that none can be `rbp`.
        unsafe {
            asm!("lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
                out("rax") pc, out("rcx") sp, out("rdx") fp, options(nomem, preserves_flags));
        }
        Registers { pc, sp, fp }
    }

    /// The calling thread's [`THREAD_BYTES`].
    #[inline(always)]
    pub fn thread_bytes() -> *const u8 {
        let bytes;
        // SAFETY: this is the ABI's initial-exec sequence: the thread pointer plus a fixed offset.
        unsafe {
            asm!("mov {0}, qword ptr fs:[0]", "add {0}, qword ptr [rip + lockwork_recorder_local@GOTTPOFF]",
                out(reg) bytes, options(pure, nomem, nostack));
        }
        bytes
    }
}

#[cfg(target_arch = "aarch64")]
mod native {
    use super::*;

    pub const DWARF_VENDOR: Vendor = Vendor::AArch64;
    pub const STACK_POINTER: Register = gimli::AArch64::SP;
    pub const FRAME_POINTER: Register = gimli::AArch64::X29;
    pub const RETURN_ADDRESS: Register = gimli::AArch64::X30;
    pub const SAVED_REGISTERS: usize = 32;

    /// The registers of the function that this is inlined into.
    #[inline(always)]
    pub fn registers() -> Registers {
        let (pc, sp, fp);
        // SAFETY: it only copies registers. Claiming `x30` makes the function save its return
        // address first, so that there is one to find.
        unsafe {
            asm!("mov x1, sp", "mov x2, x29", "adr x0, .",
                out("x0") pc, out("x1") sp, out("x2") fp, out("x30") _,
                options(nomem, preserves_flags));
        }
        Registers { pc, sp, fp }
    }

    /// The calling thread's [`THREAD_BYTES`].
    #[inline(always)]
    pub fn thread_bytes() -> *const u8 {
        let bytes;
        // SAFETY: this is the ABI's initial-exec sequence: the thread pointer plus a fixed offset.
        unsafe {
            asm!("adrp {0}, :gottprel:lockwork_recorder_local",
                "ldr {0}, [{0}, :gottprel_lo12:lockwork_recorder_local]",
                "mrs {1}, tpidr_el0", "add {0}, {0}, {1}",
                out(reg) bytes, out(reg) _, options(pure, nomem, nostack));
        }
        bytes
    }
}
