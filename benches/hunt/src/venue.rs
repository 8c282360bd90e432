//! A machine that programs run on, and what comes of one run.

use std::fmt::{self, Display};
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::program::Program;

/// Each run has a process of its own, which is this program started again.
pub trait Venue: Sync {
    /// For headings. A simulated machine says that it is.
    fn title(&self) -> String;

    /// Whether runs are in real time, and so disturbed by whatever else the host does.
    fn is_real(&self) -> bool;

    /// A program that looks bad at one stage goes on to the next. There is at least one.
    fn stages(&self) -> &[Stage];

    /// How many programs can run at a time.
    fn jobs(&self) -> usize;

    /// The seconds after which a run has hung.
    fn limit(&self) -> u32;

    /// Adds what a new process needs to come back to this venue. The hunt's own arguments follow.
    fn prepare(&self, command: &mut Command);

    /// Runs the program in this process, which is of no more use afterwards. Runs with the same
    /// number of `pair` are compared, and a simulated machine takes it for a seed.
    fn perform(
        &self,
        program: &Program,
        span: Duration,
        pair: u64,
    ) -> Result<Result<Figures, Failure>>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stage {
    /// The length of a run.
    pub span: Duration,
    /// How many runs each side has.
    pub pairs: usize,
}

impl Stage {
    pub const fn new(microseconds: u64, pairs: usize) -> Self {
        let span = Duration::from_micros(microseconds);
        Self { span, pairs }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figures {
    /// CPU time over the length of the run.
    pub cpus: f64,
    /// For each role, the turns in which it got something done.
    pub turns: Vec<f64>,
}

/// A run that gave no figures, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Failure {
    Hang(String),
    Crash(String),
}

impl Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Hang(reason) | Self::Crash(reason)) = self;
        out.write_str(reason)
    }
}
