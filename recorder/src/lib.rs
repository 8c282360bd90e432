//! The recorder behind `lockwork profile`.
//!
//! It knows no lock's format. The drop-in passes each operation in as a closure, and the recorder
//! runs it with the recording around it.
//!
//! | module | its job |
//! | --- | --- |
//! | `start`, `calls`, `quick`, `light` | the ways in: once, for any call, and for a mutex that is free or very hot |
//! | `reads`, `holds`, `charges`, `waits`, `locks` | what is recorded, and when |
//! | `trails`, `unwind`, `step`, `places` | call stacks |
//! | `me`, `recorder`, `index` | the thread's state, the process's, and finding rows |
//! | `handover`, `modules`, `os`, `arch` | the command, the loader, the kernel and the processor |
//!
//! The recorder takes no lock, so it cannot wait for a thread that is stopped, or gone after a
//! `fork`. It calls neither `malloc` nor libgcc's unwinder, which take the mutexes that it records.
//! Once it has started, it makes no system call but `futex` on a lock's behalf, so it survives the
//! sandboxes that glibc's locks survive.

#![no_std]

mod arch;
mod calls;
mod charges;
mod handover;
mod holds;
mod index;
mod light;
mod locks;
mod me;
mod modules;
mod os;
mod places;
mod quick;
mod reads;
mod recorder;
mod start;
mod step;
mod trails;
mod unwind;
mod waits;

pub use calls::*;
pub use charges::Mark;
pub use lockwork_records::Kind;
pub use quick::{Known, end_latest_hold};
pub use start::{note_wrappers, start};
