//! What a thread has learnt about waiting, kept without thread-local storage.
//!
//! The fast sort of that is rationed: a plug-in that asks for it may fail to load. The other sort
//! allocates. So the hints are in a fixed table, by the thread's pointer. Now and then two threads
//! share an entry, or a thread inherits one, so any value must be safe.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicU64};

use super::identity::pointer;
use crate::sys::clock::Nanos;

/// Only the pages of the entries in use are ever touched.
const ENTRIES: usize = 1024;

static TABLE: [Local; ENTRIES] = [const {
    Local {
        draws: Hint::new(),
        last_node: Hint::new(),
        vain_spins: Hint::new(),
        hog_score: Hint::new(),
        unspun_waits: Hint::new(),
        pause: Hint::new(),
        waited_at: Time::new(),
        savings: Time::new(),
        sleep_price: Time::new(),
        released_at: Time::new(),
        respite_ends: Time::new(),
        collisions_drained_at: Time::new(),
    }
}; ENTRIES];

/// All that the defaults use is on the first cache line.
#[repr(C, align(64))]
pub struct Local {
    /// How many random numbers have been drawn.
    draws: Hint,
    /// The pool node that this thread gave back last, which is still in its cache.
    pub last_node: Hint,
    /// How many spins in a row at a classic lock have ended in a sleep.
    pub vain_spins: Hint,
    /// High if it has lately wanted a lock again straight after releasing one.
    pub hog_score: Hint,
    /// How many of its condition waits have gone without a spin, for want of savings.
    pub unspun_waits: Hint,
    /// How long it has last kept away from a read-write lock, and when it last had to wait for one.
    pub pause: Hint,
    pub waited_at: Time,
    /// What its spins at the defaults have saved, and it has not yet spent. It has a sign.
    pub savings: Time,
    /// The processor time that its attempts to sleep have lately taken, on average.
    pub sleep_price: Time,
    /// When its latest release woke a sleeper, or zero if it has found a lock held since.
    pub released_at: Time,
    /// Until when it need not stand back for a starving waiter.
    pub respite_ends: Time,
    /// How far ahead of the clock this is tells how often it has found a `cohort` held.
    pub collisions_drained_at: Time,
}

/// Like a `Cell`, where another thread's write may come between any two calls. Reading it acquires
/// what the writer had seen, such as the memory that a node's number refers to.
pub struct Hint(AtomicU32);

impl Hint {
    const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub fn get(&self) -> u32 {
        self.0.load(Acquire)
    }

    #[inline]
    pub fn set(&self, value: u32) {
        self.0.store(value, Release);
    }
}

/// A hint that is a moment or a length of time.
pub struct Time(AtomicU64);

impl Time {
    const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub fn get(&self) -> Nanos {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: Nanos) {
        self.0.store(value, Relaxed);
    }
}

/// The calling thread's hints.
#[inline]
pub fn local() -> &'static Local {
    &TABLE[mix(pointer() as u64) as usize % ENTRIES]
}

/// A cheap random number, from a sequence of this thread's own even if it shares an entry.
pub fn random() -> u32 {
    let draws = &local().draws;
    let count = draws.get().wrapping_add(1);
    draws.set(count);
    mix(pointer() as u64 ^ u64::from(count) << 32)
}

/// Every bit of `value` bears on every bit of the result.
#[inline]
fn mix(value: u64) -> u32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let product = value.wrapping_mul(ODD);
    ((product ^ product >> 32).wrapping_mul(ODD) >> 32) as u32
}
