//! The order of the runs: a warm-up, then rounds in which every lock still in the race runs once.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Result, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lockwork::Wait;
use lockwork_harness::Steal;
use lockwork_records::wrappers::LIST_VARIABLE;
use nix::sys::signal::Signal;
use serde::Serialize;
use tempfile::TempPath;

use super::capture::last_lines;
use super::metric::{Better, Metric};
use super::signals::Signals;
use super::stats;
use super::trial::{self, Cost, Ending, Trial};
use crate::launch::{DropIn, Lock, Program, RWLOCK_VARIABLE, RwLock, Wrappers};

/// The default time limit is this many times the baseline's slowest run, plus an allowance that
/// keeps a hiccup of the machine from condemning a kind under a short program.
const LIMIT_FACTOR: u32 = 5;
const LIMIT_ALLOWANCE: Duration = Duration::from_secs(2);

/// How many lines of each stream to show when the program fails on glibc's mutex.
const ERROR_LINES: usize = 20;

pub struct Plan {
    pub program: Program,
    pub drop_in: DropIn,
    pub kinds: Vec<Lock>,
    pub wait: Wait,
    /// For every kind. Without it, the drop-in chooses by the kind.
    pub rwlock: Option<RwLock>,
    pub rounds: usize,
    /// Whether to stop running a kind that cannot win.
    pub drops_losers: bool,
    pub timeout: Option<Duration>,
    pub metric: Option<Metric>,
    /// Where the drop-in is to list the program's wrappers, if there is a place for a file.
    pub wrapper_list: Option<TempPath>,
}

pub struct Results {
    pub baseline: Series,
    pub kinds: Vec<Series>,
    /// The signal that ended the experiment early.
    pub interruption: Option<i32>,
    /// Over all the runs.
    pub steal: Steal,
}

/// One way to run the program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entrant {
    /// As it runs today.
    Baseline,
    /// Under the drop-in, with its mutexes on this lock.
    Swapped(Lock),
}

impl Entrant {
    pub fn lock(self) -> Lock {
        match self {
            Self::Baseline => Lock::Pthread,
            Self::Swapped(lock) => lock,
        }
    }

    /// What it changes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Swapped(Lock::Pthread) => "rwlock",
            _ => self.lock().name(),
        }
    }
}

/// What is known of one entrant. `runs[n]` is from round `n`.
pub struct Series {
    pub entrant: Entrant,
    pub runs: Vec<Run>,
    pub out: Option<Out>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Run {
    #[serde(flatten)]
    pub cost: Cost,
    pub metric: Option<f64>,
}

/// Why a lock is out of the race.
pub enum Out {
    Failed(String),
    Overran(String),
    Hopeless,
}

impl Plan {
    fn command(&self, entrant: Entrant) -> Command {
        let (mut command, rwlock) = match entrant {
            Entrant::Baseline => (DropIn::control(&self.program), Some(RwLock::Pthread)),
            Entrant::Swapped(lock) => (
                self.drop_in.command(&self.program, lock, self.wait),
                self.rwlock,
            ),
        };
        command.envs(rwlock.map(|rwlock| (RWLOCK_VARIABLE, rwlock.name())));
        command.envs(self.wrapper_list.iter().map(|path| (LIST_VARIABLE, path)));
        command
    }

    /// Those that the runs so far have met.
    pub fn wrappers(&self) -> Wrappers {
        let mut wrappers = Wrappers::default();
        let list = self.wrapper_list.iter().flat_map(fs::read);
        list.for_each(|list| wrappers.add_list(&list));
        wrappers
    }

    /// The speed-up of `kind` in each round that both it and `baseline` have run.
    pub fn ratios(&self, kind: &Series, baseline: &Series) -> Vec<f64> {
        let merit = |run: &Run| match self.metric.as_ref().zip(run.metric) {
            Some((metric, value)) if metric.better == Better::Higher => value,
            Some((_, value)) => value.recip(),
            None => run.cost.wall_seconds.recip(),
        };
        let pairs = kind.runs.iter().zip(&baseline.runs);
        pairs.map(|(own, base)| merit(own) / merit(base)).collect()
    }
}

/// Carries out `plan`. Fails if the program does so on glibc's mutex.
pub fn run(plan: &Plan) -> Result<Results> {
    let series = |entrant| Series {
        entrant,
        runs: Vec::new(),
        out: None,
    };
    let mut experiment = Experiment {
        plan,
        signals: Signals::catch()?,
        progress: progress_bar(),
        slowest_baseline: Duration::ZERO,
        results: Results {
            baseline: series(Entrant::Baseline),
            kinds: plan
                .kinds
                .iter()
                .map(|&lock| series(Entrant::Swapped(lock)))
                .collect(),
            interruption: None,
            steal: Steal::default(),
        },
    };
    let before = Steal::now();
    match experiment.all_rounds() {
        Ok(()) => {}
        Err(Stop::Interrupted) => {
            experiment.results.interruption = experiment.signals.interruption();
        }
        Err(Stop::Error(error)) => return Err(error),
    }
    experiment.results.steal = Steal::now().since(before);
    Ok(experiment.results)
}

struct Experiment<'a> {
    plan: &'a Plan,
    signals: Signals,
    progress: ProgressBar,
    slowest_baseline: Duration,
    results: Results,
}

enum Stop {
    Interrupted,
    Error(anyhow::Error),
}

/// Whether standard output is read, or goes to `/dev/null`, where it costs the program least.
#[derive(Clone, Copy, PartialEq)]
enum Output {
    Keep,
    OnlyForMetric,
}

