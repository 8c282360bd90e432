//! Single waits and holds, with their times.
//!
//! There is a ring for each class of length, in which the newest replace the oldest. So a stall is
//! never pushed out by the millions of brief waits around it.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicU64, fence};

use crate::keys::SiteKey;

/// Each class is four times as long as the one before: under 4 µs, under 16 µs, and so on.
const CLASSES: usize = 9;
const RING: usize = 1 << 14;

#[repr(C)]
pub struct Timeline([Ring; CLASSES]);

#[repr(C, align(64))]
struct Ring {
    slots: [Slot; RING],
    added: AtomicU64,
}

#[repr(C)]
struct Slot {
    /// A [`SiteKey`]; 0 while the slot is being written.
    site: AtomicU64,
    began: AtomicU64,
    time: AtomicU64,
    tid: AtomicU32,
    began_earlier: AtomicU32,
}

#[derive(Clone, Copy)]
pub struct Event {
    /// Its lock is the row that was waited in, or that was held.
    pub site: SiteKey,
    pub tid: u32,
    pub began: u64,
    pub time: u64,
    /// It is a hold that was not being timed, and `began` is when the first waiter came.
    pub began_earlier: bool,
}

impl Timeline {
    pub fn add(&self, event: Event) {
        let class = (event.time >> 10).max(1).ilog2() as usize / 2;
        let ring = &self.0[class.min(CLASSES - 1)];
        let slot = &ring.slots[ring.added.fetch_add(1, Relaxed) as usize % RING];
        slot.site.store(0, Relaxed);
        slot.began.store(event.began, Relaxed);
        slot.time.store(event.time, Relaxed);
        slot.tid.store(event.tid, Relaxed);
        (slot.began_earlier).store(event.began_earlier.into(), Relaxed);
        // Release: pairs with the fence in `events`.
        slot.site.store(event.site.pack(), Release);
    }

    /// How many were ever added.
    pub fn added(&self) -> u64 {
        let counts = self.0.iter().map(|ring| ring.added.load(Relaxed));
        counts.fold(0, u64::saturating_add)
    }

    /// Those that are still here.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        let rings = self.0.iter();
        let slots =
            rings.flat_map(|ring| ring.slots.iter().take(ring.added.load(Relaxed) as usize));
        slots.filter_map(|slot| {
            let site = slot.site.load(Relaxed);
            fence(Acquire);
            (site != 0).then(|| Event {
                site: SiteKey::unpack(site),
                tid: slot.tid.load(Relaxed),
                began: slot.began.load(Relaxed),
                time: slot.time.load(Relaxed),
                began_earlier: slot.began_earlier.load(Relaxed) != 0,
            })
        })
    }
}
