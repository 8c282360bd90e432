//! The records that a profiled process writes and `lockwork profile` reads.
//!
//! They are shared memory that is sparse and starts as zeros, which is a valid state of every type
//! here. Every field is an atomic and no update spans a lock, so they can be read at any instant,
//! that of a `SIGKILL` included. Times are nanoseconds of `CLOCK_MONOTONIC`.
//!
//! | module | its job |
//! | --- | --- |
//! | [`handover`] | how the memory reaches the command |
//! | `tables`, `timeline` | what is in it |
//! | [`wrappers`] | how the drop-in tells the command of the program's wrappers |
//! | `arena`, `keys`, `histogram` | rows, what they are found by, and buckets of time |

#![cfg_attr(not(test), no_std)]

mod arena;
pub mod handover;
mod histogram;
mod keys;
mod tables;
mod timeline;
pub mod wrappers;

pub use arena::*;
pub use histogram::*;
pub use keys::*;
pub use tables::*;
pub use timeline::*;
