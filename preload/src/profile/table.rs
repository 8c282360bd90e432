//! Handing out rows and finding them again, without a lock.
//!
//! An index is an array of buckets, each the head of a chain of rows. Rows join at the head and
//! never leave, so a reader needs no protection and an insertion is one compare-and-swap.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::layout::{Arena, Id, NONE, Row};
use super::os;

impl<T, const N: usize> Arena<T, N> {
    /// Rows are given memory a few pages at a time.
    const BATCH: usize = 8192 / size_of::<Row<T>>() + 1;

    /// Gives memory to the counters and the first rows, and says whether there was any.
    pub fn prepare(&self) -> bool {
        os::back(&self.fill) && self.back_from(0)
    }

    /// The row `id`, unless that is [`NONE`].
    #[inline]
    pub fn get(&self, id: Id) -> Option<&Row<T>> {
        self.rows.get(id as usize).filter(|_| id != NONE)
    }

    pub fn used(&self) -> usize {
        self.fill.last.load(Relaxed) as usize
    }

    /// A row of zeros, if fewer than `limit` are in use. Callers keep the end of an arena for what
    /// matters most by giving a lower limit for the rest.
    pub fn allocate(&self, limit: usize) -> Option<&Row<T>> {
        let grow = |last: Id| {
            let next = last as usize + 1;
            let backed = || next < self.fill.backed.load(Relaxed) as usize || self.back_from(next);
            (next < limit.min(N) && backed()).then_some(last + 1)
        };
        let id = self.fill.last.fetch_update(Relaxed, Relaxed, grow).ok()? + 1;
        let row = self.get(id)?;
        row.id.store(id, Relaxed);
        Some(row)
    }

    fn back_from(&self, start: usize) -> bool {
        let end = N.min(start + Self::BATCH);
        let backed = self.rows.get(start..end).is_some_and(os::back);
        if backed {
            self.fill.backed.fetch_max(end as u32, Relaxed);
        }
        backed
    }
}

/// Finds an arena's rows by key. `BUCKETS` is a power of two.
pub struct Index<const BUCKETS: usize>([AtomicU32; BUCKETS]);

impl<const BUCKETS: usize> Index<BUCKETS> {
    /// The multiplier is even, so a key's top bit has no say: a mutex stays in its bucket when it
    /// is destroyed.
    #[inline]
    fn bucket(&self, key: u64) -> &AtomicU32 {
        let hash = key.wrapping_mul(GOLDEN_RATIO & !1);
        &self.0[(hash >> (64 - BUCKETS.ilog2())) as usize]
    }

    /// The rows that have `key`, newest first.
    #[inline]
    pub fn matches<'a, T, const N: usize>(
        &self,
        arena: &'a Arena<T, N>,
        key: u64,
    ) -> impl Iterator<Item = &'a Row<T>> {
        // Acquire: pairs with the insertion, so that the rows of the chain are seen filled in.
        let mut next = self.bucket(key).load(Acquire);
        core::iter::from_fn(move || {
            let row = arena.get(next)?;
            next = row.next.load(Relaxed);
            Some(row)
        })
        .filter(move |row| row.key.load(Relaxed) == key)
    }

    #[inline]
    pub fn find<'a, T, const N: usize>(
        &self,
        arena: &'a Arena<T, N>,
        key: u64,
    ) -> Option<&'a Row<T>> {
        self.matches(arena, key).next()
    }

    /// The row that has `key`: if there is none, a new one that `fill` has filled in.
    #[inline]
    pub fn intern<'a, T, const N: usize>(
        &self,
        arena: &'a Arena<T, N>,
        key: u64,
        limit: usize,
        fill: impl FnOnce(&T),
    ) -> Option<&'a Row<T>> {
        self.find(arena, key).or_else(|| {
            let row = arena.allocate(limit)?;
            fill(row);
            Some(self.insert(arena, key, row))
        })
    }

    /// Adds `row`, unless another thread has just added one with the same key.
    #[cold]
    fn insert<'a, T, const N: usize>(
        &self,
        arena: &'a Arena<T, N>,
        key: u64,
        row: &'a Row<T>,
    ) -> &'a Row<T> {
        let bucket = self.bucket(key);
        // Release: pairs with the command's load of the key.
        row.key.store(key, Release);
        loop {
            // Acquire: the search that follows must cover every row up to this head.
            let head = bucket.load(Acquire);
            if let Some(rival) = self.find(arena, key) {
                row.key.store(0, Relaxed);
                return rival;
            }
            row.next.store(head, Relaxed);
            // Release: pairs with `matches`.
            let swap = bucket.compare_exchange(head, row.id.load(Relaxed), Release, Relaxed);
            if swap.is_ok() {
                return row;
            }
        }
    }
}

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// A key for a sequence of words. Among the few thousand in a table, 64 bits do not collide.
pub fn hash(words: impl IntoIterator<Item = u64>) -> u64 {
    let mix = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * u128::from(GOLDEN_RATIO);
        product as u64 ^ (product >> 64) as u64
    };
    mix(words.into_iter().fold(GOLDEN_RATIO, mix), 0).max(1)
}
