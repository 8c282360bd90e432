//! Keeping a first-come queue awake while every waiter has a processor.
//!
//! A waiter that sleeps makes all behind it wait for its wake. If they then sleep too, every
//! hand-over is a wake, and the queue is a *convoy* that never recovers. So a waiter spins for as
//! long as the queue moves, however far back it stands, and outwaits any wakes ahead of it.
//!
//! If the queue stalls, either the hold is long, and a wake is cheap beside it, or the thread whose
//! turn it is has no processor, and the spinners are in its way. Both call for sleep. The lock then
//! takes a [`Rest`] from long spins, which grows for as long as stalls keep coming.

use super::in_time;
use super::spin::spin_for;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU64, table};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Result, scatter};

/// A queue that stands still for this long has stalled. A wake can take 50 µs in a virtual machine,
/// so this is the shortest hold to which sleeping adds no more than a fifth.
const STALL: Nanos = 250_000;

/// A look at the queue takes the lock's cache line, so there are only this many in a [`STALL`].
const LOOKS_PER_STALL: u64 = 5;

/// A lock whose waiters are served in order.
pub trait Advancing {
    /// A number that changes as each waiter is served. It only steers how the others wait.
    fn progress(&self) -> u64;
}

/// Spins until `ready`. False means that `queue` has stalled, or is resting.
#[inline]
pub fn spin_while_moving(
    queue: &impl Advancing,
    deadline: Option<&Deadline>,
    mut ready: impl FnMut() -> bool,
) -> Result<bool> {
    let rest = Rest::of(queue);
    let (mut last_seen, mut still) = (None, 0);
    while rest.is_over(clock::now()) {
        if spin_for(in_time(deadline)?.min(STALL / LOOKS_PER_STALL), &mut ready) {
            return Ok(true);
        }
        let progress = queue.progress();
        let moved = last_seen.replace(progress) != Some(progress);
        still = if moved { 0 } else { still + 1 };
        if still == LOOKS_PER_STALL {
            rest.begin(clock::now());
            break;
        }
    }
    Ok(false)
}

/// When a lock's latest rest ends, and how long it is. Locks may share one.
#[derive(Default)]
struct Rest {
    end: AtomicU64,
    length: AtomicU64,
}

table! {
    static RESTS: [Rest; 256 or 1];
}

impl Rest {
    const SHORTEST: Nanos = 4 * STALL;
    /// With stalls this far apart, they cost less than a hundredth of the time.
    const LONGEST: Nanos = 256 * STALL;
    /// Spinning that lasts this long before it stalls has paid for the stall.
    const WORTHWHILE: Nanos = 8 * STALL;

    fn of<T>(lock: &T) -> &'static Self {
        &RESTS[scatter(lock) % RESTS.len()]
    }

    /// An end that is too far off was set before the clock jumped back.
    fn is_over(&self, now: Nanos) -> bool {
        let left = self.end.load(Relaxed).wrapping_sub(now);
        !(1..=Self::LONGEST).contains(&left)
    }

    /// All the spinners see one stall, and only the first to get here counts it.
    #[cold]
    fn begin(&self, now: Nanos) {
        if !self.is_over(now) {
            return;
        }
        let length = if now.wrapping_sub(self.end.load(Relaxed)) < Self::WORTHWHILE {
            self.length.load(Relaxed) * 4
        } else {
            0
        };
        let length = length.clamp(Self::SHORTEST, Self::LONGEST);
        self.end.store(now.wrapping_add(length), Relaxed);
        self.length.store(length, Relaxed);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use core::cell::Cell;

    use super::*;

    /// A queue that moves at each of the first `moves` looks.
    struct Scripted {
        moves: u64,
        looks: Cell<u64>,
    }

    impl Advancing for Scripted {
        fn progress(&self) -> u64 {
            self.looks.replace(self.looks.get() + 1).min(self.moves)
        }
    }

    #[test]
    fn a_waiter_spins_until_the_queue_stalls() {
        let queue = Scripted {
            moves: 20,
            looks: Cell::new(0),
        };
        let after = |looks| spin_while_moving(&queue, None, || queue.looks.get() >= looks);
        assert_eq!(after(15), Ok(true));
        assert_eq!(Rest::of(&queue).length.load(Relaxed), 0);
        assert_eq!(after(40), Ok(false));
        assert_eq!(queue.looks.get(), 21 + LOOKS_PER_STALL);
        assert_eq!(Rest::of(&queue).length.load(Relaxed), Rest::SHORTEST);
    }

    #[test]
    fn rests_grow_only_while_stalls_keep_coming() {
        let rest = Rest::default();
        let mut now = 1 << 40;
        let mut stall_after = |spinning: Nanos| {
            now += spinning;
            rest.begin(now);
            // Another spinner reports the same stall.
            rest.begin(now + 1);
            let stalls = (0..).find(|stalls| rest.is_over(now + stalls * STALL));
            now += stalls.unwrap() * STALL;
            stalls.unwrap()
        };
        assert_eq!([STALL; 5].map(&mut stall_after), [4, 16, 64, 256, 256]);
        assert_eq!(stall_after(Rest::WORTHWHILE), 4);
    }

    #[test]
    fn a_rest_ends_if_the_clock_jumps_back() {
        let rest = Rest::default();
        rest.begin(1 << 40);
        assert!(!rest.is_over(1 << 40));
        assert!(rest.is_over(1 << 39));
    }
}
