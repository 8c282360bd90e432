//! Taking and ending a write, and whom that wakes.

use super::lock::{GRACE, Holder, RwLock};
use super::state::*;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock;
use crate::sys::{Errno, Result};

/// Any of these keeps a writer off the fast path.
const IN_USE: u64 = WRITING | READS | SLOTS_USED | READERS_TURN | WRITER_WAITS;

impl RwLock {
    /// Takes a lock that is plainly free. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn write_fast(&self) -> bool {
        let state = self.state.load(Relaxed);
        // Acquire pairs with the Release that ends a read or a write.
        state & IN_USE == 0
            && !self.claim.is_posted()
            && (self
                .state
                .compare_exchange(state, state | WRITING, Acquire, Relaxed))
            .is_ok()
    }

    /// A try. It takes the readers' turn away, in case they have gone, but not twice.
    pub(super) fn write_at_once(&self) -> Result {
        while self.state.load(Relaxed) & READS == 0
            && let (state, Holder::Nobody) = self.survey()
        {
            if state & (READERS_TURN | INSISTS) == READERS_TURN | INSISTS {
                self.notice_fork();
                if clock::now() >= self.turn_ends(GRACE) {
                    self.dismiss_readers();
                } else if self.state.load(Relaxed) & READERS_TURN != 0 {
                    break;
                }
            } else if self.take_write(state, 0) {
                return Ok(());
            }
        }
        Err(Errno::BUSY)
    }

    /// Ends a write that nobody waits for. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn end_write_fast(&self, state: u64) -> bool {
        let free = state & !(WRITING | READS);
        // Here and in `end_write`, Release pairs with the Acquire that begins a read or a write.
        state & (SLEEPERS | WRITER_WAITS) == 0
            && self.waiting_readers.is_zero()
            && self.waiting_writers.is_zero()
            && (self.state.compare_exchange(state, free, Release, Relaxed)).is_ok()
    }

    /// Ends a write, or fails if none is held.
    pub(super) fn end_write(&self) -> Result {
        let word = &raw const self.state;
        let mut is_writers_turn = false;
        if !self.waiting_writers.is_zero() {
            self.reserved_until.store(0, Relaxed);
        }
        let release = |state: u64| {
            let free = state & !(WRITING | READS | WRITER_WAITS | SLEEPERS);
            is_writers_turn = !self.waiting_writers.is_zero();
            (state & WRITING != 0).then_some(match is_writers_turn {
                true => free | WRITER_WAITS | state & READERS_ASLEEP,
                false if self.waiting_readers.is_zero() => free,
                false => free | READERS_TURN,
            })
        };
        let state = self
            .state
            .fetch_update(Release, Acquire, release)
            .or(Err(Errno::PERM))?;
        wake(
            word,
            if is_writers_turn {
                state & WRITERS_ASLEEP
            } else {
                state
            },
        );
        Ok(())
    }
}
