//! One waiter's stay in a room.
//!
//! A waiter is released if the room has closed. In a room that has been signalled, it is also
//! released if the kernel woke it, or if it is awake and finds that the bell has rung since it
//! joined. So a signal reaches the kernel's first sleeper and everybody outside the kernel, and a
//! thread that joins later has nothing to take from them. A timeout is the kernel's word that no
//! wake was spent on this thread.

use core::cell::Cell;

use super::room::Booking;
use super::tally::{Stance, Tally};
use crate::sys::Result;
use crate::sys::clock::Deadline;

/// A member of a room. Only its own thread knows of it, and ends it by one of the last three calls.
pub struct Seat {
    booking: Booking,
    stance: Cell<Stance>,
    /// The bell's count, as it was before any signal that could be for this waiter.
    rings: Cell<u32>,
}

impl Seat {
    /// Joins the waiters of `booking`, unless their room has closed.
    pub fn beside_others(booking: Booking, stance: Stance) -> Option<Self> {
        booking
            .join(stance, Some)
            .then(|| Self::new(booking, stance))
    }

    /// Books a room or, when the table is nearly full, shares one.
    pub fn first(stance: Stance) -> Option<Self> {
        let shared = || Booking::of_others().find(|booking| booking.join(stance, Tally::shared));
        let booking = Booking::new(stance).or_else(shared)?;
        Some(Self::new(booking, stance))
    }

    /// A signal that rings between the joining and this comes before the wait, whose lock is held.
    fn new(booking: Booking, stance: Stance) -> Self {
        Self {
            booking,
            stance: stance.into(),
            rings: booking.bell().rings().into(),
        }
    }

    pub fn booking(&self) -> Booking {
        self.booking
    }

    #[inline]
    pub fn is_released(&self) -> bool {
        self.is_released_if(false)
    }

    #[inline]
    fn is_released_if(&self, woken: bool) -> bool {
        // The bell is read first, so the tally shows the cause of any ring that was this booking's.
        let rings = self.booking.bell().rings();
        match self.booking.tally().filter(|tally| tally.open) {
            None => true,
            Some(tally) if tally.signalled => woken || rings != self.rings.get(),
            Some(_) => {
                self.rings.set(rings);
                false
            }
        }
    }

    /// Sleeps until released, and says whether it was by the kernel's wake.
    ///
    /// # Safety
    /// This is a cancellation point: no Rust frame above may hold anything to drop.
    pub unsafe fn sleep(&self, deadline: Option<&Deadline>) -> Result<bool> {
        if self.stance.replace(Stance::Asleep) == Stance::Spinning {
            self.booking.doze();
        }
        let mut woken = false;
        while !self.is_released_if(woken) {
            // SAFETY: the caller's promise.
            woken = unsafe { self.booking.bell().sleep(self.rings.get(), deadline) }?;
        }
        Ok(woken)
    }

    /// Leaves after a wait that ended with `outcome`, as from [`Self::sleep`].
    pub fn leave(&self, outcome: Result<bool>) -> Result {
        let stance = self.stance.get();
        // A signal takes every spinner off the count, but of the sleepers only the one that it wakes.
        let was_signalled = match stance {
            Stance::Spinning => true,
            Stance::Asleep => outcome == Ok(true) && self.is_released(),
        };
        self.booking.leave((!was_signalled).then_some(stance));
        outcome.map(drop)
    }

    /// Leaves without having waited.
    pub fn back_out(&self) {
        self.booking.leave(Some(self.stance.get()));
    }

    /// Leaves from any point of the wait. A sleeper cannot tell whether a wake was spent on it, nor
    /// for whom else that could have been, so it releases them all.
    pub fn abandon(&self) {
        let in_doubt = |tally: Tally| tally.open && tally.signalled;
        if self.stance.get() == Stance::Asleep && self.booking.tally().is_some_and(in_doubt) {
            self.booking.bell().wake_all(0);
        }
        self.back_out();
    }
}
