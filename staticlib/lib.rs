//! The C functions of `src/ffi`, as a static library.
//!
//! Unlike the shared one it keeps `std`. A panic handler of our own would clash with that of any
//! other Rust library in the program.

pub use lockwork::ffi::*;
