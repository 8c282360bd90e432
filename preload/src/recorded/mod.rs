//! The lock calls as they are while profiling: each hands its [unrecorded](crate::unrecorded)
//! namesake to the recorder.
//!
//! Calls also come here until the environment has been read. With profiling off the recorder never
//! starts, and only passes them on.

#[macro_use]
mod return_address;

pub mod mutex;
mod normal;
pub mod rwlock;
pub mod spin;
mod state;

pub use state::is_on;
