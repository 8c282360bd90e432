//! The algorithms, and the table that names them.
//!
//! Every algorithm keeps these rules, so that one implementation serves both the library and the
//! drop-in:
//!
//! - Its state is at most 16 bytes, all zero is unlocked, and an idle lock owns nothing else.
//! - A holder needs no memory of its own, so any thread may release, in any order.
//! - After the write that releases, the lock is not touched again: the next owner may unmap it.
//! - A waiter whose deadline races with a hand-over either owns the lock or passes it on.
//! - Releasing twice, which glibc tolerates, may let two threads in, as it does there. Even in the
//!   middle of a hand-over it must not corrupt a waiter's stack or strand the waiter.

mod flag;
#[macro_use]
mod table;

use crate::sys::Result;
use crate::sys::clock::Deadline;
use crate::wait::Wait;

pub use table::{Specialised, Visitor};

/// A lock algorithm. `wait` is the same in every call on one lock.
pub trait Lock: Default + Send + Sync + 'static {
    /// Whether the [`Wait`] policy has any effect.
    const TAKES_WAIT: bool = false;

    /// Whether waiters leave a trace in the lock, which a forked child has to forget.
    const RECORDS_WAITERS: bool = true;

    /// Takes the lock if that needs no waiting. A failure changes nothing.
    fn try_acquire(&self) -> bool;

    /// Takes the lock, or fails with `ETIMEDOUT` once `deadline` has passed.
    fn acquire(&self, wait: Wait, deadline: Option<&Deadline>) -> Result;

    /// Lets the lock go, or fails with `EPERM` if it is not held.
    fn release(&self, wait: Wait) -> Result;

    /// Whether the lock is held, or on its way to a waiter.
    fn is_held(&self) -> bool;

    /// Drops every waiter, wherever it had got to; a held lock stays held.
    ///
    /// # Safety
    /// The waiters must no longer exist. If the kind [records](Self::RECORDS_WAITERS) them, no other
    /// thread may be using the lock.
    unsafe fn forget_waiters(&self);
}

// A new kind goes at the end: the order is `lock_kind_t`'s, which `build.rs` reads from here.
// Columns: variant, module, name, order, how it waits by default, algorithm.
kinds! {
    Adaptive,   adaptive,    "adaptive",    "bounded overtaking", "spin, then park", "the default: running threads may overtake, within a bound";
    Tas,        tas,         "tas",         "none",               "spin",            "test-and-set in a loop";
    Ttas,       ttas,        "ttas",        "none",               "spin",            "read until free, then compare-and-swap";
    Backoff,    backoff,     "backoff",     "none",               "spin",            "ttas with randomised exponential back-off";
    Yield,      yielding,    "yield",       "none",               "yield",           "test-and-set, giving up the CPU after each failure";
    Ticket,     ticket,      "ticket",      "first come",         "spin, then park", "fetch-and-add for a number, then wait for its turn";
    Queue,      queue,       "queue",       "first come",         "park",            "a guard spin lock around a flag and a queue of sleepers";
    Anderson,   anderson,    "anderson",    "first come",         "spin, then park", "array lock: each waiter watches a slot of its own";
    Clh,        clh,         "clh",         "first come",         "spin, then park", "implicit list: each waiter watches its predecessor's node";
    Mcs,        mcs,         "mcs",         "first come",         "spin, then park", "explicit list: each waiter watches its own node";
    ClhTimeout, clh_timeout, "clh-timeout", "first come",         "spin, then park", "CLH whose waiters can leave the queue";
    Composite,  composite,   "composite",   "partial",            "spin, then park", "a few waiters in a queue, the rest backing off";
    Futex,      futex,       "futex",       "none",               "park",            "the three-state futex mutex";
    Pi,         pi,          "pi",          "by priority",        "park",            "priority inheritance, by the kernel's PI futex";
    Cohort,     cohort,      "cohort",      "by turns",           "spin, then park", "stays for a turn among the cores that share a cache, or with one thread";
}
