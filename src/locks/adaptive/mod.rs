//! The default lock: glibc's mutex, with a better way of waiting.
//!
//! The futex word and its protocol are those of [`Futex`](super::Futex) (Drepper, "Futexes Are
//! Tricky"), so glibc's own code can work on the same word at the same time.
//!
//! | word | meaning |
//! | --- | --- |
//! | `FREE` | anybody may take it, even if there are sleepers |
//! | `HELD` | the release wakes nobody |
//! | `CONTENDED` | the release wakes one sleeper, if there is any |
//!
//! **No wake is lost**, because while a thread sleeps, either the word is `CONTENDED` or a woken
//! thread is on its way to make it so. That thread's duty ends when it takes the lock as
//! `CONTENDED`, or finds or leaves that value for another holder.
//!
//! It departs from glibc in three ways. Exclusion and wakes depend on none of them.
//!
//! - A waiter [spins](crate::wait::budget) before each sleep, if it can pay for that. Its first spin
//!   leaves the word unmarked, which spares the releases a system call.
//! - [Hogs](hog) keep out of each other's way, so that a hot lock stays with few threads.
//! - A waiter that has starved gets [relief](crate::wait::relief).

mod hog;
#[cfg(all(loom, test))]
mod models;

use super::Lock;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::{self, Deadline};
use crate::sys::{Errno, Result, futex, process, rarely};
use crate::wait::Wait;
use crate::wait::budget::{Budget, Look, Pace};
use crate::wait::relief::{Claim, Relief};

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

/// After this many wakes, a waiter goes all out. Sleepers are woken in order, so each wake in vain
/// has cost it a round of the queue.
const URGENT_AFTER: u32 = 2;

/// Each Acquire of the word pairs with the Release that made it `FREE`, here or in glibc.
#[derive(Default)]
#[repr(C)]
pub struct Adaptive<Gap = ()> {
    word: AtomicU32,
    /// In a `pthread_mutex_t`, glibc's other fields lie here.
    gap: Gap,
    claim: Claim,
}

impl<Gap> Adaptive<Gap> {
    /// Takes the lock, unless it is held or claimed.
    #[inline(always)]
    pub fn acquire_fast(&self) -> bool {
        !self.claim.is_posted() && self.take(HELD)
    }

    /// [`Self::acquire_fast`], with no atomic instruction while the process has one thread. As in
    /// glibc, tries and timed calls do not take this shortcut.
    #[inline(always)]
    pub fn acquire_fastest(&self) -> bool {
        if !process::is_single_threaded() {
            return self.acquire_fast();
        }
        rarely();
        // The ordering is for the compiler.
        let is_free = self.word.load(Acquire) == FREE;
        if is_free {
            self.word.store(HELD, Relaxed);
        }
        is_free
    }

    /// Takes the lock if it is free. Tries and timed calls ignore a claim.
    #[inline(always)]
    pub fn try_lock(&self) -> bool {
        self.take(HELD)
    }

    /// It is posted while a waiter starves.
    #[inline(always)]
    pub(super) fn claim(&self) -> &Claim {
        &self.claim
    }

    /// Frees the lock, and says whether it was held.
    #[inline(always)]
    pub fn release_fast(&self) -> bool {
        let address = &raw const self.word;
        match self.word.swap(FREE, Release) {
            HELD => true,
            FREE => false,
            _ => {
                wake(address);
                true
            }
        }
    }

    /// [`Self::release_fast`], with no atomic instruction while the process has one thread.
    #[inline(always)]
    pub fn release_fastest(&self) -> bool {
        if !process::is_single_threaded() {
            return self.release_fast();
        }
        rarely();
        let was_held = self.word.load(Relaxed) != FREE;
        self.word.store(FREE, Release);
        was_held
    }

    /// It looks first, so that a failure leaves the holder its copy of the cache line.
    #[inline(always)]
    fn take(&self, held: u32) -> bool {
        self.word.load(Relaxed) == FREE
            && (self.word.compare_exchange(FREE, held, Acquire, Relaxed)).is_ok()
    }

    /// Has the holder wake a sleeper. True if there was no holder, and the lock is now the caller's.
    #[inline]
    fn mark(&self) -> bool {
        self.word.load(Relaxed) != CONTENDED && self.word.swap(CONTENDED, Acquire) == FREE
    }

