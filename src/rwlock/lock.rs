//! The lock's fields, and the steps that readers and writers share.

use core::ptr;
use core::sync::atomic as plain;

use super::slots::{Slot, Slots, Table};
use super::state::*;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use crate::sys::atomic::{AtomicPtr, AtomicU32, AtomicU64, Hint};
use crate::sys::clock::{self, Nanos};
use crate::sys::process;
use crate::wait::relief::Claim;

/// How long a free lock is kept for a waiter whose turn it is. It outlasts a few time slices, and a
/// timer that is due after the next tick costs least. glibc would wait for ever.
pub const GRACE: Nanos = 10_000_000;

pub const UNSTARTED: u64 = 1 << 63;

/// A read-write lock. All-zero bytes are an unlocked one.
///
/// It has the size of a `pthread_rwlock_t`, and its public fields lie where glibc keeps theirs.
/// Exclusion depends only on `state`, `table` and `serial`.
#[derive(Default)]
#[repr(C)]
pub struct RwLock {
    pub(super) state: AtomicU64,
    /// Set, once and for all, before the slots first open. So is `serial`.
    table: AtomicPtr<Table>,
    /// When the present turn or gate ends, or zero if nobody has asked yet. For a gate at which
    /// nobody has waited yet, it is a length, with [`UNSTARTED`].
    pub(super) reserved_until: plain::AtomicU64,
    /// The writer's thread id, or zero. It is erased before the release, so a thread that
    /// finds its own id here does hold the lock.
    pub writer: plain::AtomicU32,
    /// For the embedder, to mark bytes that are not a live lock of this sort.
    pub foreign: plain::AtomicU32,
    serial: AtomicU32,
    /// The last writer's [number](super::slots::own_number), by which it knows its hold after a fork.
    pub(super) writer_number: plain::AtomicU32,
    pub(super) waiting_readers: Count,
    /// Counted only if writers come first.
    pub(super) waiting_writers: Count,
    /// Since the last write: which thread's read first overlapped another, and how often others' have.
    pub(super) overlaps: Hint,
    /// Of a writer that starves behind other writers.
    pub(super) claim: Claim,
    /// [`Self::WRITERS_FIRST`], or any other number for the usual policy. It never changes.
    pub preference: plain::AtomicU32,
    /// The highest [priority](crate::sys::thread::priority) of a waiting reader.
    pub(super) reader_priority: plain::AtomicU8,
    /// That of the writer that has set `WRITER_WAITS`.
    pub(super) writer_priority: plain::AtomicU8,
    /// The row in which the last search found a read.
    pub(super) suspect: plain::AtomicU8,
    /// The [epoch](process::epoch) of the waiters.
    epoch: plain::AtomicU8,
}

/// A number of waiters. It is too high for one that has gone, and too low once it has been reset.
#[derive(Default)]
pub struct Count(Hint);

impl Count {
    #[inline(always)]
    pub fn is_zero(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    pub fn add(&self, change: i16) {
        let add = |count: u16| count.checked_add_signed(change);
        let _ = self.0.fetch_update(Relaxed, Relaxed, add);
    }

    pub fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}

/// Who held the lock at a [survey](RwLock::survey).
#[derive(Clone, Copy)]
pub enum Holder {
    Nobody,
    Writer,
    CountedReader,
    SlotReader(Slots, &'static Slot),
}

impl RwLock {
    /// glibc's `PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP`: no read starts while a writer waits.
    pub const WRITERS_FIRST: u32 = 2;

    #[inline]
    pub(super) fn writers_first(&self) -> bool {
        self.preference.load(Relaxed) == Self::WRITERS_FIRST
    }

    /// The caller has seen `SLOTS_USED`, by an Acquire that pairs with the Release that set it.
    #[inline(always)]
    pub(super) fn slots(&self) -> Option<Slots> {
        // SAFETY: a table is never unmapped.
        let table = unsafe { self.table.load(Relaxed).as_ref() }?;
        Some(Slots::new(table, &self.state, self.serial.load(Relaxed)))
    }

    /// Opens the slots and sets `flags`, unless any of `unless` is set or there is no table.
    #[cold]
    pub(super) fn open_slots(&self, flags: u64, unless: u64) -> bool {
        if let Some(table) = Table::of_this_copy() {
            let table = ptr::from_ref(table).cast_mut();
            let _ = (self.table).compare_exchange(ptr::null_mut(), table, AcqRel, Acquire);
        }
        // SAFETY: as in `slots`.
        let Some(table) = (unsafe { self.table.load(Acquire).as_ref() }) else {
            return false;
        };
        if self.serial.load(Acquire) == 0 {
            let _ = self
                .serial
                .compare_exchange(0, table.serial(), AcqRel, Acquire);
        }
        let open = |state| {
            (state & (WRITING | unless) == 0)
                .then(|| advanced(state) | SLOTS_USED | SLOTS_OPEN | flags)
        };
        self.state.fetch_update(AcqRel, Relaxed, open).is_ok()
    }

