//! `adaptive`'s own models. The common scenarios meet it with no turn under way, so that an heir
//! claims at once; these begin one, and vary the clock so that watches and offers last or lapse.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Guarded, explore_within};
use crate::locks::{Adaptive, Lock};
use crate::sys::clock::{Nanos, with_step};
use crate::sys::{futex, thread};
use crate::wait::Wait;

type Visit = fn(&Guarded<Adaptive>) -> u32;

const SCHEDULES: usize = 2_000;

/// What a reading of the clock adds. With this, a watch stays fresh and an offer is waited for.
const SLOW: Nanos = 10_000;
/// With this, a turn lasts a few looks, and an offer lapses at once.
const FAST: Nanos = 100_000;

fn held_within_a_turn() -> Arc<Guarded<Adaptive>> {
    let guarded = Guarded::<Adaptive>::new(Wait::Default);
    guarded.acquire();
    guarded.lock.begin_turn();
    guarded
}

fn await_sleepers(count: usize) {
    while futex::sleepers() < count {
        loom::thread::yield_now();
    }
}

/// The first thread holds the lock until the `sleepers` are asleep. Then it releases, and does
/// `after_release`, while the `newcomers` arrive. The lock is found to be faster with one thread,
/// so that waiters call heirs and sleep behind them, and then not to be, so that they spin in line.
fn crowd(step: Nanos, sleepers: usize, newcomers: &'static [Visit], after_release: Visit) {
    let scenario = move |alone| {
        let guarded = held_within_a_turn();
        let mut threads = Vec::new();
        thread::unexplored(|| {
            Adaptive::set_better_alone(false);
            for count in 1..=sleepers {
                threads.push(guarded.spawn(Guarded::visit));
                await_sleepers(count);
            }
        });
        Adaptive::set_better_alone(alone);
        thread::allow_spins(12);
        threads.extend(newcomers.iter().map(|&visit| guarded.spawn(visit)));
        let mut visits = guarded.finish() + after_release(&guarded);
        for thread in threads {
            visits += thread.join().unwrap();
        }
        assert_eq!(guarded.count.get(), visits);
        assert_eq!(guarded.visit_if_free(), 1, "an idle lock refuses a try");
    };
    for alone in [true, false] {
        with_step(step, || {
            explore_within(SCHEDULES, 3, move || scenario(alone))
        });
    }
}

/// Lets the others run inside each hold and between them, so that they are overtaken.
fn hog(guarded: &Guarded<Adaptive>) -> u32 {
    let visit = |_| {
        guarded.acquire();
        loom::thread::yield_now();
        guarded.finish()
    };
    (0..4).map(visit).sum()
}

#[test]
fn a_hog_overtakes_two_sleepers() {
    crowd(SLOW, 2, &[], hog);
    crowd(FAST, 2, &[], hog);
}

#[test]
fn a_newcomer_is_overtaken_with_nobody_asleep() {
    crowd(SLOW, 0, &[Guarded::visit, Guarded::visit], hog);
}

#[test]
fn a_newcomer_sleeps_behind_an_heir() {
    crowd(SLOW, 1, &[Guarded::visit], hog);
    crowd(FAST, 2, &[hog], hog);
}

#[test]
fn a_newcomer_makes_room_for_a_late_heir() {
    crowd(10 * FAST, 2, &[Guarded::visit], hog);
}

#[test]
fn a_waiter_times_out_in_a_crowd() {
    crowd(SLOW, 1, &[Guarded::visit_in_a_hurry], hog);
    crowd(
        FAST,
        1,
        &[Guarded::visit_in_a_hurry],
        Guarded::visit_if_free,
    );
}

/// The hog lets go only for an instant, and only while the visitor is asleep. Each time, the visitor
/// reads the clock at least three times, so a turn of 400 µs allows few.
#[test]
fn overtaking_ends_with_the_turn() {
    explore_within(SCHEDULES, 1, || {
        let guarded = held_within_a_turn();
        let served = Arc::new(AtomicBool::new(false));
        let visitor = loom::thread::spawn({
            let (guarded, served) = (Arc::clone(&guarded), Arc::clone(&served));
            move || {
                guarded.acquire();
                served.store(true, Relaxed);
                guarded.finish();
            }
        });
        for overtaken in 0.. {
            assert!(overtaken <= 3, "the visitor starves");
            await_sleepers(1);
            guarded.finish();
            if !guarded.lock.take() {
                break;
            } else if served.load(Relaxed) {
                guarded.lock.release(Wait::Default).unwrap();
                break;
            }
        }
        visitor.join().unwrap();
    });
}
