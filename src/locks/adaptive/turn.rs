//! Turns, which bound overtaking.
//!
//! A turn begins whenever the first waiter gets the lock. While it lasts, running threads may
//! overtake the queue. Timing turns rather than each waiter's wait keeps a long queue from becoming
//! a convoy, in which everybody has waited too long and every release is a hand-over.

use crate::sys::clock::Nanos;

/// Long enough that the sleep and the wake of a hand-over cost a few percent of it.
const TURN: Nanos = 500_000;

/// How late the first waiter may be in asking for a hand-over before a release stops waiting for it.
const GRACE: Nanos = 150_000;

/// The bits of the guard's notes that say when the turn began.
const STAMP: u32 = !0xf;
const TICK: Nanos = 64;

/// The notes for a turn that begins `now`. Stamps wrap every few minutes, so an old turn can look
/// new, which delays a hand-over by one turn at most.
pub fn beginning(now: Nanos) -> u32 {
    (now / TICK) as u32 & STAMP
}

/// The stamp in `notes`, as [`beginning`] made it.
pub fn stamp(notes: u32) -> u32 {
    notes & STAMP
}

/// How much is left of the turn in `notes`.
pub fn left(notes: u32, now: Nanos) -> Nanos {
    TURN.saturating_sub(age(notes, now))
}

/// Whether the turn is so long over that the first waiter is probably waiting for a processor.
pub fn is_overdue(notes: u32, now: Nanos) -> bool {
    age(notes, now) > TURN + GRACE
}

fn age(notes: u32, now: Nanos) -> Nanos {
    Nanos::from(beginning(now).wrapping_sub(stamp(notes))) * TICK
}
