//! Taking and ending a read, once nothing stands in its way.
//!
//! Each read that is held is one unit, in the state's count or in a slot. The units of a lock are
//! all alike: a thread ends a read by removing any of them, the nearest first. That is why any
//! thread can end any read, and why threads can share a slot.

use super::lock::{Holder, RwLock};
use super::queue;
use super::state::*;
use super::table::{Found, Key, Note, Slot, own_number};
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sys::{Errno, Result, rarely};

/// The slots open after this many overlapping reads with no write. By then, the readers have moved
/// the state's line about as often as the next writer's search of the slots will move lines.
const OVERLAPS: u16 = if cfg!(loom) { 1 } else { 16 };

#[inline(always)]
fn own_mark() -> u16 {
    own_number() as u16
}

impl RwLock {
    /// Takes a read without writing to the lock. The caller has seen the slots open.
    #[inline(always)]
    pub(super) fn take_slot(&self) -> bool {
        let Some(key) = self.key() else { return false };
        let slot = key.own_slot();
        if !slot.enter(key) {
            return false;
        }
        // SeqCst pairs with the fence in `Key::find`, and with the Release in `open_slots`.
        if self.state.load(SeqCst) & SLOTS_OPEN != 0 && self.key.load(Relaxed) == key.bits() {
            return true;
        }
        self.withdraw(slot, key);
        false
    }

    /// Takes back a unit that came too late: a writer may have searched past it.
    #[cold]
    fn withdraw(&self, slot: &Slot, key: Key) {
        match slot.leave_even_if_watched(key) {
            Found::Read => {}
            Found::WatchedRead => self.rouse(0),
            // A thread has ended its read with our unit, so its own still keeps writers out.
            Found::Nothing => _ = self.remove_unit(None),
        }
    }

    /// Takes a read by the count, unless a writer has just got in. Then there is nothing to undo,
    /// since the writer's release clears the count.
    #[inline(always)]
    pub(super) fn take_count(&self) -> bool {
        // Acquire pairs with the Release that ends a write.
        let state = self.state.fetch_add(ONE_READ, Acquire);
        if state & (WRITING | READS | FIRST_WOKEN) != 0 {
            rarely();
            return self.join(state);
        }
        if !self.is_first_reader() {
            rarely();
            self.first_reader.store(own_mark(), Relaxed);
        }
        true
    }

    /// The rest of `take_count`, for a reader that found others in `state`.
    #[inline(never)]
    fn join(&self, state: u64) -> bool {
        if state & WRITING != 0 {
            return false;
        }
        if state & FIRST_WOKEN != 0 {
            self.rouse(0);
        }
        if state & READS == 0 {
            self.first_reader.store(own_mark(), Relaxed);
            return true;
        }
        let note = Note::of(self);
        let held = note.get();
        note.set(held.saturating_add(1));
        if held == 0 && !self.is_first_reader() && state & (SLOTS_OPEN | GATE) == 0 {
            let overlaps = self.overlaps.load(Relaxed).saturating_add(1);
            if overlaps < OVERLAPS {
                self.overlaps.store(overlaps, Relaxed);
            } else {
                self.overlaps.store(0, Relaxed);
                self.open_slots();
            }
        }
        true
    }

    /// Opens the slots, unless the gate is closed. The caller holds a read, so no writer can get in.
    #[cold]
    pub(super) fn open_slots(&self) {
        // Each Release pairs with an Acquire in `key`.
        if self.key.load(Acquire) == 0 {
            self.home.store(self.address(), Release);
            let _ = (self.key).compare_exchange(0, Key::fresh().bits(), AcqRel, Acquire);
        }
        // Even if they must stay shut, the next writer has a key to clear.
        let open = |state| {
            let open = if state & GATE == 0 { SLOTS_OPEN } else { 0 };
            Some(count_opening(state) | SLOTS_USED | open)
        };
        let _ = self.state.fetch_update(AcqRel, Relaxed, open);
    }

