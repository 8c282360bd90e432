//! The lock calls themselves: each goes to a swapped object or to glibc. Nothing here knows of the
//! profiler.

pub mod mutex;
pub mod rwlock;
pub mod spin;
