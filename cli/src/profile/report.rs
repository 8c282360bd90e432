//! The report. Its fields are those of `--json`, so their names are fixed.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use serde::Serialize;

use super::frame::Stack;
use super::layout::bucket_range;
use super::records::sum;
use super::snapshot::Totals;
use crate::launch::{Lock, Program};

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub run: Run,
    pub totals: Totals,
    /// The longest total wait first.
    pub mutexes: Vec<Mutex>,
    pub processes: Vec<Process>,
    pub deadlocks: Vec<Deadlock>,
    pub dropped: Dropped,
    /// What a reader should know about the limits of this report.
    pub notes: Vec<String>,
}

#[derive(Serialize)]
pub struct Run {
    pub command: Vec<String>,
    #[serde(skip)]
    pub command_line: String,
    pub lock: &'static str,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub elapsed_ns: u64,
}

impl Run {
    pub fn new(program: &Program, lock: Lock, status: ExitStatus, elapsed: Duration) -> Self {
        Self {
            command: program.words(),
            command_line: program.to_string(),
            lock: lock.name(),
            exit_code: status.code(),
            signal: status.signal(),
            elapsed_ns: elapsed.as_nanos() as u64,
        }
    }
}

/// One process image: `exec` begins another under the same `pid`.
#[derive(Serialize)]
pub struct Process {
    pub pid: u32,
    pub command: Vec<String>,
    /// It outlived the program, and was counted up to then.
    pub running: bool,
    pub totals: Totals,
}

impl Process {
    /// The program's name and the process id.
    pub fn label(&self) -> String {
        let path = self.command.first().map_or("", String::as_str);
        format!("{}[{}]", path.rsplit('/').next().unwrap_or(path), self.pid)
    }
}

#[derive(Serialize)]
pub struct Mutex {
    pub name: String,
    pub pid: u32,
    /// Its place in [`Report::processes`].
    pub process: usize,
    pub address: String,
    pub symbol: Option<String>,
    #[serde(flatten)]
    pub counts: Counts,
    pub wait: WaitTimes,
    pub hold: Option<HoldTimes>,
    pub first_use: Stack,
    /// The longest first, as are the holders.
    pub waiters: Vec<Waiter>,
    pub holders: Vec<Holder>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Counts {
    pub acquisitions: u64,
    /// Calls that had to wait, whether or not they got the mutex in the end.
    pub contended: u64,
    pub failed_tries: u64,
    /// Threads that were waiting when the process, or the profile, ended.
    pub still_waiting: u64,
    /// How many times the same code set up a mutex at this address.
    pub instances: u64,
    /// There was no room for the mutex at first, so its earliest use is not counted.
    pub partial: bool,
}

impl Counts {
    pub fn activity(self) -> u64 {
        sum([self.acquisitions, self.failed_tries])
    }

    /// Some mutexes are initialised and never locked.
    pub fn is_used(self) -> bool {
        self.activity() != 0 || self.contended != 0
    }
}

#[derive(Clone, Serialize)]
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
    /// `counts` is by the number of the bucket.
    pub fn new(total_ns: u64, longest_ns: u64, counts: BTreeMap<usize, u64>) -> Self {
        let bucket = |(number, count)| Bucket {
            from_ns: bucket_range(number).start,
            below_ns: bucket_range(number).end,
            count,
        };
        let histogram: Vec<_> = counts.into_iter().map(bucket).collect();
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
}

#[derive(Serialize)]
pub struct Waiter {
    pub wait_ns: u64,
    pub count: u64,
    pub stack: Stack,
}

#[derive(Serialize)]
pub struct Holder {
    /// The time of the waiters that this site was seen to keep out.
    pub blocked_ns: u64,
    pub count: u64,
    /// One call, with the functions that it was inlined into.
    pub taken_at: Stack,
    /// Empty if the mutex was still held at the end.
    pub released_at: Stack,
}

#[derive(Clone, Serialize)]
pub struct Deadlock {
    pub pid: u32,
    /// Each wants what the next one holds, and the last what the first holds.
    pub threads: Vec<StuckThread>,
}

#[derive(Clone, Serialize)]
pub struct StuckThread {
    pub tid: u32,
    pub name: Option<String>,
    pub holds: String,
    pub taken_at: Stack,
    pub wants: String,
    pub stack: Stack,
}

/// What there was no room, or no way, to record.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Dropped {
    /// An estimate, within a few per cent. The next three are of these mutexes.
    pub mutexes: u64,
    pub acquisitions: u64,
    pub waits: u64,
    pub wait_ns: u64,
    pub threads: u64,
    pub processes: u64,
}

#[cfg(test)]
mod tests {
    use super::super::layout::{BUCKETS, bucket};
    use super::*;

    #[test]
    fn buckets_cover_every_time_once() {
        let mut next = 0;
        for number in 0..BUCKETS {
            let range = bucket_range(number);
            assert_eq!(range.start, next);
            assert_eq!([bucket(range.start), bucket(range.end - 1)], [number; 2]);
            next = range.end;
        }
        assert_eq!(bucket(u64::MAX), BUCKETS - 1);
    }

    #[test]
    fn percentiles_are_within_a_sixteenth() {
        let mut counts = BTreeMap::new();
        for time in (1..=1000).map(|n| n * 1000) {
            *counts.entry(bucket(time)).or_default() += 1;
        }
        let times = WaitTimes::new(0, 1_000_000, counts);
        assert!(times.median_ns.unwrap().abs_diff(500_000) <= 500_000 / 16);
        assert!(times.p99_ns.unwrap().abs_diff(990_000) <= 990_000 / 16);
    }

    #[test]
    fn one_wait_is_its_own_median_and_none_has_none() {
        let one = WaitTimes::new(12_345, 12_345, [(bucket(12_345), 1)].into());
        assert_eq!([one.median_ns, one.p99_ns], [Some(12_345); 2]);
        assert_eq!(WaitTimes::new(0, 0, BTreeMap::new()).median_ns, None);
    }
}
