//! The ticket lock (Mellor-Crummey and Scott, 1991).
//!
//! A thread draws a number with fetch-and-add and waits until it is served: first come, first
//! served. Spinning waiters all watch one counter, so each release disturbs them all.
//!
//! | state | meaning |
//! | --- | --- |
//! | `next == serving` | free |
//! | `next == serving + n` | ticket `serving` holds the lock, and `n - 1` threads wait |
//!
//! Beyond the textbook, a waiter may park, in a [`Bed`] picked by its ticket. A ticket cannot be
//! given back, so a timed acquire draws none and polls instead.

use super::Lock;
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result};
use crate::wait::{Advancing, Bed, Wait, poll};

/// How a waiter that is awake learns that its turn has come. This is where `anderson` differs.
pub trait Display: Send + Sync + 'static {
    /// The test that the holder of `ticket` spins on, which comes true once it is `served`.
    fn watcher(lock: *const (), ticket: u64, served: impl Fn() -> bool) -> impl FnMut() -> bool;

    /// Shows that `ticket` is now served. The lock may be gone.
    fn show(lock: *const (), ticket: u64);
}

/// Everybody watches the counter itself.
pub struct Counter;

impl Display for Counter {
    #[inline]
    fn watcher(_: *const (), _: u64, served: impl Fn() -> bool) -> impl FnMut() -> bool {
        served
    }

    #[inline]
    fn show(_: *const (), _: u64) {}
}

pub type Ticket = Tickets<Counter>;

pub struct Tickets<D> {
    next: AtomicU64,
    serving: AtomicU64,
    display: core::marker::PhantomData<D>,
}

impl<D> Default for Tickets<D> {
    fn default() -> Self {
        Self {
            next: AtomicU64::default(),
            serving: AtomicU64::default(),
            display: core::marker::PhantomData,
        }
    }
}

impl<D: Display> Tickets<D> {
    /// How many tickets come before `ticket`. Only a stray release makes it negative.
    #[inline]
    fn ahead_of(&self, ticket: u64) -> i64 {
        // Acquire pairs with the Release in `release`.
        ticket.wrapping_sub(self.serving.load(Acquire)) as i64
    }

    #[inline]
    fn address(&self) -> *const () {
        core::ptr::from_ref(self).cast()
    }

    #[cold]
    fn wait_for_turn(&self, ticket: u64, wait: Wait) -> Result {
        let served = || self.ahead_of(ticket) <= 0;
        if wait.watch(self, None, D::watcher(self.address(), ticket, served))? {
            return Ok(());
        }
        Bed::of(self.address(), ticket).sleep_until(None, served)
    }
}

impl<D> Advancing for Tickets<D> {
    fn progress(&self) -> u64 {
        self.serving.load(Relaxed)
    }
}

impl<D: Display> Lock for Tickets<D> {
    const TAKES_WAIT: bool = true;

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        let ticket = self.serving.load(Acquire);
        let after = ticket.wrapping_add(1);
        self.next
            .compare_exchange(ticket, after, Relaxed, Relaxed)
            .is_ok()
    }

    #[inline(always)]
    fn acquire(&self, wait: Wait, deadline: Option<&Deadline>) -> Result {
        if deadline.is_some() {
            return poll(wait, deadline, || self.try_acquire());
        }
        let ticket = self.next.fetch_add(1, Relaxed);
        if self.ahead_of(ticket) == 0 {
            return Ok(());
        }
        self.wait_for_turn(ticket, wait)
    }

    #[inline(always)]
    fn release(&self, wait: Wait) -> Result {
        let lock = self.address();
        let serving = self.serving.load(Relaxed);
        if self.next.load(Relaxed) == serving {
            return Err(Errno::PERM);
        }
        // With a plain store, a stray release that stalled here would turn the counter back.
        let ticket = serving.wrapping_add(1);
        self.serving
            .compare_exchange(serving, ticket, Release, Relaxed)
            .map_err(|_| Errno::PERM)?;
        D::show(lock, ticket);
        if wait.parks() {
            Bed::of(lock, ticket).wake();
        }
        Ok(())
    }

    fn is_held(&self) -> bool {
        self.ahead_of(self.next.load(Relaxed)) > 0
    }

    unsafe fn forget_waiters(&self) {
        if self.is_held() {
            self.next
                .store(self.serving.load(Relaxed).wrapping_add(1), Relaxed);
        }
    }
}
