//! What the subcommands share: choosing a lock, starting a program on it, and writing reports.

mod choice;
mod drop_in;
mod elf;
pub mod foresee;
mod inherited;
mod loadable;
mod locate;
mod obstacle;
mod program;
mod report_file;
mod unpack;
mod wrappers;

pub use choice::{
    LOCK_VARIABLE, Lock, RWLOCK_VARIABLE, RwLock, RwLockOption, WAIT_VARIABLE, lock_parser,
    parse_wait, wait_parser,
};
pub use drop_in::DropIn;
pub use inherited::reclose_streams;
pub use program::{CannotStart, Program, quote};
pub use report_file::ReportFile;
pub use wrappers::Wrappers;
