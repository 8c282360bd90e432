//! Anderson's array lock (1990).
//!
//! Fetch-and-add picks a slot, each on a cache line of its own, and a release opens the next slot.
//! The order is the ticket lock's, but a release disturbs one waiter and not all of them.
//!
//! The textbook gives each lock a slot for every thread that could ever wait. Here a lock owns no
//! memory, so it borrows a window of one process-wide array, which other locks and surplus waiters
//! may share. An open slot is therefore only news: the waiter confirms it against the lock's count
//! of releases, and also checks that count now and then in case the news was overwritten. The
//! counting, parking and timed polling are [`Tickets`]'.

use super::ticket::{Display, Tickets};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU64, table};
use crate::sys::{Result, scatter};
use crate::wait::Wait;

/// How many waiters of one lock get a slot each.
const WINDOW: u64 = 128;

/// How many looks at its slot a waiter takes for each unprompted look at the lock.
const LOOKS_PER_CHECK: u32 = if cfg!(loom) { 1 } else { 256 };

/// Holds the [`key`] of the ticket that it was last opened for.
#[derive(Default)]
#[repr(align(64))]
struct Slot(AtomicU64);

table! {
    static SLOTS: [Slot; 2048 or 2];
}

#[inline]
fn slot(lock: *const (), ticket: u64) -> &'static AtomicU64 {
    &SLOTS[(scatter(lock) + (ticket % WINDOW) as usize) % SLOTS.len()].0
}

#[inline]
fn key(lock: *const (), ticket: u64) -> u64 {
    ticket ^ (scatter(lock) as u64) << 40
}

pub type Anderson = Tickets<Slots>;

pub struct Slots;

impl Display for Slots {
    #[inline]
    fn watch(lock: *const (), ticket: u64, wait: Wait, served: impl Fn() -> bool) -> Result<bool> {
        let (slot, key) = (slot(lock, ticket), key(lock, ticket));
        let mut looks = 0_u32;
        wait.watch(None, || {
            looks = looks.wrapping_add(1);
            (slot.load(Relaxed) == key || looks.is_multiple_of(LOOKS_PER_CHECK)) && served()
        })
    }

    #[inline]
    fn show(lock: *const (), ticket: u64) {
        slot(lock, ticket).store(key(lock, ticket), Relaxed);
    }
}
