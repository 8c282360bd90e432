//! A running family's records, and what has become of the waits that they show.
//!
//! A wait stays open in the records if its thread is killed, or leaves from a signal handler. Only
//! the kernel can say that it is over.

use std::collections::HashMap;

use super::census::Census;
use super::procfs::{self, Doing};
use super::records::{Mapped, OpenWait};

/// A thread is asked about once it has waited this many nanoseconds.
const WORTH_ASKING: u64 = 10_000_000;

pub struct Family {
    /// Tells it from every other.
    pub number: usize,
    pub command: Vec<String>,
    pub records: Mapped,
    cut: HashMap<OpenWait, Cut>,
}

/// The first look at which a wait was not going on.
#[derive(Clone, Copy)]
pub struct Cut {
    pub at: u64,
    pub why: Why,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Why {
    /// The process has ended, or may be ending.
    Killed,
    ThreadExited,
    /// The thread is doing something else.
    Left,
}

impl Family {
    pub fn new(number: usize, command: Vec<String>, records: Mapped) -> Self {
        Self {
            number,
            command,
            records,
            cut: HashMap::new(),
        }
    }

    pub fn cut(&self, wait: &OpenWait) -> Option<Cut> {
        self.cut.get(wait).copied()
    }

    pub fn check_waits(&mut self, census: &Census) {
        let at = census.looked_at;
        let is_old =
            |wait: &OpenWait| wait.ended.is_none() && at.saturating_sub(wait.began) > WORTH_ASKING;
        let check = |wait: OpenWait| {
            let before = self.cut(&wait);
            let why = match before.map(|cut| cut.why) {
                Some(Why::ThreadExited) => Why::ThreadExited,
                earlier => self.why_over(&wait, earlier, census)?,
            };
            Some((
                wait,
                Cut {
                    at: before.map_or(at, |cut| cut.at),
                    why,
                },
            ))
        };
        self.cut = self
            .records
            .open_waits()
            .filter(is_old)
            .filter_map(check)
            .collect();
    }

    fn why_over(&self, wait: &OpenWait, earlier: Option<Why>, census: &Census) -> Option<Why> {
        let inner_pid = self.records.pid(wait.process);
        let is_gone = || census.pids(inner_pid).next().is_none();
        if !census.pids(inner_pid).any(|pid| pid == inner_pid) {
            // In another namespace, its threads have other numbers too.
            return is_gone().then(|| earlier.unwrap_or(Why::Killed));
        }
        match procfs::doing(inner_pid, wait.tid) {
            Doing::Gone if earlier.is_some() => Some(Why::ThreadExited),
            Doing::Gone => Some(Why::Killed),
            Doing::SomethingElse | Doing::WaitingForSignal => Some(Why::Left),
            Doing::Anything => earlier,
            Doing::WaitingForThread => None,
        }
    }
}
