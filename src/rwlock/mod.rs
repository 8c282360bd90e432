//! A read-write lock whose readers scale, which starves nobody and deadlocks no reader.
//!
//! **Readers** count themselves in the lock's state. Once many have overlapped with no write
//! between them, they open the *slots*, and from then on each marks its read in its own row of a
//! shared table (Dice and Kogan, "BRAVO"). The next writer shuts the slots and searches them.
//!
//! **A writer** that finds readers closes the *gate*. New readers wait there, so that the old ones
//! drain away. But a reader at the gate may be what an old one is waiting for. So a try passes it,
//! so does a thread that is reading already, and the rest wait for a limited time and then open it.
//! The gate then *rests* for a while.
//!
//! **Running threads overtake sleeping ones**, until a sleeper has been woken in vain after a
//! millisecond. It is then *owed* a turn, and new writers queue behind it.
//!
//! Nothing is ever handed to a waiter. The gate and the debt are hints, which others override if
//! the lock stands free. So a waiter may stop or leave at any instruction.
//!
//! | file | job |
//! | --- | --- |
//! | `read`, `write` | who waits for what |
//! | `holds` | where a read is recorded |
//! | `lock`, `state` | the fields, and the meaning of each bit |
//! | `terms` | how long the gate stays closed |
//! | `queue`, `spin` | sleeping and waking; spinning |
//! | `table` | the slots |

mod holds;
mod lock;
#[cfg(all(loom, test))]
mod models;
mod queue;
mod read;
mod spin;
mod state;
mod table;
mod terms;
#[cfg(all(test, not(loom)))]
mod tests;
mod write;

use lock::Holder;
pub use lock::RwLock;
use state::{GATE, OWED, WRITING};
use table::own_number;

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::clock::Deadline;
use crate::sys::{Errno, Result, checkers, thread};

impl RwLock {
    /// Takes a read. `EDEADLK` means that the caller is writing, and `EAGAIN` that 2<sup>28</sup> are held.
    #[inline(always)]
    pub fn read(&self, deadline: Option<&Deadline>) -> Result {
        if checkers::presence() == 0 && self.read_fast() {
            return Ok(());
        }
        self.read_slowly(deadline)
    }

    /// Takes a read unless a writer holds the lock, or waits for one that prefers writers.
    #[inline]
    pub fn try_read(&self) -> Result {
        if checkers::presence() == 0 && self.read_fast() {
            return Ok(());
        }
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

    /// Takes the lock unless somebody holds it.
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
        self.state.load(Relaxed) & if writes { OWED } else { GATE } != 0
    }

    pub fn is_held(&self) -> bool {
        checkers::unseen(self, || !matches!(self.survey().1, Holder::Nobody))
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self, deadline: Option<&Deadline>) -> Result {
        self.begin_read(|| {
            self.refuse_writer()?;
            self.read_contended(deadline)
        })
    }

    #[cold]
    #[inline(never)]
    fn write_slowly(&self, deadline: Option<&Deadline>) -> Result {
        self.begin_write(|| {
            self.refuse_writer()?;
            self.write_contended(deadline)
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
        &raw const self.key
    }
}

/// A thread's id changes when it forks.
fn is_or_was_own_tid(tid: u32) -> bool {
    #[cfg(not(loom))]
    return thread::has_signed(thread::signature() ^ u64::from(thread::tid() ^ tid));
    #[cfg(loom)]
    return tid == thread::tid();
}
