//! One condition variable for every kind of lock.
//!
//! While it has waiters, a condition variable books a [room](room) for them in a static table. They
//! wait there and never look back, so it may be unmapped as soon as they have been signalled.
//!
//! A waiter spins first if [that has been paying](spin), and then sleeps on the room's futex. A
//! signal releases the sleeper that the kernel ranks first, and whoever is not asleep. With no
//! sleeper it is one compare-and-swap. A broadcast, or a signal for the last sleeper, closes the
//! room and [wakes everybody](bell); later waiters book another.
//!
//! Nothing is guarded, no waiter is relied on to wake another, and no node is on a stack. So
//! a thread that stops at any instruction holds up at most the wake that it was itself to deliver.

mod bell;
mod room;
mod seat;
mod spin;
mod tally;

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU64, Hint};
use crate::sys::clock::{Deadline, Nanos};
use crate::sys::{Result, cancel, checkers, futex};
use room::Booking;
use seat::Seat;
use spin::Account;
use tally::{Reach, Stance, Tally};

#[cfg(all(loom, test))]
pub(crate) use {room::booked as rooms_booked, spin::forbid_spinning};

/// What a condition variable needs from a lock.
pub trait Relock {
    /// What has to be remembered across the wait.
    type Held: Copy;

    fn unlock_for_wait(&self) -> Result<Self::Held>;
    fn relock(&self, held: Self::Held) -> Result;
}

/// Zero bytes are a condition variable with no waiters.
#[derive(Default)]
#[repr(C)]
pub struct Condvar {
    /// The latest [`Booking`], or zero. It is replaced only once its room has closed. Each Acquire
    /// pairs with the Release in `take_seat`.
    booking: AtomicU64,
    /// Not zero if waiters were last released by a broadcast.
    broadcasts: Hint,
}

impl Condvar {
    /// Releases `lock`, waits for a signal or until `deadline`, and takes `lock` again.
    ///
    /// # Safety
    /// This is a cancellation point: no Rust frame above may hold anything to drop.
    pub unsafe fn wait(&self, lock: &impl Relock, deadline: Option<&Deadline>) -> Result {
        let address = &raw const *self;
        let account = Account::of(address);
        let stance = match account.allows_spin(deadline) && self.has_use_for_spinner() {
            true => Stance::Spinning,
            false => Stance::Asleep,
        };
        let Some(seat) = self.take_seat(stance) else {
            // SAFETY: the caller's promise.
            return unsafe { wait_outside(lock, deadline) };
        };
        // Once the lock is released, `self` may be gone.
        let held = lock.unlock_for_wait().inspect_err(|_| seat.back_out())?;

        let abandoned = || {
            seat.abandon();
            let _ = lock.relock(held);
        };
        // SAFETY: nothing here needs dropping, and the caller says the same.
        let outcome = unsafe {
            let until_released = || {
                cancel::act_on_request();
                if stance == Stance::Spinning && account.spin(|| seat.is_released()) {
                    return Ok(false);
                }
                seat.sleep(deadline)
            };
            cancel::guarded(until_released, &abandoned)
        };
        let outcome = seat.leave(outcome);
        if outcome.is_ok() && valgrind_watches() {
            checkers::acquired(address);
        }
        lock.relock(held).and(outcome)
    }

    /// Releases at least one waiter, if there is any: among them, the one of highest priority.
    #[inline]
    pub fn signal(&self) {
        if let Some(booking) = self.booking() {
            self.notify(booking, Reach::One);
        }
    }

    /// Releases every waiter. None of them touches the condition variable again.
    #[inline]
    pub fn broadcast(&self) {
        if let Some(booking) = self.booking() {
            self.notify(booking, Reach::All);
        }
    }

    /// Whether a thread waits that has not been signalled. It errs only towards false.
    pub fn has_waiters(&self) -> bool {
        let tally = self.booking().and_then(Booking::tally);
        tally.is_some_and(Tally::has_waiters)
    }

    /// A waiter is seated before it releases its lock, so whoever took that lock since finds it.
    #[inline]
    fn booking(&self) -> Option<Booking> {
        Booking::from_bits(self.booking.load(Acquire))
    }

    /// A signal has work for one thread. A spinner beside another waiter would be a second.
    fn has_use_for_spinner(&self) -> bool {
        self.broadcasts.load(Relaxed) != 0 || !self.has_waiters()
    }

    /// Joins the present waiters, or books a room. `None` if there is no room to be had.
    fn take_seat(&self, stance: Stance) -> Option<Seat> {
        checkers::exempt(self);
        loop {
            let old = self.booking();
            if let Some(seat) = old.and_then(|booking| Seat::beside_others(booking, stance)) {
                return Some(seat);
            }
            let seat = Seat::first(stance)?;
            let (old, new) = (old.map_or(0, Booking::bits), seat.booking().bits());
            // It fails if a signaller has forgotten `old`, or a waiter with another lock came first.
            match self.booking.compare_exchange(old, new, Release, Relaxed) {
                Ok(_) => return Some(seat),
                Err(_) => seat.back_out(),
            }
        }
    }

    /// It writes to `self` only if `booking` is genuine. A program that signals after unlocking may
    /// find the memory freed and an allocator's links in it, which glibc would only read.
    fn notify(&self, booking: Booking, reach: Reach) {
        let broadcasts = u16::from(reach == Reach::All);
        if self.broadcasts.load(Relaxed) != broadcasts && booking.is_open() {
            self.broadcasts.store(broadcasts, Relaxed);
        }
        if valgrind_watches() {
            checkers::releasing(self);
        }
        if !booking.release(reach) && booking.was_made() {
            // We released nobody, so `self` is still there. Spare later signals the look.
            let _ = self
                .booking
                .compare_exchange(booking.bits(), 0, Relaxed, Relaxed);
        }
    }
}

/// Helgrind and DRD let glibc's signal order the waiter after it. ThreadSanitizer does not.
#[inline]
fn valgrind_watches() -> bool {
    checkers::watching() && !checkers::thread_sanitizer()
}

/// With no room, not even a shared one, a wait is a nap and a spurious return.
///
/// # Safety
/// As for [`Condvar::wait`].
#[cold]
unsafe fn wait_outside(lock: &impl Relock, deadline: Option<&Deadline>) -> Result {
    const NAP: Nanos = 1_000_000;
    // SAFETY: the caller's promise.
    unsafe { cancel::act_on_request() };
    let held = lock.unlock_for_wait()?;
    let word = Default::default();
    let outcome = match deadline.filter(|deadline| deadline.remaining() < NAP) {
        Some(deadline) => futex::wait(&word, 0, Some(deadline)),
        None => {
            futex::wait_for(&word, 0, NAP);
            Ok(())
        }
    };
    lock.relock(held).and(outcome)
}
