//! `cohort`'s own models. In the common scenarios the trial calls for no turns. Here they run again
//! with turns, and the scripts after them test the policies, by the models' clock.

use std::sync::Arc;

use super::*;
use crate::models::{Guarded, explore_within, locks, script};
use crate::sys::clock::with_step;
use crate::wait::relief::{Relief, STARVING};

/// Stands in for the trial.
pub mod verdict {
    use core::cell::Cell;

    use super::{Nanos, Scope};

    // loom runs all of a model's threads on one real thread.
    std::thread_local! {
        pub static SCOPE: Cell<Scope> = const { Cell::new(Scope::Unmeasured) };
        pub static TIME_BETWEEN_HOLDS: Cell<Nanos> = const { Cell::new(100) };
    }

    pub fn scope<T>(_: &T) -> Scope {
        SCOPE.get()
    }

    pub fn review<T>(_: &T, _: impl FnOnce() -> u32) -> Scope {
        SCOPE.get()
    }

    pub fn end_turns<T>(_: &T) {
        SCOPE.set(Scope::Unmeasured);
    }

    pub fn time_between_holds<T>(_: &T) -> Nanos {
        TIME_BETWEEN_HOLDS.get()
    }

    pub fn time_to_review<T>(_: &T) -> Nanos {
        100_000
    }
}

impl Cohort {
    pub(crate) fn make_table() {
        let _ = WAITERS.len();
    }
}

type Visit = fn(&Guarded<Cohort>) -> u32;

/// More groups than a model has threads.
const EACH_ALONE: Group = 8;

/// Runs `model` with turns, where a few readings of the clock end one and nobody is a guest.
fn with_turns(scope: Scope, groups: Group, model: impl FnOnce()) {
    verdict::SCOPE.set(scope);
    groups::COUNT.set(groups);
    thread::BUCKET_AT_START.set(Nanos::MAX / 2);
    with_step(ROUND / 6, model);
}

macro_rules! with_turns {
    ($($name:ident: $scope:ident, $groups:expr;)*) => {$(
        mod $name {
            use super::*;

            with_turns!(@each $scope, $groups, two_threads_come_back three_threads_queue
                a_timeout_races_the_hand_over two_timeouts_race_the_hand_over
                the_next_owner_may_free_the_lock);

            #[test]
            fn no_sleeper_needs_its_limit() {
                with_turns(Scope::$scope, $groups, || race(|_| {}, &[Guarded::visit_twice, Guarded::visit, Guarded::visit]));
            }

            #[test]
            fn turns_may_end_at_any_moment() {
                with_turns(Scope::$scope, $groups, || change_scope(Scope::$scope, Scope::Unmeasured));
            }

            #[test]
            fn sleepers_leave_the_inner_lock_as_turns_begin() {
                with_turns(Scope::$scope, $groups, || change_scope(Scope::Everybody, Scope::$scope));
            }
        }
    )*};
    (@each $scope:ident, $groups:expr, $($scenario:ident)*) => {$(
        #[test]
        fn $scenario() {
            with_turns(Scope::$scope, $groups, locks::$scenario::<Cohort>);
        }
    )*};
}

with_turns! {
    one_group: Group, 1;
    two_groups: Group, 2;
    a_group_for_each_cpu: Group, EACH_ALONE;
    one_thread: Thread, 1;
}

/// The first thread has the lock and the turn while the `others` start, and does `meanwhile` before
/// it releases. No sleep times out.
fn race(meanwhile: impl Fn(&Cohort) + Send + Sync + 'static, others: &'static [Visit]) {
    let scope = verdict::SCOPE.get();
    futex::HAS_NO_TIMERS.set(true);
    explore_within(4_000, 2, move || {
        verdict::SCOPE.set(scope);
        let guarded = Guarded::<Cohort>::new(Wait::Default);
        guarded.lock.review(Turn::UNMEASURED);
        guarded.acquire();
        thread::allow_spins(8);
        let threads: Vec<_> = others.iter().map(|&visit| guarded.spawn(visit)).collect();
        meanwhile(&guarded.lock);
        let visits = guarded.finish()
            + threads
                .into_iter()
                .map(|it| it.join().unwrap())
                .sum::<u32>();
        assert_eq!(guarded.count.get(), visits);
        assert_eq!(guarded.visit_if_free(), 1, "an idle lock refuses a try");
        assert_eq!(guarded.lock.waiters().sleepers.load(Relaxed), 0);
    });
}

fn change_scope(from: Scope, to: Scope) {
    verdict::SCOPE.set(from);
    let change = move |lock: &Cohort| {
        loom::thread::yield_now();
        verdict::SCOPE.set(to);
        lock.review(lock.turn());
    };
    race(change, &[Guarded::visit, Guarded::visit, Guarded::visit]);
}

#[test]
fn a_thread_falls_asleep_as_no_heir_is_found() {
    with_turns(Scope::Thread, 1, || {
        futex::HAS_NO_TIMERS.set(true);
        explore_within(4_000, 3, || {
            let guarded = in_a_strangers_turn(HAS_HEIR);
            let last = guarded.lock.turn();
            let waiter = guarded.spawn(|guarded| {
                guarded.lock.await_turn(Nanos::MAX);
                0
            });
            guarded.lock.begin_turn(last, Scope::Thread);
            waiter.join().unwrap();
        });
    });
}

