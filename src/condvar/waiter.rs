//! A waiter's node, which is on its stack, and the rules by which its lifetime is shared.
//!
//! A signalled condition variable may be freed at once, and a waiter that returns frees its node. So
//! each side must know that the other is still there. A waiter *pins* its node before it touches
//! the condition variable. A signaller *takes* a node out of the queue, which forbids new pins, waits
//! for any pin to end, and then *releases* the node as its last touch.
//!
//! | bit | set by | says |
//! | --- | --- | --- |
//! | `GRANTED` | a signaller | a signal is meant for this waiter; until `TAKEN`, another may claim it |
//! | `TAKEN` | a signaller | it is out of the queue, and must not touch the condition variable |
//! | `RELEASED` | a signaller | nobody else has a use for the node |
//! | `HELPER` | a signaller | it is to wake the rest of a crowd |
//! | `LEAVING` | the waiter | it has timed out or been cancelled, and wants no signal |
//! | `PINNED` | the waiter | it is using the condition variable |
//! | `ASLEEP` | the waiter | it may be asleep on the sequence number, or be leaving with a wake that it has had |
//! | `SPINNING` | the waiter | it spins for a signal; a hint |
//! | `WATCHED` | either | one sleeps on this word, until the other has unpinned or released |

use core::ptr;

use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sys::atomic::{AtomicU32, Cell};
use crate::sys::clock::Nanos;
use crate::sys::{futex, thread};
use crate::wait::Node;
use crate::wait::budget::watch;

const GRANTED: u32 = 1 << 0;
const TAKEN: u32 = 1 << 1;
const RELEASED: u32 = 1 << 2;
const LEAVING: u32 = 1 << 3;
const PINNED: u32 = 1 << 4;
const ASLEEP: u32 = 1 << 5;
const SPINNING: u32 = 1 << 6;
const WATCHED: u32 = 1 << 7;
const HELPER: u32 = 1 << 8;

/// What each signal adds to the sequence number, which so stays odd.
pub const STEP: u32 = 2;

/// The futex bit of a waiter that has found the queue empty, and of no other.
pub const FIRST: u32 = 1;

/// How long to spin for a thread that has only a few cache lines to move before it is done.
pub const MOMENT: Nanos = 1_000;

/// What a waiter was doing as it was taken. It cannot fall asleep afterwards.
pub enum Stance {
    Asleep,
    Spinning,
    Awake,
}

/// The cells belong to whoever has locked the queue.
pub struct Waiter {
    /// Each change is AcqRel, and each load is Acquire.
    state: AtomicU32,
    /// The sequence number as it arrived.
    pub since: u32,
    pub priority: u8,
    /// Whether it has found the queue empty. It sets this itself, before `ASLEEP`.
    pub is_first: Cell<bool>,
    /// The waiter that arrived before it, until both have been queued.
    pub below: Cell<*const Node<Waiter>>,
    /// If it is `GRANTED`, the sequence number at that signal.
    pub granted_at: Cell<u32>,
    /// Whether every sleeper has been woken since that signal.
    pub was_announced: Cell<bool>,
}

impl Waiter {
    #[inline]
    pub fn new(since: u32) -> Self {
        Self {
            state: AtomicU32::default(),
            since,
            is_first: Cell::new(false),
            priority: thread::priority(),
            below: Cell::new(ptr::null()),
            granted_at: Cell::new(0),
            was_announced: Cell::new(false),
        }
    }

    #[inline]
    fn is(&self, bits: u32) -> bool {
        self.state.load(Acquire) & bits != 0
    }

    /// Sets `bit`, unless any of `unless` is set.
    #[inline]
    fn set(&self, bit: u32, unless: u32) -> bool {
        let set = |state| (state & unless == 0).then_some(state | bit);
        self.state.fetch_update(AcqRel, Acquire, set).is_ok()
    }

    #[inline]
    pub fn is_granted(&self) -> bool {
        self.is(GRANTED)
    }

