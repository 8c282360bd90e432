//! Taking and ending a read, once nothing stands in its way.
//!
//! Each read that is held is one unit, in the state's count or in a slot. The units of a lock are
//! all alike: a thread ends a read by removing any of them, the nearest first. That is why any
//! thread can end any read, and why threads can share a slot.

use super::lock::{Holder, RwLock};
use super::slots::{own_number, own_row};
use super::state::*;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{Errno, Result, rarely};

/// The slots open after this many overlapping reads with no write. By then, the readers have moved
/// the state's line about as often as the next writer's search of the slots will move lines.
const OVERLAPS: u16 = if cfg!(loom) { 1 } else { 16 };

/// The bits of `overlaps` that count.
const OVERLAP_COUNT: u16 = 31;

/// The rest of it, which stands for a thread. It is never zero.
#[inline(always)]
fn own_mark() -> u16 {
    (own_number() as u16) << 6 | 32
}

impl RwLock {
    /// Takes a read, unless a writer has got in since `state`.
    #[inline(always)]
    pub(super) fn take_read(&self, state: u64) -> bool {
        state & SLOTS_OPEN != 0 && self.take_slot(state) || self.join(self.add_to_count())
    }

    /// Takes a read without writing to the lock. A gate works only if it finds room, so then it tries harder.
    #[inline(always)]
    fn take_slot(&self, state: u64) -> bool {
        let Some(slots) = self.slots() else {
            return false;
        };
        // SeqCst pairs with the fence in the search. If the slots have shut, a writer may have
        // searched past our unit, so we take it back. If it has gone, another thread has ended its
        // read with it, and that thread's unit is now ours.
        (slots.enter(state & GATE != 0))
            .is_some_and(|slot| self.state.load(SeqCst) & SLOTS_OPEN != 0 || !slots.leave(slot))
    }

    /// Returns the state before, for [`Self::join`].
    #[inline(always)]
    pub(super) fn add_to_count(&self) -> u64 {
        // Acquire pairs with the Release that ends a write.
        self.state.fetch_add(ONE_READ, Acquire)
    }

    /// False if a writer has just got in. There is nothing to undo, since its release clears the count.
    #[inline(always)]
    pub(super) fn join(&self, state: u64) -> bool {
        if state & READS != 0
            && state & (WRITING | WRITER_WAITS | SLOTS_OPEN) == 0
            && !self.was_first_to_overlap()
        {
            match self.overlaps.load(Relaxed) {
                0 => self.overlaps.store(own_mark(), Relaxed),
                seen if seen & OVERLAP_COUNT < OVERLAPS => self.overlaps.store(seen + 1, Relaxed),
                _ => {
                    self.overlaps.store(0, Relaxed);
                    self.open_slots(0, WRITER_WAITS | SLOTS_OPEN);
                }
            }
        }
        state & WRITING == 0
    }

    /// That thread's overlaps are not counted, since it may only be nesting its own reads.
    #[inline(always)]
    pub(super) fn was_first_to_overlap(&self) -> bool {
        self.overlaps.load(Relaxed) & !OVERLAP_COUNT == own_mark()
    }

    /// Ends a read in the commonest cases. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn end_read_fast(&self, state: u64) -> bool {
        if state & SLOTS_USED != 0 {
            rarely();
            if self
                .slots()
                .is_some_and(|slots| slots.leave(slots.first_choice()))
            {
                return true;
            } else if state & WRITER_WAITS != 0 {
                return false;
            }
        }
        // Here and in `leave_count`, Release pairs with the Acquire that begins a write.
        state & READS != 0
            && state & WRITERS_ASLEEP == 0
            && (self
                .state
                .compare_exchange(state, state - ONE_READ, Release, Relaxed))
            .is_ok()
    }

    /// Ends a read, or fails if none is held.
    #[inline]
    pub(super) fn end_read(&self) -> Result {
        loop {
            let state = self.state.load(Acquire);
            if state & SLOTS_USED != 0 && self.leave_slot(state) || self.leave_count(state) {
                return Ok(());
            }
            match self.survey().1 {
                Holder::Nobody | Holder::Writer => return Err(Errno::PERM),
                Holder::SlotReader(slots, slot) if slots.leave(slot) => return Ok(()),
                _ => {}
            }
        }
    }

    /// A unit for which a writer waits is removed before the count's. Its thread may never come back
    /// for it, if others end its reads.
    #[inline]
    fn leave_slot(&self, state: u64) -> bool {
        let Some(slots) = self.slots() else {
            return false;
        };
        let awaited = || {
            (state & SLOTS_OPEN == 0).then(|| slots.in_row(self.suspect.load(Relaxed).into()))?
        };
        (slots.in_row(own_row()).or_else(awaited)).is_some_and(|slot| slots.leave(slot))
    }

    /// False if the count is zero. The last reader out wakes a writer, unless more are due.
    #[inline(always)]
    fn leave_count(&self, mut state: u64) -> bool {
        let word = &raw const self.state;
        while state & READS != 0 && state & WRITING == 0 {
            let is_last = state & (READS | READERS_TURN) == ONE_READ;
            let sleepers = if is_last { state & WRITERS_ASLEEP } else { 0 };
            match self
                .state
                .compare_exchange(state, state - ONE_READ - sleepers, Release, Relaxed)
            {
                Ok(_) => {
                    wake(word, sleepers);
                    return true;
                }
                Err(changed) => state = changed,
            }
        }
        false
    }
}
