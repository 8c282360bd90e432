//! Timing waits.
//!
//! A wait is on view in the thread's row for as long as it lasts, for the deadlock watch and in
//! case the process is killed. It joins the totals after the lock has been released.
//!
//! Whatever a waiter does before it blocks is a back-off that the program does not have, and makes
//! a hot lock faster than it is. So it does as little as it can, and never tries the lock again.

use core::sync::atomic::Ordering::{Relaxed, Release};

use lockwork::sys::clock;
use lockwork_records::{
    DETAILS, Event, Lock, NONE, Role, SITES, STACKS, Site, SiteKey, Wait, bucket,
};

use crate::locks::{LockRow, share_of};
use crate::me::Me;

/// Whether a lock has so many waits that their cost counts.
pub fn is_hot(lock: &Lock) -> bool {
    lock.waits.load(Relaxed) >= 256
}

impl Me {
    /// Begins a wait, and returns the time. Without a row, the wait is charged to row 0.
    pub fn begin_wait(self, side: Option<LockRow>, caller: usize, owner: u32, state: u32) -> u64 {
        let began = clock::now();
        let row = side.unwrap_or(&self.records().locks.rows[NONE as usize]);
        self.settle_wait();

        // Races between waiters only blur the average.
        let waiters = u64::from(row.waiters.fetch_add(1, Relaxed)) + 1;
        let charge_from = match row.charge_from.load(Relaxed) {
            0 => {
                row.blocked_since.store(began, Relaxed);
                began
            }
            from => from + began.saturating_sub(from) / waiters,
        };
        row.charge_from.store(charge_from, Relaxed);

        if side.is_some() {
            self.add_detail(row, share_of(row, DETAILS));
        }
        self.thread().wait.is_announced.store(1, Relaxed);
        self.show_wait(row, caller, owner, state, began);
        began
    }

    /// Puts a wait on view. The thread's last one has been settled.
    pub fn show_wait(self, row: LockRow, caller: usize, owner: u32, state: u32, began: u64) {
        let wait = &self.thread().wait;
        let stack = self.waiting_stack(caller, is_hot(row), share_of(row, STACKS));
        wait.stack.store(stack, Relaxed);
        wait.lock.store(row.id(), Relaxed);
        wait.owner.store(owner, Relaxed);
        wait.began.store(began, Relaxed);
        // Release: pairs with the command's load.
        wait.state.store(state, Release);
    }

    /// Notes the end of the wait that `began`.
    pub fn end_wait(self, began: u64, now: u64) {
        let wait = &self.thread().wait;
        // A signal handler that waited has settled this one already.
        if wait.began.load(Relaxed) == began && wait.state.load(Relaxed) != Wait::SETTLED {
            wait.ended.store(now, Relaxed);
            // Release: pairs with the command's load.
            wait.state.store(Wait::ENDED, Release);
        }
    }

    /// Moves the wait that has just ended from row 0 to `side`, which has just been given a row.
    pub fn move_wait(self, side: LockRow) {
        if self.withdraw_wait().is_some() {
            let wait = &self.thread().wait;
            side.waiters.fetch_add(1, Relaxed);
            wait.is_announced.store(1, Relaxed);
            wait.lock.store(side.id(), Relaxed);
            wait.state.store(Wait::ENDED, Release);
        }
    }

    /// Takes the thread's wait, if it has one, off view without counting it.
    pub fn withdraw_wait(self) -> Option<LockRow> {
        let wait = &self.thread().wait;
        if wait.state.load(Relaxed) == Wait::SETTLED {
            return None;
        }
        wait.state.store(Wait::SETTLED, Relaxed);
        let side = (self.records().locks.rows).get(wait.lock.load(Relaxed) as usize)?;
        if wait.is_announced.load(Relaxed) != 0 {
            wait.is_announced.store(0, Relaxed);
            side.waiters.fetch_sub(1, Relaxed);
        }
        Some(side)
    }

    /// Leaves alone a wait that is still going on, as it is when a signal handler unlocks.
    pub fn settle_ended_wait(self) {
        if self.thread().wait.state.load(Relaxed) == Wait::ENDED {
            self.settle_wait();
        }
    }

    /// Adds the thread's wait, if it has one, to the totals.
    pub fn settle_wait(self) {
        let (thread, wait) = (self.thread(), &self.thread().wait);
        let (state, began) = (wait.state.load(Relaxed), wait.began.load(Relaxed));
        let Some(side) = self.withdraw_wait() else {
            return;
        };
        let ended = match (state, side.blocked_since.load(Relaxed)) {
            (Wait::ENDED, _) => wait.ended.load(Relaxed),
            // The thread left the wait from a signal handler, at some time that nobody noted. It
            // would have had the lock when that was released.
            (_, released) if released > began => released,
            _ => clock::now(),
        };
        let time = ended.saturating_sub(began);
        thread.last_seen.store(ended, Relaxed);
        thread
            .waited
            .store(thread.waited.load(Relaxed) + time, Relaxed);
        let (waits, wait_time) = match is_hot(side).then(|| self.lane(side)) {
            Some(lane) => (&lane.waits, &lane.wait_time),
            None => (&side.waits, &side.wait_time),
        };
        waits.fetch_add(1, Relaxed);
        wait_time.fetch_add(time, Relaxed);
        if side.longest_wait.load(Relaxed) < time {
            side.longest_wait.fetch_max(time, Relaxed);
        }
        if let Some(detail) = self.records().details.get(side.detail.load(Relaxed)) {
            detail.histogram[bucket(time)].fetch_add(1, Relaxed);
        }
        let site = SiteKey {
            lock: side.id(),
            stack: wait.stack.load(Relaxed),
            role: Role::Waiter,
        };
        self.charge_site(side, site, 1, time);
        let (tid, began_earlier) = (thread.tid.load(Relaxed), false);
        self.add_event(Event {
            site,
            tid,
            began,
            time,
            began_earlier,
        });
    }

    pub fn charge_site(
        self,
        side: &Lock,
        key: SiteKey,
        count: u64,
        time: u64,
    ) -> Option<&'static Site> {
        let (index, arena) = (&self.recorder().sites, &self.records().sites);
        let site = index.intern(arena, key.pack(), share_of(side, SITES), |_| ())?;
        site.count.fetch_add(count, Relaxed);
        site.time.fetch_add(time, Relaxed);
        Some(site)
    }

    #[inline]
    pub fn add_event(self, event: Event) {
        if self.recorder().settings.keeps_timeline {
            self.records().timeline.add(event);
        }
    }
}
