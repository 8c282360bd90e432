//! Requests to Valgrind's two race detectors, Helgrind and DRD.
//!
//! A request is a sequence of instructions that does nothing on a processor, and that Valgrind
//! recognises. The numbers are the ABI of its `valgrind.h`, `helgrind.h` and `drd.h`.

use core::arch::asm;

const HELGRIND: usize = (b'H' as usize) << 24 | (b'G' as usize) << 16 | 256;
const DRD: usize = (b'D' as usize) << 24 | (b'R' as usize) << 16;

const CHANGE_ERROR_DISABLEMENT: usize = 0x1801;
/// DRD serves these two as well.
const HAPPENS_BEFORE: usize = HELGRIND + 33;
const HAPPENS_AFTER: usize = HELGRIND + 34;
const HELGRIND_FORGET_ORDER: usize = HELGRIND + 35;
const HELGRIND_UNTRACK: usize = HELGRIND + 39;
const HELGRIND_TRACK: usize = HELGRIND + 40;
const HELGRIND_ADDRESSABLE_BYTES: usize = HELGRIND + 46;
const DRD_THREAD_ID: usize = DRD + 1;
const DRD_START_SUPPRESSION: usize = DRD + 2;
/// Forgets accesses, suppressions and order.
const DRD_CLEAN_MEMORY: usize = HELGRIND - 256;

/// The answer to a request that no tool serves.
const UNSERVED: usize = usize::MAX;

#[derive(Clone, Copy)]
pub enum Tool {
    Helgrind,
    Drd,
}

impl Tool {
    /// Asks each a question that only it answers. Valgrind's other tools need no telling.
    pub fn running() -> Option<Self> {
        if request(DRD_THREAD_ID, 0, 0) != UNSERVED {
            Some(Self::Drd)
        } else {
            (request(HELGRIND_ADDRESSABLE_BYTES, 0, 0) != UNSERVED).then_some(Self::Helgrind)
        }
    }

    pub fn exempt(self, address: usize, bytes: usize) {
        match self {
            Self::Helgrind => request(HELGRIND_UNTRACK, address, bytes),
            Self::Drd => request(DRD_START_SUPPRESSION, address, bytes),
        };
    }

    pub fn forget(self, address: usize, bytes: usize) {
        match self {
            Self::Helgrind => {
                request(HELGRIND_FORGET_ORDER, tag(address), 0);
                request(HELGRIND_TRACK, address, bytes)
            }
            Self::Drd => request(DRD_CLEAN_MEMORY, address, bytes),
        };
    }
}

pub fn happens_before(address: usize) {
    request(HAPPENS_BEFORE, tag(address), 0);
}

pub fn happens_after(address: usize) {
    request(HAPPENS_AFTER, tag(address), 0);
}

/// Stops or resumes reports from the calling thread. The calls nest.
pub fn mute(muted: bool) {
    request(CHANGE_ERROR_DISABLEMENT, if muted { 1 } else { !0 }, 0);
}

/// DRD objects if a pthread object later has the same address, and none has an odd one.
fn tag(address: usize) -> usize {
    address | 1
}

fn request(number: usize, first: usize, second: usize) -> usize {
    let words = [number, first, second, 0, 0, 0];
    let mut answer = UNSERVED;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the rotations add up to two full turns. Valgrind reads `words` and sets `rdx`.
    unsafe {
        asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") &words, inout("rdx") answer,
            options(nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the rotations add up to two full turns. Valgrind reads `words` and sets `x3`.
    unsafe {
        asm!(
            "ror x12, x12, #3", "ror x12, x12, #13", "ror x12, x12, #51", "ror x12, x12, #61",
            "orr x10, x10, x10",
            in("x4") &words, inout("x3") answer,
            options(nostack),
        );
    }
    answer
}
