//! The spin lock that protects a list of waiters.

use super::snooze_until;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};

const TAKEN: u32 = 1;

/// A spin lock in bit 0 of a word whose other 31 bits, the *notes*, it also protects.
///
/// One store therefore changes the notes and drops the guard. It is held only to change the
/// notes or to change or walk its list, and never across a system call.
#[derive(Default)]
#[repr(transparent)]
pub struct Guard(AtomicU32);

impl Guard {
    /// Takes the guard and returns the notes.
    #[inline]
    pub fn take(&self) -> u32 {
        let mut notes = 0;
        snooze_until(|| {
            notes = self.0.load(Relaxed);
            notes & TAKEN == 0 && self.try_replace(notes, notes | TAKEN)
        });
        notes
    }

    /// Drops the guard, leaving `notes`.
    #[inline]
    pub fn leave(&self, notes: u32) {
        self.0.store(notes, Release);
    }

    /// Takes the guard, changes the notes from `old` to `new` and drops it, all in one step. Fails
    /// if the guard is taken or the notes differ.
    #[inline]
    pub fn try_replace(&self, old: u32, new: u32) -> bool {
        // Acquire pairs with the Release in `leave`.
        self.0.compare_exchange(old, new, Acquire, Relaxed).is_ok()
    }

    /// The notes as they were a moment ago. Bit 0 may be set.
    #[inline]
    pub fn peek(&self) -> u32 {
        self.0.load(Relaxed)
    }
}
