//! Anderson's array lock (1990).
//!
//! Fetch-and-add picks a slot, each on a cache line of its own, and a release opens the next slot.
//! The order is the ticket lock's, but a release disturbs one waiter and not all of them.
//!
//! The textbook gives each lock a slot for every thread that could ever wait. Here a lock owns no
//! memory, so its slots are [`Bell`]s, which other locks and surplus waiters may share. An open slot
//! is therefore only news: the waiter confirms it against the lock's count of releases. The
//! counting, parking and timed polling are [`Tickets`]'.

use super::ticket::{Display, Tickets};
use crate::wait::Bell;

pub type Anderson = Tickets<Slots>;

pub struct Slots;

impl Display for Slots {
    #[inline]
    fn watcher(lock: *const (), ticket: u64, served: impl Fn() -> bool) -> impl FnMut() -> bool {
        Bell::of(lock, ticket).listen(served)
    }

    #[inline]
    fn show(lock: *const (), ticket: u64) {
        Bell::of(lock, ticket).ring();
    }
}
