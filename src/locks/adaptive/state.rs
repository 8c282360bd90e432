//! The lock's bytes, and the steps that a newcomer and an heir both take.

use core::mem::replace;

use super::bell::{Bell, Tone};
use super::hints::Hints;
use super::line::{self, Line};
use super::timer::{Timer, spin};
use super::word::{Look, Word};
use crate::sys::clock::{self, Nanos};
use crate::sys::thread;

/// About the least time in which a lock and its data pass from one processor to another and are
/// used. A spinner stays away for this long for each one ahead of it.
const HAND_OVER: Nanos = 300;

#[derive(Default)]
pub struct Adaptive {
    pub(super) word: Word,
    pub(super) bell: Bell,
    pub(super) hints: Hints,
}

/// How a spin on one hold ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Race {
    Won,
    /// Another thread took the lock first.
    Lost,
    /// The lock is on offer, and the caller did not take it.
    Offered,
    /// The hold outlasted the spin.
    Stalled,
    /// The caller has chosen to give up its processor.
    Conceded,
}

impl Adaptive {
    /// How long to spin on one hold: `most`, unless spinning has been in vain or `time_left` is less.
    pub(super) fn patience(&self, most: Nanos, time_left: Nanos) -> Nanos {
        most.min(time_left) * Nanos::from(self.hints.spinning_pays())
    }

    /// Waits for `place` to come up, and then races. No one hold may outlast `patience`.
    pub(super) fn wait_in_line(
        &self,
        place: u16,
        patience: Nanos,
        take: impl Fn(Look) -> bool,
    ) -> Race {
        let is_free = || self.word.look() != Look::Held;
        let (mut hold, mut unmoved, mut was_free) = (self.word.holds(), 0, is_free());
        while let ahead @ 1.. = line::ahead(place, hold) {
            if unmoved >= patience && !was_free {
                Line::of(self).leave();
                self.hints.spin_failed();
                return Race::Stalled;
            }
            let pause = HAND_OVER * Nanos::from(ahead);
            spin(pause);
            let is_free = is_free();
            let moved = replace(&mut hold, self.word.holds()) != hold;
            if replace(&mut was_free, is_free) && !moved {
                // Those ahead have not come.
                break;
            }
            unmoved = if moved { 0 } else { unmoved + pause };
        }
        let race = self.race(place, patience, take);
        if race == Race::Stalled {
            Line::of(self).leave();
        }
        race
    }

    /// Spins until hold number `hold` ends, for at most `patience`, and then tries to `take` the lock.
    pub(super) fn race(&self, hold: u16, patience: Nanos, take: impl Fn(Look) -> bool) -> Race {
        let mut timer = None;
        let race = loop {
            match self.word.look() {
                Look::Held if self.word.holds() == hold => {}
                seen if take(seen) => break Race::Won,
                Look::Offered => break Race::Offered,
                Look::Free | Look::Held => break Race::Lost,
            }
            if (timer.get_or_insert_with(|| Timer::start(patience))).has_run_out() {
                self.hints.spin_failed();
                return Race::Stalled;
            }
            thread::relax();
        };
        // A hold that was over at the first look says nothing about spinning.
        if timer.is_some() {
            self.hints.spin_succeeded();
        }
        race
    }

    /// Lets newcomers sleep on `tone` for a while. The caller must be bound to ring after it.
    pub(super) fn keep_watch(&self, tone: Tone) -> bool {
        self.hints.renew_watch(clock::now());
        self.bell.watch(tone).is_some()
    }

    /// Wakes the next sleeper to keep watch, without troubling the holder.
    pub(super) fn call_heir(&self, tone: Tone) -> Call {
        self.hints.renew_watch(clock::now());
        if !self.hints.has_sleepers() {
            return self
                .bell
                .watch(tone)
                .map_or(Call::TooLate, Call::Unanswered);
        }
        match self.bell.ring_and_watch(tone) {
            None => Call::TooLate,
            Some(wake) if wake.send() => Call::Answered(wake.tone),
            Some(wake) => {
                self.hints.discount_sleeper();
                Call::Unanswered(wake.tone)
            }
        }
    }
}

pub enum Call {
    /// A sleeper has woken, and keeps watch on this value.
    Answered(Tone),
    /// There was none, so the caller keeps watch on this value.
    Unanswered(Tone),
    /// The bell had changed.
    TooLate,
}
