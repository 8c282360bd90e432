//! `lockwork bench`: the kinds against `pthread_mutex`, on this machine.
//!
//! The measuring itself is in `lockwork_harness`. This module chooses the trials and reports them.

mod args;
mod contender;
mod family;
pub mod grid;
mod page;
mod plot;
mod report;
mod runner;
mod scenario;
mod sweep;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use lockwork_harness::Steal;

pub use self::args::Args;
use self::report::{Report, Setting};
use self::runner::Runner;
use self::scenario::Scenario;
use self::sweep::Comparison;
use crate::launch::ReportFile;

/// Trials are short so that there can be many. A scenario needs many time slices in each.
const SWEEP_DURATION: Duration = Duration::from_millis(80);
const SCENARIO_DURATION: Duration = Duration::from_millis(400);

pub fn main(args: Args) -> Result<ExitCode> {
    args.check()?;
    let json = ReportFile::open(args.json.clone())?;
    let csv = ReportFile::open(args.csv.clone())?;
    let html = ReportFile::open(args.html.clone())?;

    let before = Steal::now();
    let mut report = match args.scenarios() {
        None => run_sweep(&args)?,
        Some(scenarios) => run_scenarios(&args, &scenarios)?,
    };
    report.steal = Steal::now().since(before);
    args.print(format_args!("\n{}", report.steal))?;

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
    let (lineup, loads) = (args.sweep_lineup(), args.loads());
    let trials = loads.len() * lineup.len() * Comparison::trials(args.rounds);
    let (runner, mut report) = args.begin(SWEEP_DURATION, trials)?;
    for load in loads {
        let comparison = Comparison::measure(&runner, &lineup, load)?;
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
    let lineup = |scenario: &Scenario| args.scenario_lineup(*scenario);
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
    fn begin(&self, usual_duration: Duration, trials: usize) -> Result<(Runner, Report)> {
        let duration = self.duration.unwrap_or(usual_duration);
        let runner = Runner::new(self.rounds, duration, self.machine, trials);
        let report = Report {
            setting: Setting::of(&runner)?,
            comparisons: Vec::new(),
            lessons: Vec::new(),
            steal: Steal::default(),
        };
        self.show(&runner, &report.setting)?;
        Ok((runner, report))
    }

    /// Prints above the progress bar.
    fn show(&self, runner: &Runner, text: impl Display) -> io::Result<()> {
        runner.bar.suspend(|| self.print(text))
    }

    /// Keeps out of the way of a report on standard output.
    fn print(&self, text: impl Display) -> io::Result<()> {
        let is_stdout = |file: &Option<PathBuf>| file.as_deref() == Some(Path::new("/dev/stdout"));
        let taken = [&self.json, &self.csv, &self.html]
            .into_iter()
            .any(is_stdout);
        let out: &mut dyn Write = if taken {
            &mut io::stderr()
        } else {
            &mut io::stdout()
        };
        grid::print(out, format_args!("{text}\n"))
    }
}
