//! Fifteen lock algorithms behind one pthread-style C ABI.
//!
//! Each module depends only on those below it:
//!
//! | module | job |
//! | --- | --- |
//! | [`ffi`] | the C functions: they check arguments and call down |
//! | [`mutex`], [`condvar`], [`rwlock`] | ownership and the choice of algorithm; the condition variable; the read-write lock |
//! | [`locks`] | one file an algorithm, behind the [`locks::Lock`] trait |
//! | [`wait`] | how a waiter waits, apart from what it waits for |
//! | [`sys`] | futexes, clocks, threads, `fork` and atomics |
//!
//! Allocators take mutexes, so nothing here calls `malloc`, and nothing panics. The C ABI is the
//! stable interface; the Rust items are public for the drop-in and the command.

// Without `std` the drop-in is a quarter of the size.
#![cfg_attr(not(any(test, loom)), no_std)]

#[cfg(not(all(
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64",
    target_endian = "little",
    any(target_arch = "x86_64", target_arch = "aarch64"),
)))]
compile_error!("Lockwork supports only Linux with glibc, on x86-64 and little-endian aarch64");

pub mod condvar;
#[cfg(not(loom))]
pub mod ffi;
pub mod locks;
#[cfg(all(loom, test))]
mod models;
#[cfg(not(loom))]
pub mod mutex;
pub mod names;
pub mod rwlock;
pub mod sys;
pub mod wait;

pub use locks::Kind;
pub use wait::Wait;
