//! Timing waits.
//!
//! The costly part, unwinding, comes before the wait, while another thread holds the mutex anyway.
//! The wait is then on view in the thread's row for as long as it lasts, for the deadlock watch
//! and in case the process is killed. It joins the totals after the mutex has been released.
//!
//! A hot mutex can have a million waits a second that are shorter than the unwinding. There, a
//! waiter first spends that long retrying. If it succeeds it only counts the wait, in its own lane.
//! A few waits, chosen at random, skip the retrying, and their stacks stand for those.

use core::sync::atomic::Ordering::{Relaxed, Release};

use lockwork::sys::clock;

use super::layout::{
    Brief, DEPTH, DETAILS, Id, Mutex, NONE, Role, Row, SITES, STACKS, SiteKey, Wait, bucket,
};
use super::me::Me;

/// A mutex is hot after this many waits.
const HOT: u64 = 256;

/// About what a wait's stack and totals cost, in nanoseconds.
const BRIEF: u64 = 600;
const ONE_SAMPLE_IN: u64 = 128;

pub enum Start {
    /// The thread has the mutex already, and the wait has been counted.
    Over,
    OnView {
        began: u64,
        is_sample: bool,
    },
}

impl Brief {
    fn add(&self, (waits, time): (u64, u64)) {
        self.waits.store(self.waits.load(Relaxed) + waits, Relaxed);
        self.time.store(self.time.load(Relaxed) + time, Relaxed);
    }

    fn take(&self) -> (u64, u64) {
        let taken = (self.waits.load(Relaxed), self.time.load(Relaxed));
        self.waits.store(0, Relaxed);
        self.time.store(0, Relaxed);
        taken
    }
}

impl Mutex {
    /// How many of an arena's `rows` may be in use for this mutex still to get one. The last
    /// quarter is for mutexes that have proved to matter.
    pub fn share_of(&self, rows: usize) -> usize {
        let matters = self.waits.load(Relaxed) >= 16 || self.wait_time.load(Relaxed) >= 10_000_000;
        if matters { rows } else { rows / 4 * 3 }
    }
}

impl Me {
    /// Begins a wait. `retry` tries to take the mutex.
    pub fn begin_wait(
        self,
        mutex: Option<&'static Row<Mutex>>,
        owner: u32,
        state: u32,
        retry: impl Fn() -> bool,
    ) -> Start {
        let began = clock::now();
        let hot = mutex.filter(|mutex| mutex.waits.load(Relaxed) >= HOT);
        let is_sample = self.random(ONE_SAMPLE_IN - 1) == 0;
        if let (Some(mutex), false) = (hot, is_sample) {
            // The clock is read before each try, and so outside the critical section.
            let times = core::iter::repeat_with(|| clock::now() - began);
            if let Some(time) = times.take_while(|&time| time < BRIEF).find(|_| retry()) {
                self.lane(mutex).brief.add((1, time));
                return Start::Over;
            }
        }
        self.show_wait(mutex, owner, state, began);
        Start::OnView { began, is_sample }
    }

    /// Without a row, the wait is charged to row 0.
    fn show_wait(self, mutex: Option<&'static Row<Mutex>>, owner: u32, state: u32, began: u64) {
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

    /// Leaves the wait for the release to settle. The thread now holds `mutex`.
    pub fn carry_wait_into_hold(self, mutex: &'static Mutex, ended: u64, is_sample: bool) {
        let (lane, wait) = (self.lane(mutex), &self.thread.wait);
        lane.since.store(ended, Relaxed);
        if is_sample && wait.state.load(Relaxed) == Wait::ENDED {
            wait.brief.add(lane.brief.take());
        }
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
        let (brief_waits, brief_time) = wait.brief.take();
        let all = (1 + brief_waits, time + brief_time);
        mutex.waits.fetch_add(all.0, Relaxed);
        mutex.wait_time.fetch_add(all.1, Relaxed);
        if mutex.longest_wait.load(Relaxed) < time {
            mutex.longest_wait.fetch_max(time, Relaxed);
        }
        if let Some(detail) = self.records().details.get(mutex.detail.load(Relaxed)) {
            detail.histogram[bucket(time)].fetch_add(1, Relaxed);
            if let Some(mean) = brief_time.checked_div(brief_waits) {
                detail.histogram[bucket(mean)].fetch_add(brief_waits, Relaxed);
            }
        }
        self.charge_site(mutex, wait.stack.load(Relaxed), Role::Waiter, all);
    }

    pub fn charge_site(self, mutex: &Row<Mutex>, stack: Id, role: Role, (count, time): (u64, u64)) {
        let limit = mutex.share_of(SITES);
        let mutex = mutex.id.load(Relaxed);
        let key = SiteKey { mutex, stack, role }.pack();
        if let Some(site) = (self.recorder.sites).intern(&self.records().sites, key, limit, |_| ())
        {
            site.count.fetch_add(count, Relaxed);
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
