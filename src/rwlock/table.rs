//! The one table that all read-write locks share: 251 rows of 192 bytes. A thread uses one row, so
//! its reads write no line that another thread wants. Threads that share a row are only slower.
//!
//! A row has *slots*, which hold reads, and *notes* and a *pace*, which are hints.

use core::sync::atomic as hint;

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU64, fence, table};
use crate::sys::{scatter, thread};

const SLOTS: usize = if cfg!(loom) { 1 } else { 8 };
const NOTES: usize = 16;

#[derive(Default)]
#[repr(align(64))]
struct Row {
    slots: [Slot; SLOTS],
    notes: [hint::AtomicU32; NOTES],
    pace: Pace,
}

/// What a thread remembers of its last wait.
#[derive(Default)]
pub struct Pace {
    pub ended: hint::AtomicU64,
    pub pause: hint::AtomicU64,
}

pub fn own_pace() -> &'static Pace {
    &own_row().pace
}

table! {
    /// The length is a prime, so that evenly spaced stacks fall in different rows.
    static ROWS: [Row; 251 or 2];
}

#[inline(always)]
fn own_row() -> &'static Row {
    &ROWS[(own_number() % ROWS.len() as u32) as usize]
}

/// The page of the calling thread's control block.
#[inline(always)]
pub fn own_number() -> u32 {
    (thread::pointer() >> if cfg!(loom) { 0 } else { 12 }) as u32
}

/// The name under which one lock's reads stand in the slots, until its next write.
///
/// It is never reused. So whatever is left in a slot, by a lock that was freed while held or by a
/// thread that a fork left behind, belongs to no other lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key(u64);

impl Key {
    /// A key leaves a slot's low byte free.
    const STEP: u64 = 1 << 8;

    pub fn fresh() -> Self {
        static ISSUED: hint::AtomicU64 = hint::AtomicU64::new(Key::STEP);
        Self(ISSUED.fetch_add(Self::STEP, Relaxed))
    }

    #[inline(always)]
    pub fn from_bits(bits: u64) -> Option<Self> {
        (bits != 0).then_some(Self(bits))
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    fn column(self) -> usize {
        (self.0 / Self::STEP) as usize % ROWS[0].slots.len()
    }

    /// The one slot in which the calling thread puts reads under this key.
    #[inline(always)]
    pub fn own_slot(self) -> &'static Slot {
        &own_row().slots[self.column()]
    }

    /// Some slot with a read under this key. The caller has seen that the lock's slots are shut.
    pub fn find(self) -> Option<&'static Slot> {
        // With the SeqCst in `Slot::enter`: either we see a reader's entry, or it sees them shut.
        fence(SeqCst);
        let mut column = ROWS.iter().map(|row| &row.slots[self.column()]);
        column.find(|slot| slot.holds(self))
    }
}

/// Zero, or a [`Key`] with [`Slot::WATCHED`] and a count of reads.
#[derive(Default)]
pub struct Slot(AtomicU64);

/// What [`Slot::leave`] found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    Nothing,
    Read,
    WatchedRead,
}

impl Slot {
    /// A writer may be asleep until a read leaves this slot.
    const WATCHED: u64 = 1 << 7;
    const READS: u64 = Self::WATCHED - 1;

    #[inline(always)]
    fn is_under(entry: u64, key: Key) -> bool {
        entry ^ key.0 < Key::STEP
    }

    #[inline(always)]
    pub fn holds(&self, key: Key) -> bool {
        // Acquire pairs with the Release in `take`.
        Self::is_under(self.0.load(Acquire), key)
    }

    /// Adds a read, unless the slot is full or another lock's.
    #[inline(always)]
    pub fn enter(&self, key: Key) -> bool {
        let entered = match self.0.compare_exchange(0, key.0 + 1, SeqCst, Relaxed) {
            Ok(_) => true,
            Err(entry) => {
                entry ^ key.0 < Self::READS
                    && (self.0.compare_exchange(entry, entry + 1, SeqCst, Relaxed)).is_ok()
            }
        };
        // loom gives SeqCst its meaning only in a fence.
        if cfg!(loom) {
            fence(SeqCst);
        }
        entered
    }

    /// Removes the only read, if there is just one and nobody watches it.
    #[inline(always)]
    pub fn leave_fast(&self, key: Key) -> bool {
        // Release pairs with the Acquire in `holds`.
        (self.0.compare_exchange(key.0 + 1, 0, Release, Relaxed)).is_ok()
    }

    /// Removes a read, unless it is watched.
    pub fn leave(&self, key: Key) -> Found {
        self.take(key, Self::WATCHED)
    }

    /// Removes a read. If it was watched, the caller must see that a writer is woken.
    pub fn leave_even_if_watched(&self, key: Key) -> Found {
        self.take(key, 0)
    }

    fn take(&self, key: Key, unless: u64) -> Found {
        let less = |entry: u64| {
            let rest = if entry & Self::READS > 1 {
                entry - 1
            } else {
                0
            };
            (Self::is_under(entry, key) && entry & unless == 0).then_some(rest)
        };
        // It releases to `holds`, and acquires from `watch`.
        let (Ok(entry) | Err(entry)) = self.0.fetch_update(SeqCst, Acquire, less);
        match Self::is_under(entry, key) {
            false => Found::Nothing,
            true if entry & Self::WATCHED == 0 => Found::Read,
            true => Found::WatchedRead,
        }
    }

    /// Asks for a wake when a read leaves. False if none is left.
    pub fn watch(&self, key: Key) -> bool {
        let mark = |entry| Self::is_under(entry, key).then_some(entry | Self::WATCHED);
        // Release pairs with the Acquire in `take`.
        self.0.fetch_update(Release, Relaxed, mark).is_ok()
    }
}

/// How many counted reads the calling thread believes that it holds on one lock. It lets a thread
/// that reads again pass a waiting writer. It is too low after a collision, and too high after
/// another thread has ended the read.
pub struct Note {
    cell: &'static hint::AtomicU32,
    /// The cell's upper bytes, which stand for the lock and the thread. The low byte is the number.
    tag: u32,
}

impl Note {
    #[inline(always)]
    pub fn of<T>(lock: *const T) -> Self {
        let hash = scatter(lock) as u32 ^ own_number();
        Self {
            cell: &own_row().notes[hash as usize % NOTES],
            tag: hash << 8,
        }
    }

    #[inline(always)]
    pub fn get(&self) -> u8 {
        u8::try_from(self.cell.load(Relaxed) ^ self.tag).unwrap_or(0)
    }

    #[inline(always)]
    pub fn set(&self, reads: u8) {
        self.cell.store(self.tag | u32::from(reads), Relaxed);
    }

    #[inline(always)]
    pub fn count_down(&self) {
        if let Some(fewer) = self.get().checked_sub(1) {
            self.set(fewer);
        }
    }
}

/// Makes the models' table before any race, whose threads its making would order.
#[cfg(all(loom, test))]
pub fn is_empty() -> bool {
    ROWS.iter().all(|row| row.slots[0].0.load(Relaxed) == 0)
}
