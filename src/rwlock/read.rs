//! How a reader waits: for a writer to leave, or at the gate.

use super::lock::{Holder, RwLock};
use super::queue::{Alarm, READERS, Waiter};
use super::state::*;
use super::table::Note;
use crate::sys::atomic::Ordering::Acquire;
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};

impl RwLock {
    /// Takes a read if nothing at all stands in the way. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn read_fast(&self) -> bool {
        // Here and below, Acquire pairs with the Release in `open_slots`.
        let state = self.state.load(Acquire);
        state & (WRITING | GATE | FULL) == 0 && self.take_read(state)
    }

    #[inline(always)]
    fn take_read(&self, state: u64) -> bool {
        state & SLOTS_OPEN != 0 && self.take_slot() || self.take_count()
    }

    /// Takes a read past any gate.
    fn push_in(&self, state: u64) -> Result {
        if state & WRITING != 0 {
            Err(Errno::BUSY)
        } else if state & FULL != 0 {
            Err(Errno::AGAIN)
        } else {
            self.take_read(state).then_some(()).ok_or(Errno::BUSY)
        }
    }

    pub(super) fn read_at_once(&self) -> Result {
        if self.writers_first() && self.state.load(Acquire) & GATE != 0 {
            self.notice_fork();
            if matches!(self.survey().1, Holder::Nobody) && self.terms.is_writer_overdue() {
                self.give_up_on_writer();
            } else if self.state.load(Acquire) & GATE != 0 {
                return Err(Errno::BUSY);
            }
        }
        self.push_in(self.state.load(Acquire))
    }

    #[cold]
    pub(super) fn read_contended(&self, deadline: Option<&Deadline>) -> Result {
        self.notice_fork();
        let mut waiter = Waiter::new(deadline);
        let outcome = self.await_read(&mut waiter);
        waiter.spinner.finish();
        if waiter.is_owed {
            self.settle_debt(outcome);
        }
        outcome
    }

    fn await_read(&self, waiter: &mut Waiter) -> Result {
        let writers_first = self.writers_first();
        let mut closure = self.terms.closure();
        // A reader that has seen a write, or another closure, passes the gate: that is its turn.
        let mut has_turn = false;
        loop {
            let state = self.state.load(Acquire);
            let is_new_closure = core::mem::replace(&mut closure, self.terms.closure()) != closure;
            has_turn |= state & WRITING != 0 || is_new_closure;
            let reads_again = || !self.terms.doubts_notes() && self.seems_to_read(state);

            if state & WRITING != 0 {
                // There is nothing to do but wait.
            } else if state & GATE == 0 || !writers_first && (has_turn || reads_again()) {
                if has_turn {
                    // If a write got in, another thread has ended the reads that the note counts.
                    // If none did, a note that is too low costs at most a wait at the gate.
                    Note::of(self).set(0);
                }
                match self.push_in(state) {
                    Err(Errno::BUSY) => continue,
                    outcome => return outcome,
                }
            } else if !is_new_closure && self.open_gate_if_due(waiter) {
                continue;
            }

            if waiter.timed_out {
                return Err(Errno::TIMEDOUT);
            }
            // If another reader has given up spinning, the holder is slow or has been preempted.
            if state & READERS_ASLEEP != 0 || !waiter.spinner.back_off() {
                self.sleep_as_reader(waiter, state);
            }
        }
    }

    /// Opens the gate if the reader has waited there for as long as it has to, or can.
    fn open_gate_if_due(&self, waiter: &mut Waiter) -> bool {
        match core::mem::replace(&mut waiter.rang, Alarm::None) {
            Alarm::Grace(_) if !self.writers_first() => self.give_up_on_writer(),
            Alarm::Grace(_) if matches!(self.survey().1, Holder::Nobody) => {
                self.give_up_on_writer();
            }
            Alarm::Span(_) => {
                self.terms.rest_after(waiter.waited());
                self.terms.note_span_ran_out();
                self.rouse(GATE);
            }
            // On glibc this reader would not have waited at all, so it must not fail.
            _ if waiter.timed_out && !self.writers_first() => {
                self.terms.rest_after(waiter.waited());
                self.rouse(GATE);
            }
            _ => return false,
        }
        true
    }

    /// The lock has stood free for a writer that did not come.
    fn give_up_on_writer(&self) {
        self.terms.note_grace_ran_out();
        self.terms.forget_writers();
        self.rouse(GATE);
    }

    fn sleep_as_reader(&self, waiter: &mut Waiter, state: u64) {
        let writers_first = self.writers_first();
        let alarm = match self.survey().1 {
            Holder::Writer => Alarm::None,
            Holder::Nobody => Alarm::Grace(self.terms.grace(writers_first)),
            _ if writers_first => Alarm::None,
            _ => Alarm::Span(self.terms.span().saturating_sub(waiter.waited())),
        };
        let claims = state & WRITING != 0 && !writers_first && waiter.is_starving();
        if let Some(state) = self.announce(waiter, state, READERS_ASLEEP, claims) {
            waiter.sleep(&self.state, state, READERS, alarm);
        }
    }
}
