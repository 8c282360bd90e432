//! `cohort` against glibc, the default, and Concurrency Kit's cohort lock.

use super::defaults::{Contest, Spans};
use super::shape;
use crate::trial::{Ask, Figures, Trial};

/// A machine, a shape, and the least that `cohort` must reach there against glibc. Turns do not pay
/// in the last three.
const CASES: [(&str, &str, f64); 11] = [
    ("chiplets", "48:100:2000", 2.0),
    ("chiplets", "48:100:400", 2.0),
    ("chiplets", "48:20:0", 8.0),
    ("chiplets", "96:20:0", 8.0),
    ("chiplets", "48:1000:1000:16", 1.5),
    ("desktop", "16:200:2000:4", 1.8),
    ("sockets", "64:100:2000", 1.5),
    ("mesh", "64:20:0", 5.0),
    ("mesh", "64:100:2000", 0.97),
    ("chiplets", "48:100:10000", 0.95),
    ("chiplets", "16:100:2000", 0.95),
];

pub struct Case {
    pub machine: &'static str,
    pub least: f64,
    pub contest: Contest,
}

impl Case {
    /// The same trial on another lock.
    pub fn on(&self, ask: Ask, lock: &str, spans: Spans) -> Figures {
        ask(Trial::new(
            self.machine,
            self.contest.shape,
            lock,
            spans.long,
        ))
    }
}

pub fn cases(ask: Ask, spans: Spans) -> Vec<Case> {
    let case = |(machine, text, least)| {
        let shape = shape(text);
        let [ours, glibc] =
            ["cohort", "pthread"].map(|lock| ask(Trial::new(machine, shape, lock, spans.long)));
        let best = ("pthread", glibc.rate);
        Case {
            machine,
            least,
            contest: Contest {
                shape,
                ours,
                glibc,
                best,
            },
        }
    };
    CASES.map(case).into()
}

/// Each case, with the default's figures and Concurrency Kit's.
pub fn beside_others(ask: Ask, spans: Spans) -> Vec<(Case, [Figures; 2])> {
    let others = |case: Case| {
        let others = ["adaptive", "ck-cohort"].map(|lock| case.on(ask, lock, spans));
        (case, others)
    };
    cases(ask, spans).into_iter().map(others).collect()
}
