//! The quantities that scenarios report.

use lockwork_harness::format::{figure, nanoseconds};
use lockwork_harness::{Summary, Waits};

/// One quantity, for every contender.
pub struct Figure {
    /// Its name in JSON and CSV.
    pub field: &'static str,
    pub heading: &'static str,
    pub show: fn(f64) -> String,
    pub values: Vec<f64>,
}

impl Figure {
    fn of(
        field: &'static str,
        heading: &'static str,
        show: fn(f64) -> String,
        values: impl Iterator<Item = f64>,
    ) -> Self {
        let values = values.collect();
        Self {
            field,
            heading,
            show,
            values,
        }
    }

    /// A cost for each acquisition has no value where there was no acquisition.
    pub fn text(&self, contender: usize) -> String {
        let value = self.values[contender];
        if value.is_finite() {
            (self.show)(value)
        } else {
            "-".into()
        }
    }

    /// Whether more of it is better. The other figures that make a scenario's point are costs.
    pub fn is_rate(&self) -> bool {
        self.field == THROUGHPUT
    }

    pub fn headed(self, heading: &'static str) -> Self {
        Self { heading, ..self }
    }

    /// Each value over the first, which is `pthread`'s.
    pub fn ratio(&self, field: &'static str) -> Self {
        let ratios = self.values.iter().map(|value| value / self.values[0]);
        Self::of(field, "vs pthread", |ratio| format!("{ratio:.2}x"), ratios)
    }
}

const THROUGHPUT: &str = "throughput";

fn time(value: f64) -> String {
    nanoseconds(value as u64)
}

pub fn throughput(results: &[Summary]) -> Figure {
    let rates = results.iter().map(|summary| summary.throughput);
    Figure::of(THROUGHPUT, "acquisitions a second", figure, rates)
}

pub fn cores(results: &[Summary]) -> Figure {
    let used = results.iter().map(|summary| summary.cores);
    Figure::of("cores", "cores", |cores| format!("{cores:.2}"), used)
}

pub fn cpu_per_acquisition(results: &[Summary]) -> Figure {
    let costs = results.iter().map(Summary::cpu_each);
    Figure::of(
        "cpu_ns_per_acquisition",
        "CPU time per acquisition",
        time,
        costs,
    )
}

pub fn cpu_per_item(results: &[Summary]) -> Figure {
    let costs = results.iter().map(Summary::cpu_each);
    Figure::of("cpu_ns_per_item", "CPU time for each", time, costs)
}

pub fn switches(results: &[Summary]) -> Figure {
    let each = |summary: &Summary| summary.context_switches_per_second / summary.throughput;
    let heading = "context switches per acquisition";
    Figure::of(
        "context_switches_per_acquisition",
        heading,
        figure,
        results.iter().map(each),
    )
}

pub fn timed_out(results: &[Summary]) -> Figure {
    let show = |share| format!("{:.1}%", share * 100.0);
    Figure::of(
        "timed_out",
        "timed out",
        show,
        results.iter().map(|summary| summary.timed_out),
    )
}

pub fn waits<'a>(
    field: &'static str,
    heading: &'static str,
    fraction: f64,
    results: impl IntoIterator<Item = &'a Waits>,
) -> Figure {
    let quantile = |waits: &Waits| waits.quantile(fraction) as f64;
    Figure::of(field, heading, time, results.into_iter().map(quantile))
}

/// How the one timed worker of a trial fared.
pub fn visitor(results: &[Summary]) -> Vec<Figure> {
    let all = || results.iter().map(|summary| &summary.waits);
    let visits = all().map(|waits| waits.count() as f64);
    vec![
        waits("wait_p90_ns", "visitor's p90 wait", 0.9, all()),
        waits("wait_p50_ns", "median", 0.5, all()),
        waits("wait_max_ns", "longest", 1.0, all()),
        Figure::of("visits", "visits", |count| count.to_string(), visits),
    ]
}
