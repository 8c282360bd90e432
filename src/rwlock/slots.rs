//! A table of slots, in which readers record their reads. A thread uses one row, so its reads write
//! no line that another thread wants. Threads that share a row are only slower.
//!
//! Each copy of the library maps a table, and never unmaps it. A lock points to the one that it uses.

#![cfg_attr(loom, allow(clippy::modulo_one, reason = "the models have one column"))]

use super::state::{WRITERS_ASLEEP, wake};
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU64, fence};
use crate::sys::clock::Deadline;
use crate::sys::process::Lasting;
use crate::sys::{Result, futex, rarely, thread};

/// A prime, so that evenly spaced stacks fall in different rows.
const ROWS: usize = if cfg!(loom) { 2 } else { 251 };
/// One cache line's worth.
const COLUMNS: usize = if cfg!(loom) { 1 } else { 8 };

/// Processors fetch lines in pairs.
#[derive(Default)]
#[repr(align(128))]
struct Row([Slot; COLUMNS]);

#[cfg_attr(loom, derive(Default))]
#[repr(C)]
pub struct Table {
    /// A bit for each row that has ever held a read, so that a search costs a line for each thread.
    used: [AtomicU64; ROWS.div_ceil(64)],
    rows: [Row; ROWS],
    serials: core::sync::atomic::AtomicU32,
}

static TABLE: Lasting<Table> = Lasting::new();

#[cfg(not(loom))]
#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        Table::of_this_copy();
    }
    at_load
};

impl Table {
    pub fn of_this_copy() -> Option<&'static Self> {
        TABLE.get(|_| ())
    }

    /// A new odd number.
    pub fn serial(&self) -> u32 {
        self.serials.fetch_add(2, Relaxed) + 1
    }
}

/// The page of the calling thread's control block.
#[inline(always)]
pub fn own_number() -> u32 {
    (thread::pointer() >> if cfg!(loom) { 0 } else { 12 }) as u32
}

#[inline(always)]
pub fn own_row() -> usize {
    (own_number() % ROWS as u32) as usize
}

/// One lock's view of its table.
#[derive(Clone, Copy)]
pub struct Slots {
    table: &'static Table,
    /// What stands for the lock in a slot. Its low byte is zero.
    key: u64,
    /// The lock's state, as an address for wakes.
    word: *const AtomicU64,
}

impl Slots {
    /// A copy of an idle lock differs from it by its address, and a lock that is made over a held one
    /// by `serial`. So neither takes the other's reads for its own.
    #[inline(always)]
    pub fn new(table: &'static Table, word: *const AtomicU64, serial: u32) -> Self {
        let mixed = u64::from(serial).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ word.addr() as u64;
        Self {
            table,
            // The serial is odd and the address even, so it is not zero.
            key: mixed << 8,
            word,
        }
    }

    /// Where in a row to look first.
    #[inline(always)]
    fn column(self) -> usize {
        (self.key >> 61) as usize % COLUMNS
    }

    /// The first slot in `row` whose contents are `wanted`.
    #[inline(always)]
    fn pick(self, row: usize, wanted: impl Fn(u64) -> bool) -> Option<(&'static Slot, u64)> {
        (0..COLUMNS).find_map(|step| {
            let slot = &self.table.rows[row % ROWS].0[(self.column() + step) % COLUMNS];
            // Acquire pairs with the Release in `leave`.
            Some((slot, slot.0.load(Acquire))).filter(|&(_, entry)| wanted(entry))
        })
    }

    #[inline(always)]
    fn is_ours(self, entry: u64) -> bool {
        entry ^ self.key < 1 << 8
    }

