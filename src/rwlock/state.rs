//! The lock's one word of state. Every change to it is a read-modify-write, and waiters of both sorts
//! sleep on its low half.
//!
//! | part | says | may be wrong |
//! | --- | --- | --- |
//! | [`WRITING`] | a writer holds the lock | never |
//! | [`READS`] | how many reads are held, apart from those in slots | under `WRITING`, where it means nothing |
//! | [`SLOTS_USED`] | slots may hold reads | set with every slot empty |
//! | [`SLOTS_OPEN`] | new reads go to the slots; implies `SLOTS_USED` | never |
//! | [`OPENINGS`] | how often the slots have been opened | it wraps |
//! | [`WRITER_WAITS`] | once the last read has ended, it is a writer's turn | set for a writer that has gone |
//! | [`GATE`] | that writer starves, so only threads that read already may take a slot | likewise |
//! | [`READERS_TURN`] | readers that waited for the last write have yet to come in | set for one that has gone |
//! | [`INSISTS`] | a waiter has been woken in vain, so even a try respects its turn | set for one that has gone |
//! | [`READERS_ASLEEP`] | whoever clears it wakes every reader | set with none asleep |
//! | [`WRITERS_ASLEEP`] | whoever clears it wakes one writer, which sets it again | set with none asleep |

use crate::sys::atomic::AtomicU64;
use crate::sys::futex;

pub const WRITING: u64 = 1 << 0;
pub const SLOTS_USED: u64 = 1 << 1;
pub const SLOTS_OPEN: u64 = 1 << 2;
pub const WRITER_WAITS: u64 = 1 << 3;
pub const GATE: u64 = 1 << 4;
pub const READERS_TURN: u64 = 1 << 5;
pub const READERS_ASLEEP: u64 = 1 << 6;
pub const WRITERS_ASLEEP: u64 = 1 << 7;
pub const INSISTS: u64 = 1 << 8;

pub const SLEEPERS: u64 = READERS_ASLEEP | WRITERS_ASLEEP;

const ONE_OPENING: u64 = 1 << 9;
/// It tells a thread that has searched the slots that none was filled behind its back. To be
/// fooled, the thread would have to stall across an exact multiple of 2<sup>26</sup> openings.
pub const OPENINGS: u64 = ONE_READ - ONE_OPENING;

/// The count is in the high half, so that passing readers do not spoil an attempt to sleep.
pub const ONE_READ: u64 = 1 << 35;
pub const READS: u64 = !(ONE_READ - 1);
/// The count's top bit: 2<sup>28</sup> reads are held, which is glibc's limit too. The room above is
/// for readers that looked just before it was set.
pub const FULL: u64 = 1 << 63;

/// `state` with one more opening counted. Counting one too many only makes others look again.
pub fn advanced(state: u64) -> u64 {
    state & !OPENINGS | state.wrapping_add(ONE_OPENING) & OPENINGS
}

/// The groups in which threads sleep on the state.
pub const READERS: u32 = 1 << 0;
pub const WRITERS: u32 = 1 << 1;

/// Wakes every reader and one writer, as far as `sleepers` has their flags. The lock may be gone.
#[inline]
pub fn wake(word: *const AtomicU64, sleepers: u64) {
    if sleepers & READERS_ASLEEP != 0 {
        futex::wake_among(word.cast(), u32::MAX, READERS);
    }
    if sleepers & WRITERS_ASLEEP != 0 {
        futex::wake_among(word.cast(), 1, WRITERS);
    }
}
