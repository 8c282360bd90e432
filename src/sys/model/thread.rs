//! Threads in the models. Everything repeats from one execution to the next, as loom requires.

use core::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::clock::Nanos;

pub struct Local {
    tid: u32,
    random: Cell<u32>,
    pub last_node: Cell<u32>,
}

loom::lazy_static! {
    static ref STARTED: AtomicU32 = AtomicU32::new(0);
    static ref SPINS: AtomicU32 = AtomicU32::new(0);
}

loom::thread_local! {
    static LOCAL: Local = Local {
        tid: STARTED.fetch_add(1, Relaxed) + 1,
        random: Cell::new(0),
        last_node: Cell::new(0),
    };
}

pub fn local() -> &'static Local {
    // SAFETY: the value stays in place until its thread ends, and `Local` is not `Sync`.
    LOCAL.with(|local| unsafe { &*core::ptr::from_ref(local) })
}

pub fn tid() -> u32 {
    local().tid
}

/// Every thread draws the same numbers, so they collide as often as they can.
pub fn random() -> u32 {
    local().random.replace(local().random.get() + 1)
}

/// Two spinners can take turns for ever, so after a few spins loom stops trying other schedules. It
/// still runs this one to its end.
pub fn relax() {
    const EXPLORED_SPINS: u32 = 4;
    if SPINS.fetch_add(1, Relaxed) == EXPLORED_SPINS {
        loom::skip_branch();
    }
    loom::thread::yield_now();
}

pub fn yield_now() {
    relax();
}

pub fn sleep(_: Nanos) {
    relax();
}
