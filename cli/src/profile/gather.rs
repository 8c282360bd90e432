//! A lock's row together with all else in the records that belongs to it, unfinished waits included.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use lockwork_records::{Id, Kind, LONG_HOLD, Lock, Role, Row, SiteKey, bucket};

use super::family::{Family, Why};
use super::figures::{Access, HoldTimes, Usage, WaitTimes, sum};
use super::records::{Address, Mapped, OpenHold, OpenWait, key};

/// A stack, and how it wanted or held the lock.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Origin {
    pub access: Option<Access>,
    /// For a holder, where it took the lock; its `stack` is then the one that released it.
    pub taken_at: Option<Address>,
    pub stack: Vec<Address>,
}

impl Origin {
    /// `kind` is that of any row of the lock.
    pub fn of(records: &Mapped, kind: Kind, site: SiteKey) -> Self {
        let mut frames = records.frames(site.stack);
        Self {
            access: match site.role {
                Role::Waiter => Access::of(kind),
                Role::Holder => Access::of(kind).and(Some(Access::Write)),
                Role::Reader => Some(Access::Read),
            },
            taken_at: (site.role != Role::Waiter)
                .then(|| frames.next()?)
                .flatten(),
            stack: frames.flatten().collect(),
        }
    }

    pub fn of_open(records: &Mapped, kind: Kind, hold: &OpenHold) -> Self {
        let access = if hold.is_read {
            Access::Read
        } else {
            Access::Write
        };
        Self {
            access: Access::of(kind).and(Some(access)),
            taken_at: records.taken_at(hold),
            stack: Vec::new(),
        }
    }
}

/// The last two fields are for holders.
pub struct Site {
    pub origin: Origin,
    pub count: u64,
    pub time: u64,
    pub long_holds: u64,
    pub held: u64,
}

/// A wait that is not in the totals, taken as far as it got.
#[derive(Clone, Copy)]
pub struct Unsettled {
    pub wait: OpenWait,
    pub until: u64,
    /// It was going on when its process, or the profile, ended.
    pub is_unfinished: bool,
}

impl Unsettled {
    pub fn new(family: &Family, wait: OpenWait, now: u64) -> Self {
        let cut = family.cut(&wait);
        Self {
            wait,
            until: wait.ended.or(cut.map(|cut| cut.at)).unwrap_or(now),
            is_unfinished: wait.ended.is_none() && cut.is_none_or(|cut| cut.why == Why::Killed),
        }
    }

    pub fn time(&self) -> u64 {
        self.until.saturating_sub(self.wait.began)
    }

    pub fn site(&self) -> SiteKey {
        SiteKey {
            lock: self.wait.side,
            stack: self.wait.stack,
            role: Role::Waiter,
        }
    }
}

/// The sites and the unsettled waits of a family, by the row that they belong to.
pub struct Belongings<'a> {
    records: &'a Mapped,
    sites: HashMap<Id, Vec<&'a Row<lockwork_records::Site>>>,
    pub waits: HashMap<Id, Vec<Unsettled>>,
    now: u64,
}

impl<'a> Belongings<'a> {
    pub fn new(family: &'a Family, now: u64) -> Self {
        let records = &family.records;
        let (mut sites, mut waits) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for site in records.sites.iter() {
            let key = SiteKey::unpack(site.key.load(Relaxed));
            sites.entry(key.lock).or_default().push(site);
        }
        for wait in records.open_waits() {
            waits
                .entry(wait.side)
                .or_default()
                .push(Unsettled::new(family, wait, now));
        }
        Self {
            records,
            sites,
            waits,
            now,
        }
    }

    pub fn side(&self, row: &'a Row<Lock>) -> Side<'_> {
        Side {
            records: self.records,
            row,
            sites: self.sites.get(&row.id()).map_or(&[], Vec::as_slice),
            unsettled: self.waits.get(&row.id()).map_or(&[], Vec::as_slice),
            now: self.now,
        }
    }
}

/// A lock, or the reads or the writes of one.
pub struct Side<'a> {
    records: &'a Mapped,
    row: &'a Row<Lock>,
    sites: &'a [&'a Row<lockwork_records::Site>],
    unsettled: &'a [Unsettled],
    now: u64,
}

