//! The little that `std` would provide, for this library and the drop-in. Its panic machinery is
//! larger than all else.

#[link(name = "c")]
unsafe extern "C" {
    safe fn abort() -> !;
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    abort()
}

// `core` comes compiled for unwinding, and its tables name this routine. No frame here has
// anything to clean up, so it lets a cancellation pass.
core::arch::global_asm!(
    ".globl rust_eh_personality",
    ".hidden rust_eh_personality",
    ".set rust_eh_personality, {}",
    sym continue_unwinding,
);

extern "C" fn continue_unwinding() -> core::ffi::c_int {
    const URC_CONTINUE_UNWIND: core::ffi::c_int = 8;
    URC_CONTINUE_UNWIND
}
