//! Keeping track of the program's descendants, recorded or not.
//!
//! This process adopts their orphans, so each has a chain of parents that leads here. One that
//! comes and goes between two looks is never seen, though what it records is kept.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs;
use std::path::PathBuf;

use lockwork::sys::clock;

use super::absence::{self, Reason, Unrecorded};
use super::procfs::{self, Stat};

/// Starting the recorder takes under a millisecond.
const SILENT_LOOKS: u32 = 10;

pub struct Census {
    strangers: HashSet<u32>,
    living: BTreeMap<u32, Descendant>,
    /// The id of each of those in its own namespace, which is the one in its records, and ours.
    by_inner_pid: BTreeSet<(u32, u32)>,
    names_threads: bool,
    pub looked_at: u64,
    pub findings: Findings,
}

struct Descendant {
    inner_pid: u32,
    image: Option<(String, u64)>,
    /// How many times its image has been found [`Reason::Silent`]; `None` once its case is closed.
    silent_looks: Option<u32>,
}

#[derive(Default)]
pub struct Findings {
    pub unrecorded: Vec<Unrecorded>,
    /// The sum of the threads' lifetimes, by inner process id.
    pub thread_time: HashMap<u32, u64>,
    /// By process id and thread id.
    pub thread_names: BTreeMap<(u32, u32), String>,
    /// The working folders and roots, from which the names of libraries may start.
    pub folders: BTreeSet<PathBuf>,
}

impl Census {
    /// To be called before the program starts.
    pub fn new(names_threads: bool) -> Self {
        Self {
            strangers: procfs::processes().into_iter().collect(),
            living: BTreeMap::new(),
            by_inner_pid: BTreeSet::new(),
            names_threads,
            looked_at: clock::now(),
            findings: Findings::default(),
        }
    }

    /// The living descendants that know themselves by `inner_pid`: nearly always one at most.
    pub fn pids(&self, inner_pid: u32) -> impl Iterator<Item = u32> {
        let same = (self.by_inner_pid).range((inner_pid, 0)..=(inner_pid, u32::MAX));
        same.map(|&(_, pid)| pid)
    }

    pub fn living(&self) -> impl Iterator<Item = u32> {
        self.living.keys().copied()
    }

    pub fn look(&mut self) {
        let now = clock::now();
        let interval = now - std::mem::replace(&mut self.looked_at, now);
        let present: HashSet<_> = procfs::processes().into_iter().collect();
        self.strangers.retain(|pid| present.contains(pid));
        for &pid in &present {
            self.is_descendant(pid);
        }
        for (pid, mut descendant) in std::mem::take(&mut self.living) {
            match procfs::stat(pid).filter(|stat| stat.live_threads != 0) {
                Some(stat) => {
                    self.visit(pid, &mut descendant, stat, interval);
                    self.living.insert(pid, descendant);
                }
                None => _ = self.by_inner_pid.remove(&(descendant.inner_pid, pid)),
            }
        }
    }

    /// `None` if the process, or an ancestor, has just gone.
    fn is_descendant(&mut self, pid: u32) -> Option<bool> {
        if pid == std::process::id() || self.living.contains_key(&pid) {
            return Some(true);
        }
        if pid == 0 || self.strangers.contains(&pid) {
            return Some(false);
        }
        if !self.is_descendant(procfs::stat(pid)?.parent)? {
            self.strangers.insert(pid);
            return Some(false);
        }
        let inner_pid = procfs::status(pid, "NSpid").pop().unwrap_or(pid);
        self.by_inner_pid.insert((inner_pid, pid));
        let descendant = Descendant {
            inner_pid,
            image: None,
            silent_looks: None,
        };
        self.living.insert(pid, descendant);
        Some(true)
    }

    fn visit(&mut self, pid: u32, descendant: &mut Descendant, stat: Stat, interval: u64) {
        let findings = &mut self.findings;
        *findings
            .thread_time
            .entry(descendant.inner_pid)
            .or_default() += stat.live_threads * interval;
        let link = |name| fs::read_link(format!("/proc/{pid}/{name}"));
        findings
            .folders
            .extend(["cwd", "root"].into_iter().flat_map(link));
        if self.names_threads {
            let named = |tid| Some(((pid, tid), procfs::thread_name(pid, tid)?));
            (findings.thread_names).extend(procfs::threads(pid).into_iter().filter_map(named));
        }
        if descendant.image.as_ref() != Some(&stat.image) {
            (descendant.image, descendant.silent_looks) = (Some(stat.image), Some(0));
        }
        let Some(silent_looks) = descendant.silent_looks else {
            return;
        };
        let (found, command) = (absence::examine(pid), command(pid));
        // An `exec` in the meantime would have mixed up two programs.
        if procfs::stat(pid).map(|stat| stat.image) != descendant.image {
            return;
        }
        descendant.silent_looks = match found {
            None => Some(silent_looks),
            Some(Err(Reason::Silent)) if silent_looks < SILENT_LOOKS => Some(silent_looks + 1),
            Some(Ok(())) => None,
            Some(Err(reason)) => {
                findings.unrecorded.push(Unrecorded {
                    pid,
                    command,
                    reason,
                });
                None
            }
        };
    }
}

/// Whether `/proc` is missing, or is another namespace's.
pub fn is_blind() -> bool {
    fs::read_link("/proc/self").ok() != Some(std::process::id().to_string().into())
}

pub fn command(pid: u32) -> Vec<String> {
    procfs::arguments(&fs::read(procfs::folder(pid).join("cmdline")).unwrap_or_default())
}
