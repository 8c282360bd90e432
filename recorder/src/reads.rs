//! Holds for reading. Many go on at once, so each is noted in its thread's row, not in the lock's.

use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::clock;
use lockwork_records::{DETAILS, NONE, Read, Role};

use crate::charges::Hold;
use crate::holds::is_sample;
use crate::locks::LockRow;
use crate::me::Me;

/// After this many reads a lock gets lanes, so that its readers stop sharing a counter.
const BUSY: u64 = 4096;

impl Me {
    /// Notes that the thread has begun to read `lock`, whose reads are counted in `side`.
    pub fn begin_read(self, lock: LockRow, side: LockRow, taken_at: usize) {
        let lane = self.lane(side);
        let count = lane.acquisitions.fetch_add(1, Relaxed);
        if count == BUSY {
            self.add_detail(side, DETAILS / 4);
        }
        // With none free, the last gives way: it may be one that another thread has released.
        let [reads @ .., last] = &self.thread().reads;
        let free = reads.iter().find(|read| read.lock.load(Relaxed) == NONE);
        let read = free.unwrap_or(last);
        // Readers that race in a lane only move a sample.
        let weight = is_sample(lane, count).then(|| self.choose_gap(side, lane));
        let is_timed = weight.is_some() || lock.charge_from.load(Relaxed) != 0;
        read.lock.store(lock.id(), Relaxed);
        read.taken_at.store(taken_at as u64, Relaxed);
        read.weight.store(weight.unwrap_or(0), Relaxed);
        read.since
            .store(if is_timed { clock::now() } else { 0 }, Relaxed);
    }

    pub fn own_read(self, lock: LockRow) -> Option<&'static Read> {
        let mut reads = self.thread().reads.iter();
        reads.find(|read| read.lock.load(Relaxed) == lock.id())
    }

    /// Gives up a read of `lock`, which may be one that the thread has no note of.
    pub fn leave_read(self, lock: LockRow, read: Option<&Read>) -> Option<Hold> {
        let hold = Hold {
            side: self.records().reads(lock)?,
            role: Role::Reader,
            excludes: [Some(lock), None],
            taken_at: read.map_or(0, |read| read.taken_at.load(Relaxed) as usize),
            since: read.map_or(0, |read| read.since.load(Relaxed)),
            weight: read.map_or(0, |read| read.weight.load(Relaxed).into()),
        };
        read.inspect(|read| read.lock.store(NONE, Relaxed));
        Some(hold)
    }
}
