//! A process that never forks, always has other threads, and has no memory to spare.

use core::ptr::NonNull;

pub fn epoch() -> u32 {
    0
}

pub fn next_epoch() -> u32 {
    1
}

pub fn id() -> u32 {
    1
}

pub fn is_single_threaded() -> bool {
    false
}

pub fn map(_: usize) -> Option<NonNull<u8>> {
    None
}

/// # Safety
/// Always safe here.
pub unsafe fn unmap(_: NonNull<u8>, _: usize) {}
