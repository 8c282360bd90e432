//! Counting acquisitions, timing a sample of the holds, and finding the holders that others
//! waited for.
//!
//! A waiter sets the mutex's `charge_from`. The holder sees that as it releases, and charges the
//! waiters' time since then to its own stack. Waiters may sleep through millions of brief holds,
//! so charging goes on only while holds are long, and otherwise stops until the next waiter comes.

use core::ffi::c_int;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::clock;

use super::layout::{DEPTH, LANES, Lane, Mutex, Place, Role, Row, STACKS, Wait};
use super::me::Me;
use super::modules::place_of;

/// The first holds are all timed. The gaps then grow with the count, up to this.
const WIDEST_GAP: u64 = 2048;

/// After a charge of this many nanoseconds, [`FURTHER_CHARGES`] more cost little beside it.
const LONG_HOLD: u64 = 50_000;
const FURTHER_CHARGES: u64 = 4;

/// Adds to a counter that no other thread is writing.
#[inline]
pub fn bump(counter: &AtomicU64) -> u64 {
    let count = counter.load(Relaxed) + 1;
    counter.store(count, Relaxed);
    count
}

impl Lane {
    fn clear(&self) {
        self.holder.store(0, Relaxed);
        self.depth.store(0, Relaxed);
        self.since.store(0, Relaxed);
        self.weight.store(0, Relaxed);
    }
}

/// A hold as it was just before the release, to be recorded just after.
pub struct EndedHold {
    mutex: &'static Row<Mutex>,
    taken_at: usize,
    time: u64,
    weight: u64,
    /// The waiters' time that this hold answers for.
    charge: u64,
}

