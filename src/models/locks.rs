//! Scenarios that every kind goes through.

use std::sync::Arc;

use super::{Guarded, explore};
use crate::locks::Lock;
use crate::wait::Wait;

type Visit<L> = fn(&Guarded<L>) -> u32;

/// The first thread holds the lock while the `others` start, and then does `after_release`.
fn race<L: Lock>(wait: Wait, preemptions: usize, after_release: Visit<L>, others: &[Visit<L>]) {
    let others = others.to_vec();
    explore(preemptions, move || {
        let guarded = Guarded::<L>::new(wait);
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
    race::<L>(Wait::Park, 3, Guarded::visit, &[Guarded::visit_twice]);
}

pub fn two_threads_spin<L: Lock>() {
    if L::TAKES_WAIT {
        race::<L>(Wait::Spin, 3, Guarded::visit, &[Guarded::visit_twice]);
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

/// Makes a test of each scenario for one algorithm.
macro_rules! models {
    ($lock:ty) => {
        $crate::models::locks::models!($lock:
            two_threads_come_back two_threads_spin three_threads_queue a_timeout_races_the_hand_over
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
