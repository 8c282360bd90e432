//! The command line.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Parser, Subcommand};

use crate::model::machine::{MACHINES, Machine};
use crate::programs::Shape;
use crate::runner::Runner;
use crate::studies::claims::Topic;

/// How long a trial of the sweep lasts, unless `--ms` says otherwise.
pub const SWEEP_MILLISECONDS: &str = "3";

/// Run Lockwork and its peers on a simulated many-core machine
#[derive(Parser)]
pub struct Options {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub runner: Runner,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run every kind and the peers, from one core to all
    Sweep {
        #[arg(long, default_value = "sockets", value_parser = machine())]
        machine: &'static Machine,
        /// How many virtual milliseconds each trial lasts
        #[arg(long = "ms", value_name = "MS", default_value = SWEEP_MILLISECONDS, value_parser = microseconds)]
        span: u64,
        /// Write a self-contained page of plots and tables
        #[arg(long, value_name = "FILE")]
        html: Option<PathBuf>,
    },
    /// Run chosen locks and shapes on chosen machines
    Run {
        #[arg(long, value_delimiter = ',', default_value = "sockets", value_parser = machine())]
        machine: Vec<&'static Machine>,
        /// Kinds, such as mcs or mcs/spin; rw; and peers, such as pthread, nsync-rw or ck-mcs
        #[arg(long, value_delimiter = ',', default_value = "pthread,adaptive")]
        lock: Vec<String>,
        /// THREADS:INSIDE:OUTSIDE[:LINES[:READS]], queue:PRODUCERS:CONSUMERS:CAPACITY:WORK or
        /// barrier:THREADS:WORK, with times in nanoseconds and READS in a thousand
        #[arg(long, value_delimiter = ',', default_value = "64:100:2000")]
        shape: Vec<Shape>,
        /// How many virtual milliseconds each trial lasts
        #[arg(long = "ms", value_name = "MS", default_value = "10", value_parser = microseconds)]
        span: u64,
    },
    /// Assert what must stay true on many cores
    Check {
        /// What to check [default: everything]
        topics: Vec<Topic>,
        /// Run every trial for 10 virtual milliseconds
        #[arg(long)]
        full: bool,
    },
    /// Compare the machine `pair` with two real cores, which must be idle
    Pair {
        /// Refresh the table in this folder's simulator.md
        #[arg(long, value_name = "FOLDER")]
        docs: Option<PathBuf>,
    },
    /// Refresh the simulated plot and tables in the docs
    Docs { folder: PathBuf },
    /// Search for programs that do worse under the drop-in than on glibc
    Hunt {
        #[arg(long, value_delimiter = ',', default_value = "mesh,chiplets", value_parser = machine())]
        machine: Vec<&'static Machine>,
        #[command(flatten)]
        options: lockwork_hunt::Options,
    },
    /// Make one trial in this process
    #[command(hide = true)]
    Trial { trial: String },
}

fn machine() -> impl TypedValueParser<Value = &'static Machine> {
    let names = PossibleValuesParser::new(MACHINES.iter().map(|machine| machine.name));
    names.try_map(|name| Machine::named(&name).ok_or("there is no such machine"))
}

pub fn microseconds(milliseconds: &str) -> Result<u64> {
    let milliseconds: f64 = milliseconds.parse()?;
    let fits = (0.001..=10_000.0).contains(&milliseconds);
    ensure!(fits, "it must be from 0.001 to 10000");
    Ok((milliseconds * 1e3).round() as u64)
}
