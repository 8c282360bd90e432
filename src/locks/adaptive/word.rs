//! Who holds the lock, and what its release has been asked to do.
//!
//! | state | meaning |
//! | --- | --- |
//! | `FREE` | anybody may take it, even if there are sleepers |
//! | `HELD` | the release has nothing else to do |
//! | `HELD`, `WAKE` | the release must ring the bell; there may turn out to be no sleeper |
//! | `HELD`, `CLAIMED` | the release leaves it `OFFERED`; the heir that claimed it may be gone |
//! | `OFFERED` | an heir may take it at once, and a newcomer after a short wait |
//!
//! Every step that takes the lock is an Acquire, which pairs with the Release of the step that left
//! it `FREE` or `OFFERED`.

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU8, Hint};

/// What the holder's release is asked to do.
pub type Requests = u8;

const FREE: u8 = 0;
const HELD: u8 = 1;
pub const WAKE: Requests = 2;
pub const CLAIMED: Requests = 4;
const OFFERED: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Look {
    Free,
    Held,
    Offered,
}

#[derive(Default)]
pub struct Word {
    state: AtomicU8,
    /// Counts holds, wrapping. By it a waiter tells one long hold from many short ones.
    holds: Hint,
}

impl Word {
    #[inline(always)]
    pub fn look(&self) -> Look {
        match self.state.load(Relaxed) {
            FREE => Look::Free,
            OFFERED => Look::Offered,
            _ => Look::Held,
        }
    }

    #[inline(always)]
    pub fn holds(&self) -> u16 {
        self.holds.load(Relaxed)
    }

    /// It looks first, so that a failure leaves the holder its copy of the cache line.
    #[inline(always)]
    pub fn take(&self) -> bool {
        self.state.load(Relaxed) == FREE && self.take_from(FREE, 0)
    }

    /// Takes the lock if it is still free or offered, as it was `seen` to be.
    #[inline(always)]
    pub fn take_as(&self, seen: Look, requests: Requests) -> bool {
        match seen {
            Look::Free => self.take_from(FREE, requests),
            Look::Offered => self.take_from(OFFERED, requests),
            Look::Held => false,
        }
    }

    #[inline(always)]
    fn take_from(&self, old: u8, requests: Requests) -> bool {
        let new = HELD | requests;
        let taken = (self.state.compare_exchange(old, new, Acquire, Relaxed)).is_ok();
        if taken {
            self.holds.store(self.holds().wrapping_add(1), Relaxed);
        }
        taken
    }

    /// Frees the lock, if it is held with no requests.
    #[inline(always)]
    pub fn open(&self) -> bool {
        (self.state.compare_exchange(HELD, FREE, Release, Relaxed)).is_ok()
    }

    /// [`Self::take`], for a process with one thread.
    #[inline(always)]
    pub fn take_alone(&self) -> bool {
        self.replace_alone(FREE, HELD)
    }

    /// [`Self::open`], for a process with one thread.
    #[inline(always)]
    pub fn open_alone(&self) -> bool {
        self.replace_alone(HELD, FREE)
    }

    /// The orderings are for the compiler, and for a signal handler.
    #[inline(always)]
    fn replace_alone(&self, old: u8, new: u8) -> bool {
        let matches = self.state.load(Acquire) == old;
        if matches {
            self.state.store(new, Release);
        }
        matches
    }

    /// Frees the lock or offers it, unless a wake is asked for. `None` if it is not held.
    pub fn release(&self) -> Option<bool> {
        let released = |state| match state {
            HELD => Some(FREE),
            _ if state == HELD | CLAIMED => Some(OFFERED),
            _ => None,
        };
        match self.state.fetch_update(Release, Relaxed, released) {
            Ok(_) => Some(true),
            Err(state) => (state & HELD != 0).then_some(false),
        }
    }

    /// Adds to what the present holder's release has to do. False if there is no holder.
    pub fn request(&self, requests: Requests) -> bool {
        let asked = |state| (state & HELD != 0).then_some(state | requests);
        // Release pairs with the Acquire in `withdraw_wake_request`, so that the ring which answers
        // comes after whatever the caller has read from the bell.
        self.state.fetch_update(Release, Relaxed, asked).is_ok()
    }

    pub fn withdraw_wake_request(&self) {
        self.state.fetch_and(!WAKE, Acquire);
    }

    pub fn withdraw_claim(&self) {
        self.state.fetch_and(!CLAIMED, Relaxed);
    }
}
