//! Every lock from one core to all of them, with a thread on each.

use super::shape;
use crate::model::machine::Machine;
use crate::trial::{Ask, Figures, Trial};

/// The shape on which the mutexes meet. `N` is the number of threads, and `H` half of it.
const MUTEX: &str = "N:100:2000";
const MUTEX_TEXT: &str =
    "Each thread holds the lock for 100 ns, then works for about 2 µs without it.";
const READERS: &str = "pthread-rw rw nsync-rw absl-rw parking_lot-rw";

/// Locks that belong on one plot. The first is glibc's.
pub struct Family {
    pub title: &'static str,
    pub text: &'static str,
    pub shape: &'static str,
    /// What the rate counts.
    pub unit: &'static str,
    locks: &'static str,
}

const fn mutexes(title: &'static str, locks: &'static str) -> Family {
    Family {
        title,
        text: MUTEX_TEXT,
        shape: MUTEX,
        unit: "acquisition",
        locks,
    }
}

pub static FAMILIES: [Family; 11] = [
    mutexes(
        "The textbook's locks",
        "pthread adaptive tas ttas backoff ticket/spin mcs/spin",
    ),
    mutexes(
        "The default and its peers",
        "pthread adaptive pthread-adaptive nsync absl parking_lot",
    ),
    mutexes("Cohort locks", "pthread adaptive cohort ck-cohort"),
    mutexes(
        "All waiters watch one word",
        "pthread tas ttas backoff yield ticket/spin ck-fas ck-ticket",
    ),
    mutexes(
        "Each waiter watches its own word",
        "pthread anderson/spin clh/spin mcs/spin clh-timeout/spin composite/spin ck-anderson ck-clh ck-mcs",
    ),
    mutexes(
        "Queues that spin, then park",
        "pthread ticket anderson clh mcs clh-timeout composite",
    ),
    mutexes("Waiters sleep at once", "pthread futex queue pi pthread-pi"),
    Family {
        title: "Read-write locks, with only readers",
        text: "Each thread reads for 100 ns, then works for about 1 µs without the lock.",
        shape: "N:100:1000:1:1000",
        unit: "acquisition",
        locks: READERS,
    },
    Family {
        title: "Read-write locks, with one write in 1,000",
        text: "Each thread holds the lock for 100 ns, then works for about 1 µs without it.",
        shape: "N:100:1000:1:999",
        unit: "acquisition",
        locks: READERS,
    },
    Family {
        title: "A queue on condition variables",
        text: "Half the threads fill a queue of 1,024 and half empty it, with about 2 µs of work for each item.",
        shape: "queue:H:H:1024:2000",
        unit: "item",
        locks: "pthread adaptive",
    },
    Family {
        title: "A barrier on a condition variable",
        text: "The threads meet after each microsecond or so of work.",
        shape: "barrier:N:1000",
        unit: "round",
        locks: "pthread adaptive",
    },
];

pub struct Curve {
    pub lock: String,
    /// One for each of the chart's numbers of cores.
    pub points: Vec<Figures>,
}

pub struct Chart {
    pub family: &'static Family,
    pub cores: Vec<usize>,
    pub curves: Vec<Curve>,
}

pub struct Sweep {
    pub machine: &'static Machine,
    pub microseconds: u64,
    pub charts: Vec<Chart>,
}

impl Sweep {
    /// `ours` names the library's locks. Those that no family lists join the default and its peers.
    pub fn new(ask: Ask, machine: &'static Machine, microseconds: u64, ours: &[String]) -> Self {
        let is_listed = |lock: &&str| FAMILIES.iter().any(|family| family.has(lock));
        let unlisted = ours.iter().map(String::as_str).filter(|l| !is_listed(l));
        let chart = |family: &'static Family| {
            let cores = family.cores(machine);
            let curve = |lock: &str| {
                let point = |&cores: &usize| {
                    let text = family.shape.replace('N', &cores.to_string());
                    let text = text.replace('H', &(cores / 2).to_string());
                    ask(Trial::new(machine.name, shape(&text), lock, microseconds))
                };
                Curve {
                    lock: lock.into(),
                    points: cores.iter().map(point).collect(),
                }
            };
            // An older library lacks these two.
            let exists = |&lock: &&str| {
                !["rw", "cohort"].contains(&lock) || ours.iter().any(|ours| ours == lock)
            };
            let locks = family.locks.split(' ').filter(exists);
            let locks = locks.chain(unlisted.clone().filter(|_| family.has("nsync")));
            Chart {
                curves: locks.map(curve).collect(),
                family,
                cores,
            }
        };
        Self {
            machine,
            microseconds,
            charts: FAMILIES.iter().map(chart).collect(),
        }
    }

    /// The chart that sums up the others.
    pub fn textbook(&self) -> &Chart {
        &self.charts[0]
    }

    /// Each mutex's curve, once.
    pub fn mutexes(&self) -> Vec<&Curve> {
        let mut curves: Vec<&Curve> = Vec::new();
        let charts = self.charts[1..].iter().filter(|c| c.family.shape == MUTEX);
        for curve in charts.flat_map(|chart| &chart.curves) {
            if curves.iter().all(|known| known.lock != curve.lock) {
                curves.push(curve);
            }
        }
        curves
    }
}

impl Family {
    fn has(&self, lock: &str) -> bool {
        self.locks.split(' ').any(|listed| listed == lock)
    }

    /// Powers of two, and then the whole machine.
    fn cores(&self, machine: &Machine) -> Vec<usize> {
        // A queue or a barrier needs two threads.
        let least = if self.shape.starts_with('N') { 0 } else { 1 };
        let powers = (least..).map(|power| 1 << power);
        let fewer = powers.take_while(|&cores| cores < machine.cores);
        fewer.chain([machine.cores]).collect()
    }
}
