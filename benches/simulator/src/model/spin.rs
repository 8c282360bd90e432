//! Skipping the rounds of a spin loop in which nothing can change.
//!
//! If a thread comes back to a `pause` with the same registers, and has only read lines that it
//! still holds, every later round will be the same until it loses a line. So it dozes until then,
//! and is charged for the rounds in between. It sees the change when it would have, to within the few
//! instructions that follow its load.

use super::machine::{PAUSE, Time};
use super::thread::Thread;

/// Most loops count their rounds and never repeat, so after each failure the next look comes later.
const MOST_ROUNDS_BETWEEN_LOOKS: u32 = 255;

/// Watches one thread's pauses. `Registers` is all that the thread's future depends on but memory.
pub struct Spin<Registers> {
    last: Option<(Registers, Time)>,
    interval: u32,
    rounds_to_next_look: u32,
}

impl<Registers: PartialEq> Spin<Registers> {
    pub fn new() -> Self {
        Self {
            last: None,
            interval: 0,
            rounds_to_next_look: 0,
        }
    }

    #[inline]
    pub fn pause(&mut self, thread: &Thread, registers: impl FnOnce() -> Registers) {
        match self.rounds_to_next_look {
            0 => self.look(thread, registers),
            _ => self.rounds_to_next_look -= 1,
        }
        thread.spend(PAUSE);
    }

    fn look(&mut self, thread: &Thread, registers: impl FnOnce() -> Registers) {
        let core = thread.core();
        let changed = thread.take_acted() | thread.world().scheduler.take_disturbed(core);
        match self.last.take() {
            None => self.last = Some((registers(), thread.now())),
            Some((before, then)) if !changed && before == registers() => {
                self.interval = 0;
                doze(thread, thread.now() - then);
            }
            Some(_) => {
                self.interval = (2 * self.interval + 1).min(MOST_ROUNDS_BETWEEN_LOOKS);
                self.rounds_to_next_look = self.interval;
            }
        }
    }
}

fn doze(thread: &Thread, round: Time) {
    let core = thread.core();
    let mut world = thread.world();
    if let Some(end) = thread.end_of_slice(&world.scheduler) {
        world.scheduler.post(thread.index, end.max(thread.now()));
    }
    world.scheduler.doze(core);
    drop(world);
    let dozed = thread.suspend().saturating_sub(thread.now());
    thread.spend(dozed - dozed % round);
}
