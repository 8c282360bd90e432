//! A read-write lock that takes turns as glibc's does, whose readers scale, and which starves nobody.
//!
//! **Readers** come in whenever no writer holds the lock and a read is held. They count themselves
//! in the lock's state. Once many have overlapped with no write between them, they open the *slots*,
//! and from then on each marks its read in its own row of a shared table (Dice and Kogan, "BRAVO").
//! The next writer shuts the slots and searches them.
//!
//! **Turns.** When the last read ends, a writer that waits goes next. When a write ends, all the
//! readers that wait go next. glibc hands its lock over at those moments. Here the lock is only kept
//! for them, and if it stands free for too long, others take it. So a waiter may stop or leave at
//! any instruction.
//!
//! **Relief.** Where glibc would starve a writer, it gets a [gate] against readers, or a
//! [claim](crate::wait::relief) against writers.
//!
//! | file | job |
//! | --- | --- |
//! | `reader`, `writer` | one call's wait |
//! | `read`, `write` | whose turn it is; tries; taking and ending a write |
//! | `gate`, `pause`, `timer` | holding readers back; keeping away from a hot lock; sleeping with an alarm |
//! | `holds` | where a read is recorded |
//! | `lock`, `state` | the fields, and the meaning of each bit |
//! | `slots` | the table |

mod gate;
mod holds;
mod lock;
#[cfg(all(loom, test))]
mod models;
mod pause;
mod read;
mod reader;
mod slots;
mod state;
mod timer;
mod write;
mod writer;

pub use lock::RwLock;
use slots::own_number;
use state::*;

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, checkers, thread};

impl RwLock {
    /// Takes a read. `EDEADLK` means that the caller is writing, and `EAGAIN` that 2<sup>28</sup> are held.
    #[inline(always)]
    pub fn read(&self, deadline: Option<&Deadline>) -> Result {
        // Each call here is a jump, so the commonest case needs no stack frame.
        let is_plain = self.state.load(Relaxed) & (WRITING | FULL | WRITER_WAITS | SLOTS_OPEN) == 0;
        if !is_plain || checkers::presence() != 0 {
            return self.read_otherwise(deadline);
        }
        match self.add_to_count() {
            state if state & (WRITING | READS) == 0 => Ok(()),
            state if state & WRITING == 0 && self.was_first_to_overlap() => Ok(()),
            state => self.read_beside(state, deadline),
        }
    }

    /// Takes a read unless a writer holds the lock, or is about to.
    #[inline]
    pub fn try_read(&self) -> Result {
        self.begin_read(|| self.read_at_once())
    }

    /// Takes the lock to write. `EDEADLK` means that the caller is writing.
    #[inline(always)]
    pub fn write(&self, deadline: Option<&Deadline>) -> Result {
        if checkers::presence() == 0 && self.write_fast() {
            self.sign();
            return Ok(());
        }
        self.write_slowly(deadline)
    }

    /// Takes the lock unless somebody holds it, or readers are about to.
    pub fn try_write(&self) -> Result {
        self.begin_write(|| self.write_at_once())
    }

    /// Ends the write, or one read, whichever thread began it. `EPERM` means that there is none.
    #[inline(always)]
    pub fn release(&self) -> Result {
        if checkers::presence() == 0 {
            // Acquire pairs with the Release that opens the slots.
            let state = self.state.load(Acquire);
            let ended = if state & WRITING == 0 {
                self.end_read_fast(state)
            } else {
                self.writer.store(0, Relaxed);
                self.end_write_fast(state)
            };
            if ended {
                return Ok(());
            }
        }
        self.release_slowly()
    }

    /// Whether a try would pass waiters behind which a call that blocks might have to wait.
    pub fn would_jump_queue(&self, writes: bool) -> bool {
        let state = self.state.load(Acquire);
        match writes {
            true => state & READERS_TURN != 0 || self.claim.is_posted(),
            false => self.is_writers_turn(state, false),
        }
    }

    pub fn is_held(&self) -> bool {
        checkers::unseen(self, || !self.is_free())
    }

    #[inline(never)]
    fn read_otherwise(&self, deadline: Option<&Deadline>) -> Result {
        match checkers::presence() == 0 && self.read_in_turn(false) {
            true => Ok(()),
            false => self.read_slowly(deadline),
        }
    }

    #[inline(never)]
    fn read_beside(&self, state: u64, deadline: Option<&Deadline>) -> Result {
        match self.join(state) {
            true => Ok(()),
            false => self.read_slowly(deadline),
        }
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self, deadline: Option<&Deadline>) -> Result {
        self.begin_read(|| {
            self.refuse_writer()?;
            reader::Reader::run(self, deadline)
        })
    }

    #[cold]
    #[inline(never)]
    fn write_slowly(&self, deadline: Option<&Deadline>) -> Result {
        self.begin_write(|| {
            self.refuse_writer()?;
            writer::Writer::run(self, deadline)
        })
    }

    #[cold]
    #[inline(never)]
    fn release_slowly(&self) -> Result {
        checkers::unseen(self, || {
            if self.state.load(Acquire) & WRITING == 0 {
                checkers::releasing(self.reads());
                return self.end_read();
            }
            checkers::releasing(self.writes());
            self.writer.store(0, Relaxed);
            self.end_write()
        })
    }

    fn refuse_writer(&self) -> Result {
        // Acquire pairs with the Release in `sign`.
        let writer = self.writer.load(Acquire);
        let is_mine = writer != 0
            && self.writer_number.load(Relaxed) == own_number()
            && is_or_was_own_tid(writer);
        if is_mine { Err(Errno::DEADLK) } else { Ok(()) }
    }

    #[inline(always)]
    fn sign(&self) {
        self.overlaps.store(0, Relaxed);
        self.writer_number.store(own_number(), Relaxed);
        self.writer.store(thread::tid(), Release);
    }

    fn begin_read(&self, take: impl FnOnce() -> Result) -> Result {
        checkers::unseen(self, take)?;
        checkers::acquired(self.writes());
        Ok(())
    }

    fn begin_write(&self, take: impl FnOnce() -> Result) -> Result {
        checkers::unseen(self, || take().map(|()| self.sign()))?;
        checkers::acquired(self.writes());
        checkers::acquired(self.reads());
        Ok(())
    }

    /// To a race detector the lock is two objects, so that it orders no read after another.
    fn writes(&self) -> *const impl Sized {
        &raw const self.state
    }

    fn reads(&self) -> *const impl Sized {
        &raw const self.reserved_until
    }
}

/// A thread's id changes when it forks.
fn is_or_was_own_tid(tid: u32) -> bool {
    #[cfg(not(loom))]
    return thread::has_signed(thread::signature() ^ u64::from(thread::tid() ^ tid));
    #[cfg(loom)]
    return tid == thread::tid();
}
