//! A thread that has found the lock held: it spins, and then sleeps until it is the heir.

use super::bell::{Sleeper, Tone, Waking};
use super::hints::Neglect;
use super::line::{self, Line};
use super::pace;
use super::state::{Adaptive, Call, Race};
use super::timer::{Timer, spin};
use super::word::{Look, WAKE};
use crate::sys::clock::{self, Nanos};
use crate::sys::{Result, thread};

/// The looks that it takes before anything else, since a short hold is over sooner than that.
const GLANCES: u32 = if cfg!(loom) { 1 } else { 4 };
/// How long it waits for one hold to end: about the processor time of a sleep and a wake.
const PATIENCE: Nanos = 8_000;
/// How long it stands back after each loss. After the last, the lock has enough threads without it.
const PAUSES: &[Nanos] = if cfg!(loom) { &[0] } else { &[1_500, 3_000] };
/// How long it leaves an offer to the heir: time to wake on an idle processor.
const OFFER: Nanos = 80_000;

pub enum Arrival {
    Holder,
    /// A ring chose it as the heir. This is the bell's value soon after.
    Chosen(Tone),
    /// It found nobody ahead of it, and is the heir from this value of the bell.
    Unopposed(Tone),
}

/// Where a newcomer that has stopped spinning may sleep.
enum Bed {
    At(Tone),
    /// The hold that it meant to sleep through is over.
    Gone,
    /// Nobody is ahead of it, so it is the heir.
    QueueEmpty(Tone),
}

impl Adaptive {
    #[inline]
    pub(super) fn arrive(&self, sleeper: &mut Sleeper) -> Result<Arrival> {
        loop {
            let bed = match self.compete(sleeper) {
                Race::Won => return Ok(Arrival::Holder),
                Race::Stalled => self
                    .lead_empty_queue()
                    .unwrap_or_else(|| self.bed_behind_holder()),
                Race::Offered if self.outwait_offer() => return Ok(Arrival::Holder),
                // The heir has taken up its offer, and this is the thread that makes room.
                Race::Offered if self.bell.tone().is_watched() => self.bed_behind_heir(),
                Race::Offered | Race::Conceded => self.bed_behind_holder(),
                Race::Lost => self.bed_behind_heir(),
            };
            let tone = match bed {
                Bed::At(tone) => tone,
                Bed::Gone => continue,
                Bed::QueueEmpty(tone) => return Ok(Arrival::Unopposed(tone)),
            };
            match self.hints.asleep(|| self.bell.sleep(tone, sleeper))? {
                Waking::Chosen => return Ok(Arrival::Chosen(self.bell.tone())),
                // Others may have been forgotten too.
                Waking::Forgotten if self.word.take_as(self.word.look(), WAKE) => {
                    return Ok(Arrival::Holder);
                }
                Waking::Forgotten | Waking::Disturbed => {}
            }
        }
    }

    #[inline]
    fn compete(&self, sleeper: &Sleeper) -> Race {
        // No way round the loop in `arrive` may pass a free lock by, or a crowd could circle for ever.
        if self.word.take() {
            return Race::Won;
        } else if self.word.look() == Look::Offered {
            return Race::Offered;
        } else if pace::is_better_alone(&self.word) {
            return Race::Lost;
        } else if !self.hints.spinning_pays() {
            self.hints.spin_failed();
            return Race::Stalled;
        }
        let glance = |_| {
            thread::relax();
            self.word.take()
        };
        // If there is a line, a glance would only jump it.
        if Line::of(self).length(self.word.holds()) == 0 && (0..GLANCES).any(glance) {
            return Race::Won;
        }
        self.compete_in_line(sleeper)
    }

    #[inline(never)]
    fn compete_in_line(&self, sleeper: &Sleeper) -> Race {
        let line = Line::of(self);
        let mut pauses = PAUSES.iter();
        loop {
            let hold = self.word.holds();
            if let Some(race) = self.make_room(&line, hold) {
                return race;
            }
            let ahead = line.join(hold);
            // To sleep with no heir watching would take a wake, which would only lengthen the line.
            if ahead >= line::LONGEST || ahead >= line::FULL && self.bell.tone().is_watched() {
                line.leave();
                return Race::Lost;
            }
            let patience = self.patience(PATIENCE, sleeper.time_left());
            let take = |seen| seen == Look::Free && self.word.take();
            match (
                self.wait_in_line(hold.wrapping_add(ahead), patience, take),
                pauses.next(),
            ) {
                (Race::Lost, Some(&pause)) => spin(pause),
                (race, _) => return race,
            };
            if pace::is_better_alone(&self.word) {
                return Race::Lost;
            }
        }
    }

    /// Stops spinning if it is long since an heir showed itself. The heir may be stopped, or waiting
    /// for a processor; and spinners only learn that others wait for theirs if one sleeps now and then.
    fn make_room(&self, line: &Line, hold: u16) -> Option<Race> {
        let has_sleepers = self.hints.has_sleepers();
        let now = (has_sleepers || line.length(hold) > 0).then(clock::now)?;
        match self.hints.neglect(now)? {
            Neglect::Brief => Some(Race::Conceded),
            // The sleepers may be gone, which a call finds out.
            Neglect::Long if has_sleepers => Some(Race::Lost),
            // The line may be left over from an earlier lock at this address.
            Neglect::Long => {
                line.restart(hold);
                self.hints.renew_watch(now);
                None
            }
        }
    }

    /// Waits for an heir to take up an offer, and takes the lock if none does.
    #[cold]
    pub(super) fn outwait_offer(&self) -> bool {
        let mut timer = Timer::start(OFFER);
        while self.word.look() == Look::Offered && !timer.has_run_out() {
            thread::relax();
        }
        self.hints.repay(timer.now, OFFER - timer.left);
        // An heir that has not come will not wake the next one either.
        timer.left == 0 && self.word.take_as(Look::Offered, WAKE)
    }

    fn lead_empty_queue(&self) -> Option<Bed> {
        let tone = self.bell.tone();
        let leads = !self.hints.has_sleepers() && !tone.is_watched() && self.keep_watch(tone);
        leads.then_some(Bed::QueueEmpty(tone))
    }

    /// Asks the present hold's release for a wake.
    fn bed_behind_holder(&self) -> Bed {
        let tone = self.bell.tone();
        match self.word.request(WAKE) {
            true => Bed::At(tone),
            false => Bed::Gone,
        }
    }

    /// On a busy lock, that wake would come before the sleep. So an heir has to keep watch.
    fn bed_behind_heir(&self) -> Bed {
        loop {
            let tone = self.bell.tone();
            if tone.is_watched() && self.hints.watch_is_fresh(clock::now()) {
                return Bed::At(tone);
            }
            match self.call_heir(tone) {
                Call::Answered(tone) => return Bed::At(tone),
                Call::Unanswered(tone) => return Bed::QueueEmpty(tone),
                Call::TooLate => {}
            }
        }
    }
}
