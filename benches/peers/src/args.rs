//! The command line, and measuring as it asks.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::{Parser, ValueEnum};
use lockwork_harness::format::{parse_seconds, parse_share};
use lockwork_harness::{HandOff, Lock, Rough, Sample, Shape, Summary, Trial, interleave};

use crate::locks::{Contender, Sources};

/// Measures Lockwork against its peers, and prints Markdown tables.
#[derive(Parser)]
#[command(
    name = "run.sh",
    override_usage = "benches/peers/run.sh [--no-build] [OPTIONS]"
)]
pub struct Args {
    /// The tables to make [default: all]
    #[arg(long, value_delimiter = ',')]
    pub tables: Vec<Table>,
    /// Shapes to use in place of each table's own
    #[arg(long, value_delimiter = ',', value_name = "THREADS:INSIDE:OUTSIDE")]
    shapes: Vec<Shape>,
    /// Columns in place of each table's own: pthread, pthread-adaptive, pthread-inherit, nsync,
    /// abseil, parking_lot, ck-tas, ck-ticket, ck-anderson, ck-clh, ck-mcs, drop-in, or any kind,
    /// as in mcs or mcs/spin
    #[arg(long, value_delimiter = ',')]
    locks: Vec<String>,
    /// Rows of the spin and hand-over tables, in place of their own
    #[arg(long, value_delimiter = ',')]
    kinds: Vec<String>,
    /// Only these rows of the rough and hand-off tables
    #[arg(long, value_delimiter = ',', value_parser = program_parser())]
    programs: Vec<String>,
    /// Shares of reads, in percent, in place of the read-write table's own
    #[arg(long, value_delimiter = ',', value_name = "PERCENT", value_parser = parse_share)]
    pub reads: Vec<f64>,
    /// How many times to measure each cell
    #[arg(long, default_value = "7")]
    pub rounds: NonZeroUsize,
    /// Seconds for each measurement [default: from 0.1 to 1, by the table]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub duration: Option<Duration>,
    /// Put the guarded data directly after the lock, not on a cache line of its own
    #[arg(long)]
    data_beside_lock: bool,
    /// Add a table of spread, cores, fairness and context switches to those of throughput
    #[arg(long)]
    pub details: bool,
    #[command(flatten)]
    pub sources: Sources,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Table {
    /// Throughput in ten shapes, against pthread and the best peer
    Shapes,
    /// A hot lock against the no-lock limit, with cores used and fairness
    Hot,
    /// How long a visitor waits behind threads that hog the lock
    Visitor,
    /// Nice waiters, timer slack, busy neighbours and timed locks
    Rough,
    /// Queues, pools and barriers on a condition variable
    HandOffs,
    /// The same, confined to one CPU
    HandOffsOneCpu,
    /// The same, beside a busy thread for each CPU
    HandOffsBusy,
    /// A read-write lock's throughput, by the share of reads
    ReadWrite,
    /// How long a writer waits behind readers, and a reader behind writers
    ReadWriteWaits,
    /// The spinning kinds against their Concurrency Kit twins
    Spin,
    /// The first-come kinds at 64 threads, against glibc's hand-over mutex
    HandOver,
    /// What the drop-in costs, uncontended and at start-up
    DropIn,
}

fn program_parser() -> PossibleValuesParser {
    let rough = Rough::ALL.map(Rough::name).into_iter();
    PossibleValuesParser::new(rough.chain(HandOff::ALL.map(|program| program.name)))
}

impl Args {
    pub fn shapes_or<'a>(&'a self, own: &'a [Shape]) -> &'a [Shape] {
        if self.shapes.is_empty() {
            own
        } else {
            &self.shapes
        }
    }

    pub fn kinds_or(&self, own: &[&str]) -> Vec<String> {
        given_or(&self.kinds, own)
    }

    pub fn mutexes_or(&self, own: &[&str]) -> Result<Vec<Contender>> {
        self.sources.contenders(&given_or(&self.locks, own))
    }

    pub fn read_write_locks_or(&self, own: &[&str]) -> Result<Vec<Contender>> {
        self.sources.read_write(&given_or(&self.locks, own))
    }

    pub fn duration_or(&self, own: Duration) -> Duration {
        self.duration.unwrap_or(own)
    }

    pub fn wants(&self, program: &str) -> bool {
        self.programs.is_empty() || self.programs.iter().any(|name| name == program)
    }

    pub fn trials(&self, shapes: &[Shape], duration: Duration) -> Vec<Trial> {
        let trial = |&shape| Trial::of_shape(shape, self.duration_or(duration));
        shapes.iter().map(trial).collect()
    }

    /// A row for each trial, with a summary for each contender. A row's rounds run together, since
    /// only figures within a row are compared.
    pub fn measure(&self, trials: &[Trial], contenders: &[Contender]) -> Result<Vec<Vec<Summary>>> {
        let row = |trial| self.summarise(contenders, |lock| self.run(trial, lock));
        trials.iter().map(row).collect()
    }

    /// A summary for each pair of a trial and a contender.
    pub fn measure_cases(&self, cases: &[(&Trial, &Contender)]) -> Result<Vec<Summary>> {
        self.rounds_of(cases, |(trial, contender)| {
            self.run(trial, &contender.lock)
                .context(contender.name.clone())
        })
    }

    /// A summary of `sample` for each contender.
    pub fn summarise(
        &self,
        contenders: &[Contender],
        sample: impl Fn(&Lock) -> Result<Sample>,
    ) -> Result<Vec<Summary>> {
        self.rounds_of(contenders, |each| {
            sample(&each.lock).context(each.name.clone())
        })
    }

    fn rounds_of<C>(
        &self,
        cases: &[C],
        sample: impl Fn(&C) -> Result<Sample>,
    ) -> Result<Vec<Summary>> {
        let samples = interleave(cases, self.rounds.get(), sample)?;
        Ok(samples.iter().map(|samples| Summary::of(samples)).collect())
    }

    fn run(&self, trial: &Trial, lock: &Lock) -> Result<Sample> {
        let trial = Trial {
            data_beside_lock: self.data_beside_lock,
            ..trial.clone()
        };
        trial.run(lock)
    }
}

fn given_or(given: &[String], own: &[&str]) -> Vec<String> {
    if given.is_empty() {
        own.iter().map(ToString::to_string).collect()
    } else {
        given.to_vec()
    }
}
