//! How a writer gets in, and whom it wakes as it leaves.
//!
//! A writer holds nothing until the one step that sets `WRITING`. Before that it leaves only hints.

use super::gate::Schedule;
use super::lock::{GRACE, Holder, RwLock, WRITERS, wake};
use super::pause;
use super::state::*;
use super::timer::sleep_until;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::budget::{Budget, Pace};
use crate::wait::relief::Relief;

/// Any of these keeps a writer off the fast path.
const IN_USE: u64 = WRITING | READS | SLOTS_USED | READERS_TURN | WRITER_WAITS;

/// A sleep that is long enough to let another thread have the processor.
const NAP: Nanos = 50_000;

impl RwLock {
    /// Takes a lock that is plainly free. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn write_fast(&self) -> bool {
        let state = self.state.load(Relaxed);
        // Here and in `take_write`, Acquire pairs with the Release that ends a read or a write.
        state & IN_USE == 0
            && !self.claim.is_posted()
            && (self
                .state
                .compare_exchange(state, state | WRITING, Acquire, Relaxed))
            .is_ok()
    }

    /// Takes the lock from `free`, and sets `flags`. If readers lose their turn, it comes again.
    fn take_write(&self, free: u64, flags: u64) -> bool {
        let taken = free & !(WRITER_WAITS | GATE | READERS_TURN) | WRITING | flags;
        let is_taken = self
            .state
            .compare_exchange(free, taken, Acquire, Relaxed)
            .is_ok();
        if is_taken {
            self.reserved_until.store(0, Relaxed);
        }
        is_taken
    }

    pub(super) fn write_at_once(&self) -> Result {
        while self.state.load(Relaxed) & READS == 0
            && let (state, Holder::Nobody) = self.survey()
        {
            if self.take_write(state, 0) {
                return Ok(());
            }
        }
        Err(Errno::BUSY)
    }

    #[cold]
    pub(super) fn write_contended(&self, deadline: Option<&Deadline>) -> Result {
        self.notice_fork();
        if self.state.load(Relaxed) & SLOTS_USED == 0 && pause::begin(|| self.write_fast()) {
            return Ok(());
        }
        let mut writer = Writer {
            lock: self,
            relief: Relief::new(&self.claim),
            schedule: Schedule::default(),
            duty: 0,
            has_announced: false,
            turn_ends: None,
        };
        // A timed call could expire while the claimant holds the lock, and get too short a respite.
        let is_free = || self.state.load(Relaxed) & (WRITING | READS) == 0;
        if deadline.is_none() && writer.relief.stand_back(is_free) {
            thread::sleep(NAP);
        }
        let is_counted = self.writers_first();
        if is_counted {
            self.waiting_writers.add(1);
        }
        let outcome = writer.wait(deadline);
        if is_counted {
            self.waiting_writers.add(-1);
        }
        if outcome.is_err() {
            writer.leave();
        }
        writer.relief.end();
        pause::end();
        outcome
    }

    /// Ends a write that nobody waits for. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn end_write_fast(&self, state: u64) -> bool {
        let free = state & !(WRITING | READS);
        // Here and in `end_write`, Release pairs with the Acquire that begins a read or a write.
        state & (SLEEPERS | WRITER_WAITS) == 0
            && self.waiting_readers.is_zero()
            && (self.state.compare_exchange(state, free, Release, Relaxed)).is_ok()
    }

    /// Ends a write, or fails if none is held.
    pub(super) fn end_write(&self) -> Result {
        let word = &raw const self.state;
        let mut is_writers_turn = false;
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
            .fetch_update(Release, Relaxed, release)
            .or(Err(Errno::PERM))?;
        if state & SLEEPERS != 0 {
            // If the preferred writer is not asleep it may have gone, which the readers must see to.
            let has_heir = is_writers_turn && futex::wake_among(word.cast(), 1, WRITERS) > 0;
            if !has_heir {
                wake(word, state);
            }
        }
        Ok(())
    }
}

/// One call's wait. Nothing points to it, so the thread may leave at any moment.
struct Writer<'a> {
    lock: &'a RwLock,
    relief: Relief<'a>,
    schedule: Schedule,
    /// `WRITERS_ASLEEP`, once a wake has made it this writer's to set.
    duty: u64,
    /// Whether it has set `WRITER_WAITS`.
    has_announced: bool,
    /// When it stops waiting for the readers whose turn it is.
    turn_ends: Option<Nanos>,
}

impl Writer<'_> {
    fn wait(&mut self, deadline: Option<&Deadline>) -> Result {
        while !Budget::mine().spin(Pace::Turn, || self.approach().is_none().into()) {
            let Some((state, holder)) = self.approach() else {
                break;
            };
            let began = clock::now();
            let Ok(alarm) = self.next_alarm(state, holder, began) else {
                continue;
            };
            let sleep = |until: Option<&Deadline>| self.sleep(state, holder, until);
            match sleep_until(alarm, deadline, sleep) {
                Err(Errno::TIMEDOUT) => return Err(Errno::TIMEDOUT),
                Err(_) => {
                    self.schedule.give_up();
                    self.turn_ends = self.turn_ends.and(Some(0));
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
                    lock.reserved_until.store(0, Relaxed);
                    lock.writer_priority.store(thread::priority(), Relaxed);
                    self.has_announced |= lock.announce(state, WRITER_WAITS);
                }
                _ => return Some((state, holder)),
            }
        }
    }

    /// When to wake of its own accord. `Err` means that it has done something instead.
    fn next_alarm(
        &mut self,
        state: u64,
        holder: Holder,
        now: Nanos,
    ) -> core::result::Result<Option<Nanos>, ()> {
        if state & READERS_TURN != 0 {
            let end = *self.turn_ends.get_or_insert(now + GRACE);
            if now < end {
                return Ok(Some(end));
            }
            self.lock.waiting_readers.reset();
            self.lock.reader_priority.store(0, Relaxed);
            self.turn_ends = None;
            return Err(());
        }
        self.turn_ends = None;
        if matches!(holder, Holder::Writer) || self.lock.writers_first() {
            self.schedule.end();
            return Ok(None);
        }
        // Not every writer in the queue needs a timer.
        if self.has_announced || self.duty != 0 {
            self.schedule.begin(now);
        }
        self.schedule.step(self.lock, state, now)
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
        if !lock.announce(state, WRITERS_ASLEEP) {
            return Ok(false);
        }
        if matches!(holder, Holder::Writer) {
            self.relief.before_sleep();
        }
        let is_woken = futex::wait_among_wide(&lock.state, state | WRITERS_ASLEEP, WRITERS, until)?;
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
            lock.clear(WRITER_WAITS | GATE | SLEEPERS);
        } else if self.duty != 0 {
            lock.clear(WRITERS_ASLEEP);
        }
    }
}
