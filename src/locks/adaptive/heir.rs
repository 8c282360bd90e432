//! The thread at the front of the queue. It stays the heir until it has the lock.

use super::bell::{Sleeper, Tone, Waking};
use super::hints::TURN_LIMIT;
use super::line::{self, Line};
use super::pace;
use super::state::{Adaptive, Call, Race};
use super::timer::{Timer, spin};
use super::word::{CLAIMED, Look, Requests, WAKE};
use crate::sys::Result;
use crate::sys::clock::{self, Nanos};

/// How long it waits for one hold to end. There is one heir, so it can afford more than a newcomer.
const PATIENCE: Nanos = 30_000;
/// The same once a wake has been in vain. Under a thread that retakes the lock at once, each further
/// wake would cost that thread time, and might queue this one behind it for a processor.
const PATIENCE_WITH_A_HOG: Nanos = 200_000;
/// The pauses between its looks at a busy lock. Each look costs the holder a cache miss.
const FIRST_PAUSE: Nanos = 3_000;
const LONGEST_PAUSE: Nanos = 9_000;
/// A lock that is taken this often is with one thread, since a cache line takes longer to move.
const HOT: Nanos = 50;

/// How an heir finds the lock, and so what it does.
///
/// | traffic | during the turn | after it |
/// | --- | --- | --- |
/// | `Light` | joins the line | claims |
/// | `Heavy` | watches | joins the line |
/// | `Closed` | watches | calls the next heir, and claims |
#[derive(Clone, Copy, PartialEq)]
enum Traffic {
    /// The lock can use another spinner.
    Light,
    /// The line is long enough.
    Heavy,
    /// It is with one thread, and faster so.
    Closed,
}

pub struct Heir<'a> {
    lock: &'a Adaptive,
    sleeper: Sleeper<'a>,
    /// It is bound to ring after this value of the bell, unless another does first.
    bound: Tone,
    /// The bell when a ring last chose it. Only that shows that no sleeper was ahead of it.
    chosen: Option<Tone>,
    /// Others can prolong a turn, and the clock may stand still. This ends one in any case.
    limit: Timer,
    pause: Nanos,
    patience: Nanos,
}

impl<'a> Heir<'a> {
    pub fn new(
        lock: &'a Adaptive,
        sleeper: Sleeper<'a>,
        bound: Tone,
        chosen: Option<Tone>,
    ) -> Self {
        Self {
            lock,
            sleeper,
            bound,
            chosen,
            limit: Timer::start(TURN_LIMIT),
            pause: FIRST_PAUSE,
            patience: PATIENCE,
        }
    }

    pub fn acquire(mut self) -> Result {
        let mut traffic = self.traffic();
        loop {
            let turn_left = self.turn_left();
            let race = match (traffic, turn_left) {
                (Traffic::Light, 1..) | (Traffic::Heavy, 0) => self.compete(),
                (Traffic::Light | Traffic::Closed, 0) => self.claim(traffic),
                (Traffic::Heavy | Traffic::Closed, 1..) => Race::Lost,
            };
            if race == Race::Won {
                self.lock.hints.begin_turn(clock::now());
                return Ok(());
            } else if race == Race::Stalled || self.sleeper.time_left() == 0 {
                self.doze(if turn_left == 0 { CLAIMED } else { 0 })?;
                traffic = Traffic::Light;
            } else if turn_left > 0 {
                traffic = self.watch(turn_left);
            } else {
                traffic = Traffic::Light;
            }
        }
    }

    fn turn_left(&mut self) -> Nanos {
        self.limit.advance(FIRST_PAUSE);
        (self.lock.hints.turn_left(self.limit.now)).min(self.limit.left)
    }

    /// The bell's value, while this heir is the one that is bound to ring after it.
    fn duty(&self) -> Option<Tone> {
        Some(self.lock.bell.tone()).filter(|tone| !tone.has_rung_since(self.bound))
    }

    /// Takes the lock, and leaves it to its own release to ring.
    fn take(&self, seen: Look) -> bool {
        (self.lock.word).take_as(seen, self.duty().map_or(0, |_| WAKE))
    }

    fn patience(&self) -> Nanos {
        self.lock.patience(self.patience, self.sleeper.time_left())
    }

    fn traffic(&self) -> Traffic {
        let word = &self.lock.word;
        if pace::is_better_alone(word) {
            Traffic::Closed
        } else if Line::of(self.lock).length(word.holds()) > line::SHORT {
            Traffic::Heavy
        } else {
            Traffic::Light
        }
    }

    fn compete(&self) -> Race {
        let hold = self.lock.word.holds();
        let place = hold.wrapping_add(Line::of(self.lock).join(hold));
        (self.lock).wait_in_line(place, self.patience(), |seen| self.take(seen))
    }

    /// Keeps off the lock for a moment, and sees how it has been used meanwhile.
    fn watch(&mut self, turn_left: Nanos) -> Traffic {
        if let Some(tone) = self.duty() {
            self.lock.keep_watch(tone);
        }
        let span = self.pause.min(turn_left);
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        let before = self.lock.word.holds();
        spin(span);
        match Nanos::from(self.lock.word.holds().wrapping_sub(before)) {
            0 => Traffic::Light,
            holds if holds * HOT >= span => Traffic::Closed,
            _ => self.traffic(),
        }
    }

    /// Asks for an offer, and waits for it.
    fn claim(&mut self, traffic: Traffic) -> Race {
        let lock = self.lock;
        // Some thread will have to make room, and it needs another heir to sleep behind.
        if let Some(tone) = self.duty().filter(|_| traffic == Traffic::Closed) {
            self.limit.left = 0;
            lock.hints.begin_turn(self.limit.now);
            if let Call::Unanswered(tone) = lock.call_heir(tone) {
                self.bound = tone;
            }
        }
        while !lock.word.request(CLAIMED) {
            if self.take(lock.word.look()) {
                return Race::Won;
            }
        }
        lock.race(lock.word.holds(), self.patience(), |seen| self.take(seen))
    }

    /// Sleeps until the present hold ends, without losing its place.
    fn doze(&mut self, claim: Requests) -> Result {
        let Adaptive { word, bell, hints } = self.lock;
        let tone = (self.chosen).map_or_else(|| bell.tone(), |chosen| bell.reserve_front(chosen));
        let mut waking = Ok(Waking::Disturbed);
        // From here the holder is bound to ring, so this thread is free to time out.
        if word.request(WAKE | claim) {
            waking = hints.asleep(|| bell.sleep_in_front(tone, &mut self.sleeper));
        }
        if self.chosen.is_some() {
            bell.leave_front();
        }
        match waking.inspect_err(|_| word.withdraw_claim())? {
            Waking::Chosen => {
                self.bound = bell.tone();
                (self.chosen, self.patience) = (Some(self.bound), PATIENCE_WITH_A_HOG);
            }
            Waking::Forgotten => self.bound = bell.tone(),
            Waking::Disturbed => {}
        }
        // If it has come too late for its offer, the running threads get their repayment.
        if claim != 0 {
            self.limit = Timer::start(TURN_LIMIT);
        }
        Ok(())
    }
}
