//! When a reader lets a writer go first, and for how long.

use super::lock::{GRACE, RwLock};
use super::slots::own_row;
use super::state::*;
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::clock::{self, Nanos};
use crate::sys::{Errno, Result, thread};
use crate::wait::relief;

/// Where writers come first, the program may count on the order. So they get this much more grace.
const GRACE_FOR_PREFERRED: Nanos = 10 * GRACE;

impl RwLock {
    /// Takes a read if nothing stands in the way. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn read_in_turn(&self, is_counted: bool) -> bool {
        let state = self.state.load(Acquire);
        state & (WRITING | FULL) == 0
            && !self.is_writers_turn(state, is_counted)
            && self.take_read(state)
    }

    /// Whether the caller should let a waiting writer go first. Unless writers are preferred, that is
    /// only if it provably holds no read. `is_counted` says that it is among the `waiting_readers`.
    #[inline(always)]
    pub(super) fn is_writers_turn(&self, state: u64, is_counted: bool) -> bool {
        state & WRITER_WAITS != 0
            && match self.writers_first() {
                true => state & READERS_TURN == 0 || !is_counted,
                false => state & (READS | READERS_TURN) == 0 && self.yields_to_writer(state),
            }
    }

    /// For a reader that has found the count at zero.
    #[inline(never)]
    fn yields_to_writer(&self, state: u64) -> bool {
        let reads = || {
            self.slots()
                .is_some_and(|slots| slots.in_row(own_row()).is_some())
        };
        let heeds_gate = || state & GATE != 0 && !relief::is_in_respite();
        thread::priority() <= self.writer_priority.load(Relaxed)
            && (state & SLOTS_USED == 0 || !reads() && (heeds_gate() || self.is_free()))
    }

    /// Takes a read whoever waits. `EBUSY` means that a writer holds the lock.
    pub(super) fn push_in(&self, state: u64) -> Result {
        if state & (WRITING | FULL) == FULL {
            Err(Errno::AGAIN)
        } else {
            (state & WRITING == 0 && self.take_read(state))
                .then_some(())
                .ok_or(Errno::BUSY)
        }
    }

    /// A try. It takes a writer's turn away, in case that writer has gone, but not twice.
    #[inline]
    pub(super) fn read_at_once(&self) -> Result {
        let is_reserved = || {
            let state = self.state.load(Acquire);
            state & (WRITER_WAITS | WRITING) == WRITER_WAITS
                && (self.writers_first()
                    || state & INSISTS != 0 && self.is_writers_turn(state, false) && self.is_free())
        };
        if is_reserved() {
            self.notice_fork();
            if clock::now() >= self.writers_turn_ends() {
                self.dismiss_writer();
            } else if is_reserved() {
                return Err(Errno::BUSY);
            }
        }
        self.push_in(self.state.load(Acquire))
    }

    /// Until when to wait for the writer, or when to look again if it still waits for readers.
    pub(super) fn writers_turn_ends(&self) -> Nanos {
        if !self.writers_first() {
            self.turn_ends(GRACE)
        } else if self.state.load(Relaxed) & READERS_TURN == 0 && self.is_free() {
            self.turn_ends(GRACE_FOR_PREFERRED)
        } else {
            clock::now().saturating_add(GRACE_FOR_PREFERRED)
        }
    }

    /// The writer's time is up. If it is still there, it will ask again.
    pub(super) fn dismiss_writer(&self) {
        self.reserved_until.store(0, Relaxed);
        if self.state.load(Relaxed) & GATE != 0 {
            self.clear(GATE | READERS_ASLEEP);
        } else {
            self.waiting_writers.reset();
            self.clear(WRITER_WAITS | INSISTS | SLEEPERS);
        }
    }
}
