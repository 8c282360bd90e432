//! The main benchmark: every contender in every shape.

use anyhow::Result;
use lockwork_harness::format::{figure, nanoseconds, percent};
use lockwork_harness::{Shape, Summary, Trial, Waits};
use serde::Serialize;

use super::contender::Contender;
use super::grid::Grid;
use super::runner::Runner;

/// What the columns of [`Comparison::grid`] mean.
pub const KEY: &str = "\
M/s          millions of acquisitions a second, the median round; ± is half the rounds' range
cores        CPU time over wall time
least share  the least-served thread's acquisitions over an even share: 1 is fair, 0 is starved
wait         from asking to holding, timed in an extra round; it includes one reading of the clock";

/// What the threads do.
#[derive(Clone, Copy)]
pub struct Load {
    pub shape: Shape,
    /// The share of turns that read, if the lock is a read-write lock.
    pub reads: Option<f64>,
}

/// One contender in one shape. The field names are those of the JSON report.
#[derive(Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub contender: Contender,
    #[serde(flatten)]
    pub shape: Shape,
    pub throughput: f64,
    pub throughput_min: f64,
    pub throughput_max: f64,
    pub spread: Option<f64>,
    pub ratio: Option<f64>,
    pub cores: f64,
    pub least_share: f64,
    pub context_switches_per_second: f64,
    pub wait_samples: u64,
    pub wait_p50_ns: u64,
    pub wait_p90_ns: u64,
    pub wait_p99_ns: u64,
    pub wait_p999_ns: u64,
    pub wait_max_ns: u64,
    pub reads: Option<f64>,
}

impl Row {
    fn new(
        contender: Contender,
        Load { shape, reads }: Load,
        summary: &Summary,
        waits: &Waits,
        base: f64,
    ) -> Self {
        let (throughput_min, throughput_max) = summary.range();
        Self {
            contender,
            shape,
            throughput: summary.throughput,
            throughput_min,
            throughput_max,
            spread: summary.spread(),
            ratio: (base > 0.0).then(|| summary.throughput / base),
            cores: summary.cores,
            least_share: summary.least_share,
            context_switches_per_second: summary.context_switches_per_second,
            wait_samples: waits.count(),
            wait_p50_ns: waits.quantile(0.5),
            wait_p90_ns: waits.quantile(0.9),
            wait_p99_ns: waits.quantile(0.99),
            wait_p999_ns: waits.quantile(0.999),
            wait_max_ns: waits.quantile(1.0),
            reads,
        }
    }
}

/// All the contenders in one shape.
pub struct Comparison {
    pub load: Load,
    /// In the order of the line-up.
    pub rows: Vec<Row>,
}

impl Comparison {
    /// How many trials [`Self::measure`] makes for each contender.
    pub fn trials(rounds: usize) -> usize {
        rounds + 1
    }

    /// The first of `lineup` is the baseline.
    pub fn measure(runner: &Runner, lineup: &[Contender], load: Load) -> Result<Self> {
        let label = threads(load.shape.threads);
        let trial = Trial::of_shape(load.shape, runner.duration).on(runner.machine);
        let trial = trial.reading(load.reads.unwrap_or(0.0));
        let counted = runner.summarise(&label, lineup, |lock| trial.run(lock))?;
        let trial = trial.timed();
        let timed = runner.repeat(&label, lineup, 1, |lock| trial.run(lock))?;
        let base = counted[0].throughput;
        let row = |i: usize| Row::new(lineup[i], load, &counted[i], &timed[i][0].waits, base);
        Ok(Self {
            load,
            rows: (0..lineup.len()).map(row).collect(),
        })
    }

    pub fn title(&self) -> String {
        format!("{}, {}", threads(self.load.shape.threads), self.work())
    }

    pub fn work(&self) -> String {
        let Shape {
            inside, outside, ..
        } = self.load.shape;
        let steps = format!("{inside} steps inside the lock and {outside} outside");
        match self.load.reads {
            Some(share) => format!("{} reads, {steps}", percent(share)),
            None => steps,
        }
    }

    /// The rows, fastest first.
    pub fn ranked(&self) -> Vec<&Row> {
        let mut rows: Vec<_> = self.rows.iter().collect();
        rows.sort_by(|a, b| b.throughput.total_cmp(&a.throughput));
        rows
    }

    pub fn grid(&self) -> Grid {
        let headings = [
            "lock",
            "M/s",
            "spread",
            "vs pthread",
            "cores",
            "least share",
            "wait p50",
            "p99",
            "longest",
        ];
        let mut grid = Grid::new(headings, 1);
        for row in self.ranked() {
            let wait = |time| match row.wait_samples {
                0 => "-".into(),
                _ => nanoseconds(time),
            };
            grid.row([
                row.contender.to_string(),
                figure(row.throughput / 1e6),
                row.spread
                    .map_or("-".into(), |spread| format!("±{:.0}%", spread * 100.0)),
                row.ratio.map_or("-".into(), ratio),
                format!("{:.2}", row.cores),
                format!("{:.2}", row.least_share),
                wait(row.wait_p50_ns),
                wait(row.wait_p99_ns),
                wait(row.wait_max_ns),
            ]);
        }
        grid
    }
}

fn ratio(value: f64) -> String {
    if value < 0.005 {
        "<0.01x".into()
    } else {
        format!("{value:.2}x")
    }
}

fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
