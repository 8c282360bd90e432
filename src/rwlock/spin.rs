//! How long a waiter stays away from the lock between looks, and when it stops spinning.
//!
//! Each look takes the lock's line from the thread that is using it. Threads that do little but
//! take the lock therefore get more done in long turns than side by side. So a thread that has to
//! wait again straight after its last wait stays away for long, and any other looks again soon.

use core::sync::atomic::Ordering::Relaxed;

use super::table::own_pace;
use crate::sys::clock::{Nanos, now};
use crate::sys::thread;

/// How long a thread spins before each sleep: about what a sleep and a wake cost.
const SPIN: Nanos = 20_000;
/// How long a writer spins at a gate that it has closed, where others are spinning for it in turn.
const WATCH: Nanos = SPIN / 4;
/// About the time that a line takes to move.
const SHORTEST_PAUSE: Nanos = 100;
const LONGEST_PAUSE: Nanos = 16_000;
/// A wait that follows another within this time is straight after it.
const STRAIGHT_AFTER: Nanos = 1_500;

/// The spinning of one call.
pub struct Spinner {
    /// The last pause of [`Self::back_off`], or zero before the first.
    pause: Nanos,
    spent: Nanos,
}

impl Spinner {
    pub fn new(has_time: bool) -> Self {
        let spent = if has_time { 0 } else { SPIN };
        Self { pause: 0, spent }
    }

    /// Pauses, for longer each time. False once it is time to sleep.
    pub fn back_off(&mut self) -> bool {
        if self.is_spent() {
            return false;
        }
        self.pause = match self.pause {
            0 => first_pause(),
            last => 2 * last,
        }
        .clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.pause_for(self.pause);
        true
    }

    /// Pauses briefly, for a waiter that everybody else is waiting for. False likewise.
    pub fn watch(&mut self) -> bool {
        if self.is_spent() {
            return false;
        }
        self.pause_for(SHORTEST_PAUSE.max(self.spent / 4));
        if self.spent >= WATCH {
            self.give_up();
        }
        true
    }

    pub fn is_spent(&self) -> bool {
        // To the models, a spin is only another way round the same loop.
        cfg!(loom) || self.spent >= SPIN
    }

    pub fn give_up(&mut self) {
        self.spent = SPIN;
    }

    /// Starts again after a wake.
    pub fn restart(&mut self) {
        self.spent = 0;
    }

    pub fn finish(&self) {
        if self.pause != 0 {
            own_pace().pause.store(self.pause, Relaxed);
            own_pace().ended.store(now(), Relaxed);
        }
    }

    fn pause_for(&mut self, span: Nanos) {
        self.spent += span;
        let start = now();
        // The count ends it if the clock stands still. No round takes under ten nanoseconds.
        for _ in 0..span / 10 {
            thread::relax();
            if now().wrapping_sub(start) >= span {
                break;
            }
        }
    }
}

fn first_pause() -> Nanos {
    let pace = own_pace();
    let last = pace.pause.load(Relaxed);
    match now().wrapping_sub(pace.ended.load(Relaxed)) < STRAIGHT_AFTER {
        true => 8 * last,
        false => last / 2,
    }
}