impl Side<'_> {
    fn kind(&self) -> Kind {
        key(self.row).kind()
    }

    pub fn usage(&self) -> Usage {
        let acquisitions = self.records.acquisitions(self.row);
        Usage {
            acquisitions,
            contended: sum([self.settled().0, self.unsettled.len() as u64]),
            failed_tries: self.row.failed_tries.load(Relaxed),
            still_waiting: self.unfinished().count() as u64,
            wait: self.wait_times(),
            hold: self.hold_times(acquisitions),
        }
    }

    /// The count and the time of the waits that are in the totals.
    fn settled(&self) -> (u64, u64) {
        let in_lanes = self
            .records
            .lanes(self.row)
            .map(|lane| (&lane.waits, &lane.wait_time));
        let all = in_lanes.chain([(&self.row.waits, &self.row.wait_time)]);
        all.fold((0, 0), |(waits, time), more| {
            (
                sum([waits, more.0.load(Relaxed)]),
                sum([time, more.1.load(Relaxed)]),
            )
        })
    }

    fn unfinished(&self) -> impl Iterator<Item = &Unsettled> {
        self.unsettled.iter().filter(|wait| wait.is_unfinished)
    }

    fn wait_times(&self) -> WaitTimes {
        let times = || self.unsettled.iter().map(Unsettled::time);
        let detail = self.records.details.get(self.row.detail.load(Relaxed));
        let counts = detail.into_iter().flat_map(|detail| {
            let settled = detail.histogram.iter().map(|count| count.load(Relaxed));
            settled
                .enumerate()
                .chain(times().map(|time| (bucket(time), 1)))
        });
        let longest = times().fold(self.row.longest_wait.load(Relaxed), u64::max);
        WaitTimes::new(sum(times().chain([self.settled().1])), longest, counts)
    }

    fn hold_times(&self, acquisitions: u64) -> Option<HoldTimes> {
        let weight = self.row.hold_weight.load(Relaxed);
        let mut mean_ns = self.row.hold_time.load(Relaxed).checked_div(weight)?;
        // Taking a recursive mutex again is an acquisition, but not a hold.
        let holds = weight.min(acquisitions).max(1);
        // One sample that was preempted can outweigh all the rest, but only reads overlap.
        if self.kind() != Kind::Reads {
            let process = self.records.processes.get(key(self.row).process())?;
            mean_ns = mean_ns.min(self.now.saturating_sub(process.began.load(Relaxed)) / holds);
        }
        Some(HoldTimes {
            samples: self.row.hold_samples.load(Relaxed),
            mean_ns,
            longest_ns: self.row.longest_hold.load(Relaxed),
            total_ns: mean_ns.saturating_mul(holds),
            holds,
        })
    }

    pub fn waiters(&self) -> impl Iterator<Item = Site> {
        let unsettled = self.unsettled.iter().map(|wait| Site {
            origin: Origin::of(self.records, self.kind(), wait.site()),
            count: 1,
            time: wait.time(),
            long_holds: 0,
            held: 0,
        });
        self.sites(|role| role == Role::Waiter).chain(unsettled)
    }

    /// A holder is charged when it releases, which the last ones may never have done.
    pub fn holders(&self) -> Vec<Site> {
        let holds = self.open_holds();
        let site = |hold: &OpenHold| {
            let since = hold.since.max(self.row.blocked_since.load(Relaxed));
            let times =
                || (self.unfinished()).map(|it| it.until.saturating_sub(it.wait.began.max(since)));
            let held = times().max().unwrap_or(0);
            Site {
                origin: Origin::of_open(self.records, self.kind(), hold),
                count: 1,
                time: sum(times()) / holds.len() as u64,
                long_holds: (held >= LONG_HOLD).into(),
                held,
            }
        };
        (self
            .sites(|role| role != Role::Waiter)
            .chain(holds.iter().map(site)))
        .collect()
    }

    /// The holds that this side's unfinished waits are behind.
    pub fn open_holds(&self) -> Vec<OpenHold> {
        let lock = self
            .unfinished()
            .next()
            .and(self.records.whole_lock(self.row.id()));
        let mut holds = lock.map_or(Vec::new(), |(lock, _)| self.records.open_holds(lock));
        holds.retain(|hold| !(hold.is_read && self.kind() == Kind::Reads));
        holds
    }

    fn sites(&self, is_wanted: fn(Role) -> bool) -> impl Iterator<Item = Site> {
        self.sites.iter().filter_map(move |site| {
            let key = SiteKey::unpack(site.key.load(Relaxed));
            is_wanted(key.role).then(|| Site {
                origin: Origin::of(self.records, self.kind(), key),
                count: site.count.load(Relaxed),
                time: site.time.load(Relaxed),
                long_holds: site.long_holds.load(Relaxed),
                held: site.held.load(Relaxed),
            })
        })
    }
}
