//! A pause for a thread that finds the lock held again and again.
//!
//! Threads that do little but take a lock get more done in long turns than side by side, where each
//! call moves the lock's line. So a thread whose wait comes straight after its last one keeps away,
//! unseen, for longer each time.

use crate::sys::clock::{self, Nanos};
use crate::sys::thread;
use crate::wait::budget::Budget;

/// In this time a thread has made only a few calls, if each had to fetch the line.
const STRAIGHT_AFTER: Nanos = 1_500;
/// A shorter pause would not give the others a turn, and is left out.
const SHORTEST: u32 = 1_000;
/// It stays under the time that a sleep and a wake would take.
const LONGEST: u32 = 8 * SHORTEST;
/// The pause doubles from here, so the first comes after three quick waits.
const FIRST: u32 = SHORTEST / 4;

/// Call this as a wait begins. True if it has paused, and `take` has then succeeded.
#[inline]
pub fn begin(take: impl FnMut() -> bool) -> bool {
    let me = thread::local();
    let pause = match clock::now().wrapping_sub(me.waited_at.get()) {
        ..STRAIGHT_AFTER => me.pause.get().saturating_mul(2).clamp(FIRST, LONGEST),
        _ => me.pause.get() / 2,
    };
    me.pause.set(pause);
    let is_taken = pause >= SHORTEST && Budget::mine().keep_away(pause.min(LONGEST).into(), take);
    if is_taken {
        end();
    }
    is_taken
}

/// Call this as a wait ends.
#[inline]
pub fn end() {
    thread::local().waited_at.set(clock::now());
}
