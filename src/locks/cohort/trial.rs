//! Finds out whether turns make a lock faster.
//!
//! That depends on the program and on the machine, so it is measured. A busy lock goes through these
//! steps over and over, in which it is open to:
//!
//! | step | scope | ends |
//! | --- | --- | --- |
//! | `Baseline` | everybody | when its rate is known |
//! | `TryGroups`, `TryThreads` | one group, then one thread | likewise, or on falling behind the best so far |
//! | `Keep`, if either has won | the winner | after a spell, or on falling behind the baseline |
//! | `Rest`, if turns have not paid | everybody | after a spell |
//! | `Vacant`, if the lock is not busy | everybody | when it, or another lock, takes the entry |
//!
//! The *lead* is the time that a step has gained on the rate that it must beat. It is capped, so
//! turns end soon after the members have gone quiet, as they do at a barrier.
//!
//! All that it can count is holds. A thread that polls under the lock seems to do well alone.
//!
//! A trial is a hint, kept in a fixed table by the lock's address. A lock that finds its entry in
//! another's use has no turns.

use core::cell::UnsafeCell;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};

use crate::sys::clock::{self, Nanos};
use crate::sys::{groups, scatter};

const SECOND: Nanos = 1_000_000_000;

const BASELINE: Nanos = 200_000;
/// It allows for the wakes that move a crowd from the inner lock to the gate.
const TRIAL: Nanos = 400_000;
/// The least time between reviews.
const REVIEW: Nanos = 50_000;
const FIRST_LEAD: Nanos = 40_000;
const LONGEST_LEAD: Nanos = 500_000;
/// Where holds are further apart than this, moving cache lines cannot be the reason.
const SLOWEST: Nanos = 4_000;
/// Such a lock gives up its entry, and after this long any lock may have it.
const VACANCY: Nanos = 500_000;
/// A spell doubles while the verdicts agree.
const SHORTEST_SPELL: Nanos = 8_000_000;
const LONGEST_SPELL: Nanos = 128_000_000;
/// Another lock may have an entry whose review is overdue by this much.
const ABANDONED: Nanos = 4_000_000;

/// Who may compete for the lock at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Scope {
    /// Everybody, and holds are not even counted, which would cost a few percent.
    #[default]
    Unmeasured,
    Everybody,
    Group,
    Thread,
}

impl Scope {
    #[inline(always)]
    pub fn from_bits(bits: u8) -> Self {
        [Self::Unmeasured, Self::Everybody, Self::Group, Self::Thread][usize::from(bits) % 4]
    }

    pub fn has_turns(self) -> bool {
        matches!(self, Self::Group | Self::Thread)
    }
}

#[repr(align(64))]
struct Trial {
    /// The lock's address, or zero.
    lock: AtomicUsize,
    /// When the next review is.
    due: AtomicU64,
    scope: AtomicU8,
    time_between_holds: AtomicU64,
    /// Guards `state`. Nobody waits for it.
    is_in_review: AtomicBool,
    state: UnsafeCell<State>,
}

// SAFETY: only the thread that has set `is_in_review` touches `state`.
unsafe impl Sync for Trial {}

// SAFETY: zero bytes are a value of each integer, and the first of each enum.
static TRIALS: [Trial; 256] = unsafe { core::mem::zeroed() };

fn entry<T>(lock: &T) -> (&'static Trial, usize) {
    (
        &TRIALS[scatter(lock) % TRIALS.len()],
        ptr::from_ref(lock).addr(),
    )
}

/// The scope that the lock should have.
#[inline]
pub fn scope<T>(lock: &T) -> Scope {
    let (trial, address) = entry(lock);
    match trial.lock.load(Relaxed) == address {
        true => Scope::from_bits(trial.scope.load(Relaxed)),
        false => Scope::Unmeasured,
    }
}

pub fn time_to_review<T>(lock: &T) -> Nanos {
    entry(lock).0.due.load(Relaxed).saturating_sub(clock::now())
}

/// Until the next review.
pub fn end_turns<T>(lock: &T) {
    if scope(lock) != Scope::Unmeasured {
        entry(lock).0.scope.store(Scope::Unmeasured as u8, Relaxed);
    }
}

/// As of the last review.
#[inline]
pub fn time_between_holds<T>(lock: &T) -> Nanos {
    entry(lock).0.time_between_holds.load(Relaxed)
}