    /// Whether the caller seems to hold a read already.
    pub(super) fn seems_to_read(&self, state: u64) -> bool {
        let is_counted = || self.is_first_reader() || Note::of(self).get() > 0;
        state & READS != 0 && is_counted()
            || self.key().is_some_and(|key| key.own_slot().holds(key))
    }

    #[inline(always)]
    fn is_first_reader(&self) -> bool {
        self.first_reader.load(Relaxed) == own_mark()
    }

    /// Ends a read in the commonest cases. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn end_read_fast(&self, state: u64) -> bool {
        if state & (READS | SLOTS_USED | WRITERS_ASLEEP) == ONE_READ && self.is_first_reader() {
            // Release pairs with the Acquire that begins a write.
            let free = state - ONE_READ;
            return (self.state.compare_exchange(state, free, Release, Relaxed)).is_ok();
        }
        state & SLOTS_USED != 0 && self.key().is_some_and(|key| key.own_slot().leave_fast(key))
    }

    /// Ends a read, or fails if none is held.
    pub(super) fn end_read(&self) -> Result {
        let own_slot = self.key().map(|key| (key.own_slot(), key));
        let own_slot = own_slot.filter(|&(slot, key)| slot.holds(key));
        match own_slot {
            Some(_) => {}
            None if self.is_first_reader() => self.first_reader.store(!own_mark(), Relaxed),
            None => Note::of(self).count_down(),
        }
        self.remove_unit(own_slot)
    }

    /// Removes a unit from `nearest`, or else from the count, or else from any slot.
    ///
    /// The lock is not touched after that, so a unit that a writer watches first moves to the
    /// count, where one step both ends the read and takes on the wake.
    fn remove_unit(&self, mut nearest: Option<(&Slot, Key)>) -> Result {
        let (mut due, mut was_watched) = (1, false);
        while due > 0 {
            if let Some((slot, key)) = nearest.take() {
                match slot.leave(key) {
                    Found::Nothing => {}
                    Found::Read => due -= 1,
                    Found::WatchedRead => {
                        // The slot's release, next, publishes this to whoever finds it empty.
                        self.state.fetch_add(ONE_READ, Relaxed);
                        due += u32::from(slot.leave_even_if_watched(key) == Found::Nothing);
                        was_watched = true;
                    }
                }
            } else if self.remove_from_count(was_watched) {
                due -= 1;
            } else {
                if core::mem::take(&mut was_watched) {
                    self.rouse(0);
                }
                nearest = self.find_unit()?;
            }
        }
        Ok(())
    }

    /// False if the count is zero. The last reader out wakes a writer.
    fn remove_from_count(&self, was_watched: bool) -> bool {
        let word = &raw const self.state;
        let spent = if was_watched { WATCHING } else { 0 };
        let wakes = |state: u64| {
            state & (READS | WRITERS_ASLEEP | WATCHING) & !spent == ONE_READ | WRITERS_ASLEEP
        };
        let less = |state: u64| {
            let spent = spent | if wakes(state) { WRITERS_ASLEEP } else { 0 };
            (state & READS != 0 && state & WRITING == 0).then(|| (state - ONE_READ) & !spent)
        };
        // Release pairs with the Acquire that begins a write.
        let removed = self.state.fetch_update(Release, Relaxed, less);
        if let Ok(state) = removed
            && wakes(state)
        {
            queue::wake_writer(word, state);
        }
        removed.is_ok()
    }

    /// Another thread's slot with a unit, or `None` to try the count again.
    #[cold]
    fn find_unit(&self) -> Result<Option<(&'static Slot, Key)>> {
        let is_free = |surveyed| Self::is_still_free(self.state.load(Acquire), surveyed);
        match self.survey() {
            (_, Holder::SlotReader(slot, key)) => Ok(Some((slot, key))),
            (_, Holder::Writer) => Err(Errno::PERM),
            (surveyed, Holder::Nobody) if is_free(surveyed) => Err(Errno::PERM),
            _ => Ok(None),
        }
    }
}
