//! The `LD_PRELOAD` drop-in: pthread's mutex and condition-variable ABI, on Lockwork's locks.
//!
//! glibc is the specification. Where it tolerates something that POSIX leaves undefined, so does
//! this. Any function here may be the first to run in the process, or be called from inside
//! `malloc`, so none depends on a constructor or allocates.
//!
//! Every exported function has the safety contract of the libc function that it replaces.

#![cfg_attr(not(test), no_std)]
#![allow(clippy::missing_safety_doc, reason = "the contract stands once, above")]

/// Exports each expression as a C function. The names carry no symbol version, so they stand in for
/// every version that libc has.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $type:ty),*) = $body:expr;)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> core::ffi::c_int {
            // SAFETY: the crate's contract.
            unsafe { $body }
        }
    )*};
}

mod c11;
mod cleanup;
mod cond;
mod config;
mod glibc;
mod glibc_mutex;
mod limit;
mod mutex;
mod object;
mod profile;
#[cfg(not(test))]
mod runtime;
mod rwlock;
mod shared_cond;
mod shortcut;
mod spin;
mod stamp;
mod unrecorded;

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        // A bad setting stops the program before `main`, even if it never locks anything.
        config::choice();
        config::swaps_rwlock();
        glibc::resolve_all();
        if config::is_profiling() {
            profile::hooks::start();
        }
    }
    at_load
};
