//! `lockwork profile`, on programs whose locks behave in known ways.
//!
//! Times are compared only with what the program measured itself, or with a sleep that is a lower
//! bound, so that the tests hold on a loaded machine.

#[path = "../common/mod.rs"]
mod common;
mod deadlocks;
mod kinds;
mod mutexes;
mod names;
mod processes;
mod subject;
mod timeline;
mod unruly;
mod verdicts;
