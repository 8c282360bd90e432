//! Relief for a waiter that starves.
//!
//! A thread that retakes the lock at once beats the sleeper that it has just woken, and on glibc may
//! do so for ever. Here a waiter that has lost often enough posts a *claim*. A thread that then
//! finds the lock free *stands back*: it spins until a woken thread has taken the lock. The kernel
//! still chooses whom to wake, so the claim stays until its owner has been served. Tries and timed
//! calls ignore claims, so a loop of those can starve a waiter, as on glibc.
//!
//! The lock is only lent. A thread that has stood back claims it in turn, and then ignores claims
//! for a while, so that relief costs it a tenth of its time at most, over all locks together.
//!
//! A claim is a hint. If nobody comes within the time that it asks for, it is erased. So a claimant
//! that is stopped or gone costs one short wait, and so does any rubbish in the claim's place.

use super::budget::watch;
use crate::sys::atomic::Hint;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::{self, Nanos};
use crate::sys::thread;

/// A waiter claims after this many losses, and again each time that they double.
pub const STARVING: u32 = if cfg!(loom) { 2 } else { 8 };
/// What a claim asks for each loss, in microseconds. So standing back adds only a part to the
/// processor time that the losses took, and yet grows until it outlasts a slow machine's wakes.
const MICROS_A_LOSS: u32 = 4;
/// It outlasts the waking of a processor from its deepest sleep.
const LONGEST_CLAIM: u16 = 512;
/// A thread that has stood back ignores claims for this many times as long as that cost it.
pub const RESPITE: Nanos = 9;

/// Whether the calling thread has lately given so much relief that it need give none now.
#[inline]
pub fn is_in_respite() -> bool {
    clock::now() < thread::local().respite_ends.get()
}

/// The calling thread has been kept from a lock `since` then, for another's sake.
#[inline]
pub fn begin_respite(since: Nanos) {
    let now = clock::now();
    let respite = now.saturating_sub(since).saturating_mul(RESPITE);
    (thread::local().respite_ends).set(now.saturating_add(respite));
}

/// For how many microseconds a waiter asks others to stand back, or zero.
#[derive(Default)]
#[repr(transparent)]
pub struct Claim(pub(crate) Hint);

impl Claim {
    #[inline(always)]
    pub fn is_posted(&self) -> bool {
        self.0.load(Relaxed) != 0
    }

    /// Another waiter's claim stays, if it can be told apart.
    fn erase(&self, micros: u16) {
        let _ = self.0.compare_exchange(micros, 0, Relaxed, Relaxed);
    }
}

/// One waiter's part in relief, as the thread that gives it or the one that starves.
pub struct Relief<'a> {
    claim: &'a Claim,
    /// When it stood back, until it has been charged for that.
    lent_at: Option<Nanos>,
    /// How often it has come back from the kernel and found the lock held.
    losses: u32,
    /// What it has last claimed, or zero.
    micros: u16,
}

impl<'a> Relief<'a> {
    #[inline]
    pub fn new(claim: &'a Claim) -> Self {
        Self {
            claim,
            lent_at: None,
            losses: 0,
            micros: 0,
        }
    }

    /// Leaves a claimed lock alone for as long as it `is_free`, unless the caller is in its respite.
    /// True if even the longest claim has run out: the claimant may need this thread's processor.
    #[inline]
    pub fn stand_back(&mut self, is_free: impl Fn() -> bool) -> bool {
        let micros = self.claim.0.load(Relaxed);
        if micros > LONGEST_CLAIM {
            self.claim.erase(micros);
        } else if micros != 0 && is_free() {
            let (now, span) = (clock::now(), Nanos::from(micros) * 1_000);
            if now >= thread::local().respite_ends.get() {
                // Its own claim will be one less, so that the claimant does not erase it.
                (self.lent_at, self.micros) = (Some(now), micros - 1);
                if !watch(span, || !is_free() || !self.claim.is_posted()) {
                    self.claim.erase(micros);
                    return micros == LONGEST_CLAIM;
                }
            }
        }
        false
    }

    /// Posts a claim if one is due.
    #[inline]
    pub fn before_sleep(&mut self) {
        let is_starving = self.losses >= STARVING && self.losses.is_power_of_two();
        if is_starving {
            self.micros =
                (self.losses.saturating_mul(MICROS_A_LOSS)).min(LONGEST_CLAIM.into()) as u16;
        }
        if is_starving || self.lent_at.is_some() {
            self.claim.0.store(self.micros, Relaxed);
        }
        self.losses = self.losses.wrapping_add(1);
    }

    /// Call this after a wake: the holds that the thread has let in are over.
    #[inline]
    pub fn begin_respite(&mut self) {
        if let Some(lent_at) = self.lent_at.take() {
            begin_respite(lent_at);
        }
    }

    /// Call this when the waiter has the lock, or has timed out.
    #[inline]
    pub fn end(mut self) {
        self.begin_respite();
        if self.micros != 0 {
            self.claim.erase(self.micros);
        }
    }
}
