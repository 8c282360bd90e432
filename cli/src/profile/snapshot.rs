//! What is worth keeping of one process's records, with its unfinished waits counted in.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::layout::{self, Id, NONE, Records, Role, Row, SKETCH, SiteKey};
use super::records::{Address, Identity, OpenWait, sum};
use super::report::{Counts, Dropped, HoldTimes, WaitTimes};

/// The most mutexes that a report lists, and the most among them that nobody waited for.
pub const LISTED: usize = 1000;
pub const LISTED_UNCONTENDED: usize = 100;

pub struct Snapshot {
    pub pid: u32,
    pub command: Vec<String>,
    pub began: u64,
    pub running: bool,
    /// Of all the mutexes that have rows, listed or not.
    pub totals: Totals,
    pub listed: Vec<Mutex>,
    pub dropped: Dropped,
}

#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct Totals {
    pub mutexes: u64,
    pub contended_mutexes: u64,
    pub acquisitions: u64,
    pub wait_ns: u64,
}

pub struct Mutex {
    pub identity: Identity,
    pub counts: Counts,
    pub wait: WaitTimes,
    pub hold: Option<HoldTimes>,
    pub waiters: Vec<Site>,
    pub holders: Vec<Site>,
}

pub struct Site {
    /// For a holder, where it took the mutex; its `stack` is then the one that released it.
    pub taken_at: Option<Address>,
    pub stack: Vec<Address>,
    pub count: u64,
    pub time: u64,
}

/// A mutex's row and everything elsewhere in the records that belongs to it.
struct Gathered<'a> {
    records: &'a Records,
    row: &'a Row<layout::Mutex>,
    sites: Vec<&'a Row<layout::Site>>,
    open: Vec<OpenWait>,
    now: u64,
}

impl Snapshot {
    /// Waits that are still going on are cut off at `now`.
    pub fn take(records: &Records, now: u64, running: bool) -> Self {
        let mut sites: HashMap<Id, Vec<_>> = HashMap::new();
        for site in records.sites.iter() {
            let key = SiteKey::unpack(site.key.load(Relaxed));
            sites.entry(key.mutex).or_default().push(site);
        }
        let mut open: HashMap<Id, Vec<_>> = HashMap::new();
        for wait in records.open_waits() {
            open.entry(wait.mutex).or_default().push(wait);
        }
        let mut gather = |row| Gathered::new(records, row, &mut sites, &mut open, now);
        let others = gather(&records.mutexes.rows[NONE as usize]);
        let mut mutexes: Vec<_> = records.mutexes.iter().map(gather).collect();
        mutexes.retain(|mutex| mutex.counts().is_used());
        mutexes.sort_by_cached_key(|mutex| Reverse((mutex.wait_time(), mutex.counts().activity())));

        let contended = mutexes.iter().filter(|m| m.counts().contended != 0).count();
        let listed = mutexes
            .iter()
            .take(LISTED.min(contended + LISTED_UNCONTENDED));
        let threads = records.threads.iter();
        Self {
            pid: records.pid(),
            command: records.command(),
            began: records.header.began.load(Relaxed),
            running,
            totals: Totals {
                mutexes: mutexes.len() as u64,
                contended_mutexes: contended as u64,
                acquisitions: sum(mutexes.iter().map(|mutex| mutex.counts().acquisitions)),
                wait_ns: sum(mutexes.iter().map(Gathered::wait_time)),
            },
            listed: listed.map(Gathered::copy).collect(),
            dropped: Dropped {
                mutexes: distinct(&records.header.dropped_mutexes),
                acquisitions: sum(threads.map(|row| row.dropped_acquisitions.load(Relaxed))),
                waits: others.counts().contended,
                wait_ns: others.wait_time(),
                threads: records.header.dropped_threads.load(Relaxed).into(),
                ..Dropped::default()
            },
        }
    }
}

impl<'a> Gathered<'a> {
    fn new(
        records: &'a Records,
        row: &'a Row<layout::Mutex>,
        sites: &mut HashMap<Id, Vec<&'a Row<layout::Site>>>,
        open: &mut HashMap<Id, Vec<OpenWait>>,
        now: u64,
    ) -> Self {
        let id = row.id.load(Relaxed);
        Self {
            records,
            row,
            sites: sites.remove(&id).unwrap_or_default(),
            open: open.remove(&id).unwrap_or_default(),
            now,
        }
    }

    fn time_of(&self, wait: &OpenWait) -> u64 {
        wait.ended.unwrap_or(self.now).saturating_sub(wait.began)
    }

    fn open_times(&self) -> impl Iterator<Item = u64> {
        self.open.iter().map(|wait| self.time_of(wait))
    }

