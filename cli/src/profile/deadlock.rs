//! Finding threads that wait for each other's locks in a cycle.
//!
//! The records change as they are read, and a look can show a cycle that never was. One counts only
//! if the very same waits are there at every look for [`LASTING`], and stays only while they are.
//!
//! Any thread may release most locks, which is how a mutex serves as a semaphore or moves with a
//! fiber. Where a cycle looks like that, it is in doubt while some other thread could still act.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use lockwork_records::{Id, Kind, Wait};

use super::cycles::cycles;
use super::family::{Family, Why};
use super::figures::Access;
use super::procfs::{self, Doing};
use super::records::{Mapped, OpenHold, OpenWait};
use super::report::{Deadlock, StuckThread};
use super::symbols::Symbols;

const LASTING: Duration = Duration::from_millis(500);

/// How long a thread that waits for itself is given the benefit of the doubt.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Watch {
    suspects: Vec<Suspect>,
}

struct Suspect {
    family: usize,
    cycle: Vec<OpenWait>,
    first_seen: Instant,
    /// Since when no other thread of the process has seemed able to go on.
    hopeless_since: Option<Instant>,
    /// Set once it has lasted.
    described: Option<Deadlock>,
    /// One of its locks has been released before by another thread than took it.
    is_handed_on: bool,
    is_certain: bool,
    /// The user has been told of it.
    is_told: bool,
}

pub enum News {
    Found(Deadlock),
    Doubtful(Deadlock),
    /// A thread outside the cycle has released one of its locks, as glibc allows.
    Ended {
        pid: u32,
    },
}

impl Watch {
    /// The last look at a family must come after it has ended. Its suspects then stay, for the report.
    pub fn look(&mut self, family: &Family, symbols: &mut Symbols) -> Vec<News> {
        let (mut news, mut cycles) = (Vec::new(), cycles_in(family));
        self.suspects.retain(|suspect| {
            let stays = suspect.family != family.number || cycles.contains(&suspect.cycle);
            if !stays && suspect.is_told {
                let pid = family.records.pid(suspect.cycle[0].process);
                news.push(News::Ended { pid });
            }
            stays
        });
        for suspect in self
            .suspects
            .iter_mut()
            .filter(|it| it.family == family.number)
        {
            cycles.retain(|cycle| *cycle != suspect.cycle);
            news.extend(suspect.examine(family, symbols));
        }
        self.suspects
            .extend(cycles.into_iter().map(|cycle| Suspect {
                family: family.number,
                cycle,
                first_seen: Instant::now(),
                hopeless_since: None,
                described: None,
                is_handed_on: false,
                is_certain: false,
                is_told: false,
            }));
        news
    }

    /// The deadlocks that lasted to the end. If the program had to be stopped, so did the doubts.
    pub fn into_deadlocks(self, was_stopped: bool) -> Vec<Deadlock> {
        let counts =
            |it: &Suspect| it.is_certain || was_stopped && (it.cycle.len() > 1 || !it.is_handed_on);
        let suspects = self.suspects.into_iter().filter(counts);
        suspects.filter_map(|suspect| suspect.described).collect()
    }
}

impl Suspect {
    fn examine(&mut self, family: &Family, symbols: &mut Symbols) -> Option<News> {
        if self.is_certain || self.cycle.iter().any(|wait| family.cut(wait).is_some()) {
            return None;
        }
        let records = &family.records;
        let locks: Vec<_> = (self
            .cycle
            .iter()
            .filter_map(|wait| records.whole_lock(wait.side)))
        .collect();
        self.is_handed_on = locks
            .iter()
            .any(|(lock, _)| lock.handed_on.load(Relaxed) != 0);
        let may_be_semaphore = matches!(locks[..], [(_, Kind::Mutex | Kind::Spin)]);
        let is_in_doubt =
            self.is_handed_on || may_be_semaphore && self.first_seen.elapsed() < PATIENCE;
        let has_hope = is_in_doubt && self.has_hope(records.pid(self.cycle[0].process));
        self.hopeless_since = (!has_hope).then(|| self.hopeless_since.unwrap_or_else(Instant::now));
        let Some(deadlock) = &self.described else {
            // Reading symbols takes time, so the news waits for one more look.
            if self.first_seen.elapsed() >= LASTING {
                self.described = describe(records, &self.cycle, symbols);
            }
            return None;
        };
        self.is_certain = self
            .hopeless_since
            .is_some_and(|since| since.elapsed() >= LASTING);
        let news = match self.is_certain {
            true => Some(News::Found(deadlock.clone())),
            false => (has_hope && !self.is_told).then(|| News::Doubtful(deadlock.clone())),
        };
        self.is_told |= news.is_some();
        news
    }

