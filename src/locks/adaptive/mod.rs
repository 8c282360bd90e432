//! The default lock: a futex mutex that keeps few threads awake, and rotates which.
//!
//! # Policy
//!
//! Anybody may take the lock when it is free. A thread that finds it held has one of three roles.
//!
//! - A **newcomer** spins, in a short *line* of which only the first goes for the lock. It goes to
//!   sleep if the line is full, if others keep overtaking it, if one hold lasts long, or if the lock
//!   has proved faster with one thread. So a crowd thins out to the few that keep the lock busy
//!   (Dice, "Malthusian Locks").
//! - A **sleeper** is in the kernel's queue, which goes by priority and then by arrival.
//! - The **heir** is the sleeper that was woken last, or a newcomer that found the queue empty. It
//!   *watches* the lock for the sleepers, so that releases need not wake anybody, and joins the line
//!   when there is room. Once the running threads have had their *turn* it *claims* the lock, and the
//!   next release *offers* it to the heir. The more sleepers, the shorter a turn.
//!
//! No waiter is trusted to run. The lock points to none of them; a newcomer takes an offer that is
//! not taken up; a watch lapses unless it is renewed; and every sleep has a distant time limit, for
//! when the thread that was woken never comes. So there is nothing to repair after a `fork`, or
//! after a signal has taken a waiter away.
//!
//! | file | job |
//! | --- | --- |
//! | this one | the fast paths and the release |
//! | [`newcomer`], [`heir`] | what each role does |
//! | [`state`] | the lock's bytes, and the steps that both roles take |
//! | [`word`] | who holds the lock: exclusion rests on this alone |
//! | [`bell`] | the kernel's queue, and why no wake is lost |
//! | [`hints`], [`line`](mod@line), [`pace`], [`timer`] | what only steers the waiting |

mod bell;
mod heir;
mod hints;
mod line;
mod newcomer;
#[cfg_attr(loom, path = "../../models/pace.rs")]
mod pace;
mod state;
mod timer;
mod word;

pub use self::state::Adaptive;

use self::bell::Sleeper;
use self::heir::Heir;
use self::newcomer::Arrival;
use self::word::Look;
use super::Lock;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, process, rarely};
use crate::wait::Wait;

impl Adaptive {
    /// Takes the lock if it is free, with one atomic instruction.
    #[inline(always)]
    pub fn take(&self) -> bool {
        self.word.take()
    }

    /// Releases the lock with one atomic instruction, unless it is not held or a waiter wants more.
    #[inline(always)]
    pub fn open(&self) -> bool {
        self.word.open()
    }

    /// [`Self::take`], without the atomic instruction while the process has only one thread.
    #[inline(always)]
    pub fn acquire_fast(&self) -> bool {
        if process::is_single_threaded() {
            rarely();
            return self.word.take_alone();
        }
        self.take()
    }

    /// [`Self::open`], likewise.
    #[inline(always)]
    pub fn release_fast(&self) -> bool {
        if process::is_single_threaded() {
            rarely();
            return self.word.open_alone();
        }
        self.open()
    }

    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        let mut sleeper = Sleeper::new(deadline);
        match self.arrive(&mut sleeper)? {
            Arrival::Holder => Ok(()),
            Arrival::Chosen(tone) => Heir::new(self, sleeper, tone, Some(tone)).acquire(),
            Arrival::Unopposed(tone) => Heir::new(self, sleeper, tone, None).acquire(),
        }
    }

    #[cold]
    fn release_contended(&self) -> Result {
        let mut wake = None;
        // The bell is rung first, since the lock may be gone once it is released. A waiter that asks
        // for a wake in between fails the release, and gets a ring of its own.
        while !self.word.release().ok_or(Errno::PERM)? {
            self.word.withdraw_wake_request();
            wake = Some(self.bell.ring());
        }
        if let Some(wake) = wake {
            wake.send();
        }
        Ok(())
    }
}

#[cfg(all(loom, test))]
impl Adaptive {
    pub(crate) fn make_tables() {
        line::Line::of(&());
    }

    pub(crate) fn set_better_alone(verdict: bool) {
        pace::IS_BETTER_ALONE.set(verdict);
    }

    pub(crate) fn begin_turn(&self) {
        self.hints.begin_turn(0);
    }
}

impl Lock for Adaptive {
    const RECORDS_WAITERS: bool = false;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.acquire_fast() || self.word.look() == Look::Offered && self.outwait_offer()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.acquire_fast() {
            return Ok(());
        }
        self.acquire_contended(deadline)
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        if self.release_fast() {
            return Ok(());
        }
        self.release_contended()
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.word.look() == Look::Held
    }

    unsafe fn forget_waiters(&self) {}
}
