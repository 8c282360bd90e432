//! Builds C programs against the release libraries and runs them under a watchdog.
//!
//! The tests themselves are in `tests/`, and the C cases in the folders beside it.

pub mod elf;
pub mod platform;
pub mod suite;
pub mod variant;
pub mod watchdog;
