//! When a reader waits, and for how long.

use super::lock::{GRACE, Holder, READERS, RwLock};
use super::pause;
use super::slots::own_row;
use super::state::*;
use super::timer::sleep_until;
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::budget::{Budget, Pace};
use crate::wait::relief;

/// Where writers come first, the program may count on the order. So they get this much more grace.
const GRACE_FOR_PREFERRED: Nanos = 10 * GRACE;

impl RwLock {
    /// Takes a read if nothing stands in the way. False means that nothing has changed.
    #[inline(always)]
    pub(super) fn read_in_turn(&self) -> bool {
        let state = self.state.load(Acquire);
        state & (WRITING | FULL) == 0 && !self.is_writers_turn(state) && self.take_read(state)
    }

    /// Whether the caller should let the writer go first that waits. Unless writers
    /// are preferred, that is only if the caller provably holds no read.
    #[inline(always)]
    pub(super) fn is_writers_turn(&self, state: u64) -> bool {
        state & (WRITER_WAITS | READERS_TURN) == WRITER_WAITS
            && (self.writers_first() || state & READS == 0 && self.is_outranked(state))
    }

    #[inline(never)]
    fn is_outranked(&self, state: u64) -> bool {
        let heeds_gate = || {
            state & GATE != 0
                && self
                    .slots()
                    .is_some_and(|slots| slots.in_row(own_row()).is_none())
                && !relief::is_in_respite()
        };
        (state & SLOTS_USED == 0 || heeds_gate())
            && thread::priority() <= self.writer_priority.load(Relaxed)
    }

    /// Takes a read whoever waits. `EBUSY` means that a writer holds the lock.
    fn push_in(&self, state: u64) -> Result {
        if state & (WRITING | FULL) == FULL {
            Err(Errno::AGAIN)
        } else {
            (state & WRITING == 0 && self.take_read(state))
                .then_some(())
                .ok_or(Errno::BUSY)
        }
    }

    #[inline]
    pub(super) fn read_at_once(&self) -> Result {
        let is_reserved = || self.state.load(Acquire) & (WRITER_WAITS | WRITING) == WRITER_WAITS;
        if self.writers_first() && is_reserved() {
            self.notice_fork();
            if clock::now() >= self.reservation_ends() {
                self.dismiss_writer();
            } else if is_reserved() {
                return Err(Errno::BUSY);
            }
        }
        self.push_in(self.state.load(Acquire))
    }

    #[cold]
    pub(super) fn read_contended(&self, deadline: Option<&Deadline>) -> Result {
        self.notice_fork();
        if pause::begin(|| self.read_in_turn()) {
            return Ok(());
        }
        let priority = thread::priority();
        self.waiting_readers.add(1);
        let mut at_gate_since = None;
        let outcome = self.await_read(deadline, &mut at_gate_since);
        if let Some(since) = at_gate_since {
            relief::begin_respite(since);
        }
        if priority != 0 {
            let _ = self
                .reader_priority
                .compare_exchange(priority, 0, Relaxed, Relaxed);
        }
        self.waiting_readers.add(-1);
        if self.waiting_readers.is_zero() && self.state.load(Relaxed) & READERS_TURN != 0 {
            self.end_readers_turn();
        }
        pause::end();
        outcome
    }

    fn await_read(&self, deadline: Option<&Deadline>, at_gate_since: &mut Option<Nanos>) -> Result {
        loop {
            if thread::priority() > self.reader_priority.load(Relaxed) {
                self.reader_priority.fetch_max(thread::priority(), Relaxed);
            }
            if self.state.load(Relaxed) & GATE != 0 {
                at_gate_since.get_or_insert_with(clock::now);
            }
            if Budget::mine().spin(Pace::Turn, || self.read_in_turn().into()) {
                return Ok(());
            }
            let (began, state) = (clock::now(), self.state.load(Acquire));
            let alarm = if state & WRITING != 0 {
                None
            } else if self.is_writers_turn(state) {
                Some(self.reservation_ends())
            } else {
                match self.push_in(state) {
                    Err(Errno::BUSY) => continue,
                    outcome => return outcome,
                }
            };
            let sleep = |until: Option<&Deadline>| {
                let asleep = state | READERS_ASLEEP;
                futex::wait_among_wide(&self.state, asleep, READERS, until)
            };
            if alarm.is_some_and(|alarm| began >= alarm) {
                self.dismiss_writer();
            } else if self.announce(state, READERS_ASLEEP) {
                match sleep_until(alarm, deadline, sleep) {
                    Err(Errno::TIMEDOUT) => return self.read_at_once().or(Err(Errno::TIMEDOUT)),
                    Err(_) => self.dismiss_writer(),
                    Ok(_) => {}
                }
            }
        }
    }

    /// Until when to wait for the writer, or until when to look again if it still waits for readers.
    fn reservation_ends(&self) -> Nanos {
        let grace = if self.writers_first() {
            GRACE_FOR_PREFERRED
        } else {
            GRACE
        };
        let end = clock::now().saturating_add(grace);
        if self.writers_first() && !matches!(self.survey().1, Holder::Nobody) {
            self.reserved_until.store(0, Relaxed);
            return end;
        }
        let earlier = self
            .reserved_until
            .compare_exchange(0, end, Relaxed, Relaxed);
        earlier.err().unwrap_or(end)
    }

    /// The writer's time is up. If it is still there, it will ask again.
    fn dismiss_writer(&self) {
        self.reserved_until.store(0, Relaxed);
        if self.state.load(Relaxed) & GATE != 0 {
            self.clear(GATE | READERS_ASLEEP);
        } else {
            self.waiting_writers.reset();
            self.clear(WRITER_WAITS | SLEEPERS);
        }
    }
}
