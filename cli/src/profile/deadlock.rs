//! Finding threads that wait for each other's mutexes in a cycle.
//!
//! A thread waits for one mutex at most, and a mutex has one holder, so each thread leads to one
//! other. The records change as they are read, and a look can show a cycle that never was. One
//! counts only if the very same waits are there at every look for [`CERTAIN_AFTER`].

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::layout::{Records, Wait};
use super::records::{Mapped, OpenWait};
use super::report::{Deadlock, StuckThread};
use super::symbols::Symbols;

const CERTAIN_AFTER: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Watch {
    suspects: Vec<Suspect>,
}

struct Suspect {
    /// The process id and when the process began.
    process: (u32, u64),
    cycle: Vec<OpenWait>,
    first_seen: Instant,
    certain: Option<Deadlock>,
}

pub enum News {
    Found(Deadlock),
    /// A thread outside the cycle has released one of its mutexes, as glibc allows.
    Ended {
        pid: u32,
    },
}

impl Watch {
    pub fn look<'a>(
        &mut self,
        live: impl Iterator<Item = &'a Mapped>,
        symbols: &mut Symbols,
    ) -> Vec<News> {
        let mut news = Vec::new();
        for records in live {
            let (pid, cycles) = (records.pid(), cycles(records));
            let process = (pid, records.header.began.load(Relaxed));
            // Those of processes that have ended stay, for the report.
            self.suspects.retain(|suspect| {
                let stays = suspect.process != process || cycles.contains(&suspect.cycle);
                if !stays && suspect.certain.is_some() {
                    news.push(News::Ended { pid });
                }
                stays
            });
            for cycle in cycles {
                let suspect = self.suspect(process, cycle);
                if suspect.certain.is_none() && suspect.first_seen.elapsed() >= CERTAIN_AFTER {
                    suspect.certain = describe(records, &suspect.cycle, symbols);
                    news.extend(suspect.certain.clone().map(News::Found));
                }
            }
        }
        news
    }

    fn suspect(&mut self, process: (u32, u64), cycle: Vec<OpenWait>) -> &mut Suspect {
        let is_it = |suspect: &Suspect| suspect.process == process && suspect.cycle == cycle;
        let place = self.suspects.iter().position(is_it).unwrap_or_else(|| {
            self.suspects.push(Suspect {
                process,
                cycle,
                first_seen: Instant::now(),
                certain: None,
            });
            self.suspects.len() - 1
        });
        &mut self.suspects[place]
    }

    /// The deadlocks that lasted to the end.
    pub fn into_deadlocks(self) -> Vec<Deadlock> {
        let suspects = self.suspects.into_iter();
        suspects.filter_map(|suspect| suspect.certain).collect()
    }
}

/// The cycles among the waits that have no deadline to end them.
fn cycles(records: &Records) -> Vec<Vec<OpenWait>> {
    let blocked = records
        .open_waits()
        .filter(|wait| wait.state == Wait::BLOCKED);
    let waits: HashMap<_, _> = blocked.map(|wait| (wait.tid, wait)).collect();
    let edge = |wait: &OpenWait| Some((wait.tid, holder(records, wait)?));
    let in_full = |tids: Vec<u32>| tids.iter().map(|tid| waits[tid]).collect();
    let edges = waits.values().filter_map(edge).collect();
    cycles_in(&edges).into_iter().map(in_full).collect()
}

/// The thread that `wait` is waiting for.
fn holder(records: &Records, wait: &OpenWait) -> Option<u32> {
    let mutex = records.mutexes.get(wait.mutex)?;
    match records.held_lane(mutex) {
        Some(lane) => Some(lane.holder.load(Relaxed)),
        // The mutex got its row while it was held, and nobody has taken it since.
        None => (records.acquisitions(mutex) == 0).then_some(wait.owner),
    }
}

/// The cycles of a graph in which each node has one edge at most, each from its lowest node.
fn cycles_in(edges: &HashMap<u32, u32>) -> Vec<Vec<u32>> {
    let (mut cycles, mut seen) = (Vec::new(), HashSet::new());
    for &start in edges.keys() {
        let (mut path, mut next) = (Vec::new(), Some(start));
        while let Some(node) = next.filter(|&node| seen.insert(node)) {
            path.push(node);
            next = edges.get(&node).copied();
        }
        if let Some(entry) = path.iter().position(|&node| Some(node) == next) {
            let mut cycle = path.split_off(entry);
            let lowest = (0..cycle.len()).min_by_key(|&place| cycle[place]);
            cycle.rotate_left(lowest.unwrap_or(0));
            cycles.push(cycle);
        }
    }
    cycles.sort();
    cycles
}

fn describe(records: &Records, cycle: &[OpenWait], symbols: &mut Symbols) -> Option<Deadlock> {
    let pid = records.pid();
    let mut name = |wait: &OpenWait| {
        let identity = records.identity(records.mutexes.get(wait.mutex)?);
        let name = symbols.mutex_name(&identity);
        // Mutexes that are named after the same code need telling apart.
        Some(match identity.global {
            Some(_) => name,
            None => format!("{:#x}, {name}", identity.address),
        })
    };
    let wanted: Vec<_> = cycle.iter().map(&mut name).collect::<Option<_>>()?;
    let thread = |(place, wait): (usize, &OpenWait)| {
        let before = (place + cycle.len() - 1) % cycle.len();
        let held = records.mutexes.get(cycle[before].mutex);
        let taken_at = held.and_then(|mutex| records.taken_at(records.held_lane(mutex)?));
        let comm = std::fs::read_to_string(format!("/proc/{pid}/task/{}/comm", wait.tid));
        StuckThread {
            tid: wait.tid,
            name: comm.ok().map(|name| name.trim_end().to_owned()),
            holds: wanted[before].clone(),
            taken_at: symbols.stack(taken_at.as_slice()),
            wants: wanted[place].clone(),
            stack: symbols.stack(&records.stack(wait.stack)),
        }
    };
    let threads = cycle.iter().enumerate().map(thread).collect();
    Some(Deadlock { pid, threads })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cycles_are_found_without_the_threads_queued_behind_them() {
        let ring = [(7, 5), (5, 6), (6, 7)];
        let tails = [(1, 2), (2, 6), (3, 2)];
        let honest = [(10, 11), (11, 12)];
        let edges = ring.into_iter().chain(tails).chain(honest).chain([(9, 9)]);
        assert_eq!(cycles_in(&edges.collect()), [vec![5, 6, 7], vec![9]]);
    }
}
