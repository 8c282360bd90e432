//! Rows that are handed out in order and never taken back, so that only pages in use are touched.

use core::ops::Deref;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::sync::atomic::{AtomicU32, AtomicU64, fence};

/// A row's place in its arena.
pub type Id = u32;

/// Row 0 of each arena is never handed out. It stands for whatever found no room.
pub const NONE: Id = 0;

#[repr(C, align(64))]
pub struct Arena<T, const N: usize> {
    last: Last,
    pub rows: [Row<T>; N],
}

/// The last row that was handed out, in a cache line of its own.
#[repr(C, align(64))]
struct Last(AtomicU32);

#[repr(C)]
pub struct Row<T> {
    /// What the row is looked up by; written once the value is ready, and never 0.
    pub key: AtomicU64,
    /// The next row in the same bucket of the recorder's index.
    pub next: AtomicU32,
    id: AtomicU32,
    value: T,
}

impl<T> Row<T> {
    #[inline]
    pub fn id(&self) -> Id {
        self.id.load(Relaxed)
    }
}

impl<T> Deref for Row<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T, const N: usize> Arena<T, N> {
    /// The row `id`, unless that is [`NONE`].
    #[inline]
    pub fn get(&self, id: Id) -> Option<&Row<T>> {
        self.rows.get(id as usize).filter(|_| id != NONE)
    }

    pub fn used(&self) -> usize {
        self.last.0.load(Relaxed) as usize
    }

    /// A row of zeros, if fewer than `limit` are in use. Callers keep the end of an arena for what
    /// matters most by giving a lower limit for the rest.
    pub fn allocate(&self, limit: usize) -> Option<&Row<T>> {
        let grow = |last: Id| (last as usize + 1 < limit.min(N)).then(|| last + 1);
        let id = self.last.0.fetch_update(Relaxed, Relaxed, grow).ok()? + 1;
        let row = self.get(id)?;
        row.id.store(id, Relaxed);
        Some(row)
    }

    /// The rows that are filled in. It makes only relaxed loads, which suit read-only memory.
    pub fn iter(&self) -> impl Iterator<Item = &Row<T>> {
        self.rows.iter().skip(1).take(self.used()).filter(|row| {
            let key = row.key.load(Relaxed);
            // Pairs with the recorder's store of the key.
            fence(Acquire);
            key != 0
        })
    }
}
