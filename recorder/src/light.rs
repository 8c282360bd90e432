//! Waits that come so fast that recording them in full would slow the program.
//!
//! A full wait announces itself in the lock's row, and has the holds around it timed. On a mutex that
//! is held for tens of nanoseconds, those cache misses and clock reads double each hold. A light wait
//! is still timed and still has its stack, but adds nothing to the critical section: it joins the
//! totals when the thread next waits. In place of the announcement, the waiter marks the mutex with
//! the time, in the cache line that it has just written anyway.

use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::clock;
use lockwork_records::Wait;

use crate::charges::Mark;
use crate::quick::Known;
use crate::waits::is_hot;

/// A thread that waits again within this many nanoseconds would lose over 1% to full waits.
const OFTEN: u64 = 200_000;

impl Known {
    /// Whether a wait that begins `now` is to be light.
    #[inline]
    pub fn waits_often(&self, now: u64) -> bool {
        now.wrapping_sub(self.me.thread().wait.began.load(Relaxed)) < OFTEN
            && is_hot(self.lock)
            && !self.me.recorder().settings.keeps_timeline
    }

    /// Records a wait that `began`. `block` takes the mutex, and says when it did.
    #[inline]
    pub fn wait_lightly(&self, began: u64, caller: usize, block: impl FnOnce() -> u64) {
        let me = self.me;
        let shown = me.aside(|| {
            me.settle_wait();
            me.show_wait(self.lock, caller, 0, Wait::BLOCKED, began);
            Some(())
        });
        let ended = block();
        if shown.is_some() {
            me.end_wait(began, ended);
        }
    }

    /// The mark for the release to charge, given the time in it or 0. Most brief ones are let go.
    #[inline]
    pub fn draw_mark(&self, at: u64) -> Option<Mark> {
        let weight = (at != 0).then(|| self.me.draw_weight(clock::now().saturating_sub(at)))?;
        (weight != 0).then_some(Mark { at, weight })
    }
}
