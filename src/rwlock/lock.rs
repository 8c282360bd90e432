//! The lock's fields, and the steps that readers and writers share.

use core::sync::atomic as hint;

use super::queue::{self, Waiter};
use super::state::*;
use super::table::{Key, Slot};
use super::terms::Terms;
use crate::sys::Result;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use crate::sys::atomic::{AtomicU32, AtomicU64, Hint};

/// A read-write lock. All-zero bytes are an unlocked one.
///
/// It has the size of a `pthread_rwlock_t`, and its public fields lie where glibc keeps theirs.
#[derive(Default)]
#[repr(C)]
pub struct RwLock {
    pub(super) state: AtomicU64,
    /// The [`Key`] of this lock's reads in the slots, or zero. Only a reader sets it, and only a
    /// writer clears it.
    pub(super) key: AtomicU64,
    /// The [address](Self::address) at which `key` was set. A copy of an idle lock must not take
    /// the original's readers for its own.
    pub(super) home: AtomicU32,
    /// How many reads since the last write have overlapped another thread's. A hint.
    pub(super) overlaps: Hint,
    /// Stands for the thread whose read raised the count from zero, which then needs no note.
    pub(super) first_reader: Hint,
    /// The writer's thread id, or zero. It is erased before the release, so a thread that
    /// finds its own id here does hold the lock.
    pub writer: hint::AtomicU32,
    /// For the embedder, to mark bytes that are not a live lock of this sort.
    pub foreign: hint::AtomicU32,
    pub(super) terms: Terms,
    /// [`Self::WRITERS_FIRST`], or any other number for the usual policy. It never changes.
    pub preference: hint::AtomicU32,
    /// The last writer's [number](super::table::own_number), by which it knows its hold after a fork.
    pub(super) writer_number: hint::AtomicU32,
}

/// Who held the lock at a [survey](RwLock::survey).
#[derive(Clone, Copy)]
pub enum Holder {
    Nobody,
    Writer,
    CountedReader,
    SlotReader(&'static Slot, Key),
}

impl Holder {
    pub fn is_reader(self) -> bool {
        matches!(self, Self::CountedReader | Self::SlotReader(..))
    }
}

impl RwLock {
    /// glibc's `PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP`: no read starts while a writer waits.
    pub const WRITERS_FIRST: u32 = 2;

    pub(super) fn writers_first(&self) -> bool {
        self.preference.load(Relaxed) == Self::WRITERS_FIRST
    }

    /// The bits of the address that differ between any two locks within 32 GB.
    #[inline(always)]
    pub(super) fn address(&self) -> u32 {
        (core::ptr::from_ref(self).addr() >> 3) as u32
    }

    #[inline(always)]
    pub(super) fn key(&self) -> Option<Key> {
        // Each Acquire pairs with a Release in `open_slots`. A new home comes after the old key has
        // been cleared.
        let at_home = self.home.load(Acquire) == self.address();
        Key::from_bits(self.key.load(Acquire)).filter(|_| at_home)
    }

    /// Shuts the slots and looks for a holder. `Nobody` stays true for as long as the state
    /// [agrees](Self::is_still_free) with the one returned.
    pub(super) fn survey(&self) -> (u64, Holder) {
        // Acquire pairs with the Release in `open_slots`.
        let mut state = self.state.load(Acquire);
        if state & SLOTS_OPEN != 0 {
            state = self.state.fetch_and(!SLOTS_OPEN, SeqCst) & !SLOTS_OPEN;
        }
        let holder = if state & WRITING != 0 {
            Holder::Writer
        } else if state & READS != 0 {
            Holder::CountedReader
        } else if state & SLOTS_USED != 0
            && let Some(key) = self.key()
            && let Some(slot) = key.find()
        {
            Holder::SlotReader(slot, key)
        } else {
            Holder::Nobody
        };
        (state, holder)
    }

    /// Whether the lock is free in `state`, given that a survey found it free in `surveyed`. A read
    /// may have moved from a slot to the count since, but no slot can have gained one.
    pub(super) fn is_still_free(state: u64, surveyed: u64) -> bool {
        state & (WRITING | READS | OPENINGS) == surveyed & OPENINGS
    }

    /// Changes the state from `seen` by setting `asleep`, and `OWED` if `claims`. `None` if it is no
    /// longer `seen`.
    pub(super) fn announce(
        &self,
        waiter: &mut Waiter,
        seen: u64,
        asleep: u64,
        claims: bool,
    ) -> Option<u64> {
        let next = seen | asleep | if claims { OWED } else { 0 };
        if next != seen {
            // AcqRel passes the terms between waiters and releasers.
            (self.state.compare_exchange(seen, next, AcqRel, Relaxed)).ok()?;
        }
        if waiter.was_woken() {
            self.terms.note_vain_wake();
        }
        if claims {
            self.terms.begin_debt();
            waiter.is_owed = true;
        }
        Some(next)
    }

    /// Ends the claim of a waiter that has got the lock, or has given up. In that case the free lock
    /// may be waiting for it.
    pub(super) fn settle_debt(&self, outcome: Result) {
        match outcome {
            Ok(()) => _ = self.state.fetch_and(!OWED, Relaxed),
            Err(_) => self.rouse(OWED),
        }
    }

    /// Clears `hints`, and has the sleepers look again. The lock must outlive the call.
    #[cold]
    pub(super) fn rouse(&self, hints: u64) {
        let state = self.state.fetch_and(!(hints | SLEEPERS | WATCHING), AcqRel);
        queue::wake_both_sorts(&self.state, state);
    }

    /// Drops whatever was reserved for the waiters of a parent process.
    pub(super) fn notice_fork(&self) {
        if self.terms.notice_fork() {
            self.rouse(GATE | OWED);
        }
    }
}
