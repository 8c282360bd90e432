//! The report. Its fields are those of `--json`, so their names are fixed.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use serde::Serialize;

use super::absence::Unrecorded;
use super::figures::{Access, Dropped, Totals, Type, Usage, sum};
use super::frame::Stack;
use super::words::process_label;
use crate::launch::{self, Program};

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub run: Run,
    pub verdict: Verdict,
    pub totals: Totals,
    /// Of every type; the longest total wait first.
    #[serde(rename = "mutexes")]
    pub locks: Vec<Lock>,
    pub processes: Vec<Process>,
    pub deadlocks: Vec<Deadlock>,
    pub dropped: Dropped,
    pub unrecorded: Vec<Unrecorded>,
    pub still_running: Vec<Survivor>,
    /// What a reader should know about the limits of this report.
    pub notes: Vec<String>,
}

impl Report {
    /// The lock's name, with its process if there are several.
    pub fn title(&self, lock: &Lock) -> String {
        match &self.processes[..] {
            [_] => lock.name.clone(),
            several => format!("{}: {}", several[lock.process].label(), lock.name),
        }
    }
}

#[derive(Serialize)]
pub struct Run {
    pub command: Vec<String>,
    #[serde(skip)]
    pub command_line: String,
    pub lock: &'static str,
    #[serde(skip)]
    pub choice: launch::Lock,
    pub follow: bool,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub elapsed_ns: u64,
}

impl Run {
    pub fn new(
        program: &Program,
        lock: launch::Lock,
        follow: bool,
        status: ExitStatus,
        elapsed_ns: u64,
    ) -> Self {
        Self {
            command: program.words(),
            command_line: program.to_string(),
            lock: lock.name(),
            choice: lock,
            follow,
            exit_code: status.code(),
            signal: status.signal(),
            elapsed_ns,
        }
    }
}

/// Whether the waiting matters, and what to do about it.
#[derive(Default, Serialize)]
pub struct Verdict {
    pub summary: String,
    /// `None` if what was recorded does not matter, but something was not recorded.
    pub matters: Option<bool>,
    /// The lifetimes of the threads of the processes that used locks, and the share that they waited.
    pub thread_time_ns: u64,
    pub wait_share: f64,
    /// The share of the run that the unluckiest thread waited.
    pub worst_thread_share: f64,
    pub findings: Vec<Finding>,
}

/// What the figures show about a lock that matters.
#[derive(Serialize)]
pub struct Finding {
    /// Its place in [`Report::locks`].
    #[serde(rename = "mutex")]
    pub lock: usize,
    pub cause: Cause,
    /// The code that kept the waiters out the longest.
    pub holder: Option<String>,
    pub evidence: String,
    pub next_step: String,
    /// What to run for that step.
    pub command: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    LongHolds,
    ShortHolds,
    ReadersBehindWriter,
    WritersBehindReaders,
    UnseenHolder,
}

/// One process image: `exec` begins another under the same `pid`.
#[derive(Serialize)]
pub struct Process {
    pub pid: u32,
    pub command: Vec<String>,
    /// It outlived the profile, and was counted up to then.
    pub running: bool,
    pub totals: Totals,
}

impl Process {
    pub fn label(&self) -> String {
        process_label(&self.command, self.pid)
    }
}

/// A descendant that outlived the profile, whether or not it had used a lock by then.
#[derive(Serialize)]
pub struct Survivor {
    pub pid: u32,
    pub command: Vec<String>,
}

#[derive(Serialize)]
pub struct Lock {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Type,
    pub pid: u32,
    /// Its place in [`Report::processes`].
    pub process: usize,
    pub address: String,
    pub symbol: Option<String>,
    /// How many times the same code set up a lock at this address.
    pub instances: u64,
    /// There was no room for the lock at first, so its earliest use is not counted.
    pub partial: bool,
    #[serde(flatten)]
    pub usage: Usage,
    /// These two are for read-write locks.
    pub reads: Option<Usage>,
    pub writes: Option<Writes>,
    pub first_use: Stack,
    /// The longest first, as are the holders.
    pub waiters: Vec<Waiter>,
    pub holders: Vec<Holder>,
}

impl Lock {
    /// The waiting that no recorded stack accounts for.
    pub fn wait_without_stack(&self) -> u64 {
        let placed = self
            .waiters
            .iter()
            .filter(|waiter| !waiter.stack.is_empty());
        (self.usage.wait.total_ns).saturating_sub(sum(placed.map(|waiter| waiter.wait_ns)))
    }
}

#[derive(Serialize)]
pub struct Writes {
    #[serde(flatten)]
    pub usage: Usage,
    /// The writers' waiting, divided as the sampled holders suggest.
    pub behind_readers_ns: u64,
    pub behind_writers_ns: u64,
}

#[derive(Serialize)]
pub struct Waiter {
    pub access: Option<Access>,
    pub wait_ns: u64,
    pub count: u64,
    pub stack: Stack,
}

#[derive(Serialize)]
pub struct Holder {
    pub access: Option<Access>,
    /// The time of the waiters that this site was seen to keep out.
    pub blocked_ns: u64,
    /// The holds that did so, how many of those were long, and the length of them all.
    pub count: u64,
    pub long_holds: u64,
    pub held_ns: u64,
    /// One call, with the functions that it was inlined into.
    pub taken_at: Stack,
    /// Empty if the lock was still held at the end.
    pub released_at: Stack,
}

#[derive(Clone, Serialize)]
pub struct Deadlock {
    pub pid: u32,
    /// Each wants what the next one holds, and the last what the first holds.
    pub threads: Vec<StuckThread>,
}

#[derive(Clone, Serialize)]
pub struct StuckThread {
    pub tid: u32,
    pub name: Option<String>,
    pub holds: String,
    pub holds_access: Option<Access>,
    /// It does not hold that lock, but keeps readers from it by waiting to write.
    pub only_queued: bool,
    pub taken_at: Stack,
    pub wants: String,
    pub wants_access: Option<Access>,
    pub stack: Stack,
}
