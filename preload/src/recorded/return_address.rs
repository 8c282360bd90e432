//! Reading a function's own return address, which Rust has no way to do.

/// Declares each `$name`, which is `$body` with its return address as a second argument. If every
/// call on the way was a tail call that is an address in the program; if not it is one in the
/// drop-in, which the command ignores.
macro_rules! with_return_address {
    ($(fn $name:ident($type:ty) = $body:path;)*) => {$(
        #[unsafe(naked)]
        pub unsafe extern "C" fn $name(_: $type) -> core::ffi::c_int {
            #[cfg(target_arch = "x86_64")]
            core::arch::naked_asm!(".cfi_startproc", "mov rsi, [rsp]", "jmp {}", ".cfi_endproc", sym $body);
            #[cfg(target_arch = "aarch64")]
            core::arch::naked_asm!(".cfi_startproc", "mov x1, x30", "b {}", ".cfi_endproc", sym $body);
        }
    )*};
}
