//! The counts and times that snapshots and the report share. Their fields are those of `--json`,
//! so their names are fixed.

use std::collections::BTreeMap;

use lockwork_records::{Kind, bucket, bucket_range};
use serde::Serialize;

/// A sum that garbage cannot overflow.
pub fn sum(numbers: impl IntoIterator<Item = u64>) -> u64 {
    numbers.into_iter().fold(0, u64::saturating_add)
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    Mutex,
    Rwlock,
    Spinlock,
}

impl Type {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::Mutex => Self::Mutex,
            Kind::Spin => Self::Spinlock,
            Kind::Writes | Kind::Reads => Self::Rwlock,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Mutex => "mutex",
            Self::Rwlock => "rwlock",
            Self::Spinlock => "spinlock",
        }
    }
}

/// How a read-write lock is wanted or held.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

impl Access {
    pub fn of(kind: Kind) -> Option<Self> {
        match kind {
            Kind::Reads => Some(Self::Read),
            Kind::Writes => Some(Self::Write),
            Kind::Mutex | Kind::Spin => None,
        }
    }

    /// What follows "waits" or "holds".
    pub fn purpose(access: Option<Self>) -> &'static str {
        match access {
            Some(Self::Read) => " to read",
            Some(Self::Write) => " to write",
            None => "",
        }
    }
}

/// Of locks of every type.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Totals {
    pub mutexes: u64,
    pub contended_mutexes: u64,
    pub acquisitions: u64,
    pub wait_ns: u64,
}

/// The use of a lock, or its reads or its writes alone.
#[derive(Clone, Default, Serialize)]
pub struct Usage {
    pub acquisitions: u64,
    /// Calls that had to wait, whether or not they got the lock in the end.
    pub contended: u64,
    pub failed_tries: u64,
    /// Threads that were waiting when the process, or the profile, ended.
    pub still_waiting: u64,
    pub wait: WaitTimes,
    pub hold: Option<HoldTimes>,
}

impl Usage {
    pub fn activity(&self) -> u64 {
        sum([self.acquisitions, self.failed_tries])
    }

    pub fn plus(&self, other: &Self) -> Self {
        let both = |field: fn(&Self) -> u64| sum([field(self), field(other)]);
        let buckets = self.wait.histogram.iter().chain(&other.wait.histogram);
        let counts = buckets.map(|it| (bucket(it.from_ns), it.count));
        let longest = self.wait.longest_ns.max(other.wait.longest_ns);
        Self {
            acquisitions: both(|usage| usage.acquisitions),
            contended: both(|usage| usage.contended),
            failed_tries: both(|usage| usage.failed_tries),
            still_waiting: both(|usage| usage.still_waiting),
            wait: WaitTimes::new(both(|usage| usage.wait.total_ns), longest, counts),
            hold: self
                .hold
                .into_iter()
                .chain(other.hold)
                .reduce(HoldTimes::plus),
        }
    }
}

#[derive(Clone, Default, Serialize)]
pub struct WaitTimes {
    pub total_ns: u64,
    pub median_ns: Option<u64>,
    pub p99_ns: Option<u64>,
    pub longest_ns: u64,
    pub histogram: Vec<Bucket>,
}

#[derive(Clone, Serialize)]
pub struct Bucket {
    pub from_ns: u64,
    pub below_ns: u64,
    pub count: u64,
}

impl WaitTimes {
    /// `counts` are buckets' numbers with counts, in any order.
    pub fn new(
        total_ns: u64,
        longest_ns: u64,
        counts: impl IntoIterator<Item = (usize, u64)>,
    ) -> Self {
        let mut merged = BTreeMap::new();
        for (number, count) in counts.into_iter().filter(|&(_, count)| count != 0) {
            let all = merged.entry(number).or_default();
            *all = sum([*all, count]);
        }
        let bucket = |(number, count)| Bucket {
            from_ns: bucket_range(number).start,
            below_ns: bucket_range(number).end,
            count,
        };
        let histogram: Vec<_> = merged.into_iter().map(bucket).collect();
        let waits = sum(histogram.iter().map(|bucket| bucket.count));
        let percentile = |percent: u64| {
            let rank = waits.saturating_mul(percent).div_ceil(100);
            let mut seen = 0;
            let bucket = histogram.iter().find(|bucket| {
                seen = sum([seen, bucket.count]);
                seen >= rank
            })?;
            let middle = (bucket.from_ns + bucket.below_ns) / 2;
            // The last of all is known exactly.
            Some(if rank == waits {
                longest_ns
            } else {
                middle.min(longest_ns)
            })
        };
        Self {
            total_ns,
            median_ns: percentile(50),
            p99_ns: percentile(99),
            longest_ns,
            histogram,
        }
    }
}

/// Estimates from a sample of the holds.
#[derive(Clone, Copy, Serialize)]
pub struct HoldTimes {
    pub samples: u64,
    pub mean_ns: u64,
    pub longest_ns: u64,
    pub total_ns: u64,
    #[serde(skip)]
    pub holds: u64,
}

impl HoldTimes {
    fn plus(self, other: Self) -> Self {
        let (total_ns, holds) = (
            sum([self.total_ns, other.total_ns]),
            sum([self.holds, other.holds]),
        );
        Self {
            samples: sum([self.samples, other.samples]),
            mean_ns: total_ns / holds.max(1),
            longest_ns: self.longest_ns.max(other.longest_ns),
            total_ns,
            holds,
        }
    }
}

/// What there was no room, or no way, to record.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Dropped {
    /// An estimate, within a few per cent. The next three are of these locks.
    pub mutexes: u64,
    pub acquisitions: u64,
    pub waits: u64,
    pub wait_ns: u64,
    pub threads: u64,
    pub processes: u64,
}

impl Dropped {
    pub fn plus(self, other: Self) -> Self {
        let both = |field: fn(&Self) -> u64| sum([field(&self), field(&other)]);
        Self {
            mutexes: both(|it| it.mutexes),
            acquisitions: both(|it| it.acquisitions),
            waits: both(|it| it.waits),
            wait_ns: both(|it| it.wait_ns),
            threads: both(|it| it.threads),
            processes: both(|it| it.processes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_sixteenth() {
        let times = WaitTimes::new(0, 1_000_000, (1..=1000).map(|n| (bucket(n * 1000), 1)));
        assert!(times.median_ns.unwrap().abs_diff(500_000) <= 500_000 / 16);
        assert!(times.p99_ns.unwrap().abs_diff(990_000) <= 990_000 / 16);
    }

    #[test]
    fn one_wait_is_its_own_median_and_none_has_none() {
        let one = WaitTimes::new(12_345, 12_345, [(bucket(12_345), 1)]);
        assert_eq!([one.median_ns, one.p99_ns], [Some(12_345); 2]);
        assert_eq!(WaitTimes::new(0, 0, []).median_ns, None);
    }
}
