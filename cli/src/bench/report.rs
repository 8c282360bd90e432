//! Everything that a run measured, and its forms for other programs: JSON and CSV.

use std::fmt::{self, Display};

use anyhow::Result;
use lockwork_harness::{Machine, Steal, cpus};
use serde::Serialize;
use serde_json::{Value, json};

use super::runner::Runner;
use super::scenario::Lesson;
use super::sweep::Comparison;

/// The columns of the main benchmark's CSV: the fields of a row, which must never change order.
const COLUMNS: [&str; 20] = [
    "lock",
    "wait",
    "threads",
    "inside",
    "outside",
    "throughput",
    "throughput_min",
    "throughput_max",
    "spread",
    "ratio",
    "cores",
    "least_share",
    "context_switches_per_second",
    "wait_samples",
    "wait_p50_ns",
    "wait_p90_ns",
    "wait_p99_ns",
    "wait_p999_ns",
    "wait_max_ns",
    "reads",
];

/// Where and how the figures were measured.
#[derive(Serialize)]
pub struct Setting {
    version: &'static str,
    cpu_model: String,
    cpus: usize,
    kernel: String,
    rounds: usize,
    duration_seconds: f64,
    machine: &'static str,
}

impl Setting {
    pub fn of(runner: &Runner) -> Result<Self> {
        let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Ok(Self {
            version: env!("CARGO_PKG_VERSION"),
            cpu_model: cpus::model(),
            cpus: cpus::allowed()?.len(),
            kernel: kernel.trim().to_owned(),
            rounds: runner.rounds,
            duration_seconds: runner.duration.as_secs_f64(),
            machine: runner.machine.name(),
        })
    }
}

impl Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            version,
            cpu_model,
            cpus,
            kernel,
            rounds,
            duration_seconds,
            machine,
        } = self;
        write!(
            out,
            "Lockwork {version} on {cpus} × {cpu_model}, Linux {kernel}; \
             {rounds} × {duration_seconds} s for each lock, interleaved"
        )?;
        if *machine != Machine::Idle.name() {
            write!(out, "; machine: {machine}")?;
        }
        Ok(())
    }
}

/// A run has comparisons or lessons, never both.
pub struct Report {
    pub setting: Setting,
    pub comparisons: Vec<Comparison>,
    pub lessons: Vec<Lesson>,
    /// Over the whole run.
    pub steal: Steal,
}

impl Report {
    pub fn json(&self) -> Value {
        let mut report = json!(self.setting);
        report["steal"] = json!(self.steal);
        report["results"] = self.results().collect();
        report["scenarios"] = self.lessons.iter().map(lesson_json).collect();
        report
    }

    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        if self.lessons.is_empty() {
            csv.write_record(COLUMNS)?;
            for result in self.results() {
                csv.write_record(COLUMNS.map(|column| csv_field(&result[column])))?;
            }
        } else {
            csv.write_record(["scenario", "lock", "wait", "figure", "value"])?;
        }
        for lesson in &self.lessons {
            for figure in &lesson.figures {
                for (contender, value) in lesson.lineup.iter().zip(&figure.values) {
                    let (lock, wait) = (contender.name(), contender.wait().name());
                    let value = csv_field(&json!(value));
                    csv.write_record([lesson.scenario.name(), lock, wait, figure.field, &value])?;
                }
            }
        }
        Ok(csv.into_inner()?)
    }

    fn results(&self) -> impl Iterator<Item = Value> {
        self.comparisons
            .iter()
            .flat_map(|comparison| &comparison.rows)
            .map(|row| json!(row))
    }
}

fn lesson_json(lesson: &Lesson) -> Value {
    let mut results = Vec::new();
    if lesson.skipped.is_none() {
        results.extend(lesson.lineup.iter().map(|contender| json!(contender)));
    }
    for figure in &lesson.figures {
        for (result, value) in results.iter_mut().zip(&figure.values) {
            result[figure.field] = json!(value);
        }
    }
    json!({ "name": lesson.scenario.name(), "skipped": lesson.skipped, "results": results })
}

fn csv_field(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        number => number.to_string(),
    }
}
