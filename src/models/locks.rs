//! Scenarios that every kind goes through.

use std::sync::Arc;

use super::{Guarded, explore};
use crate::locks::{Composite, Lock};
use crate::wait::{Bed, Bell, Wait, pool};

type Visit<L> = fn(&Guarded<L>) -> u32;

/// Leaves the shared tables as earlier waiters would. Every pool node has then been released before,
/// so a waiter that can read a stale state enters too soon.
fn wear_in<L: Lock>(guarded: &Guarded<L>) {
    // A table made by one of the racing threads would order that thread before the others.
    Bed::of(guarded, 0);
    Bell::of(guarded, 0);
    let nodes = [(); 3].map(|()| pool::take(None).unwrap());
    for node in nodes {
        pool::state(node).reset(pool::RELEASED);
        pool::give_back(node);
    }
}

/// The first thread holds the lock while the `others` start, and then does `after_release`.
fn race<L: Lock>(wait: Wait, preemptions: usize, after_release: Visit<L>, others: &[Visit<L>]) {
    let others = others.to_vec();
    explore(preemptions, move || {
        let guarded = Guarded::<L>::new(wait);
        if L::TAKES_WAIT {
            wear_in(&guarded);
        }
        guarded.acquire();
        let threads: Vec<_> = others.iter().map(|&visit| guarded.spawn(visit)).collect();
        let mut visits = guarded.finish() + after_release(&guarded);
        for thread in threads {
            visits += thread.join().unwrap();
        }
        assert!(!guarded.lock.is_held());
        assert_eq!(guarded.count.get(), visits);
        assert_eq!(guarded.visit_if_free(), 1, "an idle lock refuses a try");
    });
}

pub fn two_threads_come_back<L: Lock>() {
    let meet = |wait, preemptions| {
        race::<L>(wait, preemptions, Guarded::visit, &[Guarded::visit_twice]);
    };
    meet(Wait::Park, 3);
    if L::TAKES_WAIT {
        meet(Wait::Spin, 3);
        meet(Wait::Default, 1);
    }
}

/// With two waiters, one node has both a predecessor and a successor.
pub fn three_threads_queue<L: Lock>() {
    race::<L>(
        Wait::Park,
        2,
        Guarded::visit_if_free,
        &[Guarded::visit, Guarded::visit],
    );
}

pub fn a_timeout_races_the_hand_over<L: Lock>() {
    race::<L>(
        Wait::Park,
        2,
        |_| 0,
        &[Guarded::visit_in_a_hurry, Guarded::visit],
    );
}

pub fn two_timeouts_race_the_hand_over<L: Lock>() {
    race::<L>(
        Wait::Park,
        2,
        Guarded::visit,
        &[Guarded::visit_in_a_hurry, Guarded::visit_in_a_hurry],
    );
}

/// The second owner drops the lock at once, while the first may still be inside its release.
pub fn the_next_owner_may_free_the_lock<L: Lock>() {
    explore(3, || {
        let guarded = Guarded::<L>::new(Wait::Park);
        let first = Arc::as_ptr(&guarded);
        // SAFETY: the other thread cannot drop the lock until we have released it.
        let first = unsafe { &*first };
        first.acquire();
        // The memory stays, so that a late touch is loom's to report and not a crash.
        let memory = Arc::into_raw(guarded).cast_mut();
        let last = loom::thread::spawn(move || {
            // SAFETY: after our visit nobody else has a use for the lock.
            unsafe {
                (*memory).visit();
                memory.drop_in_place();
            }
        });
        first.lock.release(Wait::Park).unwrap();
        last.join().unwrap();
    });
}

/// Threads that come while the lock is on its way to a sleeper wait outside the queue.
#[test]
fn composite_wakes_every_outsider() {
    for last in [Guarded::visit, Guarded::visit_in_a_hurry] {
        race::<Composite>(Wait::Park, 1, Guarded::visit, &[Guarded::visit, last]);
    }
}

/// The waiter that leaves is next, so the one behind has to be told that it has moved up.
#[test]
fn composite_calls_the_waiter_behind_one_that_leaves() {
    let others = [Guarded::visit_in_a_hurry, Guarded::visit];
    race::<Composite>(Wait::Spin, 1, |_| 0, &others);
}

/// Makes a test of each scenario for one algorithm.
macro_rules! models {
    ($lock:ty) => {
        $crate::models::locks::models!($lock:
            two_threads_come_back three_threads_queue a_timeout_races_the_hand_over
            two_timeouts_race_the_hand_over the_next_owner_may_free_the_lock);
    };
    ($lock:ty: $($scenario:ident)*) => {$(
        #[test]
        fn $scenario() {
            $crate::models::locks::$scenario::<$lock>();
        }
    )*};
}
pub(crate) use models;
