//! The recorder behind `lockwork profile`.
//!
//! It is on when `LOCKWORK_PROFILE` names a folder. `config` then keeps every call off the fast
//! paths, and the slow paths come here; when it is off, nothing here runs.
//!
//! | module | its job |
//! | --- | --- |
//! | `layout` | the records, which the command reads from shared memory |
//! | `usual`, `hooks` | each pthread call, with its recording around it |
//! | `mutexes`, `holds`, `waits` | what is recorded, and when |
//! | `unwind`, `step`, `modules` | call stacks |
//! | `me`, `recorder`, `table` | the thread's state, the process's, and finding rows |
//! | `os`, `arch` | system calls and registers |
//!
//! The recorder takes no lock, so it cannot wait for a thread that is stopped, or gone after a
//! `fork`. It calls neither `malloc` nor libgcc's unwinder, which take the mutexes that it records.

mod arch;
mod holds;
pub mod hooks;
#[allow(dead_code)] // Part of it is for the reader alone.
mod layout;
mod me;
mod modules;
mod mutexes;
mod os;
mod recorder;
mod step;
mod table;
mod unwind;
pub mod usual;
mod waits;

pub use layout::VARIABLE;
