//! Cache coherence: which cores hold each line, and how long it takes to fetch.
//!
//! A line serves one request at a time, and the access happens when the line arrives. Caches never
//! fill up. A line that one thread keeps to itself, or that nobody has written, is free.

use rustc_hash::FxHashMap;

use super::machine::{Cores, Machine, SHARE, Time};

pub const LINE_BYTES: u64 = 64;

#[derive(Default)]
pub struct Line {
    sharers: Cores,
    /// The core that may write without asking, until another reads.
    owner: Option<usize>,
    /// The only thread that has used the line, until there is a second.
    sole_user: Option<usize>,
    written: bool,
    writes_under_way: u32,
    busy_until: Time,
}

impl Line {
    /// Whether an access can cost anything, and so must happen in the order of time.
    pub fn is_contended(&self, write: bool) -> bool {
        self.sole_user.is_none() && (write || self.written)
    }

    pub fn hits(&self, core: usize, write: bool) -> bool {
        if write {
            self.owner == Some(core)
        } else {
            self.sharers & 1 << core != 0
        }
    }

    /// Whether `core` has a copy that nobody has yet asked to take away.
    pub fn stays_with(&self, core: usize) -> bool {
        self.hits(core, false) && self.writes_under_way == 0
    }

    /// A write must hear from the farthest sharer; a read is served by the nearest.
    pub fn latency(&self, machine: &Machine, core: usize, write: bool) -> Time {
        let neighbours = machine.neighbours(core);
        let is_far = if write {
            self.sharers & !neighbours != 0
        } else {
            self.sharers & neighbours == 0
        };
        if is_far { machine.far } else { machine.near }
    }

    /// Queues for the line at `now`, and tells when it will arrive.
    pub fn request(&mut self, latency: Time, write: bool, now: Time) -> Time {
        let start = now.max(self.busy_until);
        let exclusive = write || self.owner.is_some();
        self.busy_until = start + if exclusive { latency } else { SHARE };
        if write {
            self.writes_under_way += 1;
        } else {
            self.owner = None;
        }
        start + latency
    }

    /// Ends a [`request`](Self::request).
    pub fn arrive(&mut self, write: bool) {
        self.writes_under_way -= u32::from(write);
    }

    /// Makes an access, and returns the cores that lose their copies by it.
    pub fn access(&mut self, core: usize, write: bool) -> Cores {
        let me = 1 << core;
        if write {
            (self.owner, self.written) = (Some(core), true);
            return std::mem::replace(&mut self.sharers, me) & !me;
        }
        self.owner = self.owner.filter(|&owner| owner == core);
        self.sharers |= me;
        0
    }

    /// Keeps other requests waiting for `span` more.
    pub fn hold(&mut self, now: Time, span: Time) {
        self.busy_until = self.busy_until.max(now) + span;
    }
}

#[derive(Default)]
pub struct Cache {
    lines: FxHashMap<u64, Line>,
    /// How many times a line has moved.
    pub transfers: u64,
}

impl Cache {
    /// The line at `address`, which `thread` is about to use.
    #[inline]
    pub fn line(&mut self, address: u64, thread: usize) -> &mut Line {
        let line = self
            .lines
            .entry(address / LINE_BYTES)
            .or_insert_with(|| Line {
                sole_user: Some(thread),
                ..Line::default()
            });
        line.sole_user = line.sole_user.filter(|&user| user == thread);
        line
    }
}
