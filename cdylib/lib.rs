//! The C functions of `src/ffi`, as a shared and a static library.

pub use lockwork::ffi::*;
