//! How a reader waits.

use super::lock::RwLock;
use super::pause;
use super::state::*;
use super::timer::sleep_until;
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{Errno, Result, futex, thread};
use crate::wait::budget::{Budget, Pace};
use crate::wait::relief;

/// One call's wait. Nothing points to it, so the thread may leave at any moment.
pub struct Reader<'a> {
    lock: &'a RwLock,
    /// Whether it is among the `waiting_readers`. One that comes during their turn is not, at first.
    is_counted: bool,
    /// `INSISTS`, once it has been woken.
    insists: u64,
    at_gate_since: Option<Nanos>,
}

impl<'a> Reader<'a> {
    pub fn run(lock: &'a RwLock, deadline: Option<&Deadline>) -> Result {
        lock.notice_fork();
        if pause::begin(|| lock.read_in_turn(false)) {
            return Ok(());
        }
        let mut reader = Self {
            lock,
            is_counted: false,
            insists: 0,
            at_gate_since: None,
        };
        let outcome = reader.wait(deadline);
        reader.leave();
        pause::end();
        outcome
    }

    fn wait(&mut self, deadline: Option<&Deadline>) -> Result {
        let lock = self.lock;
        while !Budget::mine().spin(Pace::Turn, || self.look().into()) {
            let (now, state) = (clock::now(), lock.state.load(Acquire));
            let alarm = if state & WRITING != 0 {
                // The lock may pass to a preferred writer that has gone, with no wake for readers.
                lock.writers_first().then(|| lock.writers_turn_ends())
            } else if lock.is_writers_turn(state, self.is_counted) {
                Some(lock.writers_turn_ends())
            } else {
                match lock.push_in(state) {
                    Err(Errno::BUSY) => continue,
                    outcome => return outcome,
                }
            };
            let flags = READERS_ASLEEP | self.insists;
            let sleep = |until: Option<&Deadline>| {
                futex::wait_among_wide(&lock.state, state | flags, READERS, until)
            };
            if alarm.is_some_and(|alarm| now >= alarm) {
                lock.dismiss_writer();
            } else if lock.announce(state, flags) {
                match sleep_until(alarm, deadline, sleep) {
                    Err(Errno::TIMEDOUT) => return lock.read_at_once().or(Err(Errno::TIMEDOUT)),
                    Err(_) => lock.dismiss_writer(),
                    Ok(true) => self.insists = INSISTS,
                    Ok(false) => {}
                }
            }
        }
        Ok(())
    }

    /// Asks for the readers' next turn, and takes a read if it may.
    fn look(&mut self) -> bool {
        let lock = self.lock;
        let state = lock.state.load(Relaxed);
        if !self.is_counted && (state & READERS_TURN == 0 || self.insists != 0) {
            self.is_counted = true;
            lock.waiting_readers.add(1);
        }
        if thread::priority() > lock.reader_priority.load(Relaxed) {
            lock.reader_priority.fetch_max(thread::priority(), Relaxed);
        }
        if state & GATE != 0 {
            self.at_gate_since.get_or_insert_with(clock::now);
        }
        lock.read_in_turn(self.is_counted)
    }

    fn leave(&self) {
        let lock = self.lock;
        if let Some(since) = self.at_gate_since {
            relief::begin_respite(since);
        }
        if thread::priority() != 0 {
            let _ =
                (lock.reader_priority).compare_exchange(thread::priority(), 0, Relaxed, Relaxed);
        }
        if self.is_counted {
            lock.waiting_readers.add(-1);
        }
        if lock.waiting_readers.is_zero() && lock.state.load(Relaxed) & READERS_TURN != 0 {
            lock.end_readers_turn();
        }
    }
}