    fn has_hope(&self, pid: u32) -> bool {
        let may_act = |tid: &u32| {
            self.cycle.iter().all(|wait| wait.tid != *tid)
                && matches!(
                    procfs::doing(pid, *tid),
                    Doing::Anything | Doing::SomethingElse
                )
        };
        let threads = procfs::threads(pid);
        !threads.contains(&self.cycle[0].tid) || threads.iter().any(may_act)
    }
}

/// The cycles among the waits that have no deadline to end them.
fn cycles_in(family: &Family) -> Vec<Vec<OpenWait>> {
    let has_left = |wait: &OpenWait| family.cut(wait).is_some_and(|cut| cut.why == Why::Left);
    let mut by_process: HashMap<Id, BTreeMap<u32, OpenWait>> = HashMap::new();
    for wait in family.records.open_waits() {
        if wait.state == Wait::BLOCKED && !has_left(&wait) {
            by_process
                .entry(wait.process)
                .or_default()
                .insert(wait.tid, wait);
        }
    }
    let mut found = Vec::new();
    for waits in by_process.values() {
        let mut by_side = HashMap::new();
        let edges = waits.values().map(|wait| {
            let blockers = by_side.entry((wait.side, wait.owner));
            (
                wait.tid,
                blockers
                    .or_insert_with(|| blockers_of(&family.records, wait, waits))
                    .clone(),
            )
        });
        let in_full = |tids: Vec<u32>| tids.iter().map(|tid| waits[tid]).collect();
        found.extend(cycles(edges.collect()).into_iter().map(in_full));
    }
    found
}

/// The threads that `wait` is waiting for, every one of which must move before it can.
fn blockers_of(records: &Mapped, wait: &OpenWait, waits: &BTreeMap<u32, OpenWait>) -> Vec<u32> {
    let Some((lock, kind)) = records.whole_lock(wait.side) else {
        return Vec::new();
    };
    let holds = records.open_holds(lock);
    if kind == Kind::Reads && holds.iter().all(|hold| hold.is_read) {
        // Only a lock that prefers writers keeps a reader waiting while no writer holds it.
        let writers = waits.values().filter(|other| other.side == lock.id());
        return writers.map(|writer| writer.tid).collect();
    }
    if holds.is_empty() && records.acquisitions(lock) == 0 {
        // The lock got its row while it was held, and nobody has taken it since.
        return vec![wait.owner];
    }
    holds.iter().map(|hold| hold.tid).collect()
}

fn describe(records: &Mapped, cycle: &[OpenWait], symbols: &mut Symbols) -> Option<Deadlock> {
    let pid = records.pid(cycle.first()?.process);
    let befores = cycle.iter().cycle().skip(cycle.len() - 1);
    let thread = |(wait, before): (&OpenWait, &OpenWait)| {
        let ((wanted, wants), (held, kind)) = (
            records.whole_lock(wait.side)?,
            records.whole_lock(before.side)?,
        );
        let [wants_name, holds] = [wanted, held].map(|lock| {
            let identity = records.identity(lock);
            let name = symbols.lock_name(&identity);
            // Locks that are named after the same code need telling apart.
            match identity.global {
                Some(_) => name,
                None => format!("{:#x}, {name}", identity.address),
            }
        });
        let hold = (records.open_holds(held).into_iter()).find(|hold| hold.tid == wait.tid);
        let access = |hold: OpenHold| {
            if hold.is_read {
                Access::Read
            } else {
                Access::Write
            }
        };
        Some(StuckThread {
            tid: wait.tid,
            name: procfs::thread_name(pid, wait.tid),
            holds,
            holds_access: Access::of(kind).and(hold.map(access)),
            only_queued: kind == Kind::Reads && hold.is_none_or(|hold| hold.is_read),
            taken_at: symbols.stack(hold.and_then(|hold| records.taken_at(&hold)).as_slice()),
            wants: wants_name,
            wants_access: Access::of(wants),
            stack: symbols.stack(&records.stack(wait.stack)),
        })
    };
    let threads = cycle
        .iter()
        .zip(befores)
        .map(thread)
        .collect::<Option<_>>()?;
    Some(Deadlock { pid, threads })
}
