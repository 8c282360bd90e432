//! The default lock: running threads may overtake sleeping ones, but only for a turn.
//!
//! A lock is fastest when it stays with a thread that is running, and fair only when it does not.
//! This one lets anybody take it when it is free, and keeps those who gave up in a first-come queue.
//! Only the first waiter competes with the running threads; the others sleep. Once a [turn] has
//! passed since the queue last moved, the first waiter asks for a hand-over, and the next release
//! gives it the lock without ever opening it. Where holds are long, releases time the turn too, in
//! case that waiter has no processor to ask from. Go's and parking_lot's mutexes bound overtaking in
//! much the same way. As in any fair lock, a first waiter that cannot run holds up the others.
//!
//! | file | job |
//! | --- | --- |
//! | this one | the state, the fast paths and release |
//! | [`arrival`] | spinning, and deciding when to stop |
//! | [`pace`] | measuring whether the lock does better without this thread |
//! | [`queued`] | waiting in the queue |
//! | [`turn`] | the bound on overtaking |
//!
//! # States
//!
//! Exclusion rests on `held` and `GRANTED` alone. The rest decides who waits, and how.
//!
//! | `held` | guard's notes | meaning |
//! | --- | --- | --- |
//! | 0 | any but `GRANTED` | free, even if there are waiters |
//! | 1 | none | held; the first waiter, if any, is awake or will wake by itself |
//! | 1 | `WAKE_FIRST` | held; the release has to wake the first waiter, and grants if the turn is overdue |
//! | 1 | `HAND_OVER` | held; the release has to grant the lock to the first waiter |
//! | 1 | `GRANTED` | the first waiter's, though it may not know yet |
//!
//! # A release without an atomic instruction
//!
//! A release reads the notes and then clears `held` with a plain store, so it can miss a
//! request made in between. It cannot look again, since the lock may be gone by then. The waiter
//! makes up for that: after a request it looks at `held` for a moment longer, which catches all but
//! a releaser that was interrupted, and it then sleeps with a time limit. A missed request thus costs
//! a bounded delay. Those behind the first waiter sleep without a limit, since the request to wake
//! one of them is made by the holder itself.

mod arrival;
mod pace;
mod queued;
mod turn;

use self::pace::Sample;
use super::Lock;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, Hint};
use crate::sys::clock::{self, Deadline};
use crate::sys::{Errno, Result, process, rarely, thread};
use crate::wait::{Guard, List, Wait, Watched};

// The guard's notes, apart from the stamp of the turn. All three concern the first waiter, which
// clears them as it leaves. `WAKE_FIRST` may be set when that waiter is already awake.
const WAKE_FIRST: u32 = 2;
const HAND_OVER: u32 = 4;
const GRANTED: u32 = 8;
const REQUESTS: u32 = WAKE_FIRST | HAND_OVER | GRANTED;

// A waiter's word.
const WAITING: u32 = 0;
/// The waiter is first, and should look at the lock.
const CALLED: u32 = 1;

#[derive(Default)]
pub struct Adaptive {
    held: AtomicU16,
    /// Counts openings, wrapping. By it a waiter tells one long hold from many short ones.
    releases: Hint,
    guard: Guard,
    waiters: List<Watched>,
}

impl Adaptive {
    /// Takes the lock if it is free, with one atomic instruction.
    #[inline(always)]
    pub fn take(&self) -> bool {
        // Acquire pairs with the Release in `open`.
        self.held.swap(1, Acquire) == 0
    }

    /// [`Self::take`], without the atomic instruction while the process has only one thread.
    #[inline(always)]
    pub fn acquire_fast(&self) -> bool {
        if process::is_single_threaded() {
            rarely();
            let free = self.held.load(Acquire) == 0;
            self.held.store(1, Relaxed);
            return free;
        }
        self.take()
    }

    /// Releases the lock, unless it is not held or the first waiter has asked for more than that.
    #[inline(always)]
    pub fn release_fast(&self) -> bool {
        let quiet = self.is_held() && self.guard.peek() & REQUESTS == 0;
        if quiet {
            self.open();
        }
        quiet
    }

    #[inline(always)]
    fn open(&self) {
        let releases = self.releases.load(Relaxed);
        self.releases.store(releases.wrapping_add(1), Relaxed);
        // Release pairs with the Acquire in `take`.
        self.held.store(0, Release);
    }

    #[cold]
    fn acquire_contended(&self, deadline: Option<&Deadline>) -> Result {
        match self.arrive() {
            None => Ok(()),
            Some(plan) => self.wait_in_queue(plan, deadline),
        }
    }

    #[cold]
    fn release_contended(&self) -> Result {
        let (address, now) = (self.address(), self.sample());
        let streak = &thread::local().streak;
        let notes = self.guard.take();
        if notes & GRANTED != 0 {
            self.guard.leave(notes);
            return Err(Errno::PERM);
        }
        let held = self.is_held();
        // SAFETY: we hold the guard, and a waiter needs it to leave.
        let first = unsafe { self.waiters.first() };
        // Even if the lock is not held: a stray release has then opened it, and woken nobody.
        let mut wake = first.and_then(|first| first.set(CALLED));
        let is_due = notes & HAND_OVER != 0 || turn::is_overdue(notes, now.time);
        if held && first.is_some() && is_due {
            // With no wake to pay for, we rouse the second waiter, to spare the new holder that.
            // SAFETY: as above.
            let second = first.and_then(|first| unsafe { self.waiters.after(first) });
            wake = wake.or_else(|| second?.set(WAITING));
            // This store releases the lock. It pairs with the first waiter's taking the guard.
            self.guard.leave(notes & !REQUESTS | GRANTED);
        } else {
            // While releases are rare, they can afford to keep coming this way to time the turn.
            let again = first.is_some() && !streak.is_dense(now.time);
            let request = if again { WAKE_FIRST } else { 0 };
            self.guard.leave(notes & !REQUESTS | request);
            if held {
                self.open();
            }
        }
        if let Some(wake) = wake {
            wake.send();
        }
        // The system call is no part of the lock's pace.
        let time = clock::now();
        streak.begin(address, Sample { time, ..now });
        if held { Ok(()) } else { Err(Errno::PERM) }
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

impl Lock for Adaptive {
    #[inline(always)]
    fn try_acquire(&self) -> bool {
        !self.is_held() && self.acquire_fast()
    }

    #[inline(always)]
    fn acquire(&self, _: Wait, deadline: Option<&Deadline>) -> Result {
        if self.try_acquire() {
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
        self.held.load(Relaxed) != 0
    }

    unsafe fn forget_waiters(&self) {
        // SAFETY: others are on the fast paths at most, which never touch the list.
        unsafe { self.waiters.forget() };
        let granted = self.guard.peek() & GRANTED != 0;
        // In this order, or a thread that takes the lock and forks would pass the grant on.
        self.guard.leave(0);
        if granted {
            self.open();
        }
    }
}
