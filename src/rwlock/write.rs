//! How a writer gets in, and whom it wakes as it leaves.
//!
//! A writer holds nothing until the one step that sets `WRITING`. Before that it leaves only hints.

use super::lock::{Holder, RwLock};
use super::queue::{self, Alarm, WRITERS, Waiter};
use super::state::*;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};

impl RwLock {
    /// Takes a lock that is plainly free. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn write_fast(&self) -> bool {
        let state = self.state.load(Relaxed);
        // Here and in `take_write`, Acquire pairs with the Release that ends a read or a write.
        state & (WRITING | READS | SLOTS_USED | OWED) == 0
            && (self
                .state
                .compare_exchange(state, state | WRITING, Acquire, Relaxed))
            .is_ok()
    }

    /// Takes the lock, if it is still as free as `surveyed`, and makes `change` to the hints.
    fn take_write(&self, surveyed: u64, change: impl Fn(u64) -> u64) -> bool {
        let take = |state| {
            Self::is_still_free(state, surveyed)
                .then(|| change(state) & !(SLOTS_USED | WATCHING) | WRITING)
        };
        let taken = self.state.fetch_update(Acquire, Relaxed, take);
        if taken.is_ok_and(|state| state & SLOTS_USED != 0) {
            self.key.store(0, Relaxed);
        }
        taken.is_ok()
    }

    pub(super) fn write_at_once(&self) -> Result {
        while let (state, Holder::Nobody) = self.survey() {
            if self.take_write(state, |state| state) {
                return Ok(());
            }
        }
        Err(Errno::BUSY)
    }

    #[cold]
    pub(super) fn write_contended(&self, deadline: Option<&Deadline>) -> Result {
        self.notice_fork();
        let mut waiter = Waiter::new(deadline);
        let writers_first = self.writers_first();
        if writers_first {
            self.terms.count_writer(1);
        }
        let outcome = self.await_write(&mut waiter);
        if writers_first {
            self.terms.count_writer(-1);
        }
        if outcome.is_err() {
            self.leave_gate(&waiter);
        }
        waiter.spinner.finish();
        if waiter.is_owed {
            self.settle_debt(outcome);
        }
        outcome
    }

    fn await_write(&self, waiter: &mut Waiter) -> Result {
        // Readers that find the slots shut would stream into the count during the search.
        let state = self.state.load(Relaxed);
        if state & (SLOTS_OPEN | GATE) == SLOTS_OPEN {
            self.close_gate(waiter, state);
        }
        loop {
            let (state, holder) = self.survey();
            let must_queue = state & OWED != 0 && !waiter.has_slept();
            if matches!(holder, Holder::Nobody) && !must_queue {
                if self.take_turn(waiter, state) {
                    return Ok(());
                }
            } else if waiter.timed_out {
                return Err(Errno::TIMEDOUT);
            } else if state & GATE == 0 && self.wants_gate(holder) && self.close_gate(waiter, state)
            {
                // The readers may have left meanwhile.
            } else if must_queue || !self.spin_as_writer(waiter, state, holder) {
                self.sleep_as_writer(waiter, state, holder);
            }
        }
    }

    fn spin_as_writer(&self, waiter: &mut Waiter, state: u64, holder: Holder) -> bool {
        if holder.is_reader() && state & GATE != 0 && self.is_closer(waiter) {
            return waiter.spinner.watch();
        }
        // In a crowd of writers, enough are awake to keep the lock busy.
        waiter.in_crowd |= state & WRITERS_ASLEEP != 0;
        !waiter.in_crowd && waiter.spinner.back_off()
    }

    fn take_turn(&self, waiter: &Waiter, surveyed: u64) -> bool {
        // The lock was reserved for a sleeper that has not come.
        let overrides = matches!(waiter.rang, Alarm::Grace(_));
        let voids_debt = surveyed & OWED != 0 && (overrides || self.terms.is_debt_stale());
        let taken = self.take_write(surveyed, |mut state| {
            if waiter.was_woken() {
                state = state & !FIRST_WOKEN | WRITERS_ASLEEP;
            }
            if voids_debt { state & !OWED } else { state }
        });
        match taken {
            true if overrides => self.terms.note_grace_ran_out(),
            true => self.terms.note_success(self.writers_first()),
            false => {}
        }
        if taken && !waiter.has_slept() && self.is_closer(waiter) {
            self.terms.note_brisk_closure();
        }
        taken
    }

    fn wants_gate(&self, holder: Holder) -> bool {
        holder.is_reader() || self.writers_first()
    }

    fn is_closer(&self, waiter: &Waiter) -> bool {
        waiter.closure == Some(self.terms.closure())
    }

    fn gate_rests(&self) -> bool {
        !self.writers_first() && self.terms.rest() > 0
    }

    /// False if the gate has to rest. Even then a writer may close it while it spins, which is
    /// long enough for short reads, unless another has just done so in vain.
    fn close_gate(&self, waiter: &mut Waiter, state: u64) -> bool {
        if !self.gate_rests() {
            self.terms.end_rest();
        } else if waiter.spinner.is_spent() || state & WRITERS_ASLEEP != 0 {
            return false;
        }
        waiter.closure = Some(self.terms.begin_closure());
        // Release publishes the terms.
        self.state.fetch_or(GATE, Release);
        true
    }

    /// A writer that has timed out opens the gate, unless it is closed for another writer.
    fn leave_gate(&self, waiter: &Waiter) {
        if self.writers_first() {
            if !self.terms.writers_wait() {
                self.rouse(GATE);
            }
        } else if self.state.load(Relaxed) & GATE != 0 && self.is_closer(waiter) {
            // With no rest, a writer that kept trying would keep the gate closed.
            let closed = waiter.waited().min(self.terms.span());
            self.terms.rest_after(closed);
            self.rouse(GATE);
        }
    }

    fn sleep_as_writer(&self, waiter: &mut Waiter, state: u64, holder: Holder) {
        if state & GATE != 0 && self.is_closer(waiter) && !self.writers_first() {
            self.terms.note_slow_closure();
            if self.gate_rests() {
                waiter.spinner.give_up();
                let state = self.state.fetch_and(!(GATE | READERS_ASLEEP), Relaxed);
                return queue::wake_both_sorts(&self.state, state & READERS_ASLEEP);
            }
        }
        if matches!(waiter.rang, Alarm::Doubt(_)) {
            self.terms.doubt_notes();
        }
        let alarm = match holder {
            Holder::Nobody => Alarm::Grace(self.terms.grace(false)),
            Holder::Writer => Alarm::None,
            _ if state & GATE == 0 || self.gate_rests() => Alarm::Rest(self.terms.rest()),
            _ if self.writers_first() || self.terms.doubts_notes() => Alarm::None,
            _ => Alarm::Doubt((4 * self.terms.span()).saturating_sub(waiter.dozed)),
        };
        let claims = waiter.is_starving();
        let asleep = match holder {
            Holder::SlotReader(..) => WRITERS_ASLEEP | WATCHING,
            _ => WRITERS_ASLEEP,
        };
        let Some(state) = self.announce(waiter, state, asleep, claims) else {
            return;
        };
        if let Holder::SlotReader(slot, key) = holder
            && !slot.watch(key)
        {
            return self.rouse(0);
        }
        waiter.sleep(&self.state, state, WRITERS, alarm);
    }

    /// Ends a write that nobody waits for. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn end_write_fast(&self, state: u64) -> bool {
        let free = state & !(WRITING | READS);
        // Here and in `end_write`, Release pairs with the Acquire that begins a read or a write.
        state & (GATE | SLEEPERS) == 0
            && (self.state.compare_exchange(state, free, Release, Relaxed)).is_ok()
    }

    /// Ends a write, or fails if none is held.
    pub(super) fn end_write(&self) -> Result {
        let word = &raw const self.state;
        let mut state = self.state.load(Acquire);
        while state & WRITING != 0 {
            let heir = self.heir(state);
            let free = state & !(WRITING | READS);
            let next = match heir {
                Heir::Writer => free & !(WRITERS_ASLEEP | FIRST_WOKEN),
                Heir::First => free & !(GATE | WRITERS_ASLEEP) | FIRST_WOKEN,
                Heir::Anybody => free & !(GATE | SLEEPERS),
            };
            if let Err(changed) = self.state.compare_exchange(state, next, AcqRel, Acquire) {
                state = changed;
                continue;
            }
            match heir {
                Heir::Writer if state & SLEEPERS == 0 => {}
                Heir::Writer => queue::wake_writer(word, state),
                Heir::First => queue::wake_first(word),
                Heir::Anybody => queue::wake_both_sorts(word, state),
            }
            return Ok(());
        }
        Err(Errno::PERM)
    }

    fn heir(&self, state: u64) -> Heir {
        if state & GATE != 0 && self.writers_first() && self.terms.writers_wait() {
            self.terms.begin_closure();
            self.terms.end_rest();
            Heir::Writer
        } else if state & SLEEPERS == READERS_ASLEEP | WRITERS_ASLEEP {
            Heir::First
        } else {
            Heir::Anybody
        }
    }
}

/// Who is to have the lock after a write.
#[derive(Clone, Copy)]
enum Heir {
    /// Writers are preferred and one waits, so the gate stays closed.
    Writer,
    /// Both sorts sleep, and only the kernel knows who comes first. The next reader to get in wakes
    /// the other readers.
    First,
    Anybody,
}
