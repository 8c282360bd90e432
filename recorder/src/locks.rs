//! Which locks get a row, and when a row's life ends.
//!
//! The first [`FOR_ANY`] locks get one as soon as they are used. The next [`FOR_CONTENDED`] get
//! one when a thread waits for them. The last rows go by lot, with odds in proportion to the
//! length of the wait that fall as the rows run out ("sample and hold", Estan and Varghese), so
//! that a lock that matters finds room however late it comes.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockwork_records::{Id, Kind, LOCKS, Lock, LockKey, NONE, Row, SKETCH, STACKS, hash};

use crate::me::Me;

const FOR_ANY: usize = 1 << 16;
const FOR_CONTENDED: usize = 1 << 14;

/// In the lottery, a wait of this many nanoseconds is at first sure of a row. That doubles each
/// time that [`ROWS_PER_DOUBLING`] more have gone.
const SURE_WAIT: u64 = 10_000;
const ROWS_PER_DOUBLING: usize = 1 << 10;

/// Enough frames to get past wrappers and constructors. More would only multiply the stacks.
const FIRST_USE_DEPTH: usize = 12;

pub type LockRow = &'static Row<Lock>;

/// How many of an arena's `rows` may be in use for this lock still to get one. The last quarter
/// is for locks that have proved to matter.
pub fn share_of(lock: &Lock, rows: usize) -> usize {
    let matters = lock.waits.load(Relaxed) >= 16 || lock.wait_time.load(Relaxed) >= 10_000_000;
    if matters { rows } else { rows / 4 * 3 }
}

impl Me {
    /// The key of the row that stands for the whole lock.
    #[inline(always)]
    pub fn key(self, address: usize, kind: Kind) -> LockKey {
        let kind = if kind == Kind::Reads {
            Kind::Writes
        } else {
            kind
        };
        LockKey::new(self.process(), address, kind)
    }

    #[inline(always)]
    pub fn find(self, key: LockKey) -> Option<LockRow> {
        self.recorder().locks.find(&self.records().locks, key.0)
    }

    /// A row for a lock that has none, if there is room.
    pub fn add_if_room(self, key: LockKey) -> Option<LockRow> {
        let has_room = self.records().locks.used() + 1 < FOR_ANY;
        let worth_a_stack = has_room || self.find(key.destroyed()).is_some();
        worth_a_stack.then(|| self.aside(|| self.add(key, FOR_ANY)))?
    }

    /// The same for a lock that is being taken, which is counted as dropped if there is no room.
    #[cold]
    pub fn add_or_drop(self, key: LockKey) -> Option<LockRow> {
        let row = self.add_if_room(key);
        if row.is_none() {
            self.count_dropped(key);
        }
        row
    }

    /// A row for a lock that has none, and that the thread is about to wait for.
    pub fn add_contended(self, key: LockKey) -> Option<LockRow> {
        self.add_late(key, FOR_ANY + FOR_CONTENDED)
    }

    /// Perhaps a row for a lock that has none, and that the thread has waited `time` for.
    pub fn add_by_lot(self, key: LockKey, time: u64) -> Option<LockRow> {
        let drawn = (self.records().locks.used()).saturating_sub(FOR_ANY + FOR_CONTENDED);
        let wins = self.random(SURE_WAIT << (drawn / ROWS_PER_DOUBLING)) <= time;
        wins.then(|| self.add_late(key, LOCKS))?
    }

    /// The row of `lock` in which calls of this `kind` are counted.
    #[inline]
    pub fn side(self, lock: LockRow, kind: Kind) -> Option<LockRow> {
        match kind {
            Kind::Reads => self.records().reads(lock).or_else(|| self.add_reads(lock)),
            _ => Some(lock),
        }
    }

    /// Gives `lock` lanes and a histogram, if fewer than `limit` locks have them.
    pub fn add_detail(self, lock: &Lock, limit: usize) {
        if lock.detail.load(Relaxed) == NONE
            && let Some(detail) = self.records().details.allocate(limit)
        {
            // A thread that loses the race has wasted a row of zeros.
            _ = lock
                .detail
                .compare_exchange(NONE, detail.id(), Relaxed, Relaxed);
        }
    }

    /// Ends the life of the lock: whatever comes to its address next is another.
    pub fn retire(self, key: LockKey, tidy: impl Fn(LockRow)) {
        // Threads that raced to bring a row back may have left more than one.
        for row in self.recorder().locks.matches(&self.records().locks, key.0) {
            row.key.store(key.destroyed().0, Relaxed);
            tidy(row);
        }
    }

    /// The row is found through `lock`, and is in no index.
    #[cold]
    fn add_reads(self, lock: LockRow) -> Option<LockRow> {
        let reads = self.records().locks.allocate(LOCKS)?;
        // Release: pairs with the command's load of the key.
        (reads.key).store(LockKey::reads_of(self.process(), lock.id()).0, Release);
        // A thread that loses the race has wasted a row of zeros.
        _ = lock
            .reads
            .compare_exchange(NONE, reads.id(), Release, Acquire);
        self.records().reads(lock)
    }

    fn add_late(self, key: LockKey, limit: usize) -> Option<LockRow> {
        let has_room = self.records().locks.used() + 1 < limit;
        let row = has_room.then(|| self.add(key, limit))??;
        row.partial.store(1, Relaxed);
        Some(row)
    }

    #[cold]
    fn add(self, key: LockKey, limit: usize) -> Option<LockRow> {
        let stack_limit = if limit == FOR_ANY { STACKS / 3 } else { STACKS };
        let first_use = self.stack(None, FIRST_USE_DEPTH, stack_limit);
        let fill = |lock: &Lock| {
            let place = self.place_of(key.address() as usize);
            if place.module() != NONE {
                lock.place.store(place.0, Relaxed);
            }
            lock.first_use.store(first_use, Relaxed);
            lock.instances.store(1, Relaxed);
        };
        let (index, arena) = (&self.recorder().locks, &self.records().locks);
        (self.find(key))
            .or_else(|| self.revive(key, first_use))
            .or_else(|| index.intern(arena, key.0, limit, fill))
    }

    /// A lock that the same code sets up at the same address is, to the programmer, the same lock.
    /// Counting it so keeps a program that makes one for each request from using up the rows.
    fn revive(self, key: LockKey, first_use: Id) -> Option<LockRow> {
        let mut destroyed =
            (self.recorder().locks).matches(&self.records().locks, key.destroyed().0);
        let row = destroyed.find(|row| row.first_use.load(Relaxed) == first_use)?;
        if row.key.swap(key.0, Relaxed) != key.0 {
            row.instances.fetch_add(1, Relaxed);
        }
        Some(row)
    }

    fn count_dropped(self, key: LockKey) {
        let hash = hash([key.0]);
        let register = &self.records().header.dropped_locks[hash as usize % SKETCH];
        let rank = hash.leading_zeros() as u8 + 1;
        if register.load(Relaxed) < rank {
            register.fetch_max(rank, Relaxed);
        }
    }
}