    fn blocked(&self) -> impl Iterator<Item = &OpenWait> {
        self.open.iter().filter(|wait| wait.ended.is_none())
    }

    /// The count and time of the brief waits that are not yet in the totals.
    fn brief(&self) -> (u64, u64) {
        let in_lanes = self.records.lanes(self.row).map(|lane| lane.brief.read());
        let all = in_lanes.chain(self.open.iter().map(|wait| wait.brief));
        all.fold((0, 0), |a, b| (sum([a.0, b.0]), sum([a.1, b.1])))
    }

    fn wait_time(&self) -> u64 {
        sum(self
            .open_times()
            .chain([self.row.wait_time.load(Relaxed), self.brief().1]))
    }

    fn counts(&self) -> Counts {
        Counts {
            acquisitions: self.records.acquisitions(self.row),
            contended: sum([
                self.row.waits.load(Relaxed),
                self.open.len() as u64,
                self.brief().0,
            ]),
            failed_tries: self.row.failed_tries.load(Relaxed),
            still_waiting: self.blocked().count() as u64,
            instances: self.row.instances.load(Relaxed),
            partial: self.row.partial.load(Relaxed) != 0,
        }
    }

    fn copy(&self) -> Mutex {
        let open = self.open.iter().map(|wait| Site {
            taken_at: None,
            stack: self.records.stack(wait.stack),
            count: 1,
            time: self.time_of(wait),
        });
        let mut waiters: Vec<_> = self.sites(Role::Waiter).chain(open).collect();
        // No sample has come for the last few brief waits. The commonest stack is the best guess.
        if let Some(site) = waiters.iter_mut().max_by_key(|site| site.count) {
            let (count, time) = self.brief();
            (site.count, site.time) = (sum([site.count, count]), sum([site.time, time]));
        }
        Mutex {
            identity: self.records.identity(self.row),
            counts: self.counts(),
            wait: self.wait_times(),
            hold: self.hold_times(),
            waiters,
            holders: (self.sites(Role::Holder).chain(self.last_holder())).collect(),
        }
    }

    fn wait_times(&self) -> WaitTimes {
        let mut histogram = BTreeMap::new();
        if let Some(detail) = self.records.details.get(self.row.detail.load(Relaxed)) {
            let counts = detail.histogram.iter().map(|count| count.load(Relaxed));
            histogram.extend(counts.enumerate().filter(|&(_, count)| count != 0));
            for time in self.open_times() {
                *histogram.entry(layout::bucket(time)).or_default() += 1;
            }
            if let (waits @ 1.., time) = self.brief() {
                *histogram.entry(layout::bucket(time / waits)).or_default() += waits;
            }
        }
        let longest = self
            .open_times()
            .fold(self.row.longest_wait.load(Relaxed), u64::max);
        WaitTimes::new(self.wait_time(), longest, histogram)
    }

    fn hold_times(&self) -> Option<HoldTimes> {
        let weight = self.row.hold_weight.load(Relaxed);
        let mean = self.row.hold_time.load(Relaxed).checked_div(weight)?;
        // Taking a recursive mutex again is an acquisition, but not a hold.
        let holds = weight.min(self.counts().acquisitions).max(1);
        // One sample that was preempted can outweigh all the rest, but holds do not overlap.
        let lifetime = self
            .now
            .saturating_sub(self.records.header.began.load(Relaxed));
        let mean_ns = mean.min(lifetime / holds);
        Some(HoldTimes {
            samples: self.row.hold_samples.load(Relaxed),
            mean_ns,
            longest_ns: self.row.longest_hold.load(Relaxed),
            total_ns: mean_ns * holds,
        })
    }

    fn sites(&self, role: Role) -> impl Iterator<Item = Site> {
        self.sites.iter().filter_map(move |site| {
            let key = SiteKey::unpack(site.key.load(Relaxed));
            let mut frames = self.records.frames(key.stack);
            (key.role == role).then(|| Site {
                taken_at: (role == Role::Holder).then(|| frames.next()?).flatten(),
                stack: frames.flatten().collect(),
                count: site.count.load(Relaxed),
                time: site.time.load(Relaxed),
            })
        })
    }

    /// A holder is charged when it releases, which the last one may never have done.
    fn last_holder(&self) -> Option<Site> {
        let lane = self.records.held_lane(self.row)?;
        let since = lane.since.load(Relaxed);
        let charge = |wait: &OpenWait| self.now.saturating_sub(wait.began.max(since));
        let time = sum(self.blocked().map(charge));
        (time != 0).then(|| Site {
            taken_at: self.records.taken_at(lane),
            stack: Vec::new(),
            count: 1,
            time,
        })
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
