//! Finding rows again, without a lock.
//!
//! An index is an array of buckets, each the head of a chain of rows. Rows join at the head and
//! never leave, so a reader needs no protection and an insertion is one compare-and-swap. The
//! buckets are private memory: a forked child keeps the chains as they were, and adds its own heads.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockwork_records::{Arena, GOLDEN_RATIO, Row};

/// Finds an arena's rows by key. `BUCKETS` is a power of two.
///
/// With `NEIGHBOURS`, the keys are addresses, and those that are close together get buckets that
/// are, so that going through an array of locks goes through few lines and pages of the index.
pub struct Index<const BUCKETS: usize, const NEIGHBOURS: bool = false>([AtomicU32; BUCKETS]);

impl<const BUCKETS: usize, const NEIGHBOURS: bool> Index<BUCKETS, NEIGHBOURS> {
    /// A key's top bit has no say: a lock stays in its bucket when it is destroyed.
    #[inline]
    fn bucket(&self, key: u64) -> &AtomicU32 {
        let scatter = |key: u64| key.wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKETS.ilog2());
        let word = key << 1 >> 4;
        let place = match NEIGHBOURS {
            true => word + scatter(word / BUCKETS as u64),
            false => scatter(key),
        };
        &self.0[place as usize % BUCKETS]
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
            Some(self.insert(key, row, || self.find(arena, key)))
        })
    }

    /// Adds `row`, unless another thread has just added a `rival`.
    #[cold]
    pub fn insert<'a, T>(
        &self,
        key: u64,
        row: &'a Row<T>,
        rival: impl Fn() -> Option<&'a Row<T>>,
    ) -> &'a Row<T> {
        let bucket = self.bucket(key);
        // Release: pairs with the command's load of the key.
        row.key.store(key, Release);
        loop {
            // Acquire: the search that follows must cover every row up to this head.
            let head = bucket.load(Acquire);
            if let Some(rival) = rival() {
                row.key.store(0, Relaxed);
                return rival;
            }
            row.next.store(head, Relaxed);
            // Release: pairs with `matches`.
            if (bucket.compare_exchange(head, row.id(), Release, Relaxed)).is_ok() {
                return row;
            }
        }
    }
}
