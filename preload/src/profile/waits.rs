//! Timing waits.
//!
//! The costly part, unwinding, comes before the wait, while another thread holds the mutex anyway.
//! The wait is then on view in the thread's row for as long as it lasts, for the deadlock watch
//! and in case the process is killed. It joins the totals after the mutex has been released.

use core::sync::atomic::Ordering::{Relaxed, Release};

use lockwork::sys::clock;

use super::layout::{
    DEPTH, DETAILS, Id, Mutex, NONE, Role, Row, SITES, STACKS, SiteKey, Wait, bucket,
};
use super::me::Me;

impl Mutex {
    /// How many of an arena's `rows` may be in use for this mutex still to get one. The last
    /// quarter is for mutexes that have proved to matter.
    pub fn share_of(&self, rows: usize) -> usize {
        let matters = self.waits.load(Relaxed) >= 16 || self.wait_time.load(Relaxed) >= 10_000_000;
        if matters { rows } else { rows / 4 * 3 }
    }
}

impl Me {
    /// Puts a wait on view and returns when it began. Without a row, it is charged to row 0.
    pub fn begin_wait(self, mutex: Option<&'static Row<Mutex>>, owner: u32, state: u32) -> u64 {
        let began = clock::now();
        let row = mutex.unwrap_or(&self.records().mutexes.rows[NONE as usize]);
        self.settle_wait();

        // Races between waiters only blur the average.
        let waiters = u64::from(row.waiters.fetch_add(1, Relaxed)) + 1;
        let charge_from = match row.charge_from.load(Relaxed) {
            0 => began,
            from => from + began.saturating_sub(from) / waiters,
        };
        row.charge_from.store(charge_from, Relaxed);

        if mutex.is_some() && row.detail.load(Relaxed) == NONE {
            self.add_detail(row);
        }
        let wait = &self.thread.wait;
        let stack = self.stack(None, DEPTH, row.share_of(STACKS));
        wait.stack.store(stack, Relaxed);
        wait.mutex.store(row.id.load(Relaxed), Relaxed);
        wait.owner.store(owner, Relaxed);
        wait.began.store(began, Relaxed);
        // Release: pairs with the command's load.
        wait.state.store(state, Release);
        began
    }

    /// Notes the end of the wait that `began`, and returns the time.
    pub fn end_wait(self, began: u64) -> u64 {
        let (wait, now) = (&self.thread.wait, clock::now());
        // A signal handler that waited has settled this one already.
        if wait.began.load(Relaxed) == began && wait.state.load(Relaxed) != Wait::SETTLED {
            wait.ended.store(now, Relaxed);
            // Release: pairs with the command's load.
            wait.state.store(Wait::ENDED, Release);
        }
        now
    }

    /// Moves the wait that has just ended from row 0 to `mutex`, which has just been given a row.
    pub fn move_wait(self, mutex: &Row<Mutex>) {
        if self.withdraw_wait().is_some() {
            let wait = &self.thread.wait;
            mutex.waiters.fetch_add(1, Relaxed);
            wait.mutex.store(mutex.id.load(Relaxed), Relaxed);
            wait.state.store(Wait::ENDED, Release);
        }
    }

    /// Takes the thread's wait, if it has one, off view without counting it.
    pub fn withdraw_wait(self) -> Option<&'static Row<Mutex>> {
        let wait = &self.thread.wait;
        if wait.state.load(Relaxed) == Wait::SETTLED {
            return None;
        }
        wait.state.store(Wait::SETTLED, Relaxed);
        let mutex = (self.records().mutexes.rows).get(wait.mutex.load(Relaxed) as usize)?;
        mutex.waiters.fetch_sub(1, Relaxed);
        Some(mutex)
    }

    /// Leaves alone a wait that is still going on, as it is when a signal handler unlocks.
    pub fn settle_ended_wait(self) {
        if self.thread.wait.state.load(Relaxed) == Wait::ENDED {
            self.settle_wait();
        }
    }

    /// Adds the thread's wait, if it has one, to the totals.
    pub fn settle_wait(self) {
        let wait = &self.thread.wait;
        let ended = match wait.state.load(Relaxed) {
            Wait::SETTLED => return,
            Wait::ENDED => wait.ended.load(Relaxed),
            // A signal handler has interrupted the wait, or jumped out of it.
            _ => clock::now(),
        };
        let time = ended.saturating_sub(wait.began.load(Relaxed));
        let Some(mutex) = self.withdraw_wait() else {
            return;
        };
        mutex.waits.fetch_add(1, Relaxed);
        mutex.wait_time.fetch_add(time, Relaxed);
        if mutex.longest_wait.load(Relaxed) < time {
            mutex.longest_wait.fetch_max(time, Relaxed);
        }
        if let Some(detail) = self.records().details.get(mutex.detail.load(Relaxed)) {
            detail.histogram[bucket(time)].fetch_add(1, Relaxed);
        }
        self.charge_site(mutex, wait.stack.load(Relaxed), Role::Waiter, time);
    }

    pub fn charge_site(self, mutex: &Row<Mutex>, stack: Id, role: Role, time: u64) {
        let limit = mutex.share_of(SITES);
        let mutex = mutex.id.load(Relaxed);
        let key = SiteKey { mutex, stack, role }.pack();
        if let Some(site) = (self.recorder.sites).intern(&self.records().sites, key, limit, |_| ())
        {
            site.count.fetch_add(1, Relaxed);
            site.time.fetch_add(time, Relaxed);
        }
    }

    #[cold]
    fn add_detail(self, mutex: &Mutex) {
        if let Some(detail) = self.records().details.allocate(mutex.share_of(DETAILS)) {
            // A thread that loses the race has wasted a row of zeros.
            let id = detail.id.load(Relaxed);
            _ = mutex.detail.compare_exchange(NONE, id, Relaxed, Relaxed);
        }
    }
}
