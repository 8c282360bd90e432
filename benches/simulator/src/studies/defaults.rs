//! The three defaults against glibc and the best of the peers.

use super::shape;
use crate::programs::Shape;
use crate::trial::{Ask, Figures, Trial};

pub const MACHINES: [&str; 4] = ["desktop", "mesh", "chiplets", "sockets"];

const MUTEX_SHAPES: &str =
    "64:20:0 64:100:2000 64:100:10000 256:100:10000 16:200:2000:4 8:100:1000";
const MUTEX_PEERS: &str = "pthread-adaptive nsync absl parking_lot";
const READ_WRITE_SHAPES: &str = "64:100:1000:1:1000 64:100:1000:1:999 64:100:1000:1:990 \
    64:100:1000:1:900 64:100:1000:1:500 64:100:1000";
const READ_WRITE_PEERS: &str = "nsync-rw absl-rw parking_lot-rw";
const CONDITION_SHAPES: &str =
    "queue:1:1:1:0 queue:4:4:16:200 queue:32:32:1024:2000 barrier:16:1000 barrier:64:1000";

/// How long trials last, in microseconds.
#[derive(Clone, Copy)]
pub struct Spans {
    /// For ours and glibc's. In less, the start of 256 threads would decide their rates.
    pub long: u64,
    /// For a lock of which only the rate is wanted.
    pub short: u64,
}

impl Spans {
    pub const FULL: Self = Self {
        long: 10_000,
        short: 10_000,
    };
    pub const QUICK: Self = Self {
        short: 1_500,
        ..Self::FULL
    };
}

pub struct Contest {
    pub shape: Shape,
    pub ours: Figures,
    pub glibc: Figures,
    /// The fastest of the others, glibc included, and its rate.
    pub best: (&'static str, f64),
}

impl Contest {
    pub fn against_glibc(&self) -> f64 {
        self.ours.rate / self.glibc.rate
    }

    /// The CPU time for each operation, against glibc's.
    pub fn cost(&self) -> f64 {
        self.ours.cpus / self.glibc.cpus / self.against_glibc()
    }

    pub fn against_best(&self) -> f64 {
        self.ours.rate / self.best.1
    }
}

pub fn mutex(ask: Ask, machine: &str, spans: Spans) -> Vec<Contest> {
    let locks = ["adaptive", "pthread", MUTEX_PEERS];
    contests(ask, machine, spans, MUTEX_SHAPES, locks)
}

pub fn read_write(ask: Ask, spans: Spans) -> Vec<Contest> {
    let locks = ["rw", "pthread-rw", READ_WRITE_PEERS];
    contests(ask, "sockets", spans, READ_WRITE_SHAPES, locks)
}

pub fn condition(ask: Ask, spans: Spans) -> Vec<Contest> {
    let locks = ["adaptive", "pthread", ""];
    contests(ask, "sockets", spans, CONDITION_SHAPES, locks)
}

fn contests(
    ask: Ask,
    machine: &str,
    spans: Spans,
    shapes: &str,
    [ours, glibc, peers]: [&'static str; 3],
) -> Vec<Contest> {
    let contest = |shape| {
        let measure = |lock, span| ask(Trial::new(machine, shape, lock, span));
        let baseline = measure(glibc, spans.long);
        let rates = (peers.split_whitespace()).map(|peer| (peer, measure(peer, spans.short).rate));
        let faster = |a: (_, f64), b: (_, f64)| if b.1 > a.1 { b } else { a };
        Contest {
            shape,
            ours: measure(ours, spans.long),
            glibc: baseline,
            best: rates.fold((glibc, baseline.rate), faster),
        }
    };
    shapes.split(' ').map(shape).map(contest).collect()
}

pub fn geometric_mean(contests: &[Contest], ratio: fn(&Contest) -> f64) -> f64 {
    let logarithms = contests.iter().map(|contest| ratio(contest).ln());
    (logarithms.sum::<f64>() / contests.len() as f64).exp()
}
