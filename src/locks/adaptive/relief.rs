//! Relief for a waiter that starves.
//!
//! A thread that retakes the lock at once beats the sleeper that it has just woken, and on glibc may
//! do so for ever. Here a waiter that has been woken in vain often enough posts a *claim*. A thread
//! that then finds the lock free *stands back*: it spins until a woken thread has taken the lock.
//! The kernel still chooses whom to wake, so the claim stays until its owner has been served.
//!
//! A claim is only a hint. If nobody comes within the time that it asks for, it is erased, so a
//! claimant that is stopped or gone costs one short wait, and so does any rubbish in its place.

use crate::sys::atomic::Hint;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::thread;
use crate::wait::spin_for;

/// A waiter is starving after this many wakes in vain, and claims again each time that they double.
const STARVING: u32 = if cfg!(loom) { 2 } else { 8 };
/// What a claim asks for each of those wakes, in microseconds. So standing back adds only a part to
/// the processor time that they took, and it grows until it outlasts a slow machine's wakes.
const MICROS_A_WAKE: u32 = 4;
/// It outlasts the waking of a processor from its deepest sleep.
const LONGEST_CLAIM: u16 = 512;
/// A thread that has stood back ignores all claims for this many times as long as that cost it.
const RESPITE: Nanos = 9;

/// For how many microseconds a starving waiter asks others to stand back, or zero.
#[derive(Default)]
#[repr(transparent)]
pub struct Claim(Hint);

impl Claim {
    #[inline(always)]
    pub fn is_posted(&self) -> bool {
        self.0.load(Relaxed) != 0
    }

    /// Leaves a claimed lock alone for as long as it `is_free`, if the caller can spare the time.
    #[inline]
    pub fn stand_back(&self, deadline: Option<&Deadline>, is_free: impl Fn() -> bool) -> Courtesy {
        let micros = self.0.load(Relaxed);
        if micros > LONGEST_CLAIM {
            self.erase(micros);
        } else if micros != 0 && is_free() {
            let (now, span) = (clock::now(), Nanos::from(micros) * 1_000);
            let has_time = deadline.is_none_or(|deadline| deadline.remaining() > span);
            if has_time && now >= thread::local().respite_ends.get() {
                if !spin_for(span, || !is_free() || !self.is_posted()) {
                    self.erase(micros);
                }
                return Courtesy(Some(now));
            }
        }
        Courtesy(None)
    }

    /// Another waiter's claim stays, if it can be told apart.
    fn erase(&self, micros: u16) {
        let _ = self.0.compare_exchange(micros, 0, Relaxed, Relaxed);
    }
}

/// Since when a thread has been without a lock that it could have had.
pub struct Courtesy(Option<Nanos>);

impl Courtesy {
    /// Call this when the holds that the thread let in are over: it has the lock, or has been woken.
    #[inline]
    pub fn settle(&mut self) {
        if let Some(began) = self.0.take() {
            let now = clock::now();
            let respite = now.saturating_sub(began).saturating_mul(RESPITE);
            (thread::local().respite_ends).set(now.saturating_add(respite));
        }
    }
}

/// How one wait has gone so far.
#[derive(Default)]
pub struct Starvation {
    wakes: u32,
    /// The count of wakes at the latest claim, or zero.
    claimed_at: u32,
}

impl Starvation {
    #[inline]
    pub fn wakes(&self) -> u32 {
        self.wakes
    }

    #[inline]
    pub fn count_wake(&mut self) {
        self.wakes = self.wakes.saturating_add(1);
    }

    #[inline]
    pub fn before_sleep(&mut self, claim: &Claim) {
        if self.wakes >= STARVING && self.wakes / 2 >= self.claimed_at {
            self.claimed_at = self.wakes;
            claim.0.store(self.micros(), Relaxed);
        }
    }

    /// Call this when the waiter has the lock, or has timed out.
    #[inline]
    pub fn end(self, claim: &Claim) {
        if self.claimed_at != 0 {
            claim.erase(self.micros());
        }
    }

    fn micros(&self) -> u16 {
        let micros = self.claimed_at.saturating_mul(MICROS_A_WAKE);
        micros.min(LONGEST_CLAIM.into()) as u16
    }
}
