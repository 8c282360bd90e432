//! Finding the holders that others waited for, and recording holds once they are over.
//!
//! A waiter sets its row's `charge_from`. The holder sees that as it releases, and charges the
//! waiters' time since then to its own stack. Waiters may sleep through millions of brief holds,
//! so charging goes on only while holds are long, and otherwise stops until the next waiter comes.

use core::sync::atomic::Ordering::Relaxed;

use lockwork::sys::clock;
use lockwork_records::{DEPTH, Event, LONG_HOLD, Place, Role, STACKS, SiteKey, Wait};

use crate::locks::{LockRow, share_of};
use crate::me::Me;
use crate::waits::is_hot;

/// After a long hold, this many more charges cost little beside it.
const FURTHER_CHARGES: u8 = 4;

/// On a hot lock, the holder's stack is a sample if it would cost more than a tenth of the hold.
const BRIEF_HOLD: u64 = 8_000;
const ONE_BRIEF_HOLD_IN: u64 = 32;

/// Holders are not drawn in the flame graph, so their outer frames are of no use.
const HOLDER_DEPTH: usize = DEPTH / 5;

/// A hold that is about to end. The last three fields are 0 if they are not known.
pub struct Hold {
    pub side: LockRow,
    pub role: Role,
    /// The rows whose waiters it keeps out.
    pub excludes: [Option<LockRow>; 2],
    pub taken_at: usize,
    pub since: u64,
    pub weight: u64,
}

/// A hold as it was just before the release, to be recorded just after.
pub struct EndedHold {
    hold: Hold,
    ended: u64,
    charges: [Option<Charge>; 2],
    /// How many holds its charges stand for, if that has been drawn already.
    weight: Option<u64>,
}

/// The sign that a waiter left in the mutex itself, in place of setting `charge_from`.
#[derive(Clone, Copy)]
pub struct Mark {
    pub at: u64,
    pub weight: u64,
}

#[derive(Clone, Copy)]
struct Charge {
    waited_in: LockRow,
    /// When the hold began, or failing that the earliest time at which it was seen.
    from: u64,
    /// The waiters' time that the hold answers for.
    time: u64,
}

impl Me {
    /// This is in the critical section, so it only reads the clock and takes notes.
    #[inline]
    pub fn end(self, hold: Hold, mark: Option<Mark>) -> Option<EndedHold> {
        let due = (hold.excludes).map(|side| side.filter(|side| self.is_charge_due(side)));
        let is_due = due.iter().any(Option::is_some);
        if hold.weight == 0 && !is_due && mark.is_none() {
            return None;
        }
        let ended = clock::now();
        let mut charges = due.map(|side| self.take_charge(side?, hold.since, ended));
        let mark = mark.filter(|_| !is_due);
        if let Some(mark) = mark {
            charges[0] = Some(Charge {
                waited_in: hold.side,
                from: if hold.since == 0 { mark.at } else { hold.since },
                time: ended.saturating_sub(mark.at.max(hold.since)),
            });
        }
        Some(EndedHold {
            hold,
            ended,
            charges,
            weight: mark.map(|mark| mark.weight),
        })
    }

    /// How many holds of this length the one in hand is to stand for, or 0 to leave it out.
    pub fn draw_weight(self, time: u64) -> u64 {
        let weight = if time < BRIEF_HOLD {
            ONE_BRIEF_HOLD_IN
        } else {
            1
        };
        weight * u64::from(self.random(weight - 1) == 0)
    }

    fn is_charge_due(self, side: LockRow) -> bool {
        if side.charge_from.load(Relaxed) == 0 {
            return false;
        }
        let is_due = self.other_waiters(side) != 0;
        if !is_due {
            side.charge_from.store(0, Relaxed);
        }
        is_due
    }

    fn take_charge(self, side: LockRow, since: u64, now: u64) -> Option<Charge> {
        // Another reader may have just taken it.
        let charge_from = Some(side.charge_from.load(Relaxed)).filter(|&from| from != 0)?;
        let from = match since {
            0 => side.blocked_since.load(Relaxed),
            _ => since,
        };
        let charges_left = match now.saturating_sub(from) {
            LONG_HOLD.. => FURTHER_CHARGES,
            _ => side.charges_left.load(Relaxed).saturating_sub(1),
        };
        side.charges_left.store(charges_left, Relaxed);
        side.blocked_since.store(now, Relaxed);
        (side.charge_from).store(if charges_left == 0 { 0 } else { now }, Relaxed);
        let blocked = now.saturating_sub(charge_from.max(since));
        Some(Charge {
            waited_in: side,
            from,
            time: blocked.saturating_mul(self.other_waiters(side).into()),
        })
    }

    /// The thread's own wait still counts until it is settled.
    fn other_waiters(self, side: LockRow) -> u32 {
        let wait = &self.thread().wait;
        let is_own =
            wait.state.load(Relaxed) == Wait::ENDED && wait.lock.load(Relaxed) == side.id();
        let own = u32::from(is_own) & wait.is_announced.load(Relaxed);
        side.waiters.load(Relaxed).saturating_sub(own)
    }

    pub fn record(self, over: &EndedHold) {
        let EndedHold {
            hold,
            ended,
            charges,
            ..
        } = over;
        self.thread().last_seen.store(*ended, Relaxed);
        if hold.weight != 0 {
            let (side, time) = (hold.side, ended.saturating_sub(hold.since));
            side.hold_samples.fetch_add(1, Relaxed);
            side.hold_weight.fetch_add(hold.weight, Relaxed);
            side.hold_time
                .fetch_add(time.saturating_mul(hold.weight), Relaxed);
            side.longest_hold.fetch_max(time, Relaxed);
        }
        if let Some(began) = charges.iter().flatten().map(|charge| charge.from).min() {
            let time = ended.saturating_sub(began);
            let is_sampled = is_hot(hold.side) && !self.recorder().settings.keeps_timeline;
            let draw = || {
                if is_sampled {
                    self.draw_weight(time)
                } else {
                    1
                }
            };
            if let weight @ 1.. = over.weight.unwrap_or_else(draw) {
                self.record_charges(over, weight, began, time);
            }
        }
    }

    fn record_charges(self, over: &EndedHold, weight: u64, began: u64, time: u64) {
        let EndedHold { hold, charges, .. } = over;
        let taken_at = match hold.taken_at {
            0 => Place::UNKNOWN,
            address => self.place_of(address),
        };
        let stack = self.stack(Some(taken_at), HOLDER_DEPTH, share_of(hold.side, STACKS));
        let key = |side: LockRow| SiteKey {
            lock: side.id(),
            stack,
            role: hold.role,
        };
        for charge in charges.iter().flatten() {
            let (side, blocked) = (charge.waited_in, charge.time.saturating_mul(weight));
            if let Some(site) = self.charge_site(side, key(side), weight, blocked) {
                site.long_holds
                    .fetch_add((time >= LONG_HOLD).into(), Relaxed);
                site.held.fetch_add(time * weight, Relaxed);
            }
        }
        self.add_event(Event {
            site: key(hold.side),
            tid: self.tid(),
            began,
            time,
            began_earlier: hold.since == 0,
        });
    }
}
