//! The lock's one word of state. Every change to it is a read-modify-write, and every waiter sleeps
//! on its low half.
//!
//! | part | says | may be wrong |
//! | --- | --- | --- |
//! | [`WRITING`] | a writer holds the lock | never |
//! | [`READS`] | how many reads are held, apart from those in slots | under `WRITING`, where it means nothing |
//! | [`SLOTS_USED`] | slots may hold reads | set with every slot empty |
//! | [`SLOTS_OPEN`] | new readers may take a slot; implies `SLOTS_USED` | never |
//! | [`OPENINGS`] | how often the slots have been opened | it wraps |
//! | [`GATE`] | a writer waits, so new readers should too | set for a writer that has gone |
//! | [`OWED`] | a sleeper starves, so new writers should queue behind it | set for one that has gone |
//! | [`READERS_ASLEEP`] | whoever clears it wakes every reader | set with none asleep |
//! | [`WRITERS_ASLEEP`] | whoever clears it wakes one writer, which sets it again | set with none asleep |
//! | [`FIRST_WOKEN`] | `WRITERS_ASLEEP` was cleared for a wake that may have gone to a reader | set with none asleep |
//! | [`WATCHING`] | a writer waits for a slot, so it is no use waking one before that read ends | set by a writer that has gone |

pub const WRITING: u64 = 1 << 0;
pub const SLOTS_USED: u64 = 1 << 1;
pub const SLOTS_OPEN: u64 = 1 << 2;
pub const GATE: u64 = 1 << 3;
pub const OWED: u64 = 1 << 4;
pub const READERS_ASLEEP: u64 = 1 << 5;
pub const WRITERS_ASLEEP: u64 = 1 << 6;
pub const FIRST_WOKEN: u64 = 1 << 7;
pub const WATCHING: u64 = 1 << 8;

/// Any of these means that somebody may need waking.
pub const SLEEPERS: u64 = READERS_ASLEEP | WRITERS_ASLEEP | FIRST_WOKEN;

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

/// `state` with one more opening counted.
pub fn count_opening(state: u64) -> u64 {
    state & !OPENINGS | state.wrapping_add(ONE_OPENING) & OPENINGS
}
