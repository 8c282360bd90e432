//! The rooms in which threads wait, and what a signaller does to one.
//!
//! A room is booked by the first waiter and is free again when the last has left, so no more are in
//! use than threads wait. They are static: a late look, or a late wake, always finds a room there.

use core::num::NonZeroU64;
use core::ptr;

use super::bell::Bell;
use super::tally::{Reach, Stance, Tally};
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU32, AtomicU64, table};
use crate::sys::{checkers, process, scatter, thread};

#[derive(Default)]
#[repr(align(64))]
struct Room {
    /// A [`Tally`]. Each Acquire pairs with the Release of `book` and of every later change.
    tally: AtomicU64,
    /// The latest [`Booking`].
    booking: AtomicU64,
    bell: Bell,
    /// The [`this_process`] that has the room. Any other value means that it is free, so a forked
    /// child starts with every room free.
    taken_by: AtomicU32,
    /// The process that `tally` and `booking` describe. It lags `taken_by` while they are written.
    written_by: AtomicU32,
}

table! {
    static ROOMS: [Room; 16384 or 2];
}

/// Not zero, and different in a forked child.
fn this_process() -> u32 {
    process::epoch() + 1
}

/// The rooms for this thread to try. The first are among a few, and the same each time, so that a
/// small program touches few pages and a thread finds its room in its cache.
fn candidates() -> impl DoubleEndedIterator<Item = usize> {
    const FEW: usize = 256;
    const TRIES: usize = if cfg!(loom) { 2 } else { 48 };
    (0..TRIES).map(|attempt| {
        let seed = ptr::without_provenance::<u8>(thread::pointer() + attempt);
        (scatter(seed) + attempt) % (FEW << attempt).min(ROOMS.len())
    })
}

/// One use of a room: the room's index, plus the table's length for each use so far.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Booking(NonZeroU64);

impl Booking {
    #[inline]
    pub fn from_bits(bits: u64) -> Option<Self> {
        NonZeroU64::new(bits).map(Self)
    }

    pub fn bits(self) -> u64 {
        self.0.get()
    }

    /// Books a free room, with the caller as its one member.
    pub fn new(stance: Stance) -> Option<Self> {
        candidates().find_map(|index| Self::book(index, stance))
    }

    fn book(index: usize, stance: Stance) -> Option<Self> {
        let (room, us, rooms) = (&ROOMS[index], this_process(), ROOMS.len() as u64);
        checkers::exempt(room);
        let take = |user| (user != us).then_some(us);
        // Acquire pairs with the Release in `leave`.
        room.taken_by.fetch_update(Acquire, Relaxed, take).ok()?;
        let number = room.booking.load(Relaxed) / rooms % (u64::MAX / rooms) + 1;
        let booking = number * rooms + index as u64;
        room.booking.store(booking, Relaxed);
        let tally = Tally::opened(number).joined(stance);
        room.tally.store(tally.pack(), Release);
        room.written_by.store(us, Release);
        Self::from_bits(booking)
    }

    /// Other condition variables' bookings, for a waiter that has found no free room. The last
    /// candidates come first, being spread over the whole table.
    pub fn of_others() -> impl Iterator<Item = Self> {
        let booking = |index: usize| Self::from_bits(ROOMS[index].booking.load(Relaxed));
        candidates().rev().filter_map(booking)
    }

    fn room(self) -> &'static Room {
        &ROOMS[self.bits() as usize % ROOMS.len()]
    }

    pub fn bell(self) -> &'static Bell {
        &self.room().bell
    }

    /// The room's tally, unless the room has been booked again or the booking was a parent's.
    #[inline]
    pub fn tally(self) -> Option<Tally> {
        let room = self.room();
        // `book` writes the three in the opposite order; Acquire pairs with its Releases.
        let is_ours = room.written_by.load(Acquire) == this_process();
        let tally = room.tally.load(Acquire);
        (is_ours && room.booking.load(Relaxed) == self.bits()).then(|| Tally::unpack(tally))
    }

    pub fn is_open(self) -> bool {
        self.tally().is_some_and(|tally| tally.open)
    }

    /// Whether the room has been used this often. The bits of a pointer all but never pass.
    pub fn was_made(self) -> bool {
        self.bits() <= self.room().booking.load(Relaxed)
    }

    /// Changes the tally, and returns the new one. For a caller that is not a member, the room may be
    /// booked again just before, with an equal tally, and the change is then made to that booking.
    #[inline]
    fn update(self, change: impl Fn(Tally) -> Option<Tally>) -> Option<Tally> {
        loop {
            let old = self.tally()?;
            let new = change(old)?;
            let word = &self.room().tally;
            let exchanged = word.compare_exchange(old.pack(), new.pack(), AcqRel, Relaxed);
            if exchanged.is_ok() {
                return Some(new);
            }
        }
    }

    /// [`Self::update`], unless the room has closed.
    #[inline]
    fn update_open(self, change: impl Fn(Tally) -> Option<Tally>) -> Option<Tally> {
        self.update(|tally| tally.open.then(|| change(tally))?)
    }

    /// Makes the caller a member, if the room is open and `admit` gives a tally to join.
    pub fn join(self, stance: Stance, admit: impl Fn(Tally) -> Option<Tally>) -> bool {
        // The caller's lock is held meanwhile. A write that changes nothing fetches the line once,
        // where a load and then a write would fetch it twice.
        let _ = self.room().tally.compare_exchange(0, 0, Relaxed, Relaxed);
        let joined = self.update_open(|tally| Some(admit(tally)?.joined(stance)));
        // As a member we keep the room from being booked again, so this is the one that we joined.
        match joined.and_then(|_| Self::from_bits(self.room().booking.load(Relaxed))) {
            Some(other) if other != self => {
                other.leave(Some(stance));
                false
            }
            joined => joined.is_some(),
        }
    }

    /// Counts a member as a sleeper from now on.
    pub fn doze(self) {
        self.update_open(|tally| Some(tally.dozed()));
    }

    /// Ends a membership: see [`Tally::left`].
    pub fn leave(self, counted: Option<Stance>) {
        let tally = self.update(|tally| Some(tally.left(counted)));
        if tally.is_some_and(|tally| tally.members == 0) {
            self.room().taken_by.store(0, Release);
        }
    }

    /// Signals or broadcasts. False if the room had closed.
    ///
    /// Should this reach a later booking, its members return spuriously, and ours had all left.
    pub fn release(self, reach: Reach) -> bool {
        match self.update_open(|tally| Some(tally.released(reach))) {
            Some(tally) if tally.open => self.bell().wake_one(),
            Some(tally) if tally.slept => self.bell().wake_all(tally.sleepers),
            Some(_) => {}
            None => return false,
        }
        true
    }
}

/// How many rooms are taken.
#[cfg(all(loom, test))]
pub fn booked() -> usize {
    let is_taken = |room: &&Room| room.taken_by.load(Relaxed) != 0;
    ROOMS.iter().filter(is_taken).count()
}