    /// Looks for a holder. It shuts slots that are empty, and leaves the others open.
    #[inline]
    pub(super) fn survey(&self) -> (u64, Holder) {
        loop {
            let state = self.state.load(Acquire);
            if state & WRITING != 0 {
                return (state, Holder::Writer);
            } else if state & (READS | SLOTS_USED) == 0 {
                return (state, Holder::Nobody);
            } else if state & SLOTS_USED == 0 || state & SLOTS_OPEN != 0 && state & READS != 0 {
                return (state, Holder::CountedReader);
            } else if let Some(holder) = self.search_slots(state) {
                return (state, holder);
            }
        }
    }

    pub(super) fn is_free(&self) -> bool {
        matches!(self.survey().1, Holder::Nobody)
    }

    /// If it finds no read, it takes the slots a step from open to shut, or from shut to unused.
    fn search_slots(&self, seen: u64) -> Option<Holder> {
        let suspect = self.suspect.load(Relaxed);
        if let Some(slots) = self.slots()
            && let Some((slot, row)) = slots.search(suspect)
        {
            if row != suspect {
                self.suspect.store(row, Relaxed);
            }
            return Some(Holder::SlotReader(slots, slot));
        }
        if seen & SLOTS_OPEN != 0 {
            self.state.fetch_and(!SLOTS_OPEN, SeqCst);
        } else {
            // Release passes what the search has acquired on to the next writer.
            let unused = |state| ((state ^ seen) & OPENINGS == 0).then_some(state & !SLOTS_USED);
            let _ = self.state.fetch_update(AcqRel, Relaxed, unused);
        }
        None
    }

    /// Takes the lock from `free`, and sets `flags`. If readers lose their turn, it comes again.
    pub(super) fn take_write(&self, free: u64, flags: u64) -> bool {
        let taken = free & !(WRITER_WAITS | GATE | READERS_TURN | INSISTS) | WRITING | flags;
        // Acquire pairs with the Release that ends a read or a write.
        let is_taken = self
            .state
            .compare_exchange(free, taken, Acquire, Relaxed)
            .is_ok();
        if is_taken && free & (WRITER_WAITS | READERS_TURN) != 0 {
            self.reserved_until.store(0, Relaxed);
        }
        is_taken
    }

    /// Sets `flag`, unless the state is no longer `seen`.
    pub(super) fn announce(&self, seen: u64, flag: u64) -> bool {
        // Readers may come and go, as long as some remain.
        let is_alike = |state: u64| {
            (state ^ seen) & !READS == 0 && (state & READS == 0) == (seen & READS == 0)
        };
        let set = |state| is_alike(state).then_some(state | flag);
        seen & flag == flag || self.state.fetch_update(AcqRel, Relaxed, set).is_ok()
    }

    /// Clears `flags`, and wakes whoever that calls for. The lock must outlive the call.
    #[cold]
    pub(super) fn clear(&self, flags: u64) {
        wake(&self.state, self.state.fetch_and(!flags, AcqRel) & flags);
    }

    /// When the present turn ends. That is `grace` after somebody first had to wait for it.
    pub(super) fn turn_ends(&self, grace: Nanos) -> Nanos {
        let end = |found| match found {
            0 => Some(clock::now() + grace),
            UNSTARTED.. => Some(clock::now() + (found - UNSTARTED)),
            _ => None,
        };
        let (Ok(found) | Err(found)) = self.reserved_until.fetch_update(Relaxed, Relaxed, end);
        end(found).unwrap_or(found)
    }

    /// Ends the turn of readers that have not come.
    pub(super) fn dismiss_readers(&self) {
        self.waiting_readers.reset();
        self.reader_priority.store(0, Relaxed);
        self.end_readers_turn();
    }

    /// Ends the readers' turn. A writer that it has kept from a free lock is woken.
    pub(super) fn end_readers_turn(&self) {
        self.reserved_until.store(0, Relaxed);
        if self.state.fetch_and(!(READERS_TURN | INSISTS), AcqRel) & (READS | WRITING) == 0 {
            self.clear(WRITERS_ASLEEP);
        }
    }

    /// Drops whatever was reserved for the waiters of a parent process. Copies of the library may
    /// differ on the epoch, so only a greater one counts.
    #[inline]
    pub(super) fn notice_fork(&self) {
        let epoch = u8::try_from(process::epoch()).unwrap_or(u8::MAX);
        if self.epoch.load(Relaxed) < epoch && self.epoch.fetch_max(epoch, Relaxed) < epoch {
            self.waiting_readers.reset();
            self.waiting_writers.reset();
            self.clear(WRITER_WAITS | GATE | READERS_TURN | INSISTS | SLEEPERS);
        }
    }
}
