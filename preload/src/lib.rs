//! The `LD_PRELOAD` drop-in: pthread's ABI for locks and condition variables, on Lockwork's locks.
//!
//! glibc is the specification. Where it tolerates something that POSIX leaves undefined, so does
//! this. Any function here may be the first to run in the process, or be called from inside
//! `malloc`, so none depends on a constructor or allocates.
//!
//! | layer | its job |
//! | --- | --- |
//! | `mutex`, `rwlock`, `spin`, `cond`, `c11` | the exports |
//! | `recorded` | while profiling, each call with the recorder around it |
//! | `unrecorded` | each call itself, on a swapped object or on glibc's |
//! | `object`, `glibc`, `glibc_mutex`, `config` | those objects, and the choice between them |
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

/// Defines functions that go to their namesakes in [`recorded`] while profiling, and otherwise to
/// those in [`unrecorded`], unless a fast path has done the work. For taking a lock, each step must
/// be a tail call: the profiler reads the program's return address.
macro_rules! pass_down {
    ($module:ident: $(
        fn $name:ident($lock:ident: $pointer:ty $(, $argument:ident: $type:ty)*) $(unless $fast:ident)?;
    )*) => {$(
        #[inline(always)]
        pub unsafe fn $name($lock: $pointer $(, $argument: $type)*) -> core::ffi::c_int {
            // SAFETY: the crate's contract.
            unsafe {
                $(if $fast($lock) {
                    return 0;
                })?
                match crate::config::may_be_profiling() {
                    true => crate::recorded::$module::$name($lock $(, $argument)*),
                    false => crate::unrecorded::$module::$name($lock $(, $argument)*),
                }
            }
        }
    )*};
}

mod c11;
mod cond;
mod config;
mod glibc;
mod glibc_mutex;
mod limit;
mod mutex;
mod object;
mod recorded;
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
        recorded::is_on();
    }
    at_load
};
