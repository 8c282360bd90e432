//! The measuring engine behind `lockwork bench` and the comparison with other libraries.
//!
//! It knows a [`Lock`] only as two function pointers, so every lock pays for the same call and
//! runs the same machine code around it. A [`Trial`] sets [`Worker`]s on a lock for a while, in a
//! process of its own; [`interleave`] repeats trials in rounds; a [`Summary`] condenses them.

pub mod cpus;
pub mod format;
mod isolate;
mod lock;
mod summary;
mod trial;
mod worker;

pub use isolate::isolate;
pub use lock::{Call, Instance, Lock};
pub use summary::{Summary, Waits, geometric_mean, interleave, median};
pub use trial::{Sample, Shape, Trial};
pub use worker::{Worker, work};