impl Me {
    /// The lane in which this thread counts.
    #[inline]
    pub fn lane(self, mutex: &'static Mutex) -> &'static Lane {
        match self.records().details.get(mutex.detail.load(Relaxed)) {
            Some(detail) => &detail.lanes[self.id() as usize % LANES],
            None => &mutex.lane,
        }
    }

    fn lanes(self, mutex: &'static Mutex) -> impl Iterator<Item = &'static Lane> {
        let detail = self.records().details.get(mutex.detail.load(Relaxed));
        let more = detail.into_iter().flat_map(|detail| &detail.lanes);
        more.chain([&mutex.lane])
    }

    #[cold]
    pub fn forget_holder(self, mutex: &'static Mutex) {
        self.lanes(mutex).for_each(Lane::clear);
    }

    /// Notes that the thread has taken `mutex`. It returns the lock's 0, so that it can be the last
    /// call.
    #[inline(always)]
    pub fn begin_hold(self, mutex: &'static Mutex, lane: &Lane, taken_at: usize) -> c_int {
        let count = bump(&lane.acquisitions);
        if lane.holder.load(Relaxed) == self.tid() {
            // It is part of the hold that is going on, and brings the next sample no nearer.
            bump(&lane.next_sample);
            lane.depth.store(lane.depth.load(Relaxed) + 1, Relaxed);
            return 0;
        }
        lane.holder.store(self.tid(), Relaxed);
        lane.taken_at.store(taken_at as u64, Relaxed);
        if count >= lane.next_sample.load(Relaxed) || mutex.charge_from.load(Relaxed) != 0 {
            return self.time_hold(lane, count);
        }
        0
    }

    #[cold]
    #[inline(never)]
    fn time_hold(self, lane: &Lane, count: u64) -> c_int {
        if count >= lane.next_sample.load(Relaxed) {
            // Random gaps keep the samples from falling into step with the program.
            let gap = 1 + self.random((count / 16).min(WIDEST_GAP));
            lane.next_sample.store(count + gap, Relaxed);
            lane.weight.store(gap, Relaxed);
        }
        // A wait has just read the clock.
        if lane.since.load(Relaxed) == 0 {
            let now = self.aside(|| Some(clock::now()));
            lane.since.store(now.unwrap_or(0), Relaxed);
        }
        // A constant would be folded into the caller, which would then have to make a real call.
        core::hint::black_box(0)
    }

    /// Ends the hold if it is the usual kind, of which there is nothing more to record.
    /// Without the `mutex`, no charge is looked for.
    #[inline]
    pub fn end_plain_hold(self, lane: &Lane, mutex: Option<&Mutex>) -> bool {
        let unusual = u64::from(lane.holder.load(Relaxed) ^ self.tid())
            | u64::from(lane.depth.load(Relaxed))
            | lane.since.load(Relaxed)
            | mutex.map_or(0, |mutex| mutex.charge_from.load(Relaxed));
        if unusual == 0 {
            lane.holder.store(0, Relaxed);
        }
        unusual == 0
    }

    /// The lane of whoever holds `mutex`: any thread may release a normal one.
    pub fn held_lane(self, mutex: &'static Mutex) -> Option<&'static Lane> {
        let held_by = |lane: &Lane| lane.holder.load(Relaxed);
        (Some(self.lane(mutex)).filter(|lane| held_by(lane) == self.tid()))
            .or_else(|| self.lanes(mutex).find(|lane| held_by(lane) != 0))
    }

    /// Ends any hold. This is in the critical section, so it only reads the clock and takes notes.
    /// There is no lane if the mutex got its row while it was held.
    pub fn end_hold(self, mutex: &'static Row<Mutex>, lane: Option<&Lane>) -> Option<EndedHold> {
        let read = |field: fn(&Lane) -> &AtomicU64| lane.map_or(0, |l| field(l).load(Relaxed));
        let (since, weight) = (read(|lane| &lane.since), read(|lane| &lane.weight));
        let taken_at = read(|lane| &lane.taken_at) as usize;
        if let Some(lane) = lane {
            if let Some(depth) = lane.depth.load(Relaxed).checked_sub(1) {
                lane.depth.store(depth, Relaxed);
                return None;
            }
            lane.clear();
        }

        let waiters = self.other_waiters(mutex);
        let charge_from = mutex.charge_from.load(Relaxed);
        let from = if waiters == 0 {
            0
        } else {
            charge_from.max(since)
        };
        let now = match from | weight {
            0 => 0,
            _ => self.aside(|| Some(clock::now()))?,
        };
        let blocked = if from == 0 {
            0
        } else {
            now.saturating_sub(from)
        };
        let charges_left = match blocked {
            0 => 0,
            LONG_HOLD.. => FURTHER_CHARGES,
            _ => mutex.charges_left.load(Relaxed).saturating_sub(1),
        };
        if charge_from | charges_left != 0 {
            mutex.charges_left.store(charges_left, Relaxed);
            let next_from = if charges_left == 0 { 0 } else { now };
            mutex.charge_from.store(next_from, Relaxed);
        }
        Some(EndedHold {
            mutex,
            taken_at,
            time: now.saturating_sub(since),
            weight: if since == 0 { 0 } else { weight },
            charge: blocked.saturating_mul(waiters.into()),
        })
    }

    /// The thread's own wait still counts until it is settled.
    fn other_waiters(self, mutex: &Row<Mutex>) -> u32 {
        let wait = &self.thread.wait;
        let own = wait.state.load(Relaxed) == Wait::ENDED
            && wait.mutex.load(Relaxed) == mutex.id.load(Relaxed);
        mutex.waiters.load(Relaxed).saturating_sub(own.into())
    }

    pub fn record_hold(self, hold: &EndedHold) {
        let mutex = hold.mutex;
        if hold.weight != 0 {
            mutex.hold_samples.fetch_add(1, Relaxed);
            mutex.hold_weight.fetch_add(hold.weight, Relaxed);
            let weighted = hold.time.saturating_mul(hold.weight);
            mutex.hold_time.fetch_add(weighted, Relaxed);
            mutex.longest_hold.fetch_max(hold.time, Relaxed);
        }
        if hold.charge != 0 {
            let taken_at = match hold.taken_at {
                0 => Place::UNKNOWN,
                address => place_of(self.recorder, address),
            };
            let stack = self.stack(Some(taken_at), HOLDER_DEPTH, mutex.share_of(STACKS));
            self.charge_site(mutex, stack, Role::Holder, (1, hold.charge));
        }
    }
}

/// Holders are not drawn in the flame graph, so their outer frames are of no use.
const HOLDER_DEPTH: usize = DEPTH / 5;
