//! Taking in the families' records while the program runs, and letting go of those that have ended.

use std::process::Command;

use anyhow::Result;
use lockwork::sys::clock;
use lockwork_records::handover::TIMELINE_VARIABLE;

use super::absence::{Reason, Unrecorded};
use super::census::{self, Census, Findings};
use super::deadlock::{News, Watch};
use super::family::Family;
use super::figures::Dropped;
use super::gather::Belongings;
use super::inbox::Inbox;
use super::report::{Deadlock, Survivor};
use super::snapshot::{self, Snapshot};
use super::spans::Spans;
use super::symbols::Symbols;
use crate::launch::Wrappers;

pub struct Collector {
    inbox: Inbox,
    census: Census,
    watch: Watch,
    live: Vec<Family>,
    collected: Collected,
}

#[derive(Default)]
pub struct Collected {
    /// How many programs have handed over records.
    pub families: usize,
    /// In the order in which they began.
    pub processes: Vec<Snapshot>,
    pub dropped: Dropped,
    /// `None` unless a timeline is wanted.
    pub spans: Option<Spans>,
    pub deadlocks: Vec<Deadlock>,
    pub survivors: Vec<Survivor>,
    /// `/proc` could not say which processes there were.
    pub is_blind: bool,
    pub findings: Findings,
    pub wrappers: Wrappers,
}

impl Collector {
    /// Has `command` recorded when it starts.
    pub fn new(command: &mut Command, keeps_timeline: bool) -> Result<Self> {
        let (inbox, census) = (Inbox::open()?, Census::new(keeps_timeline));
        inbox.introduce(command);
        match keeps_timeline {
            true => command.env(TIMELINE_VARIABLE, "1"),
            false => command.env_remove(TIMELINE_VARIABLE),
        };
        Ok(Self {
            inbox,
            census,
            watch: Watch::default(),
            live: Vec::new(),
            collected: Collected {
                spans: keeps_timeline.then(Spans::default),
                is_blind: census::is_blind(),
                ..Collected::default()
            },
        })
    }

    /// How many descendants there were at the last look, if that can be known.
    pub fn living(&self) -> Option<usize> {
        (!self.collected.is_blind).then(|| self.census.living().count())
    }

    pub fn look(&mut self, symbols: &mut Symbols) -> Vec<News> {
        if !self.collected.is_blind {
            self.census.look();
            symbols.search_also(std::mem::take(&mut self.census.findings.folders));
        }
        let mut news = Vec::new();
        for family in std::mem::take(&mut self.live) {
            news.extend(self.visit(family, symbols));
        }
        // One at a time, so that a script that starts thousands does not use up the descriptors.
        while let Some(arrival) = self.inbox.next() {
            let (pid, command) = (arrival.pid, arrival.command);
            match arrival.records {
                Ok(records) => {
                    self.collected.families += 1;
                    news.extend(self.visit(
                        Family::new(self.collected.families, command, records),
                        symbols,
                    ));
                }
                Err(errno) => {
                    let failure = Unrecorded {
                        pid,
                        command,
                        reason: Reason::Failed(errno),
                    };
                    self.census.findings.unrecorded.push(failure);
                }
            }
        }
        news
    }

    fn visit(&mut self, mut family: Family, symbols: &mut Symbols) -> Vec<News> {
        let is_final = family.records.is_final();
        if !self.collected.is_blind {
            family.check_waits(&self.census);
        }
        let news = self.watch.look(&family, symbols);
        match is_final {
            true => self.collected.add(&family, |_| false),
            false => self.live.push(family),
        }
        news
    }

    /// To follow a last look. `was_stopped` says whether a signal ended the run.
    pub fn finish(mut self, was_stopped: bool) -> Collected {
        let (census, is_blind) = (&self.census, self.collected.is_blind);
        for family in &self.live {
            self.collected
                .add(family, |pid| is_blind || census.pids(pid).next().is_some());
        }
        let survivor = |pid| Survivor {
            pid,
            command: census::command(pid),
        };
        let mut collected = Collected {
            deadlocks: self.watch.into_deadlocks(was_stopped),
            survivors: census.living().map(survivor).collect(),
            findings: self.census.findings,
            ..self.collected
        };
        collected.processes.sort_by_key(|process| process.began);
        // A process is seen again if it changes its name, and may have given its own reason too.
        let unrecorded = &mut collected.findings.unrecorded;
        unrecorded.sort_by_key(|process| (process.pid, process.reason == Reason::Silent));
        unrecorded.dedup_by_key(|process| process.pid);
        collected
    }
}

impl Collected {
    fn add(&mut self, family: &Family, is_running: impl Fn(u32) -> bool) {
        let now = clock::now();
        let belongings = Belongings::new(family, now);
        for mut process in snapshot::processes(family, &belongings, now) {
            process.running = is_running(process.pid);
            self.processes.push(process);
        }
        self.dropped = self
            .dropped
            .plus(snapshot::dropped(&family.records, &belongings));
        self.wrappers.add_list(&family.records.wrapper_list());
        if let Some(spans) = &mut self.spans {
            spans.add(&family.records, &belongings);
        }
    }
}
