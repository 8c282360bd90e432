//! The C functions of `src/ffi`, as a shared library.

#![cfg_attr(not(test), no_std)]

#[cfg(not(test))]
mod runtime;

pub use lockwork::ffi::*;