/// A lock that is free, in the turn of a thread or a group that has gone, with these flags.
fn in_a_strangers_turn(flags: u32) -> Arc<Guarded<Cohort>> {
    let guarded = Guarded::<Cohort>::new(Wait::Default);
    let turn = (verdict::SCOPE.get() as u32) << SCOPE_SHIFT | 999;
    guarded.lock.turn.store(turn | flags, Relaxed);
    guarded
}

/// How long a thread that has just found the lock held takes to get it.
fn wait_of(lock: &Cohort) -> Nanos {
    let began = clock::peek();
    lock.acquire_contended(lock.turn(), None).unwrap();
    lock.release(Wait::Default).unwrap();
    clock::peek() - began
}

#[test]
fn a_turn_is_a_share_of_the_round() {
    const STEP: Nanos = 5_000;
    for (scope, groups, sleepers, share) in [
        (Scope::Thread, 1, 0, 2),
        (Scope::Thread, 1, 8, 10),
        (Scope::Group, 6, 40, 6),
        (Scope::Group, 6, 1, 3),
    ] {
        with_turns(scope, groups, || {
            script(STEP, move || {
                let guarded = in_a_strangers_turn(0);
                guarded.lock.waiters().sleepers.store(sleepers, Relaxed);
                let wait = wait_of(&guarded.lock);
                // The models' sleeps take no time, but are counted.
                let asked = thread::local().slept.get();
                assert!(guarded.lock.turn().is_mine());
                assert!(
                    wait.max(asked).abs_diff(3_000_000 / share) < 60_000,
                    "{wait}, {asked}"
                );
            });
        });
    }
}

#[test]
fn a_turn_shorter_than_a_timer_is_timed_by_a_spin() {
    with_turns(Scope::Thread, 1, || {
        script(1_000, || {
            let guarded = in_a_strangers_turn(0);
            guarded.lock.waiters().sleepers.store(98, Relaxed);
            guarded.lock.await_turn(LONGEST_WAIT);
            let wait = clock::peek();
            assert!((ROUND / 100..TIMER_SLACK).contains(&wait), "{wait}");
            assert_eq!(thread::local().slept.get(), 0);
        });
    });
}

#[test]
fn turns_end_if_time_stands_still() {
    with_turns(Scope::Thread, 1, || {
        script(0, || {
            let guarded = in_a_strangers_turn(0);
            wait_of(&guarded.lock);
            assert_eq!(guarded.lock.turn(), Turn::UNMEASURED);
        });
    });
}

#[test]
fn a_sleeper_takes_the_turn_if_the_heir_is_gone() {
    with_turns(Scope::Thread, 1, || {
        script(1, || {
            let guarded = in_a_strangers_turn(HAS_HEIR);
            wait_of(&guarded.lock);
            assert_eq!(guarded.lock.turn.load(Relaxed), Turn::mine(Scope::Thread).0);
        });
    });
}

#[test]
fn a_thread_is_a_guest_until_it_collides_often() {
    with_turns(Scope::Thread, 1, || {
        script(1, || {
            thread::local().collisions_drained_at.set(0);
            let guarded = in_a_strangers_turn(0);
            let stays_a_guest = || {
                wait_of(&guarded.lock);
                !guarded.lock.turn().is_mine()
            };
            for _ in 0..20 {
                clock::advance(GUEST_INTERVAL);
                assert!(stays_a_guest());
            }
            assert!((0..2 * GUEST_BURST).any(|_| !stays_a_guest()));
        });
    });
}

#[test]
fn a_member_naps_while_the_queue_is_full_but_not_for_ever() {
    with_turns(Scope::Group, 1, || {
        script(1, || {
            let guarded = Guarded::<Cohort>::new(Wait::Default);
            let (lock, waiters) = (&guarded.lock, guarded.lock.waiters());
            wait_of(lock);
            assert_eq!(
                waiters.left.load(Relaxed),
                1,
                "the release leaves the queue"
            );
            assert_eq!(thread::local().slept.get(), 0);

            waiters.joined.fetch_add(3, Relaxed);
            wait_of(lock);
            assert_eq!(thread::local().slept.get(), 0);

            // Behind longer holds, there is less room.
            verdict::TIME_BETWEEN_HOLDS.set(WORTH_SPINNING / 3);
            waiters.sleepers.store(5, Relaxed);
            wait_of(lock);
            assert!((NAP..LONGEST_WAIT).contains(&thread::local().slept.get()));

            verdict::SCOPE.set(Scope::Everybody);
            wait_of(lock);
            assert_eq!(waiters.left.load(Relaxed), waiters.joined.load(Relaxed));
            assert_eq!(waiters.sleepers.load(Relaxed), 0);

            // They were only slow.
            waiters.leave_queue();
            waiters.leave_sleepers();
            assert_eq!(waiters.left.load(Relaxed), waiters.joined.load(Relaxed));
            assert_eq!(waiters.sleepers.load(Relaxed), 0);
        });
    });
}

#[test]
fn a_member_stands_back_for_a_waiter_that_starves() {
    with_turns(Scope::Group, 1, || {
        script(1_000, || {
            let guarded = Guarded::<Cohort>::new(Wait::Default);
            let mut starving = Relief::new(guarded.lock.lock.claim());
            (0..=STARVING).for_each(|_| starving.before_sleep());
            wait_of(&guarded.lock);
            assert_ne!(thread::local().respite_ends.get(), 0);
        });
    });
}
