//! `lockwork compare`: time a program on each lock, and say whether any of them helps.
//!
//! [`experiment`] decides what to run next and [`trial`] runs it. [`report`] turns the runs into
//! a ranking with [`stats`], which [`text`] and [`page`] present in the same [`wording`].

mod capture;
mod experiment;
mod metric;
mod page;
mod report;
mod session;
mod signals;
mod stats;
mod text;
mod trial;
mod wording;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::ValueHint;
use lockwork::Wait;
use tempfile::NamedTempFile;

use self::experiment::Plan;
use self::metric::{Better, Metric};
use self::report::Report;
use crate::launch::{self, DropIn, Lock, Program, ReportFile, RwLock, RwLockOption};

#[derive(clap::Args)]
pub struct Args {
    /// The kinds to try against glibc's mutex [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = launch::lock_parser())]
    lock: Vec<Lock>,

    /// How waiters wait, for the kinds that have a choice
    #[arg(long, value_name = "POLICY", value_parser = launch::wait_parser())]
    wait: Option<Wait>,

    #[command(flatten)]
    rwlock: RwLockOption,

    /// Measured runs on each lock; more runs find smaller differences
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,

    /// Make every run even of a kind that is clearly behind, so that it gets an interval too
    #[arg(long)]
    all_runs: bool,

    /// End a run that takes longer [default: 5 times the slowest run on glibc's mutex, plus 2]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    timeout: Option<Duration>,

    /// Rank by a number that the program prints: the first group of the last match
    #[arg(long, value_name = "REGEX", value_parser = metric::parse_pattern)]
    metric: Option<regex::bytes::Regex>,

    /// Which way the metric improves
    #[arg(
        long,
        value_name = "WAY",
        default_value = "higher",
        requires = "metric"
    )]
    better: Better,

    /// Write the results, with every run, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    json: Option<PathBuf>,

    /// Write the results as one self-contained page
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    html: Option<PathBuf>,

    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn main(args: Args) -> Result<ExitCode> {
    let rwlock = args.rwlock.chosen()?;
    let json = ReportFile::open(args.json)?;
    let html = ReportFile::open(args.html)?;
    let wanted = |lock: &Lock| match lock {
        // glibc's mutex differs from the baseline only beside our read-write lock.
        Lock::Pthread => args.lock.contains(lock) && rwlock == Some(RwLock::Adaptive),
        Lock::Kind(_) => args.lock.is_empty() || args.lock.contains(lock),
    };
    let plan = Plan {
        program: Program::find(&args.program)?,
        drop_in: DropIn::find()?,
        kinds: Lock::all().filter(wanted).collect(),
        wait: args.wait.unwrap_or(Wait::Default),
        rwlock,
        rounds: args.runs as usize,
        drops_losers: !args.all_runs,
        timeout: args.timeout,
        metric: args.metric.map(|pattern| Metric::new(pattern, args.better)),
        wrapper_list: NamedTempFile::with_prefix("lockwork-")
            .ok()
            .map(NamedTempFile::into_temp_path),
    };

    let results = experiment::run(&plan)?;
    if results.baseline.runs.is_empty() {
        eprintln!("lockwork: interrupted before the first measured run had finished");
    } else {
        // Each output is attempted whatever becomes of the others: the runs were expensive.
        let report = Report::new(&plan, &results);
        let printed = match io::stdout().write_all(text::render(&report).as_bytes()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(()),
        };
        let json = json.map_or(Ok(()), |file| file.write_json(&report));
        let html = html.map_or(Ok(()), |file| file.write(page::render(&report)?));
        json.and(html).and(printed)?;
    }
    let status = results.interruption.map_or(0, |signal| 128 + signal as u8);
    Ok(ExitCode::from(status))
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|limit| !limit.is_zero())
        .ok_or("expected a number of seconds above 0")
}
