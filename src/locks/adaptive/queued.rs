//! Waiting in the queue. A waiter sleeps until it is first, competes, and takes itself out.

use super::arrival::{Plan, RACES, Race};
use super::{Adaptive, CALLED, GRANTED, HAND_OVER, REQUESTS, WAITING, WAKE_FIRST, turn};
use crate::locks::Lock;
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, thread};
use crate::wait::{Node, Wait, Watched, spin_for};

/// How long the first waiter spins. It is alone in that, so it can afford more than an arrival.
const SPIN: Nanos = 20_000;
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
    fn lead(&self, me: &Watched, plan: Plan, deadline: Option<&Deadline>) -> Result {
        // The previous first waiter may have called us with the guard still in its hand, and its
        // `GRANTED` still in the notes. From here on, whatever a peek shows is about us.
        self.guard.leave(self.guard.take());
        let start = clock::now();
        loop {
            let left = deadline.map_or(Nanos::MAX, |at| at.remaining().min(LONGEST_TIMED_DOZE));
            let now = clock::now();
            let waited = now - start;
            let notes = self.guard.peek();
            let turn_left = turn::left(notes, now);
            if turn_left == 0 && notes & (HAND_OVER | GRANTED) == 0 {
                self.guard.leave(self.guard.take() | HAND_OVER);
            }
            let race = if turn_left > 0 && plan.bar.is_some_and(|bar| self.probe() > bar) {
                Race::Overtaken
            } else {
                self.compete(if plan.spin { SPIN.min(left) } else { 0 })
            };
            match race {
                Race::Won => return Ok(()),
                _ if left == 0 => return Err(Errno::TIMEDOUT),
                Race::StillHeld => self.doze(me, waited.max(SHORTEST_DOZE).min(left)),
                // Releases are frequent, so asking one to wake us would only slow the holder.
                Race::Overtaken if turn_left > 0 && waited > SPIN => {
                    thread::sleep(waited.min(turn_left).min(left));
                }
                Race::Overtaken => {}
            }
        }
    }

    /// Runs a few races within `span`. `StillHeld` means that there was no release at all.
    fn compete(&self, span: Nanos) -> Race {
        let mut seen = self.sample();
        let end = seen.time + span;
        for lost in 0..RACES {
            match self.race(&mut seen, end, true) {
                Race::Overtaken => {}
                Race::StillHeld if lost > 0 => break,
                race => return race,
            }
        }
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
            }
            match next {
                // The system call can wait until we no longer hold the lock.
                Some(next) if outcome.is_ok() && next.is_parked() => notes |= WAKE_FIRST,
                Some(next) => wake = next.set(CALLED),
                None => {}
            }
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