    /// Takes the lock, or fails with `ETIMEDOUT` once `deadline` has passed.
    #[cold]
    pub fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        self.acquire_unless(deadline, || false)
    }

    /// [`Self::acquire_contended`], which fails with `EAGAIN` if, after a wake, the caller
    /// `must_wait_elsewhere`. It takes the other sleepers to be in the same case.
    #[inline(always)]
    pub(super) fn acquire_unless(
        &self,
        deadline: Option<&Deadline>,
        must_wait_elsewhere: impl Fn() -> bool,
    ) -> Result {
        let is_hog = hog::arrive();
        let mut relief = Relief::new(&self.claim);
        // A timed call could expire while the claimant holds the lock, and get too short a respite.
        if deadline.is_none() {
            relief.stand_back(|| self.word.load(Relaxed) == FREE);
        }
        // It may be here only for a claim that it need not heed.
        let result = match self.claim.is_posted() && self.take(HELD) {
            true => Ok(()),
            false => self.wait(is_hog, deadline, &mut relief, must_wait_elsewhere),
        };
        relief.end();
        result
    }

    /// glibc's loop, with a spin before each sleep.
    #[inline]
    fn wait(
        &self,
        is_hog: bool,
        deadline: Option<&Deadline>,
        relief: &mut Relief,
        must_wait_elsewhere: impl Fn() -> bool,
    ) -> Result {
        let budget = Budget::mine();
        let mut pace = if is_hog { Pace::BackOff } else { Pace::Eager };
        let (mut held, mut wakes) = (HELD, 0);
        while !budget.spin(pace, || self.look(pace, held)) {
            // Before the mark: the longer from there to the kernel, the more sleeps it refuses.
            let began = clock::now();
            // Two hogs that lingered would take turns for ever, and neither would sleep.
            if self.mark() || !is_hog && budget.linger(|| self.take(HELD)) {
                break;
            }
            relief.before_sleep();
            let sleep = || futex::wait_among(&self.word, CONTENDED, futex::ANYBODY, deadline);
            let is_woken = budget.sleep(pace, began, sleep)?;
            if is_woken && must_wait_elsewhere() {
                // The duty to mark passes on. With two wakes each, a crowd is soon gone.
                futex::wake_among(&self.word, 2, futex::ANYBODY);
                return Err(Errno::AGAIN);
            } else if is_woken {
                relief.begin_respite();
                wakes = URGENT_AFTER.min(wakes + 1);
            }
            if wakes == URGENT_AFTER {
                pace = Pace::Urgent;
            }
            // A woken thread must mark, for the sleepers behind it. After a refused sleep:
            // - Most threads mark, as in glibc. The wakes keep enough of them running.
            // - A hog does not, since more hogs would only get in its way.
            // - Unless its sleeps keep being refused. Hogs fall asleep only under a mark, and those
            //   that never do keep other threads off the processors.
            let marks = !is_hog || budget.seldom_sleeps();
            held = if is_woken || marks { CONTENDED } else { HELD };
            if marks && self.word.swap(CONTENDED, Acquire) == FREE {
                break;
            }
        }
        Ok(())
    }

    /// One step of a spin. If it wins, the word is `held` or `CONTENDED`.
    #[inline]
    fn look(&self, pace: Pace, held: u32) -> Look {
        match pace {
            // A mark sends the holder into the kernel, and the hogs to sleep.
            Pace::Urgent => self.mark().into(),
            // Under a mark that is there already, a hog can sleep and cause no wake of its own.
            Pace::BackOff if self.word.load(Relaxed) == CONTENDED => Look::GiveUp,
            _ => self.take(held).into(),
        }
    }
}

/// The lock's memory may be gone.
#[cold]
#[inline(never)]
fn wake(word: *const AtomicU32) {
    futex::wake_one(word);
    hog::leave();
}

impl Lock for Adaptive {
    /// What a parent's waiters leave costs the child one needless wake, and one wait for a claimant.
    const RECORDS_WAITERS: bool = false;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.try_lock()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        let taken = match deadline {
            None => self.acquire_fastest(),
            Some(_) => self.try_lock(),
        };
        if taken {
            return Ok(());
        }
        self.acquire_contended(deadline)
    }

    #[inline(always)]
    fn release(&self, _: Wait) -> Result {
        self.release_fastest().then_some(()).ok_or(Errno::PERM)
    }

    #[inline]
    fn is_held(&self) -> bool {
        self.word.load(Relaxed) != FREE
    }

    unsafe fn forget_waiters(&self) {}
}
