//! Many waits, in little memory.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// A distribution of waiting times, in nanoseconds, to within 1%.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Vec<(u64, u64)>", into = "Vec<(u64, u64)>")]
pub struct Waits(Histogram<u64>);

impl Default for Waits {
    fn default() -> Self {
        Self(Histogram::new(2).expect("two digits is a valid precision"))
    }
}

impl Waits {
    pub fn record(&mut self, wait: Duration) {
        self.record_many(wait.as_nanos() as u64, 1);
    }

    fn record_many(&mut self, nanoseconds: u64, count: u64) {
        self.0
            .record_n(nanoseconds, count)
            .expect("the histogram grows");
    }

    /// Allocates nothing, so it cannot wait for an arena whose holder is off the CPU.
    pub(crate) fn clear(&mut self) {
        if !self.0.is_empty() {
            self.0.reset();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.add(&other.0).expect("the histogram grows");
    }

    pub fn count(&self) -> u64 {
        self.0.len()
    }

    /// The wait that `fraction` of all waits do not exceed; 1 gives the longest.
    pub fn quantile(&self, fraction: f64) -> u64 {
        self.0.value_at_quantile(fraction)
    }
}

impl FromIterator<Duration> for Waits {
    fn from_iter<I: IntoIterator<Item = Duration>>(times: I) -> Self {
        let mut waits = Self::default();
        times.into_iter().for_each(|time| waits.record(time));
        waits
    }
}

impl From<Waits> for Vec<(u64, u64)> {
    fn from(waits: Waits) -> Self {
        let buckets = waits.0.iter_recorded();
        buckets
            .map(|b| (b.value_iterated_to(), b.count_at_value()))
            .collect()
    }
}

impl From<Vec<(u64, u64)>> for Waits {
    fn from(buckets: Vec<(u64, u64)>) -> Self {
        let mut waits = Self::default();
        for (nanoseconds, count) in buckets {
            waits.record_many(nanoseconds, count);
        }
        waits
    }
}
