//! The spinning policy, by the models' clock.

use super::script;
use crate::sys::clock::{self, Nanos};
use crate::wait::budget::{Budget, Look, Pace};

/// What a reading of the clock adds.
const STEP: Nanos = 50;
const NEVER: Nanos = Nanos::MAX;

/// One wait, for a hold that ends after `hold`. Failing that it sleeps for `sleep`, and the kernel
/// refuses a sleep of zero. Returns whether the spin won, and the time that it took.
fn wait(pace: Pace, hold: Nanos, sleep: Nanos) -> (bool, Nanos) {
    let (budget, began) = (Budget::mine(), clock::peek());
    let won = budget.spin(pace, || (clock::peek() - began >= hold).into());
    let spun = clock::peek() - began;
    if !won {
        let sleep = || {
            clock::advance(sleep);
            Ok(sleep > 0)
        };
        budget.sleep(pace, clock::peek(), sleep).unwrap();
    }
    (won, spun)
}

/// After settling in: how many waits of a hundred win, and the time that one spins on average.
fn habit(pace: Pace, hold: Nanos, sleep: Nanos) -> (usize, Nanos) {
    let waits: Vec<_> = (0..800)
        .map(|_| wait(pace, hold, sleep))
        .skip(400)
        .collect();
    let wins = waits.iter().filter(|(won, _)| *won).count();
    (
        wins / 4,
        waits.iter().map(|(_, spun)| spun).sum::<Nanos>() / 400,
    )
}

#[test]
fn a_new_thread_has_nothing_to_spend() {
    script(STEP, || assert_eq!(wait(Pace::Eager, 200, 0), (false, 0)));
}

#[test]
fn spinning_starts_where_it_spares_sleeps_and_stops_where_it_does_not() {
    script(STEP, || {
        for _ in 0..2 {
            assert_eq!(habit(Pace::Eager, 1_000, 2_000).0, 100);
            assert!(habit(Pace::Eager, NEVER, 2_000).1 < 100);
        }
    });
}

#[test]
fn good_times_pay_for_only_a_few_vain_spins() {
    script(STEP, || {
        habit(Pace::Eager, 200, 2_000);
        let spins = (0..50)
            .filter(|_| wait(Pace::Eager, NEVER, 1).1 > 0)
            .count();
        assert!((2..8).contains(&spins), "{spins}");
    });
}

#[test]
fn a_spin_that_wins_must_still_beat_a_refused_sleep() {
    script(STEP, || assert!(habit(Pace::Eager, 1_000, 0).0 < 20));
}

#[test]
fn long_sleeps_stop_spins_that_would_win() {
    script(STEP, || {
        assert_eq!(habit(Pace::Eager, 1_000, 100_000), (0, 0))
    });
}

#[test]
fn a_debtor_neither_looks_nor_lingers_until_it_has_paid() {
    script(STEP, || {
        wait(Pace::Eager, NEVER, 3_600_000_000_000);
        let is_in_debt = |_| !wait(Pace::Eager, 0, 0).0;
        assert!((0..1_000).all(is_in_debt));
        assert!(!Budget::mine().linger(|| true));
        assert!(!(0..10_000).all(is_in_debt));
        assert!(Budget::mine().linger(|| true));
    });
}

#[test]
fn ordinary_sleeps_make_no_debt() {
    script(STEP, || {
        habit(Pace::Eager, NEVER, 500_000);
        assert!(wait(Pace::Eager, 0, 0).0);
    });
}

#[test]
fn only_refused_sleeps_pay_for_backing_off() {
    script(STEP, || {
        assert!(habit(Pace::BackOff, NEVER, 0).1 > 2_000);
        assert!(habit(Pace::BackOff, 1_000, 2_000).1 < 100);
    });
}

#[test]
fn pauses_grow_to_a_limit_unless_the_spinner_is_urgent() {
    let longest_pause = |pace| {
        habit(Pace::BackOff, NEVER, 0);
        let (mut last, mut longest) = (clock::peek(), 0);
        Budget::mine().spin(pace, || {
            longest = longest.max(clock::peek() - last);
            last = clock::peek();
            Look::Again
        });
        longest
    };
    script(STEP, move || {
        assert!((800..1_200).contains(&longest_pause(Pace::Eager)));
        assert!(longest_pause(Pace::Urgent) <= 2 * STEP);
    });
}

#[test]
fn an_urgent_thread_with_no_savings_looks_briefly() {
    script(STEP, || {
        assert!(wait(Pace::Urgent, 200, 2_000).0);
        assert!(!wait(Pace::Urgent, 1_000, 2_000).0);
    });
}

#[test]
fn a_thread_lingers_only_while_its_sleeps_are_refused() {
    let lingers = || {
        let began = clock::peek();
        Budget::mine().linger(|| clock::peek() - began >= 200)
    };
    script(STEP, move || {
        wait(Pace::Eager, NEVER, 2_000);
        assert!(!lingers());
        habit(Pace::Eager, NEVER, 0);
        assert!(lingers());
    });
}

#[test]
fn a_spin_ends_though_the_clock_stands_still() {
    script(0, || {
        let mut looks = 0;
        wait(Pace::BackOff, NEVER, 0);
        assert!(!Budget::mine().spin(Pace::Eager, || {
            looks += 1;
            Look::Again
        }));
        assert!(looks > 1);
    });
}

/// One condition wait, for a signal that comes after `delay`. Returns the time that it spins.
fn await_signal(delay: Nanos) -> Nanos {
    let (budget, began) = (Budget::mine(), clock::peek());
    if budget.affords_spin_for_signal() {
        budget.spin_for_signal(|| (clock::peek() - began >= delay).into());
    }
    clock::peek() - began
}

#[test]
fn a_spin_for_a_signal_goes_on_only_while_signals_come_soon() {
    script(STEP, || {
        let mean = |delay| {
            let spins = (0..4_000).map(|_| await_signal(delay));
            spins.skip(2_000).sum::<Nanos>() / 2_000
        };
        assert!(mean(NEVER) < 100);
        assert!(mean(1_000) >= 1_000);
        assert!(mean(10_000) < 100);
    });
}

#[test]
fn a_thread_that_signals_a_spinner_can_afford_to_spin_for_the_answer() {
    script(STEP, || {
        assert_eq!(await_signal(1_000), 0);
        Budget::mine().credit_spared_wake();
        assert!(await_signal(1_000) >= 1_000);
    });
}

#[test]
fn keeping_away_needs_savings_and_spends_them_if_it_is_in_vain() {
    script(STEP, || {
        let keep_away = |wins| Budget::mine().keep_away(2_000, || wins);
        assert!(!keep_away(true));
        Budget::mine().credit_spared_wake();
        assert!(keep_away(true) && keep_away(true));
        assert!(!keep_away(false) && !keep_away(true));
    });
}