    #[inline]
    pub fn is_released(&self) -> bool {
        self.is(RELEASED)
    }

    /// The futex bit with which it sleeps. Wakes for it seldom disturb those that came after its signal.
    pub fn group(&self) -> u32 {
        match self.is_first.get() {
            true => FIRST,
            false => 2 << (self.since / STEP % (u32::BITS - 1)),
        }
    }

    // The waiter's own calls.

    pub fn is_asked_for_help(&self) -> bool {
        self.is(HELPER) && self.is_released()
    }

    /// False if a signaller has come already.
    pub fn begin_sleep(&self) -> bool {
        self.set(ASLEEP, GRANTED | TAKEN)
    }

    /// True if it is still in the queue.
    pub fn end_sleep(&self) -> bool {
        self.state.fetch_and(!(ASLEEP | SPINNING), AcqRel) & TAKEN == 0
    }

    pub fn begin_spin(&self) {
        self.state.fetch_or(SPINNING, AcqRel);
    }

    pub fn time_out(&self) {
        self.state.fetch_or(LEAVING, AcqRel);
    }

    /// Leaves from any point of the wait.
    pub fn give_up(&self) {
        self.state.fetch_or(LEAVING | ASLEEP, AcqRel);
    }

    /// Runs `visit` if the condition variable is sure to be there. `None` if the node has been taken,
    /// before or during the visit, and it has then been released.
    #[inline]
    pub fn pinned<R>(&self, visit: impl FnOnce() -> Option<R>) -> Option<R> {
        let outcome = if self.set(PINNED, TAKEN) {
            let outcome = visit();
            if self.state.fetch_and(!(PINNED | WATCHED), AcqRel) & WATCHED != 0 {
                futex::wake_all(&self.state);
            }
            outcome
        } else {
            None
        };
        if self.is(TAKEN) {
            self.await_state(|state| state & RELEASED != 0);
        }
        outcome
    }

    /// Ends a pin that a signal handler has jumped out of.
    pub fn unpin(&self) {
        if self.state.fetch_and(!PINNED, AcqRel) & PINNED != 0 {
            futex::wake_all(&self.state);
        }
    }

    // The calls of a thread that has locked the queue.

    /// False if the waiter is leaving.
    pub fn grant(&self, sequence: u32) -> bool {
        self.granted_at.set(sequence);
        self.was_announced.set(false);
        self.set(GRANTED, LEAVING)
    }

    pub fn revoke(&self) {
        self.state.fetch_and(!GRANTED, AcqRel);
    }

    pub fn take(&self) -> Stance {
        match self.state.fetch_or(TAKEN, AcqRel) {
            state if state & ASLEEP != 0 => Stance::Asleep,
            state if state & SPINNING != 0 => Stance::Spinning,
            _ => Stance::Awake,
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.is(LEAVING)
    }

    pub fn is_taken(&self) -> bool {
        self.is(TAKEN)
    }

    // The calls of the thread that has taken the node.

    pub fn await_unpinned(&self) {
        self.await_state(|state| state & PINNED == 0);
    }

    pub fn ask_for_help(&self) {
        self.state.fetch_or(HELPER, AcqRel);
    }

    /// The node may be gone from here on.
    pub fn release(&self) {
        let word = &raw const self.state;
        let state = self.state.fetch_or(RELEASED, AcqRel);
        if state & WATCHED != 0 {
            futex::wake_all(word);
        }
    }

    #[inline]
    fn await_state(&self, is_done: impl Fn(u32) -> bool) {
        let mut state = self.state.load(Acquire);
        if is_done(state) || watch(MOMENT, || is_done(self.state.load(Acquire))) {
            return;
        }
        while !is_done(state) {
            let watched = state | WATCHED;
            if (self.state.compare_exchange(state, watched, AcqRel, Relaxed)).is_ok() {
                let _ = futex::wait(&self.state, watched, None);
            }
            state = self.state.load(Acquire);
        }
    }
}
