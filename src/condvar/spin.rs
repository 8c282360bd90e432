//! Whether to spin before sleeping.
//!
//! Each condition variable has an account. A spin is charged the time that it takes, and one that
//! is answered is credited the [price of a sleep](SLEEP). Waiters spin until the debt reaches
//! [a few vain spins](CREDIT). That stops an idle pool, whose signals are late, and a program short
//! of processors, whose signaller cannot run meanwhile.
//!
//! Times change, so debtors spin all the same during a short *trial*, under 1% of the time. Trials
//! go by the clock so that they coincide: of two threads that take turns, one alone sees only the
//! slow answers of a partner that it has had to wake.

use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{Hint, table};
use crate::sys::clock::{self, Deadline, Nanos};
use crate::sys::{checkers, scatter, thread};

/// The longest spin. It outlasts the waking of an idle processor, or one sleep would lead to the next.
const SPIN: Nanos = 50_000;
/// About the processor time that a sleep and its wake take.
const SLEEP: Nanos = 8_000;
/// The debt at which spinning stops. It grows no further, so one quick answer is enough to resume.
const CREDIT: Nanos = 4 * SPIN;

const TRIAL: Nanos = 1 << 16;
const TRIAL_EVERY: Nanos = 1 << 23;

/// A spinner reads the clock this often, and no more times than this, since time may stand still.
const LOOKS_PER_READING: u32 = if cfg!(loom) { 1 } else { 8 };
const MOST_READINGS: u32 = if cfg!(loom) { 1 } else { 1024 };

/// What a debt is counted in.
const UNIT: Nanos = 16;

table! {
    // The condition variable cannot hold its own: it may be gone by the time that a spin has ended.
    static DEBTS: [Hint; 2048 or 1];
}

pub struct Account(&'static Hint);

impl Account {
    #[inline]
    pub fn of<T>(condvar: *const T) -> Self {
        Self(&DEBTS[scatter(condvar) % DEBTS.len()])
    }

    #[inline]
    pub fn allows_spin(&self, deadline: Option<&Deadline>) -> bool {
        // The trial ends its period, so a clock that is stuck at zero is not in one.
        let in_trial = || clock::now() % TRIAL_EVERY >= TRIAL_EVERY - TRIAL;
        (self.debt() < CREDIT || in_trial()) && deadline.is_none_or(|end| end.remaining() > SPIN)
    }

    /// Spins until `answered`, or for [`SPIN`], and settles the account.
    #[inline]
    pub fn spin(&self, answered: impl Fn() -> bool) -> bool {
        // This says nothing for spinning. On one processor it is even usual: releasing the lock
        // wakes the signaller, which preempts us.
        if answered() {
            return true;
        }
        let (mut start, mut spent) = (None, 0);
        for _ in 0..MOST_READINGS {
            for _ in 0..LOOKS_PER_READING {
                thread::relax();
                if answered() {
                    self.settle(spent, SLEEP);
                    return true;
                }
            }
            let now = clock::now();
            spent = now.wrapping_sub(*start.get_or_insert(now));
            if spent >= SPIN {
                break;
            }
        }
        self.settle(SPIN, 0);
        false
    }

    fn debt(&self) -> Nanos {
        Nanos::from(self.0.load(Relaxed)) * UNIT
    }

    /// Racing updates may be lost. While all goes well the debt stays zero, and nothing is written.
    fn settle(&self, charge: Nanos, credit: Nanos) {
        let old = self.debt();
        let new = (old + charge).saturating_sub(credit).min(CREDIT);
        if new != old {
            checkers::exempt(self.0);
            self.0.store((new / UNIT) as u16, Relaxed);
        }
    }
}

/// Puts every account in debt.
#[cfg(all(loom, test))]
pub fn forbid_spinning() {
    DEBTS
        .iter()
        .for_each(|debt| Account(debt).settle(CREDIT, 0));
}
