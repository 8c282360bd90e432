//! The lock calls as they are while profiling: each hands its [unrecorded](crate::unrecorded)
//! namesake to the recorder.
//!
//! Calls also come here until the environment has been read. With profiling off the recorder never
//! starts, and only passes them on.

#[macro_use]
mod return_address;

mod calls;
pub mod mutex;
mod normal;
pub mod rwlock;
pub mod spin;

pub use calls::is_on;
