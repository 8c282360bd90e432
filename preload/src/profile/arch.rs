//! What the recorder needs to know about the processor.

use core::arch::asm;

use gimli::{Register, Vendor};

pub use native::*;

/// The registers that unwinding follows.
pub struct Registers {
    pub pc: usize,
    pub sp: usize,
    pub fp: usize,
}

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

    /// The instructions that jump to `{0}` with the return address as a second argument.
    macro_rules! pass_return_address {
        () => {
            "mov rsi, [rsp]; jmp {0}"
        };
    }
    pub(crate) use pass_return_address;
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

    /// The instructions that jump to `{0}` with the return address as a second argument.
    macro_rules! pass_return_address {
        () => {
            "mov x1, x30; b {0}"
        };
    }
    pub(crate) use pass_return_address;
}
