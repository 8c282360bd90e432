//! The table and the sentences that the terminal and the page have in common.

use std::collections::BTreeMap;

use super::metric::Better;
use super::report::{Report, Row, Status};
use super::stats::{Interval, Speedup, Summary};

/// An interval whose ends are this factor apart says nothing, and would only widen the table.
const TOO_WIDE: f64 = 100.0;

/// The lock, then figures, then a note.
pub fn headings(report: &Report) -> Vec<String> {
    let interval = format!("{:.0}% interval", report.confidence * 100.0);
    let metric = report.metric.as_ref().map(|_| "metric");
    let before = ["lock"].into_iter().chain(metric);
    let after = ["wall time", "CPU time", "switches", "speed-up", &interval];
    (before.chain(after).chain(["runs", ""]))
        .map(str::to_owned)
        .collect()
}

/// One cell for each of the [`headings`].
pub fn cells(report: &Report, row: &Row) -> Vec<String> {
    let measured = |summary: Option<Summary>| summary.filter(|_| row.status == Status::Ok);
    let metric = measured(row.metric).map(|m| with_spread(significant(m.mean), m));
    let figures = [
        measured(row.wall_seconds).map(|wall| with_spread(seconds(wall.mean), wall)),
        measured(row.cpu_seconds).map(|cpu| seconds(cpu.mean)),
        measured(row.context_switches).map(|switches| format!("{:.0}", switches.mean)),
        row.speedup.map(|s| format!("{:.2}x", s.estimate)),
        row.speedup.and_then(|s| s.interval).map(range),
        Some(row.runs.len().to_string()),
    ];
    let figures = (report.metric.as_ref().map(|_| metric).into_iter())
        .chain(figures)
        .map(|figure| figure.unwrap_or("-".into()));
    let mut cells = vec![row.lock.to_owned()];
    cells.extend(figures);
    cells.push(note(report, row).to_owned());
    cells
}

fn note(report: &Report, row: &Row) -> &'static str {
    match row.status {
        Status::Failed => "failed",
        Status::Timeout => "timeout",
        Status::Ok if row.is_baseline() => "baseline",
        Status::Ok if report.winner == Some(row.lock) => "winner",
        Status::Ok if row.wins() => "better",
        Status::Ok if row.dropped => "dropped",
        Status::Ok if row.speedup.is_some_and(Speedup::loses) => "worse",
        Status::Ok => "",
    }
}

/// What a reader needs in order to read the table, a sentence each.
pub fn remarks(report: &Report) -> Vec<String> {
    let mut remarks = report.notes.clone();
    if let Some(metric) = &report.metric {
        let way = match metric.better {
            Better::Higher => "higher",
            Better::Lower => "lower",
        };
        let pattern = &metric.pattern;
        remarks.push(format!("Ranked by `{pattern}`; {way} is better."));
    }
    if let Some(rwlock) = report.rwlock {
        remarks.push(format!(
            "Except in the baseline, read-write locks were on `{rwlock}`."
        ));
    }
    if report.results.iter().any(|row| row.dropped) {
        remarks.push("A dropped kind was so clearly behind that its runs were stopped.".into());
    }
    let mut locks_by_error = BTreeMap::<_, Vec<_>>::new();
    for row in &report.results {
        if let Some(error) = &row.error {
            locks_by_error.entry(error).or_default().push(row.lock);
        }
    }
    for (error, locks) in locks_by_error {
        remarks.push(format!("Under {}, the program {error}", locks.join(", ")));
    }
    if report.steal.is_high() {
        remarks.push(report.steal.to_string());
    }
    if report.interrupted {
        remarks.push("Interrupted: these are the runs that had finished.".into());
    }
    remarks
}

/// The answer. If there is a winner, its command line is to follow.
pub fn verdict(report: &Report) -> String {
    if let Some(row) = report.results.iter().find(|row| row.wins()) {
        let speedup = row.speedup.expect("a winner has a speed-up");
        let interval = range(speedup.interval.expect("a winner has an interval"));
        let (lock, estimate) = (row.lock, speedup.estimate);
        return format!("Winner: {lock}, {estimate:.2}x pthread ({interval}). To use it:");
    }

    let kinds = || report.results.iter().filter(|row| !row.is_baseline());
    if kinds().next().is_none() {
        return "No winner: only pthread was run.".into();
    }
    if kinds().all(|row| row.status != Status::Ok) {
        return "No winner: the program failed or overran under every kind that was run.".into();
    }
    if kinds().all(|row| row.status != Status::Ok || row.ratios.len() < 2) {
        return "No winner: it takes two runs or more to tell a difference from noise.".into();
    }

    let mut verdict = format!(
        "No winner: the lock makes no measurable difference for the better.\n\
         No kind beats pthread by {:.0}% beyond the noise.",
        (report.min_speedup - 1.0) * 100.0
    );
    let promising = |row: &&Row| {
        row.speedup
            .is_some_and(|s| s.estimate >= report.min_speedup)
    };
    if let Some(row) = kinds().find(promising) {
        let lock = row.entrant.lock();
        verdict += &format!(" `--lock {lock}` with more `--runs` would narrow its interval.");
    }
    verdict
}

fn range(Interval { low, high }: Interval) -> String {
    match high / low < TOO_WIDE || low > 1.0 {
        true => format!("{low:.2} to {high:.2}"),
        false => "too wide".into(),
    }
}

/// The spread is the standard deviation, as a share of the mean.
fn with_spread(mean: String, summary: Summary) -> String {
    match summary.stddev {
        Some(stddev) => format!("{mean} ± {:4.1}%", 100.0 * stddev / summary.mean),
        None => mean,
    }
}

fn seconds(value: f64) -> String {
    match value < 1.0 {
        true => format!("{:.1} ms", value * 1e3),
        false => format!("{value:.2} s"),
    }
}

/// A positive number to four significant figures, or to the unit if it has more.
fn significant(value: f64) -> String {
    let decimals = (3.0 - value.log10().floor()).clamp(0.0, 12.0) as usize;
    format!("{value:.decimals$}")
}
