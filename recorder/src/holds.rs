//! Holds that exclude every other: counting them, timing a sample, and knowing who has the lock.

use core::ffi::c_int;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::clock;
use lockwork_records::{LONG_HOLD, Lane, Lock, NONE, Role};

use crate::charges::Hold;
use crate::locks::LockRow;
use crate::me::Me;

/// The first holds are all timed. The gaps then grow with the count, up to this.
const WIDEST_GAP: u64 = 4096;

/// Adds to a counter that no other thread is writing.
#[inline]
pub fn bump(counter: &AtomicU64) -> u64 {
    let before = counter.load(Relaxed);
    counter.store(before + 1, Relaxed);
    before
}

/// Whether the acquisition that comes after `count` others in `lane` is to be a sample.
#[inline(always)]
pub fn is_sample(lane: &Lane, count: u64) -> bool {
    (count as u32)
        .wrapping_sub(lane.next_sample.load(Relaxed))
        .cast_signed()
        >= 0
}

/// Makes this the hold's beginning, and sends its release the slow way.
pub fn time_from(lane: &Lane, since: u64) {
    lane.since.store(since, Relaxed);
    lane.is_timed.store(1, Relaxed);
}

fn clear(lane: &Lane) {
    lane.holder.store(0, Relaxed);
    lane.depth.store(0, Relaxed);
    lane.is_timed.store(0, Relaxed);
    lane.since.store(0, Relaxed);
    lane.weight.store(0, Relaxed);
}

impl Me {
    #[cold]
    pub fn forget_holder(self, lock: LockRow) {
        self.records().lanes(lock).for_each(clear);
    }

    /// Notes that the thread has taken `lock`, for which others may be waiting. It returns the
    /// lock's 0, so that it can be the last call.
    #[inline(always)]
    pub fn begin_hold(self, lock: &Lock, lane: &Lane, taken_at: usize, is_wanted: bool) -> c_int {
        self.local.plain_hold.set((0, None));
        let count = bump(&lane.acquisitions);
        let tid = self.tid();
        if lane.holder.load(Relaxed) == tid {
            // It is part of the hold that is going on, and brings the next sample no nearer.
            let next_sample = lane.next_sample.load(Relaxed).wrapping_add(1);
            lane.next_sample.store(next_sample, Relaxed);
            lane.depth.store(lane.depth.load(Relaxed) + 1, Relaxed);
            return 0;
        }
        lane.holder.store(tid, Relaxed);
        lane.taken_at.store(taken_at as u64, Relaxed);
        if is_sample(lane, count) || is_wanted {
            return self.time_hold(lock, lane);
        }
        0
    }

    #[cold]
    #[inline(never)]
    pub fn time_hold(self, lock: &Lock, lane: &Lane) -> c_int {
        self.local.plain_hold.set((0, None));
        if is_sample(lane, lane.acquisitions.load(Relaxed).wrapping_sub(1)) {
            lane.weight.store(self.choose_gap(lock, lane), Relaxed);
        }
        // A wait has just read the clock.
        if lane.is_timed.load(Relaxed) == 0 {
            time_from(lane, clock::now());
        }
        // A constant would be folded into the caller, which would then have to make a real call.
        core::hint::black_box(0)
    }

    /// Chooses the next sample, and returns how many holds this one stands for. Samples are sparse
    /// where they would cost the most and tell the least: among brief holds that nobody waits for.
    pub fn choose_gap(self, lock: &Lock, lane: &Lane) -> u32 {
        let count = lane.acquisitions.load(Relaxed);
        let are_long = lock.hold_time.load(Relaxed) / LONG_HOLD >= lock.hold_weight.load(Relaxed);
        let is_dense = are_long || lock.detail.load(Relaxed) != NONE;
        let widest = if is_dense { count / 16 } else { count * 2 };
        // Random gaps keep the samples from falling into step with the program.
        let gap = self.random(widest.min(WIDEST_GAP)) as u32;
        lane.next_sample
            .store((count as u32).wrapping_add(gap), Relaxed);
        gap + 1
    }

    /// Ends the hold if it is the usual kind, of which there is nothing more to record.
    #[inline(always)]
    pub fn end_plain_hold(self, lane: &Lane) -> bool {
        let unusual = (lane.holder.load(Relaxed) ^ self.tid())
            | lane.depth.load(Relaxed)
            | lane.is_timed.load(Relaxed);
        if unusual == 0 {
            lane.holder.store(0, Relaxed);
        }
        unusual == 0
    }

    /// The lane of whoever holds `lock`: any thread may release most locks.
    pub fn held_lane(self, lock: LockRow) -> Option<&'static Lane> {
        let held_by = |lane: &Lane| lane.holder.load(Relaxed);
        (Some(self.lane(lock)).filter(|lane| held_by(lane) == self.tid()))
            .or_else(|| self.records().lanes(lock).find(|lane| held_by(lane) != 0))
    }

    /// Gives up the hold in `lane`, or one level of it. There is no lane if the lock got its row
    /// while it was held.
    pub fn leave_lane(self, lock: LockRow, lane: Option<&Lane>) -> Option<Hold> {
        let mut hold = Hold {
            side: lock,
            role: Role::Holder,
            excludes: [Some(lock), self.records().reads(lock)],
            taken_at: 0,
            since: 0,
            weight: 0,
        };
        if let Some(lane) = lane {
            if let Some(depth) = lane.depth.load(Relaxed).checked_sub(1) {
                lane.depth.store(depth, Relaxed);
                return None;
            }
            hold.taken_at = lane.taken_at.load(Relaxed) as usize;
            hold.since = lane.since.load(Relaxed);
            hold.weight = lane.weight.load(Relaxed).into();
            clear(lane);
        }
        Some(hold)
    }
}
