//! What a thread does between finding the lock held and joining the queue.
//!
//! It spins while that promises to be cheaper than sleeping, and gives up when one hold outlasts the
//! spin, when it keeps losing to others, or when the lock is faster without it. Each of these takes
//! microseconds, so a crowd soon thins out to the few that the lock can serve.

use super::pace::{Pace, Sample};
use super::{Adaptive, turn};
use crate::locks::Lock;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::{self, Nanos};
use crate::sys::{Streak, thread};
use crate::wait::{record_spin, spinning_pays};

/// The looks that an arrival takes before it reads the clock, which lasts longer than a short hold.
const GLANCES: u32 = if cfg!(loom) { 0 } else { 4 };
/// How long an arrival waits for one hold to end.
const SPIN: Nanos = 3_000;
/// How many races a thread loses before it stops.
pub const RACES: u32 = 8;
/// The thread whose turn it is outlasts the others, so that they are the ones to queue.
const RACES_IN_TURN: u32 = 8 * RACES;

/// How a race for the lock ended.
#[derive(PartialEq)]
pub enum Race {
    Won,
    /// The lock was released, and somebody else took it.
    Overtaken,
    StillHeld,
}

/// What an arrival has learnt about how to wait once it is first in the queue.
pub struct Plan {
    pub spin: bool,
    /// While the lock's pace is above this, it is better left to the threads that have it.
    pub bar: Option<Pace>,
    /// Whether a hold outlasted the spin, so that any thread that this one displaces will sleep.
    pub long_holds: bool,
}

impl Adaptive {
    /// Gets the lock, or else returns a plan for the queue.
    #[inline]
    pub(super) fn arrive(&self) -> Option<Plan> {
        let streak = &thread::local().streak;
        streak.collide(self.address());
        if !streak.is_complete() {
            #[allow(clippy::reversed_empty_ranges, reason = "it is empty in the models")]
            for _ in 0..GLANCES {
                thread::relax();
                if !self.is_held() && self.take() {
                    record_spin(true);
                    return None;
                }
            }
        }
        self.arrive_by_the_clock(streak)
    }

    #[inline(never)]
    fn arrive_by_the_clock(&self, streak: &Streak) -> Option<Plan> {
        let mut seen = self.sample();
        let returning = streak.is_dense(seen.time);
        let notes = self.guard.peek();
        let my_turn = turn::stamp(notes) == streak.turn.get() && turn::left(notes, seen.time) > 0;
        let spin = spinning_pays();
        let queue = |bar, long_holds| {
            Some(Plan {
                spin,
                bar,
                long_holds,
            })
        };
        for _ in 0..if my_turn { RACES_IN_TURN } else { RACES } {
            if streak.is_complete()
                && let Some(with_me) = streak.close(seen).filter(|_| !my_turn)
            {
                // The margin keeps a noisy probe from idling a processor for a whole turn.
                if self.probe() > with_me + with_me / 8 {
                    return queue(Some(with_me), false);
                }
                seen = self.sample();
                streak.begin(self.address(), seen);
                streak.rest(seen.time);
            }
            let end = seen.time + if spin { SPIN } else { 0 };
            match self.race(&mut seen, end, || !self.is_held() && self.take()) {
                Race::Won => {
                    record_spin(true);
                    return None;
                }
                Race::StillHeld => {
                    record_spin(false);
                    return queue(None, true);
                }
                Race::Overtaken => streak.collide(self.address()),
            }
        }
        // Others keep the lock busy. A regular stays out until they slow down markedly; a thread
        // that comes only now and then takes its first chance.
        queue(returning.then(|| streak.pace(seen) / 2), false)
    }

    /// Spins until the hold that `seen` saw is over, or until `end`, and keeps `seen` up to date.
    /// Each look is one `attempt`.
    #[inline(always)]
    pub(super) fn race(&self, seen: &mut Sample, end: Nanos, attempt: impl Fn() -> bool) -> Race {
        loop {
            let releases = self.releases.load(Relaxed);
            if attempt() {
                return Race::Won;
            }
            seen.time = clock::now();
            if releases != seen.releases {
                seen.releases = releases;
                return Race::Overtaken;
            }
            if seen.time >= end {
                return Race::StillHeld;
            }
            thread::relax();
        }
    }
}
