//! Waiting in the queue. A waiter sleeps until it is first, competes, and takes itself out.

use core::mem::replace;

use super::arrival::{Plan, RACES, Race};
use super::{Adaptive, CALLED, GRANTED, HAND_OVER, REQUESTS, WAITING, WAKE_FIRST, turn};
use crate::locks::Lock;
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, thread};
use crate::wait::{Node, Wait, Watched, record_spin, spin_for};

/// How long the first waiter spins. It is alone in that, so it can afford more than an arrival.
const SPIN: Nanos = 20_000;
/// Slipping into a gap this short gains less than it costs to wake the thread that it displaces.
const COURTESY: Nanos = 2_000;
/// Time for a release that has missed a request to become visible.
const SETTLE: Nanos = 300;
/// The first limit on a sleep. Later ones equal the wait so far, so a long wait wakes only rarely.
const SHORTEST_DOZE: Nanos = 1_000_000;
/// A sleep does not follow the deadline's clock, so this is how late a change of date can make it.
const LONGEST_TIMED_DOZE: Nanos = 50_000_000;

impl Adaptive {
    pub(super) fn wait_in_queue(&self, plan: Plan, deadline: Option<&Deadline>) -> Result {
        let me = Node::new(Watched::default());
        let notes = self.guard.take();
        // SAFETY: we hold the guard, and `leave_queue` takes `me` out before we return.
        let first = unsafe {
            self.waiters.push(&me);
            self.waiters.is_first(&me)
        };
        self.guard.leave(notes);
        let called = if first {
            Ok(CALLED)
        } else {
            me.wait_while(WAITING, Wait::Park, deadline)
        };
        let outcome = called.and_then(|_| self.lead(&me, plan, deadline));
        self.leave_queue(&me, outcome)
    }

    /// Competes as the first waiter, until the lock is taken or granted, or `deadline` passes.
    fn lead(&self, me: &Watched, mut plan: Plan, deadline: Option<&Deadline>) -> Result {
        // The previous first waiter may have called us with the guard still in its hand, and its
        // `GRANTED` still in the notes. From here on, whatever a peek shows is about us.
        self.guard.leave(self.guard.take());
        let start = self.sample();
        let mut releases = start.releases;
        loop {
            let left = deadline.map_or(Nanos::MAX, |at| at.remaining().min(LONGEST_TIMED_DOZE));
            let now = self.sample();
            let waited = now.time - start.time;
            let missed_one = replace(&mut releases, now.releases) != now.releases;
            let notes = self.guard.peek();
            let turn_left = turn::left(notes, now.time);
            let in_turn = turn_left > 0;
            if !in_turn && notes & (HAND_OVER | GRANTED) == 0 {
                self.guard.leave(self.guard.take() | HAND_OVER);
            }
            let race = if in_turn && plan.bar.is_some_and(|bar| self.probe() > bar) {
                Race::Overtaken
            } else {
                self.compete(&mut plan, left, in_turn)
            };
            let overtaken = race == Race::Overtaken || in_turn && missed_one;
            if race == Race::Won {
                return Ok(());
            } else if left == 0 {
                return Err(Errno::TIMEDOUT);
            } else if !overtaken {
                self.doze(me, waited.max(SHORTEST_DOZE).min(left));
            } else if in_turn && waited > SPIN {
                // Others keep the lock busy, so a wake from each release would only slow them.
                thread::sleep(waited.min(turn_left).min(left));
            }
        }
    }

    /// Runs a few races, for no longer than `left`. `StillHeld` means that there was no release at all.
    fn compete(&self, plan: &mut Plan, left: Nanos, in_turn: bool) -> Race {
        let span = if plan.spin { SPIN.min(left) } else { 0 };
        let polite = plan.long_holds && in_turn;
        let is_wanted = || polite && spin_for(COURTESY, || self.is_held());
        let attempt =
            || self.guard.peek() & GRANTED != 0 || !self.is_held() && !is_wanted() && self.take();
        let mut seen = self.sample();
        let start = seen.time;
        for lost in 0..RACES {
            let race = self.race(&mut seen, start + span, attempt);
            // A win at the first look says nothing about spinning.
            if race != Race::StillHeld && seen.time > start {
                record_spin(true);
            }
            match race {
                Race::Overtaken => {}
                Race::StillHeld if lost > 0 => return Race::Overtaken,
                _ => return race,
            }
        }
        // So many holds in one spin: the long one was an accident, such as a preemption.
        plan.long_holds = false;
        Race::Overtaken
    }

    /// Asks the next release for a wake, and sleeps for at most `span`.
    fn doze(&self, me: &Watched, span: Nanos) {
        let notes = self.guard.take();
        me.reset(WAITING);
        self.guard.leave(notes | WAKE_FIRST);
        if notes & GRANTED == 0 && !spin_for(SETTLE, || !self.is_held()) {
            me.doze_while(WAITING, span);
        }
    }

    /// Takes `me` out of the queue. A grant that came after a timeout turns it into a success.
    fn leave_queue(&self, me: &Node<Watched>, mut outcome: Result) -> Result {
        let new_turn = turn::beginning(clock::now());
        // After a grant, this pairs with the store in `release_contended`.
        let mut notes = self.guard.take();
        let mut wake = None;
        // SAFETY: we hold the guard, which the next waiter needs to leave, and `me` is listed.
        let (first, next) = unsafe { (self.waiters.is_first(me), self.waiters.after(me)) };
        if first {
            if notes & GRANTED != 0 {
                outcome = Ok(());
            }
            notes &= !REQUESTS;
            if outcome.is_ok() {
                notes = new_turn;
                thread::local().streak.turn.set(notes);
                notes |= next.map_or(0, |_| WAKE_FIRST);
            }
            // A holder leaves the system call to its release.
            let next = next.filter(|next| outcome.is_err() || !next.is_parked());
            wake = next.and_then(|next| next.set(CALLED));
        }
        // SAFETY: we hold the guard, and `me` is listed.
        unsafe { self.waiters.remove(me) };
        self.guard.leave(notes);
        if let Some(wake) = wake {
            wake.send();
        }
        outcome
    }
}
