//! `lockwork bench`: the kinds against `pthread_mutex`, on this machine.
//!
//! The measuring itself is in `lockwork_harness`. This module chooses the trials and reports them.

mod contender;
pub mod grid;
mod inversion;
mod page;
mod plot;
mod report;
mod runner;
mod scenario;
mod sweep;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser as Ranged;
use clap::{ValueEnum, ValueHint};
use lockwork::Wait;
use lockwork_harness::Shape;
use lockwork_harness::format::parse_seconds;

use self::contender::{Contender, supported};
use self::report::{Report, Setting};
use self::runner::Runner;
use self::scenario::Scenario;
use self::sweep::Comparison;
use crate::launch::{self, Lock, ReportFile};

/// Trials are short so that there can be many. A scenario needs many time slices in each.
const SWEEP_DURATION: Duration = Duration::from_millis(140);
const SCENARIO_DURATION: Duration = Duration::from_millis(400);
const MAX_STEPS: u64 = 1_000_000_000;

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
    /// The numbers of threads
    #[arg(
        long,
        value_name = "N,...",
        value_delimiter = ',',
        default_value = "1,2,8"
    )]
    #[arg(value_parser = Ranged::<usize>::new().range(1..=10_000))]
    threads: Vec<usize>,
    /// The work done with the lock held, in steps of about 1 ns
    #[arg(
        long,
        value_name = "STEPS,...",
        value_delimiter = ',',
        default_value = "20"
    )]
    #[arg(value_parser = Ranged::<u64>::new().range(0..=MAX_STEPS))]
    inside: Vec<u64>,
    /// The work done between a release and the next acquisition
    #[arg(
        long,
        value_name = "STEPS,...",
        value_delimiter = ',',
        default_value = "0"
    )]
    #[arg(value_parser = Ranged::<u64>::new().range(0..=MAX_STEPS))]
    outside: Vec<u64>,
    /// How many times to measure each lock
    #[arg(long, value_name = "N", default_value = "5")]
    #[arg(value_parser = Ranged::<usize>::new().range(1..=10_000))]
    rounds: usize,
    /// How long each measurement lasts [default: 0.14, or 0.4 in a scenario]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    duration: Option<Duration>,
    /// Stage classic lessons instead; without a name, all of them
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', num_args = 0..=1)]
    #[arg(conflicts_with_all = ["threads", "inside", "outside"])]
    scenario: Option<Vec<Scenario>>,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    json: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    csv: Option<PathBuf>,
    /// Write a self-contained page of tables and plots
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    html: Option<PathBuf>,
}

pub fn main(args: Args) -> Result<ExitCode> {
    ensure!(
        args.lock.iter().all(supported),
        "`pi` needs a kernel with priority-inheriting futexes"
    );
    let json = ReportFile::open(args.json.clone())?;
    let csv = ReportFile::open(args.csv.clone())?;
    let html = ReportFile::open(args.html.clone())?;

    let report = match args.scenario.as_deref() {
        None => run_sweep(&args)?,
        Some([]) => run_scenarios(&args, Scenario::value_variants())?,
        Some(scenarios) => run_scenarios(&args, scenarios)?,
    };

    if let Some(file) = json {
        file.write_json(&report.json())?;
    }
    if let Some(file) = csv {
        file.write(report.csv()?)?;
    }
    if let Some(file) = html {
        file.write(page::render(&report)?)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn run_sweep(args: &Args) -> Result<Report> {
    let (lineup, shapes) = (args.lineup(Lock::all()), args.shapes());
    let trials = shapes.len() * lineup.len() * Comparison::trials(args.rounds);
    let (runner, mut report) = args.begin(SWEEP_DURATION, trials)?;
    for shape in shapes {
        let comparison = Comparison::measure(&runner, &lineup, shape)?;
        args.show(
            &runner,
            format_args!("\n{}\n{}", comparison.title(), comparison.grid()),
        )?;
        report.comparisons.push(comparison);
    }
    args.show(&runner, format_args!("\n{}", sweep::KEY))?;
    Ok(report)
}

fn run_scenarios(args: &Args, scenarios: &[Scenario]) -> Result<Report> {
    let lineup =
        |scenario: &Scenario| args.lineup(scenario.kinds().iter().copied().map(Lock::Kind));
    let trials = scenarios
        .iter()
        .map(|scenario| lineup(scenario).len() * args.rounds)
        .sum();
    let (runner, mut report) = args.begin(SCENARIO_DURATION, trials)?;
    for scenario in scenarios {
        args.show(
            &runner,
            format_args!("\n{}\n{}\n", scenario.name(), scenario.story()),
        )?;
        let lesson = scenario.run(&runner, lineup(scenario))?;
        match lesson.skipped {
            Some(reason) => args.show(&runner, format_args!("Skipped: {reason}."))?,
            None => args.show(&runner, lesson.grid())?,
        }
        report.lessons.push(lesson);
    }
    Ok(report)
}

impl Args {
    /// The contenders that were asked for, or else those made from `usual`.
    fn lineup(&self, usual: impl Iterator<Item = Lock>) -> Vec<Contender> {
        if self.lock.is_empty() {
            Contender::lineup(usual.filter(supported), &self.wait)
        } else {
            Contender::lineup(self.lock.iter().copied(), &self.wait)
        }
    }

    /// Every combination once, with the thread counts changing fastest.
    fn shapes(&self) -> Vec<Shape> {
        let mut shapes = Vec::new();
        for &inside in BTreeSet::from_iter(&self.inside) {
            for &outside in BTreeSet::from_iter(&self.outside) {
                let threads = BTreeSet::from_iter(&self.threads).into_iter();
                shapes.extend(threads.map(|&threads| Shape::new(threads, inside, outside)));
            }
        }
        shapes
    }

    fn begin(&self, usual_duration: Duration, trials: usize) -> Result<(Runner, Report)> {
        let runner = Runner::new(self.rounds, self.duration.unwrap_or(usual_duration), trials);
        let setting = Setting::of(&runner)?;
        self.show(&runner, &setting)?;
        Ok((
            runner,
            Report {
                setting,
                comparisons: Vec::new(),
                lessons: Vec::new(),
            },
        ))
    }

    /// Prints above the progress bar, and keeps out of the way of a report on standard output.
    fn show(&self, runner: &Runner, text: impl Display) -> io::Result<()> {
        let is_stdout = |file: &Option<PathBuf>| file.as_deref() == Some(Path::new("/dev/stdout"));
        let taken = [&self.json, &self.csv, &self.html]
            .into_iter()
            .any(is_stdout);
        let out: &mut dyn Write = if taken {
            &mut io::stderr()
        } else {
            &mut io::stdout()
        };
        runner
            .bar
            .suspend(|| grid::print(out, format_args!("{text}\n")))
    }
}
