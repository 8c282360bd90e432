//! Relief for a writer behind readers that always overlap.
//!
//! The writer waits until the slots are empty, opens them, and sets `GATE`. New reads then go to the
//! slots and old ones drain from the count, and so far nobody waits. A backup, or a read that waits
//! for another, keeps it that way. Once the count is zero, every read is in its own thread's row. So
//! each thread knows whether it reads already, and if it does not, it waits.
//!
//! The writer pays in advance: the gate is for a ninth of the time that it has waited since the last.
//! After each failure it waits twice as long, so some gate outlasts any finite hold.

use super::lock::{GRACE, RwLock, UNSTARTED};
use super::state::*;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::Nanos;
use crate::wait::relief::RESPITE;

/// How long a writer waits before its first gate, which then just outlasts a sleep and a wake.
const PATIENCE: Nanos = 200_000;

/// What a writer that cannot have the lock does next.
pub enum Next {
    /// It has changed something, and looks again.
    Retry,
    /// It sleeps, with an alarm unless only a release can give it anything to do.
    Sleep(Option<Nanos>),
}

/// One writer's attempts.
#[derive(Default)]
pub struct Schedule {
    /// How long it waits before the next one, and when that is. Both are zero before it has begun.
    wait: Nanos,
    due: Nanos,
    /// Its wait from then on has not yet been spent on a gate.
    unspent_since: Nanos,
    /// When the gate was to end that it has seen since, its own or another's.
    gate_ends: Option<Nanos>,
    /// Whether this writer has closed it, and not yet seen it lifted.
    has_closed: bool,
    leads: bool,
    has_no_clock: bool,
}

impl Schedule {
    /// One writer `leads`. Those behind it act only in case it has gone.
    pub fn begin(&mut self, now: Nanos, leads: bool) {
        if self.wait == 0 || leads && !self.leads {
            self.wait = if leads { PATIENCE } else { 10 * GRACE };
            (self.due, self.unspent_since, self.leads) = (now + self.wait, now, leads);
        }
    }

    /// Another writer has got in, so this one is not starved by readers.
    pub fn end(&mut self) {
        (self.wait, self.gate_ends) = (0, None);
    }

    pub fn has_closed(&self) -> bool {
        self.has_closed
    }

    pub fn give_up(&mut self) {
        self.has_no_clock = true;
    }

    /// Takes any step that is due, for a writer that finds readers.
    pub fn step(&mut self, lock: &RwLock, state: u64, now: Nanos) -> Next {
        if state & GATE != 0 {
            if state & READS != 0 && state & SLOTS_OPEN != 0 {
                // Unless it is seen to end, the gate counts as one that has run out.
                self.gate_ends = Some(0);
                return Next::Sleep(None);
            }
            let until = *self.gate_ends.insert(lock.turn_ends(0));
            if now < until && !self.has_no_clock {
                return Next::Sleep(Some(until));
            }
            lock.lift_gate();
            return Next::Retry;
        }
        self.has_closed = false;
        if let Some(gate_ends) = self.gate_ends.take() {
            // A gate that has ended early was long enough, and has let another writer in.
            self.wait = self.wait.saturating_mul(1 + u64::from(now >= gate_ends));
            self.due = now.saturating_add(self.wait);
        }
        if self.has_no_clock || state & SLOTS_USED != 0 {
            return Next::Sleep(None);
        } else if now < self.due {
            return Next::Sleep(Some(self.due));
        }
        let span = now.saturating_sub(self.unspent_since) / RESPITE;
        (self.unspent_since, self.gate_ends) = (now + span, Some(0));
        self.has_closed = lock.close_gate(span, SLOTS_USED);
        Next::Retry
    }
}

impl RwLock {
    /// Closes the gate for `span` from when it first holds a thread back, unless any of `unless` is set.
    pub(super) fn close_gate(&self, span: Nanos, unless: u64) -> bool {
        self.reserved_until.store(span | UNSTARTED, Relaxed);
        self.open_slots(WRITER_WAITS | GATE, unless | GATE)
    }

    /// Sends new reads back to the count, where the writer gets its turn if they ever stop overlapping.
    pub(super) fn lift_gate(&self) {
        self.reserved_until.store(0, Relaxed);
        self.clear(GATE | SLOTS_OPEN | READERS_ASLEEP);
    }
}
