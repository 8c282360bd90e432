//! The line in which spinners wait, so that only the first of them goes for a free lock.
//!
//! If they all did, each failed attempt would take the lock's cache line from the winner, and make
//! all the others fetch it again. A place in the line is only the number of the hold after which a
//! spinner means to try. It binds nobody: holds pass it by whether or not its thread still runs.
//!
//! The last place given out is kept in a fixed table and not in the lock, so that joining does not
//! disturb the holder. Two locks that share an entry reset each other's lines, and no worse.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::sys::atomic::table;
use crate::sys::scatter;

/// A line this long keeps the lock busy however unevenly threads come, and more would be idle.
pub const FULL: u16 = if cfg!(loom) { 1 } else { 8 };
/// Nobody waits behind more than this.
pub const LONGEST: u16 = 2 * FULL;
/// A line this short may soon leave the lock idle.
pub const SHORT: u16 = FULL / 4;

/// An entry has the next place in its top bits, where it can wrap, and the lock's address below.
const PLACE: u32 = 48;
/// A place further ahead than this is left over from long ago.
const HORIZON: u16 = 256;

#[derive(Default)]
#[repr(align(64))]
struct Entry(AtomicU64);

table! {
    static LINES: [Entry; 256 or 1];
}

/// How many holds are to pass before `place`. A spinner that was off its processor may find the count
/// anywhere, so a place that seems far off has gone by.
pub fn ahead(place: u16, hold: u16) -> u16 {
    Some(place.wrapping_sub(hold))
        .filter(|&ahead| ahead <= LONGEST)
        .unwrap_or(0)
}

pub struct Line {
    entry: &'static AtomicU64,
    lock: u64,
}

impl Line {
    #[inline]
    pub fn of<T>(lock: &T) -> Self {
        let lock = core::ptr::from_ref(lock);
        Self {
            entry: &LINES[scatter(lock) % LINES.len()].0,
            lock: lock.addr() as u64 % (1 << PLACE),
        }
    }

    /// How many spinners wait during hold number `hold`.
    pub fn length(&self, hold: u16) -> u16 {
        self.read(self.entry.load(Relaxed), hold).unwrap_or(0)
    }

    /// Joins the line, and returns how many are ahead.
    #[inline]
    pub fn join(&self, hold: u16) -> u16 {
        let entry = self.entry.fetch_add(1 << PLACE, Relaxed);
        self.read(entry, hold).unwrap_or_else(|| {
            self.restart(hold.wrapping_add(1));
            0
        })
    }

    /// Makes `place` the next to be given out.
    pub fn restart(&self, place: u16) {
        self.entry
            .store(u64::from(place) << PLACE | self.lock, Relaxed);
    }

    /// Shortens the line by one, for a spinner that goes before its place has come up.
    pub fn leave(&self) {
        self.entry.fetch_sub(1 << PLACE, Relaxed);
    }

    fn read(&self, entry: u64, hold: u16) -> Option<u16> {
        let length = ((entry >> PLACE) as u16).wrapping_sub(hold);
        (entry % (1 << PLACE) == self.lock && length < HORIZON).then_some(length)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::{LONGEST, ahead};

    #[test]
    fn a_place_that_has_gone_by_never_seems_far_off() {
        assert_eq!(ahead(2, u16::MAX), 3);
        assert!((0..=u16::MAX).all(|hold| ahead(2, hold) <= LONGEST));
    }
}
