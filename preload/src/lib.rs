//! The `LD_PRELOAD` drop-in: pthread's ABI for locks and condition variables, on Lockwork's locks.
//!
//! glibc is the specification. Where it tolerates something that POSIX leaves undefined, so does
//! this. Any function here may be the first to run in the process, or be called from inside
//! `malloc`, so none depends on a constructor or allocates.
//!
//! | layer | its job |
//! | --- | --- |
//! | `mutex`, `rwlock`, `spin`, `cond`, `c11` | the exports, which `export` defines |
//! | `wrapper_list` | telling the command of the program's wrappers |
//! | `recorded` | while profiling, each call with the recorder around it |
//! | `unrecorded` | each call itself, on a swapped object or on glibc's |
//! | `swapped`, `adaptive`, `named` | a mutex on Lockwork: the default in glibc's format, or a named kind |
//! | `glibc`, `glibc_mutex`, `config` | glibc's functions and its format, and the choice of lock |
//! | `wrappers`, `next`, `library`, `link_map`, `text` | the definitions that the drop-in hides, and finding them |
//!
//! Every exported function has the safety contract of the libc function that it replaces.

#![cfg_attr(not(test), no_std)]
#![allow(clippy::missing_safety_doc, reason = "the contract stands once, above")]

#[macro_use]
mod next;
#[macro_use]
mod export;

mod adaptive;
mod c11;
mod cond;
mod config;
mod glibc;
mod glibc_mutex;
mod library;
mod limit;
mod link_map;
mod mutex;
mod named;
mod recorded;
#[cfg(not(test))]
mod runtime;
mod rwlock;
mod shared_cond;
mod shortcut;
mod spin;
mod stamp;
mod swapped;
mod text;
mod unrecorded;
mod wrapper_list;
mod wrappers;

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        // A bad setting stops the program before `main`, even if it never locks anything.
        config::choice();
        config::swaps_rwlock();
        next::resolve_all();
        recorded::is_on();
        wrapper_list::hand_over();
    }
    at_load
};
