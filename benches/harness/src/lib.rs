//! The measuring engine behind `lockwork bench` and the comparison with other libraries.
//!
//! It knows a [`Lock`] only as function pointers, so every lock pays for the same call and runs the
//! same machine code around it. A [`Trial`] sets [`Worker`]s on a lock for a while, in a process of
//! its own, and a [`HandOff`] does the like for a condition variable; [`interleave`] repeats them
//! in rounds; a [`Summary`] condenses them.

pub mod cpus;
mod crew;
pub mod format;
mod hand_off;
mod isolate;
mod lock;
mod machine;
mod posix;
mod rough;
mod steal;
mod summary;
mod symbols;
mod trial;
mod waits;
mod worker;

pub use crew::{Crew, Member, Progress, Sample};
pub use hand_off::HandOff;
pub use isolate::isolate;
pub use lock::{Call, Instance, Lock};
pub use machine::Machine;
pub use rough::Rough;
pub use steal::Steal;
pub use summary::{Summary, geometric_mean, interleave, median};
pub use symbols::Symbols;
pub use trial::{Shape, Trial};
pub use waits::Waits;
pub use worker::{Worker, work};
