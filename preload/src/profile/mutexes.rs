//! Which mutexes get a row, and when a row's life ends.
//!
//! The first [`FOR_ANY`] mutexes get one as soon as they are used. The next [`FOR_CONTENDED`] get
//! one when a thread waits for them. The last rows go by lot, with odds in proportion to the
//! length of the wait that fall as the rows run out ("sample and hold", Estan and Varghese), so
//! that a mutex that matters finds room however late it comes.

use core::sync::atomic::Ordering::Relaxed;

use super::layout::{Id, MUTEXES, Mutex, NONE, Row, SKETCH, STACKS};
use super::me::Me;
use super::modules::place_of;
use super::table::hash;

const FOR_ANY: usize = 1 << 16;
const FOR_CONTENDED: usize = 1 << 14;

/// In the lottery, a wait of this many nanoseconds is at first sure of a row. That doubles each
/// time that [`ROWS_PER_DOUBLING`] more have gone.
const SURE_WAIT: u64 = 10_000;
const ROWS_PER_DOUBLING: usize = 1 << 10;

/// Enough frames to get past wrappers and constructors. More would only multiply the stacks.
const FIRST_USE_DEPTH: usize = 12;

impl Me {
    #[inline]
    pub fn find(self, address: usize) -> Option<&'static Row<Mutex>> {
        (self.recorder.mutexes).find(&self.records().mutexes, address as u64)
    }

    /// A row for a mutex that has none, if there is room.
    pub fn add_if_room(self, address: usize) -> Option<&'static Row<Mutex>> {
        let has_room = self.records().mutexes.used() + 1 < FOR_ANY;
        let worth_a_stack = has_room || self.destroyed_at(address).next().is_some();
        worth_a_stack.then(|| self.aside(|| self.add(address, FOR_ANY)))?
    }

    /// The same for a mutex that is being locked, which is counted as dropped if there is no room.
    #[cold]
    pub fn add_or_drop(self, address: usize) -> Option<&'static Row<Mutex>> {
        let row = self.add_if_room(address);
        if row.is_none() {
            self.count_dropped(address);
        }
        row
    }

    /// A row for a mutex that has none, and that the thread is about to wait for.
    pub fn add_contended(self, address: usize) -> Option<&'static Row<Mutex>> {
        self.add_late(address, FOR_ANY + FOR_CONTENDED)
    }

    /// Perhaps a row for a mutex that has none, and that the thread has waited `time` for.
    pub fn add_by_lot(self, address: usize, time: u64) -> Option<&'static Row<Mutex>> {
        let drawn = (self.records().mutexes.used()).saturating_sub(FOR_ANY + FOR_CONTENDED);
        let wins = self.random(SURE_WAIT << (drawn / ROWS_PER_DOUBLING)) <= time;
        wins.then(|| self.add_late(address, MUTEXES))?
    }

    /// Ends the life of the mutex at `address`: whatever comes there next is another.
    pub fn retire(self, address: usize) {
        let (index, arena) = (&self.recorder.mutexes, &self.records().mutexes);
        // Threads that raced to bring a row back may have left more than one.
        for row in index.matches(arena, address as u64) {
            row.key.store(address as u64 | Mutex::DESTROYED, Relaxed);
            // `pthread_mutex_init` may have been called over a mutex that was held.
            self.forget_holder(row);
        }
    }

    fn add_late(self, address: usize, limit: usize) -> Option<&'static Row<Mutex>> {
        let has_room = self.records().mutexes.used() + 1 < limit;
        let row = has_room.then(|| self.add(address, limit))??;
        row.partial.store(1, Relaxed);
        Some(row)
    }

    #[cold]
    fn add(self, address: usize, limit: usize) -> Option<&'static Row<Mutex>> {
        let stack_limit = if limit == FOR_ANY { STACKS / 3 } else { STACKS };
        let first_use = self.stack(None, FIRST_USE_DEPTH, stack_limit);
        let fill = |mutex: &Mutex| {
            let place = place_of(self.recorder, address);
            if place.module() != NONE {
                mutex.place.store(place.0, Relaxed);
            }
            mutex.first_use.store(first_use, Relaxed);
            mutex.instances.store(1, Relaxed);
        };
        let (index, arena) = (&self.recorder.mutexes, &self.records().mutexes);
        (self.find(address))
            .or_else(|| self.revive(address, first_use))
            .or_else(|| index.intern(arena, address as u64, limit, fill))
    }

    /// A mutex that the same code sets up at the same address is, to the programmer, the same
    /// mutex. Counting it so keeps a program that makes one for each request from using up the rows.
    fn revive(self, address: usize, first_use: Id) -> Option<&'static Row<Mutex>> {
        let row =
            (self.destroyed_at(address)).find(|row| row.first_use.load(Relaxed) == first_use)?;
        if row.key.swap(address as u64, Relaxed) & Mutex::DESTROYED != 0 {
            row.instances.fetch_add(1, Relaxed);
        }
        Some(row)
    }

    fn destroyed_at(self, address: usize) -> impl Iterator<Item = &'static Row<Mutex>> {
        (self.recorder.mutexes).matches(&self.records().mutexes, address as u64 | Mutex::DESTROYED)
    }

    fn count_dropped(self, address: usize) {
        let hash = hash([address as u64]);
        let register = &self.records().header.dropped_mutexes[hash as usize % SKETCH];
        let rank = hash.leading_zeros() as u8 + 1;
        if register.load(Relaxed) < rank {
            register.fetch_max(rank, Relaxed);
        }
    }
}