impl Experiment<'_> {
    fn all_rounds(&mut self) -> Result<(), Stop> {
        self.expect_rounds(self.plan.rounds, 1);
        self.progress.set_prefix("warm-up");
        self.run_baseline(Output::Keep)?;

        for round in 1..=self.plan.rounds {
            self.expect_rounds(self.plan.rounds - round + 1, 0);
            let prefix = format!("round {round}/{}", self.plan.rounds);
            self.progress.set_prefix(prefix);
            self.round()?;
            if self.plan.drops_losers && round < self.plan.rounds {
                self.drop_the_hopeless();
            }
            if !self.plan.kinds.is_empty() && self.racing().next().is_none() {
                break;
            }
        }
        Ok(())
    }

    /// A new order each time, so that no lock always inherits the same one's leavings.
    fn round(&mut self) -> Result<(), Stop> {
        let mut order: Vec<_> = self.racing().collect();
        fastrand::shuffle(&mut order);
        // The baseline opens the first round, so that an early Ctrl-C has something to compare with.
        let baseline_at = match self.results.baseline.runs.len() {
            0 => 0,
            _ => fastrand::usize(..=order.len()),
        };
        let (before, after) = order.split_at(baseline_at);

        before.iter().try_for_each(|&kind| self.run_kind(kind))?;
        let run = self.run_baseline(Output::OnlyForMetric)?;
        self.results.baseline.runs.push(run);
        after.iter().try_for_each(|&kind| self.run_kind(kind))
    }

    fn racing(&self) -> impl Iterator<Item = usize> {
        let kinds = &self.results.kinds;
        (0..kinds.len()).filter(|&index| kinds[index].out.is_none())
    }

    fn drop_the_hopeless(&mut self) {
        for kind in &mut self.results.kinds {
            let ratios = self.plan.ratios(kind, &self.results.baseline);
            if kind.out.is_none() && stats::hopeless(&ratios) {
                kind.out = Some(Out::Hopeless);
            }
        }
    }

    fn run_baseline(&mut self, output: Output) -> Result<Run, Stop> {
        let trial = self.trial(Entrant::Baseline, self.plan.timeout, output)?;
        let wall = Duration::from_secs_f64(trial.cost.wall_seconds);
        self.slowest_baseline = self.slowest_baseline.max(wall);
        self.judge(&trial).map_err(|why| {
            let mut message = format!("on glibc's own mutex, the program {why}");
            for stream in [&trial.stdout, &trial.stderr] {
                for line in last_lines(stream, ERROR_LINES) {
                    message += &format!("\n  {line}");
                }
            }
            Stop::Error(anyhow!(message))
        })
    }

    fn run_kind(&mut self, index: usize) -> Result<(), Stop> {
        let by_default = self.slowest_baseline * LIMIT_FACTOR + LIMIT_ALLOWANCE;
        let limit = self.plan.timeout.unwrap_or(by_default);
        let entrant = self.results.kinds[index].entrant;
        let trial = self.trial(entrant, Some(limit), Output::OnlyForMetric)?;

        let judged = self.judge(&trial);
        let series = &mut self.results.kinds[index];
        match (judged, &trial.ending) {
            (Ok(run), _) => series.runs.push(run),
            (Err(why), Ending::Overran(_)) => series.out = Some(Out::Overran(why)),
            (Err(why), _) => {
                let reason = [vec![why], last_lines(&trial.stderr, 1)].concat();
                series.out = Some(Out::Failed(reason.join(": ")));
            }
        }
        Ok(())
    }

    fn trial(
        &mut self,
        entrant: Entrant,
        limit: Option<Duration>,
        output: Output,
    ) -> Result<Trial, Stop> {
        self.progress.set_message(entrant.name());
        loop {
            let mut command = self.plan.command(entrant);
            match output == Output::Keep || self.plan.metric.is_some() {
                true => command.stdout(Stdio::piped()),
                false => command.stdout(Stdio::null()),
            };
            let trial = trial::run(&mut command, limit, &mut self.signals)
                .map_err(|cause| Stop::Error(self.plan.program.cannot_start(cause).into()))?;
            if matches!(trial.ending, Ending::Interrupted) {
                return Err(Stop::Interrupted);
            }
            // After Ctrl-Z, the clock has counted the pause: the run is made again.
            if !self.signals.take_resumed() {
                self.progress.inc(1);
                return Ok(trial);
            }
        }
    }

    /// The measurements, or words that read on from "the program …".
    fn judge(&self, trial: &Trial) -> Result<Run, String> {
        match trial.ending {
            Ending::Exited(status) if status.success() => {}
            Ending::Exited(status) => return Err(describe(status)),
            Ending::Overran(limit) => {
                return Err(format!("overran the time limit of {limit:.1?}"));
            }
            Ending::Interrupted => unreachable!("an interruption stops the experiment"),
        }
        let read = |metric: &Metric| metric.read(&trial.stdout, &trial.stderr);
        Ok(Run {
            cost: trial.cost,
            metric: self.plan.metric.as_ref().map(read).transpose()?,
        })
    }

    fn expect_rounds(&self, rounds: usize, other_runs: usize) {
        let runs = rounds * (1 + self.racing().count()) + other_runs;
        let length = self.progress.position() + runs as u64;
        self.progress.set_length(length);
    }
}

fn describe(status: ExitStatus) -> String {
    let signal = status.signal().unwrap_or_default();
    match (status.code(), Signal::try_from(signal)) {
        (Some(code), _) => format!("exited with status {code}"),
        (None, Ok(name)) => format!("was killed by {name}"),
        (None, Err(_)) => format!("was killed by signal {signal}"),
    }
}

/// Drawn only between runs: a ticking thread would take processor time from the program.
fn progress_bar() -> ProgressBar {
    let template = "{prefix:11} {msg:11} {wide_bar} {pos}/{len} runs, about {eta} left";
    ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(template).expect("a valid template"))
        .with_finish(ProgressFinish::AndClear)
}
