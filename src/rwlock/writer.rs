//! How a writer waits.
//!
//! It holds nothing until the one step that sets `WRITING`. Before that it leaves only hints.

use super::gate::{Next, Schedule};
use super::lock::{GRACE, Holder, RwLock};
use super::pause;
use super::state::*;
use super::timer::sleep_until;
use crate::sys::atomic::Ordering::{Relaxed, Release};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::budget::{Budget, Pace};
use crate::wait::relief::Relief;

/// A sleep that is long enough to let another thread have the processor.
const NAP: Nanos = 50_000;

/// One call's wait. Nothing points to it, so the thread may leave at any moment.
pub struct Writer<'a> {
    lock: &'a RwLock,
    relief: Relief<'a>,
    schedule: Schedule,
    /// `WRITERS_ASLEEP`, once a wake has made it this writer's to set.
    duty: u64,
    /// Whether it has set `WRITER_WAITS`.
    has_announced: bool,
}

impl<'a> Writer<'a> {
    pub fn run(lock: &'a RwLock, deadline: Option<&Deadline>) -> Result {
        lock.notice_fork();
        // A writer that kept away would leave the slots open, or a preference unheeded.
        let may_pause = lock.state.load(Relaxed) & SLOTS_USED == 0 && !lock.writers_first();
        if may_pause && pause::begin(|| lock.write_fast()) {
            return Ok(());
        }
        let mut writer = Self {
            lock,
            relief: Relief::new(&lock.claim),
            schedule: Schedule::default(),
            duty: 0,
            has_announced: false,
        };
        // A timed call could expire while the claimant holds the lock, and get too short a respite.
        let is_free = || lock.state.load(Relaxed) & (WRITING | READS) == 0;
        if deadline.is_none() && writer.relief.stand_back(is_free) {
            thread::sleep(NAP);
        }
        let is_counted = lock.writers_first();
        if is_counted {
            lock.waiting_writers.add(1);
        }
        let outcome = writer.wait(deadline);
        if is_counted {
            lock.waiting_writers.add(-1);
        }
        let outcome = outcome.or_else(|timed_out| {
            writer.leave();
            // It may have waited only for the readers' turn.
            lock.write_at_once().or(Err(timed_out))
        });
        writer.relief.end();
        // After a sleep the next wait starts afresh, which spares this hold a reading of the clock.
        if writer.duty == 0 {
            pause::end();
        }
        outcome
    }

    fn wait(&mut self, deadline: Option<&Deadline>) -> Result {
        while !Budget::mine().spin(Pace::Turn, || self.approach().is_none().into()) {
            let Some((state, holder)) = self.approach() else {
                break;
            };
            let began = clock::now();
            let Next::Sleep(alarm) = self.next(state, holder, began) else {
                continue;
            };
            let sleep = |until: Option<&Deadline>| self.sleep(state, holder, until);
            match sleep_until(alarm, deadline, sleep) {
                Err(Errno::TIMEDOUT) => return Err(Errno::TIMEDOUT),
                Err(_) => {
                    self.schedule.give_up();
                    self.lock.dismiss_readers();
                }
                Ok(_) => {}
            }
        }
        Ok(())
    }

    /// Takes the lock if it may. Otherwise it asks for the next turn, and says what is in the way.
    fn approach(&mut self) -> Option<(u64, Holder)> {
        let lock = self.lock;
        loop {
            let (state, holder) = lock.survey();
            let is_readers_turn = state & READERS_TURN != 0;
            let outranks = || thread::priority() > lock.reader_priority.load(Relaxed);
            match holder {
                Holder::Writer => return Some((state, holder)),
                Holder::Nobody if !is_readers_turn || outranks() => {
                    if lock.take_write(state, self.duty) {
                        return None;
                    }
                }
                _ if is_readers_turn && lock.waiting_readers.is_zero() => lock.end_readers_turn(),
                _ if state & (SLOTS_OPEN | GATE) == SLOTS_OPEN => lock.clear(SLOTS_OPEN),
                _ if state & WRITER_WAITS == 0 => {
                    if !is_readers_turn {
                        lock.reserved_until.store(0, Relaxed);
                    }
                    lock.writer_priority.store(thread::priority(), Relaxed);
                    self.has_announced |= lock.announce(state, WRITER_WAITS);
                }
                // A read has slipped in, so those that slept for this writer's turn may follow it.
                Holder::CountedReader
                    if state & (READERS_ASLEEP | GATE) == READERS_ASLEEP
                        && !lock.writers_first() =>
                {
                    lock.clear(READERS_ASLEEP);
                }
                _ => return Some((state, holder)),
            }
        }
    }

    /// Ends a turn or a gate whose time is up, or says when one will be.
    fn next(&mut self, state: u64, holder: Holder, now: Nanos) -> Next {
        if state & READERS_TURN != 0 {
            let end = self.lock.turn_ends(GRACE);
            if now < end {
                return Next::Sleep(Some(end));
            }
            self.lock.dismiss_readers();
            return Next::Retry;
        }
        if matches!(holder, Holder::Writer) || self.lock.writers_first() {
            self.schedule.end();
            return Next::Sleep(None);
        }
        self.schedule
            .begin(now, self.has_announced || self.duty != 0);
        let next = self.schedule.step(self.lock, state, now);
        self.has_announced |= self.schedule.has_closed();
        next
    }

    /// True if it has slept until a wake.
    fn sleep(&mut self, state: u64, holder: Holder, until: Option<&Deadline>) -> Result<bool> {
        let lock = self.lock;
        if let Holder::SlotReader(slots, slot) = holder {
            if self.duty != 0 {
                lock.state.fetch_or(self.duty, Relaxed);
            }
            return slots.await_empty(slot, until);
        }
        let was_passed_over =
            self.duty != 0 && self.has_announced && state & (WRITING | READERS_TURN) == 0;
        let flags = WRITERS_ASLEEP | if was_passed_over { INSISTS } else { 0 };
        if !lock.announce(state, flags) {
            return Ok(false);
        }
        if matches!(holder, Holder::Writer) {
            self.relief.before_sleep();
        }
        let is_woken = futex::wait_among_wide(&lock.state, state | flags, WRITERS, until)?;
        if is_woken {
            self.duty = WRITERS_ASLEEP;
            self.relief.begin_respite();
        }
        Ok(is_woken)
    }

    /// It has timed out. Another writer may be counting on its request, or on a wake that it has had.
    fn leave(&self) {
        let lock = self.lock;
        let withdraws = match lock.writers_first() {
            true => lock.waiting_writers.is_zero(),
            false => {
                self.has_announced
                    && (self.schedule.has_closed() || lock.state.load(Relaxed) & GATE == 0)
            }
        };
        if withdraws {
            // A release that has still counted this writer must fail, and count again.
            let _ = (lock.state).fetch_update(Release, Relaxed, |state| Some(advanced(state)));
            lock.clear(WRITER_WAITS | GATE | INSISTS | SLEEPERS);
            if let Holder::SlotReader(slots, slot) = lock.survey().1 {
                slots.wake_watchers(slot);
            }
        } else if self.duty != 0 {
            lock.clear(WRITERS_ASLEEP);
        }
    }
}
