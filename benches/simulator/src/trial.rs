//! One measurement: a program on a lock on a machine. It uses up the process that makes it.

use std::fmt::{self, Display};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::emulator;
use crate::locks::{self, Lockwork};
use crate::model::machine::{Machine, US};
use crate::programs::{Pace, Program, Shape, Tally, Worker};

/// In place of a machine's name: the real one, in real time.
pub const HOST: &str = "host";

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Trial {
    pub machine: String,
    pub shape: Shape,
    pub lock: String,
    pub microseconds: u64,
}

/// A unit is an acquisition, an item through the queue, or a round of the barrier.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Figures {
    /// Millions of units a second.
    pub rate: f64,
    /// How many cores were busy, on average.
    pub cpus: f64,
    /// The least-served thread's part of an even share.
    pub share: f64,
    pub longest_wait_us: f64,
    /// Transfers of a cache line for each unit.
    pub transfers: f64,
}

#[derive(Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub trial: Trial,
    #[serde(flatten)]
    pub figures: Figures,
}

/// How a study gets the figures of a trial.
pub type Ask<'a> = &'a dyn Fn(Trial) -> Figures;

impl Trial {
    pub fn new(machine: &str, shape: Shape, lock: &str, microseconds: u64) -> Self {
        Self {
            machine: machine.into(),
            shape,
            lock: lock.into(),
            microseconds,
        }
    }

    pub fn program(&self, ours: &Lockwork) -> Result<Program> {
        Program::new(self.shape, locks::make(&self.lock, ours)?)
    }

    pub fn make(&self, ours: &Lockwork) -> Result<Figures> {
        let program = Box::leak(Box::new(self.program(ours)?));
        let tallies = (0..self.shape.threads()).map(|_| Tally::default());
        let tallies = Vec::leak(tallies.collect());
        let figures = match &*self.machine {
            HOST => self.in_real_time(program, tallies),
            _ => self.in_virtual_time(program, tallies)?,
        };
        let is_sound = tallies.iter().all(|tally| tally.faults.get() == 0);
        ensure!(is_sound, "the lock did not keep the threads apart");
        Ok(figures)
    }

    fn in_virtual_time(
        &self,
        program: &'static Program,
        tallies: &'static [Tally],
    ) -> Result<Figures> {
        let machine = Machine::named(&self.machine).context("there is no such machine")?;
        let span = self.microseconds * US;
        let totals = emulator::run(machine, tallies.len(), span, |index| {
            (program.body)(Worker::new(index, Pace::Simulated, &tallies[index]));
        })?;
        ensure!(!totals.is_stuck, "every thread waits, for ever");

        let operations = operations(tallies).max(1) as f64;
        let units = operations / program.operations_in_a_unit as f64;
        let least = tallies.iter().map(|tally| tally.operations.get()).min();
        let end = self.microseconds * 1000;
        let longest = tallies.iter().map(|tally| tally.longest_wait(end)).max();
        Ok(Figures {
            rate: units / self.microseconds as f64,
            cpus: totals.cpu_time as f64 / span as f64,
            share: least.unwrap_or(0) as f64 * tallies.len() as f64 / operations,
            longest_wait_us: longest.unwrap_or(0) as f64 / 1e3,
            transfers: totals.transfers as f64 / units,
        })
    }

    /// Measures only the rate.
    fn in_real_time(&self, program: &'static Program, tallies: &'static [Tally]) -> Figures {
        let pace = Pace::real();
        for (index, tally) in tallies.iter().enumerate() {
            thread::spawn(move || (program.body)(Worker::new(index, pace, tally)));
        }
        let span = Duration::from_micros(self.microseconds);
        // The kernel takes a while to spread new threads over the CPUs.
        thread::sleep(span / 2);
        let (start, before) = (Instant::now(), operations(tallies));
        thread::sleep(span);
        let units = (operations(tallies) - before) / program.operations_in_a_unit;
        Figures {
            rate: units as f64 / start.elapsed().as_micros() as f64,
            ..Figures::default()
        }
    }
}

fn operations(tallies: &[Tally]) -> u64 {
    tallies.iter().map(|tally| tally.operations.get()).sum()
}

impl Display for Trial {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} on {}, {}", self.lock, self.machine, self.shape)
    }
}