/// [`scope`], after a review if one is due. The count of `holds` has 31 bits.
#[inline]
pub fn review<T>(lock: &T, holds: impl FnOnce() -> u32) -> Scope {
    let (trial, address) = entry(lock);
    let (due, now) = (trial.due.load(Relaxed), clock::now());
    // A time that has passed wraps round to one far ahead, and so does one from before the clock jumped back.
    let is_due = due.wrapping_sub(now) > LONGEST_SPELL;
    let is_abandoned = now.wrapping_sub(due) > ABANDONED;
    if !is_due || !is_abandoned && ![address, 0].contains(&trial.lock.load(Relaxed)) {
        return scope(lock);
    }
    // Acquire pairs with the Release below.
    if trial.is_in_review.load(Relaxed) || trial.is_in_review.swap(true, Acquire) {
        // The reviewer may be gone for good, as after a `fork`. The entry then has no more turns.
        if is_abandoned {
            end_turns(lock);
        }
        return scope(lock);
    }
    if trial.due.load(Relaxed) == due {
        // SAFETY: this thread has set `is_in_review`.
        let state = unsafe { &mut *trial.state.get() };
        if trial.lock.load(Relaxed) != address {
            *state = State::default();
        }
        let wait = state.review(now, holds(), groups::count() > 1);
        let owner = if state.step == Step::Vacant {
            0
        } else {
            address
        };
        let fastest = state.rate.max(state.best_rate).max(1);
        trial.time_between_holds.store(SECOND / fastest, Relaxed);
        trial.scope.store(state.scope() as u8, Relaxed);
        trial.lock.store(owner, Relaxed);
        trial.due.store(now + wait, Relaxed);
    }
    trial.is_in_review.store(false, Release);
    scope(lock)
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Step {
    #[default]
    Vacant,
    Rest,
    Baseline,
    TryGroups,
    TryThreads,
    Keep,
}

/// Rates are in holds a second.
#[derive(Default)]
struct State {
    step: Step,
    ends: Nanos,
    /// The last review, and the count of holds then.
    at: Nanos,
    holds: u32,
    /// The step's rate, weighted to its end.
    rate: u64,
    lead: Nanos,
    /// The rate without turns, and a margin unless they paid last time: they must be worth the longer waits.
    baseline: u64,
    best: Scope,
    best_rate: u64,
    /// Whether turns have built up a lead since the last baseline, and did so the time before.
    has_paid: bool,
    paid_last_time: bool,
    spell: Nanos,
}

impl State {
    fn scope(&self) -> Scope {
        match self.step {
            Step::Vacant | Step::Rest => Scope::Unmeasured,
            Step::Baseline => Scope::Everybody,
            Step::TryGroups => Scope::Group,
            Step::TryThreads => Scope::Thread,
            Step::Keep => self.best,
        }
    }

    /// Returns the time to the next review.
    #[cold]
    fn review(&mut self, now: Nanos, holds: u32, has_groups: bool) -> Nanos {
        let elapsed = now.wrapping_sub(self.at).max(1);
        let done = u64::from(holds.wrapping_sub(self.holds) & u32::MAX >> 1);
        // No lock is that fast. It has been made afresh, and its count has gone back to zero.
        let done = if done > elapsed { 0 } else { done };
        (self.at, self.holds) = (now, holds);
        self.rate = match self.rate {
            0 => done * SECOND / elapsed,
            rate => rate.midpoint(done * SECOND / elapsed),
        };
        if self.scope().has_turns() {
            let to_beat = if self.step == Step::Keep {
                self.baseline
            } else {
                self.best_rate
            };
            let lead = (self.lead + done * SECOND / to_beat.max(1)).checked_sub(elapsed);
            if let Some(lead) = lead.filter(|_| now < self.ends) {
                self.lead = lead.min(LONGEST_LEAD);
                if self.step != Step::Keep {
                    return REVIEW;
                }
                self.has_paid |= lead >= LONGEST_LEAD / 2;
                return REVIEW.max(self.lead / 2);
            }
        }
        let (step, span) = self.next_step(has_groups);
        (self.step, self.ends, self.rate) = (step, now + span, 0);
        self.lead = if step == Step::Keep {
            LONGEST_LEAD / 4
        } else {
            FIRST_LEAD
        };
        if self.scope().has_turns() {
            REVIEW
        } else {
            span
        }
    }

    /// Draws the conclusion from the step that has ended.
    fn next_step(&mut self, has_groups: bool) -> (Step, Nanos) {
        match self.step {
            Step::Baseline if self.rate >= SECOND / SLOWEST => {
                let margin = if self.paid_last_time {
                    0
                } else {
                    self.rate / 16
                };
                self.baseline = self.rate + margin;
                (self.best, self.best_rate, self.has_paid) =
                    (Scope::Everybody, self.baseline, false);
                (
                    if has_groups {
                        Step::TryGroups
                    } else {
                        Step::TryThreads
                    },
                    TRIAL,
                )
            }
            Step::Baseline => (Step::Vacant, VACANCY),
            Step::Vacant | Step::Rest => (Step::Baseline, BASELINE),
            Step::TryGroups | Step::TryThreads => {
                if self.rate > self.best_rate {
                    (self.best, self.best_rate) = (self.scope(), self.rate);
                }
                match (self.step, self.best) {
                    (Step::TryGroups, _) => (Step::TryThreads, TRIAL),
                    (_, Scope::Everybody) => self.conclude(),
                    _ => (
                        Step::Keep,
                        if self.paid_last_time {
                            self.spell
                        } else {
                            SHORTEST_SPELL
                        },
                    ),
                }
            }
            Step::Keep => self.conclude(),
        }
    }

    fn conclude(&mut self) -> (Step, Nanos) {
        let spell = if self.has_paid == self.paid_last_time {
            2 * self.spell
        } else {
            0
        };
        // An interruption can spoil a verdict, so the first one against turns is checked at once.
        let rests = !self.has_paid && !self.paid_last_time;
        (self.spell, self.paid_last_time) =
            (spell.clamp(SHORTEST_SPELL, LONGEST_SPELL), self.has_paid);
        if rests {
            (Step::Rest, self.spell)
        } else {
            (Step::Baseline, BASELINE)
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
