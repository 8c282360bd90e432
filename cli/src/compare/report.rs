//! The ranking and the verdict. These types are also the JSON report, so their names are fixed.

use lockwork::Wait;
use lockwork_harness::Steal;
use serde::Serialize;

use super::experiment::{Entrant, Out, Plan, Results, Run, Series};
use super::metric::Better;
use super::stats::{CONFIDENCE, Speedup, Summary, WORTHWHILE};
use crate::launch::{self, Lock, RwLock};

#[derive(Serialize)]
pub struct Report {
    pub winner: Option<&'static str>,
    /// The shell command that runs the program on the winner.
    pub winner_command: Option<String>,
    /// The program and its arguments.
    pub command: Vec<String>,
    #[serde(skip)]
    pub command_line: String,
    pub metric: Option<Ranking>,
    pub wait: &'static str,
    pub rwlock: Option<&'static str>,
    pub kinds_tried: usize,
    pub confidence: f64,
    pub min_speedup: f64,
    pub interrupted: bool,
    pub steal: Steal,
    /// On the program's wrappers.
    pub notes: Vec<String>,
    /// Best first.
    pub results: Vec<Row>,
}

#[derive(Serialize)]
pub struct Ranking {
    pub pattern: String,
    pub better: Better,
}

#[derive(Serialize)]
pub struct Row {
    pub lock: &'static str,
    pub status: Status,
    /// What went wrong, unless the status is `ok`.
    pub error: Option<String>,
    /// Whether its runs were stopped early because it could not win.
    pub dropped: bool,
    pub speedup: Option<Speedup>,
    pub wall_seconds: Option<Summary>,
    pub cpu_seconds: Option<Summary>,
    pub context_switches: Option<Summary>,
    pub metric: Option<Summary>,
    pub runs: Vec<Run>,
    #[serde(skip)]
    pub entrant: Entrant,
    #[serde(skip)]
    pub ratios: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ok,
    Failed,
    Timeout,
}

impl Report {
    pub fn new(plan: &Plan, results: &Results) -> Self {
        let has_run = |kind: &&Series| !kind.runs.is_empty() || kind.out.is_some();
        let mut rows: Vec<_> = std::iter::once(&results.baseline)
            .chain(results.kinds.iter().filter(has_run))
            .map(|series| Row::new(plan, series, &results.baseline))
            .collect();
        let merit = |row: &Row| row.speedup.map_or(0.0, |speedup| speedup.estimate);
        rows.sort_by(|a, b| merit(b).total_cmp(&merit(a)));

        let winner = rows.iter().find(|row| row.wins());
        Self {
            winner: winner.map(|row| row.lock),
            winner_command: winner.map(|row| command_for(plan, row.entrant.lock())),
            command: plan.program.words(),
            command_line: plan.program.to_string(),
            metric: plan.metric.as_ref().map(|metric| Ranking {
                pattern: metric.pattern.to_string(),
                better: metric.better,
            }),
            wait: plan.wait.name(),
            rwlock: plan.rwlock.map(RwLock::name),
            kinds_tried: plan.kinds.len(),
            confidence: CONFIDENCE,
            min_speedup: WORTHWHILE,
            interrupted: results.interruption.is_some(),
            steal: results.steal,
            notes: plan.wrappers().notes(&plan.kinds),
            results: rows,
        }
    }
}

impl Row {
    fn new(plan: &Plan, series: &Series, baseline: &Series) -> Self {
        let (status, error) = match &series.out {
            None | Some(Out::Hopeless) => (Status::Ok, None),
            Some(Out::Failed(why)) => (Status::Failed, Some(why.clone())),
            Some(Out::Overran(why)) => (Status::Timeout, Some(why.clone())),
        };
        let ratios = plan.ratios(series, baseline);
        let measured = || Speedup::of(&ratios, plan.kinds.len());
        let speedup = match series.out {
            None if series.entrant == Entrant::Baseline => Some(Speedup::without_interval(1.0)),
            None => measured(),
            // Runs that were stopped for being bad are not a fair sample.
            Some(Out::Hopeless) => measured().map(|s| Speedup::without_interval(s.estimate)),
            // However fast its other runs were, a lock that fails is no improvement.
            _ => None,
        };
        let summary = |value: fn(&Run) -> Option<f64>| {
            Summary::of(&series.runs.iter().filter_map(value).collect::<Vec<_>>())
        };
        Self {
            lock: series.entrant.name(),
            status,
            error,
            dropped: matches!(series.out, Some(Out::Hopeless)),
            speedup,
            wall_seconds: summary(|run| Some(run.cost.wall_seconds)),
            cpu_seconds: summary(|run| Some(run.cost.cpu_seconds)),
            context_switches: summary(|run| Some(run.cost.context_switches as f64)),
            metric: summary(|run| run.metric),
            runs: series.runs.clone(),
            entrant: series.entrant,
            ratios,
        }
    }

    pub fn is_baseline(&self) -> bool {
        self.entrant == Entrant::Baseline
    }

    pub fn wins(&self) -> bool {
        self.speedup.is_some_and(Speedup::wins)
    }
}

/// Names this command as the user did, since it may not be in their `PATH`.
fn command_for(plan: &Plan, lock: Lock) -> String {
    let lockwork = std::env::args_os().next().unwrap_or("lockwork".into());
    let wait = match plan.wait {
        Wait::Default => String::new(),
        wait => format!(" --wait {}", wait.name()),
    };
    let rwlock = plan.rwlock.map_or(String::new(), |rwlock| {
        format!(" --rwlock {}", rwlock.name())
    });
    let (lockwork, program) = (launch::quote(&lockwork), &plan.program);
    format!("{lockwork} run --lock {lock}{wait}{rwlock} -- {program}")
}
