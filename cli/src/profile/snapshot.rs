//! What is worth keeping of a family's records.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use lockwork_records::{Id, Kind, NONE, Row, SKETCH};

use super::family::Family;
use super::figures::{Access, Dropped, Totals, Usage, sum};
use super::gather::{Belongings, Site, Unsettled};
use super::records::{Identity, Mapped, OpenWait, key};

/// The most locks that a report lists, and the most among them that nobody waited for.
pub const LISTED: usize = 1000;
pub const LISTED_UNCONTENDED: usize = 100;

/// A process that has used a lock.
pub struct Snapshot {
    pub pid: u32,
    pub command: Vec<String>,
    pub began: u64,
    pub running: bool,
    /// Of all the locks that have rows, listed or not.
    pub totals: Totals,
    pub threads: Threads,
    pub listed: Vec<Lock>,
}

#[derive(Clone, Copy, Default)]
pub struct Threads {
    /// The least that their lifetimes can add up to.
    pub time: u64,
    /// The most that one of them waited.
    pub most_waited: u64,
}

pub struct Lock {
    pub identity: Identity,
    pub instances: u64,
    pub partial: bool,
    pub usage: Usage,
    pub split: Option<Split>,
    pub waiters: Vec<Site>,
    pub holders: Vec<Site>,
}

/// A read-write lock's use, by kind.
pub struct Split {
    pub reads: Usage,
    pub writes: Usage,
    /// How much of the writers' waiting was behind readers.
    pub behind_readers: u64,
}

/// The processes of `family`, none of them yet marked as running.
pub fn processes(family: &Family, belongings: &Belongings, now: u64) -> Vec<Snapshot> {
    let records = &family.records;
    let mut locks: HashMap<Id, Vec<_>> = HashMap::new();
    for row in records
        .locks
        .iter()
        .filter(|row| key(row).kind() != Kind::Reads)
    {
        let mut usage = belongings.side(row).usage();
        if let Some(reads) = records.reads(row) {
            usage = usage.plus(&belongings.side(reads).usage());
        }
        // Some locks are initialised and never taken.
        if usage.activity() != 0 || usage.contended != 0 {
            locks
                .entry(key(row).process())
                .or_default()
                .push((row, usage));
        }
    }
    let threads = threads(family, now);
    let snapshot = |process: &Row<lockwork_records::Process>| {
        let mut locks = locks.remove(&process.id())?;
        locks.sort_by_key(|(_, usage)| Reverse((usage.wait.total_ns, usage.activity())));
        let usages = || locks.iter().map(|(_, usage)| usage);
        let contended = usages().filter(|usage| usage.contended != 0).count();
        let totals = Totals {
            mutexes: locks.len() as u64,
            contended_mutexes: contended as u64,
            acquisitions: sum(usages().map(|usage| usage.acquisitions)),
            wait_ns: sum(usages().map(|usage| usage.wait.total_ns)),
        };
        let listed = locks
            .into_iter()
            .take(LISTED.min(contended + LISTED_UNCONTENDED));
        let present = threads.get(&process.id()).copied().unwrap_or_default();
        Some(Snapshot {
            pid: records.pid(process.id()),
            command: family.command.clone(),
            began: process.began.load(Relaxed),
            running: false,
            totals,
            threads: Threads {
                time: sum([present.time, process.past_thread_time.load(Relaxed)]),
                most_waited: present
                    .most_waited
                    .max(process.past_most_waited.load(Relaxed)),
            },
            listed: listed
                .map(|(row, usage)| copy(records, belongings, row, usage))
                .collect(),
        })
    };
    records.processes.iter().filter_map(snapshot).collect()
}

/// The threads that have rows, by process.
fn threads(family: &Family, now: u64) -> HashMap<Id, Threads> {
    let mut all: HashMap<Id, Threads> = HashMap::new();
    for row in family.records.threads.iter() {
        let unsettled = OpenWait::of(row).map(|wait| Unsettled::new(family, wait, now));
        let last_seen = unsettled
            .map_or(0, |it| it.until)
            .max(row.last_seen.load(Relaxed));
        let waited = sum([
            row.waited.load(Relaxed),
            unsettled.map_or(0, |it| it.time()),
        ]);
        let threads = all.entry(row.process.load(Relaxed)).or_default();
        threads.time = sum([
            threads.time,
            last_seen.saturating_sub(row.first_seen.load(Relaxed)),
        ]);
        threads.most_waited = threads.most_waited.max(waited);
    }
    all
}

fn copy(
    records: &Mapped,
    belongings: &Belongings,
    row: &Row<lockwork_records::Lock>,
    usage: Usage,
) -> Lock {
    let (whole, reads) = (
        belongings.side(row),
        records.reads(row).map(|it| belongings.side(it)),
    );
    let mut holders = whole.holders();
    let split = (key(row).kind() == Kind::Writes).then(|| {
        let writes = whole.usage();
        // The holders are a sample, so they only give the proportion.
        let readers = holders
            .iter()
            .filter(|site| site.origin.access == Some(Access::Read));
        let share = sum(readers.map(|site| site.time)) as f64
            / sum(holders.iter().map(|site| site.time)).max(1) as f64;
        Split {
            reads: reads
                .as_ref()
                .map(|reads| reads.usage())
                .unwrap_or_default(),
            behind_readers: (writes.wait.total_ns as f64 * share) as u64,
            writes,
        }
    });
    holders.extend(reads.iter().flat_map(|reads| reads.holders()));
    Lock {
        identity: records.identity(row),
        instances: row.instances.load(Relaxed).into(),
        partial: row.partial.load(Relaxed) != 0,
        usage,
        split,
        waiters: whole
            .waiters()
            .chain(reads.iter().flat_map(|reads| reads.waiters()))
            .collect(),
        holders,
    }
}

/// What the family had no room for.
pub fn dropped(records: &Mapped, belongings: &Belongings) -> Dropped {
    let others = belongings.side(&records.locks.rows[NONE as usize]).usage();
    Dropped {
        mutexes: distinct(&records.header.dropped_locks),
        acquisitions: sum(
            (records.threads.iter()).map(|row| row.dropped_acquisitions.load(Relaxed))
        ),
        waits: others.contended,
        wait_ns: others.wait.total_ns,
        threads: records.header.dropped_threads.load(Relaxed).into(),
        processes: records.header.dropped_processes.load(Relaxed).into(),
    }
}

/// HyperLogLog's estimate (Flajolet and others) of how many distinct values a sketch has seen.
fn distinct(sketch: &[AtomicU8; SKETCH]) -> u64 {
    let ranks = || sketch.iter().map(|rank| i32::from(rank.load(Relaxed)));
    let (size, empty) = (SKETCH as f64, ranks().filter(|&rank| rank == 0).count());
    let estimate = 0.7205 * size * size / ranks().map(|rank| 0.5_f64.powi(rank)).sum::<f64>();
    if estimate <= 2.5 * size && empty != 0 {
        (size * (size / empty as f64).ln()).round() as u64
    } else {
        estimate as u64
    }
}
