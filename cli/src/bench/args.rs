//! The options, and the measurements that they ask for.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ValueHint;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser as Ranged, TypedValueParser};
use lockwork::Wait;
use lockwork_harness::format::{parse_seconds, parse_share};
use lockwork_harness::{Machine, Shape};

use super::contender::{Contender, supported};
use super::scenario::Scenario;
use super::sweep::Load;
use crate::launch::{self, Lock};

const MAX_STEPS: u64 = 1_000_000_000;

const USUAL_THREADS: &[usize] = &[1, 2, 8];
/// Steps inside and outside, for threads that do nothing but take the lock.
const HOT: (u64, u64) = (20, 0);
/// The same for threads that do most of their work outside it, as those of most programs do.
const MOSTLY_OUTSIDE: (u64, u64) = (200, 1000);

#[derive(clap::Args)]
pub struct Args {
    /// The kinds to measure; pthread is always measured too [default: all]
    #[arg(long, value_name = "KIND,...", value_delimiter = ',', value_parser = launch::lock_parser())]
    lock: Vec<Lock>,
    /// The ways of waiting to try, for the kinds that have a choice
    #[arg(
        long,
        value_name = "POLICY,...",
        value_delimiter = ',',
        default_value = "default"
    )]
    #[arg(value_parser = launch::wait_parser())]
    wait: Vec<Wait>,
    /// The numbers of threads [default: 1,2,8]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    #[arg(value_parser = Ranged::<usize>::new().range(1..=10_000))]
    threads: Vec<usize>,
    /// The work done with the lock held, in steps of about 1 ns [default: 20]
    #[arg(long, value_name = "STEPS,...", value_delimiter = ',')]
    #[arg(value_parser = Ranged::<u64>::new().range(0..=MAX_STEPS))]
    inside: Vec<u64>,
    /// The work done between a release and the next acquisition [default: 0]
    ///
    /// With none of --threads, --inside, --outside and --reads, 200 steps inside and 1000 outside
    /// are measured too.
    #[arg(long, value_name = "STEPS,...", value_delimiter = ',')]
    #[arg(value_parser = Ranged::<u64>::new().range(0..=MAX_STEPS))]
    outside: Vec<u64>,
    /// Measure the read-write locks instead, with this percentage of the turns being reads
    #[arg(long, value_name = "PERCENT,...", value_delimiter = ',', value_parser = parse_share)]
    #[arg(conflicts_with_all = ["lock", "wait"])]
    reads: Vec<f64>,
    /// Confine the threads to one CPU, or run a busy thread for each CPU beside them
    #[arg(long, value_name = "STATE", default_value = "idle", value_parser = machine_parser())]
    pub machine: Machine,
    /// How many times to measure each lock
    #[arg(long, value_name = "N", default_value = "5")]
    #[arg(value_parser = Ranged::<usize>::new().range(1..=10_000))]
    pub rounds: usize,
    /// How long each measurement lasts [default: 0.08, or 0.4 in a scenario]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub duration: Option<Duration>,
    /// Stage these situations instead; without a name, all of them
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', num_args = 0..=1)]
    #[arg(conflicts_with_all = ["threads", "inside", "outside", "reads"])]
    #[arg(value_parser = Scenario::parser())]
    scenario: Option<Vec<String>>,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub json: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub csv: Option<PathBuf>,
    /// Write a self-contained page of tables and plots
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub html: Option<PathBuf>,
}

fn machine_parser() -> impl TypedValueParser<Value = Machine> {
    const OFFERED: [Machine; 3] = [Machine::Idle, Machine::OneCpu, Machine::BUSY];
    PossibleValuesParser::new(OFFERED.map(Machine::name)).map(|name| {
        let found = OFFERED.into_iter().find(|machine| machine.name() == name);
        found.expect("the parser allows no other name")
    })
}

impl Args {
    /// Refuses what the parser cannot.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.lock.iter().all(supported),
            "`pi` needs a kernel with priority-inheriting futexes"
        );
        for scenario in self.scenarios().unwrap_or_default() {
            ensure!(
                self.machine == Machine::Idle || matches!(scenario, Scenario::HandOff(_)),
                "of the scenarios, only the hand-offs take --machine; `{}` stages its own",
                scenario.name()
            );
        }
        Ok(())
    }

    /// The scenarios to stage in place of the sweep.
    pub fn scenarios(&self) -> Option<Vec<Scenario>> {
        self.scenario.as_deref().map(Scenario::named)
    }

    pub fn sweep_lineup(&self) -> Vec<Contender> {
        if self.reads.is_empty() {
            self.mutexes(Lock::all())
        } else {
            Contender::READ_WRITE.to_vec()
        }
    }

    pub fn scenario_lineup(&self, scenario: Scenario) -> Vec<Contender> {
        scenario.cast(self.mutexes(scenario.kinds().iter().copied().map(Lock::Kind)))
    }

    /// The mutexes that were asked for, or else those made from `usual`.
    fn mutexes(&self, usual: impl Iterator<Item = Lock>) -> Vec<Contender> {
        if self.lock.is_empty() {
            Contender::lineup(usual.filter(supported), &self.wait)
        } else {
            Contender::lineup(self.lock.iter().copied(), &self.wait)
        }
    }

    /// Every combination once, with the thread counts changing fastest.
    pub fn loads(&self) -> Vec<Load> {
        let mut loads = Vec::new();
        for reads in self.shares() {
            for (inside, outside) in self.works() {
                let shape = |threads| Shape::new(threads, inside, outside);
                let shapes = given_or(&self.threads, USUAL_THREADS).map(shape);
                loads.extend(shapes.map(|shape| Load { shape, reads }));
            }
        }
        loads
    }

    fn shares(&self) -> Vec<Option<f64>> {
        let mut shares = self.reads.clone();
        shares.sort_by(f64::total_cmp);
        shares.dedup();
        if shares.is_empty() {
            vec![None]
        } else {
            shares.into_iter().map(Some).collect()
        }
    }

    fn works(&self) -> Vec<(u64, u64)> {
        if self.threads.len() + self.inside.len() + self.outside.len() + self.reads.len() == 0 {
            return vec![HOT, MOSTLY_OUTSIDE];
        }
        let with_each_outside =
            |inside| given_or(&self.outside, &[HOT.1]).map(move |outside| (inside, outside));
        given_or(&self.inside, &[HOT.0])
            .flat_map(with_each_outside)
            .collect()
    }
}

/// In rising order, and once each.
fn given_or<T: Copy + Ord>(given: &[T], usual: &[T]) -> impl Iterator<Item = T> + use<T> {
    let values = if given.is_empty() { usual } else { given };
    BTreeSet::from_iter(values.iter().copied()).into_iter()
}
