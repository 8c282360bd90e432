//! The spin before a waiter's sleep.
//!
//! Signals go to the oldest waiter, so only a lone one spins. The kernel wakes sleepers in the order
//! in which they fell asleep. So the next to arrive ends that spin, and lets the spinner go first.
//!
//! They cannot meet in the condition variable or in each other's nodes, which may be gone. They meet
//! in a table of hints, by the earlier node's address.

use super::arrivals::Link;
use super::waiter::{MOMENT, Waiter};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{Hint, table};
use crate::sys::{checkers, scatter};
use crate::wait::Node;
use crate::wait::budget::{Budget, Look, watch};

const ASLEEP: u16 = 0;
const AWAKE: u16 = 1;
/// Awake, and another waiter is waiting for it to sleep.
const HURRIED: u16 = 2;

#[derive(Default)]
#[repr(align(64))]
struct Line(Hint);

table! {
    static STANCES: [Line; 64 or 1];
}

pub(super) fn stance(node: Link) -> &'static Hint {
    let hint = &STANCES[scatter(node) % STANCES.len()].0;
    checkers::exempt(hint);
    hint
}

/// What a waiter does between releasing its lock and sleeping.
#[derive(Clone, Copy)]
pub enum Spin {
    None,
    ForSignal,
    Behind(&'static Hint),
}

impl Spin {
    /// Call this before releasing the lock. `below` is what the waiter's push has returned.
    #[inline]
    pub fn plan(me: &Node<Waiter>, below: Option<Link>) -> Self {
        let spin = match below {
            None if Budget::mine().affords_spin_for_signal() => Self::ForSignal,
            Some(other) if !other.is_null() && stance(other).load(Relaxed) != ASLEEP => {
                Self::Behind(stance(other))
            }
            _ => return Self::None,
        };
        stance(me).store(AWAKE, Relaxed);
        if let Self::Behind(other) = spin {
            other.store(HURRIED, Relaxed);
        }
        spin
    }

    #[inline]
    pub fn run(self, me: &Node<Waiter>) {
        match self {
            Self::None => return,
            Self::ForSignal => {
                let mine = stance(me);
                me.begin_spin();
                Budget::mine().spin_for_signal(|| match me.is_released() {
                    false if mine.load(Relaxed) == HURRIED => Look::GiveUp,
                    is_released => is_released.into(),
                });
            }
            Self::Behind(other) => {
                if !watch(MOMENT, || other.load(Relaxed) != HURRIED) {
                    other.store(ASLEEP, Relaxed);
                }
            }
        }
        stance(me).store(ASLEEP, Relaxed);
    }
}