    /// A slot of `row` that holds a read.
    #[inline(always)]
    pub fn in_row(self, row: usize) -> Option<&'static Slot> {
        Some(self.pick(row, |entry| self.is_ours(entry))?.0)
    }

    /// The slot that the calling thread uses if it is free.
    #[inline(always)]
    pub fn first_choice(self) -> &'static Slot {
        &self.table.rows[own_row()].0[self.column()]
    }

    /// Adds a read to the calling thread's first choice or, with `anywhere`, to any slot in its row.
    #[inline(always)]
    pub fn enter(self, anywhere: bool) -> Option<&'static Slot> {
        let row = own_row();
        let (used, bit) = (&self.table.used[row / 64], 1 << (row % 64));
        if used.load(Relaxed) & bit == 0 {
            rarely();
            used.fetch_or(bit, SeqCst);
        }
        let has_room = |entry| entry == 0 || entry ^ self.key < Slot::READS;
        let (mut slot, mut old) = (self.first_choice(), self.first_choice().0.load(Relaxed));
        if !has_room(old) {
            rarely();
            (slot, old) = anywhere.then(|| self.pick(row, has_room))??;
        }
        slot.add(old, self.key).then_some(slot)
    }

    /// Removes a read from `slot`. False if it holds none.
    #[inline]
    pub fn leave(self, slot: &Slot) -> bool {
        let less = |entry: u64| {
            let rest = if entry & Slot::READS > 1 {
                entry - 1
            } else {
                0
            };
            self.is_ours(entry).then_some(rest)
        };
        // Release, here and above, pairs with the Acquire in `pick`, and with this one where it fails.
        let left = slot.0.fetch_update(Release, Acquire, less);
        if left == Ok(self.key | Slot::WATCHED | 1) {
            self.wake_watchers(slot);
        }
        left.is_ok()
    }

    /// Writers that sleep on the lock's state count on the slot's watcher, which may have gone.
    #[cold]
    pub fn wake_watchers(self, slot: &Slot) {
        if futex::wake_among(core::ptr::from_ref(slot).cast(), u32::MAX, futex::ANYBODY) == 0 {
            wake(self.word, WRITERS_ASLEEP);
        }
    }

    /// Some slot that holds a read, and its row. `None` is sure only if the caller has seen the
    /// slots shut. The search starts at the row `suspect`.
    pub fn search(self, suspect: u8) -> Option<(&'static Slot, u8)> {
        let look = |row| Some((self.in_row(row)?, row as u8));
        look(suspect.into()).or_else(|| {
            // With the SeqCst in `enter`: either we see a reader's entry, or it sees them shut.
            fence(SeqCst);
            self.table
                .used
                .iter()
                .enumerate()
                .find_map(|(index, used)| {
                    let mut rest = used.load(Relaxed);
                    let next = || {
                        let bit = (rest != 0).then(|| rest.trailing_zeros() as usize);
                        rest &= rest.wrapping_sub(1);
                        bit
                    };
                    core::iter::from_fn(next).find_map(|bit| look(index * 64 + bit))
                })
        })
    }

    /// Sleeps until `slot` is empty. It may return for no reason, and fails only by timing out.
    pub fn await_empty(self, slot: &Slot, deadline: Option<&Deadline>) -> Result<bool> {
        let watch = |entry| self.is_ours(entry).then_some(entry | Slot::WATCHED);
        match slot.0.fetch_update(Relaxed, Relaxed, watch) {
            Ok(entry) => {
                futex::wait_among_wide(&slot.0, entry | Slot::WATCHED, futex::ANYBODY, deadline)
            }
            Err(_) => Ok(false),
        }
    }
}

/// Zero, or a lock's key with [`Slot::WATCHED`] and a count of reads.
#[derive(Default)]
#[repr(transparent)]
pub struct Slot(AtomicU64);

impl Slot {
    /// Whoever empties the slot wakes the writers that sleep on it.
    const WATCHED: u64 = 1 << 7;
    const READS: u64 = Self::WATCHED - 1;

    #[inline(always)]
    fn add(&self, old: u64, key: u64) -> bool {
        let is_added = self
            .0
            .compare_exchange(old, (old | key) + 1, SeqCst, Relaxed)
            .is_ok();
        // loom gives SeqCst its meaning only in a fence.
        if cfg!(loom) {
            fence(SeqCst);
        }
        is_added
    }
}

#[cfg(all(loom, test))]
pub fn is_empty() -> bool {
    let rows = &Table::of_this_copy().unwrap().rows;
    rows.iter().all(|row| row.0[0].0.load(Relaxed) == 0)
}
