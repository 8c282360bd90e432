//! The trial's verdicts, on made-up locks and a made-up clock.

use super::Scope::{Group, Thread};
use super::*;

const MS: Nanos = 1_000_000;

#[derive(Default)]
struct Run {
    state: State,
    now: Nanos,
    holds: u32,
}

impl Run {
    /// Runs for `span`, at these holds a microsecond for everybody, a group and a thread. Returns
    /// the share of the time that each of the three had.
    fn go(&mut self, span: Nanos, has_groups: bool, rates: [u64; 3]) -> [f64; 3] {
        let (end, mut times) = (self.now + span, [0; 3]);
        while self.now < end {
            let wait = self.state.review(self.now, self.holds, has_groups);
            let scope = (self.state.scope() as usize).saturating_sub(1);
            times[scope] += wait;
            self.now += wait;
            self.holds = (self.holds + (rates[scope] * wait / 1_000) as u32) & u32::MAX >> 1;
        }
        times.map(|time| time as f64 / times.iter().sum::<u64>() as f64)
    }
}

#[test]
fn the_fastest_scope_has_nearly_all_the_time() {
    for (rates, best) in [
        ([9, 4, 1], 0),
        ([4, 9, 1], 1),
        ([4, 6, 9], 2),
        ([4, 3, 9], 2),
    ] {
        let shares = Run::default().go(1_000 * MS, true, rates);
        assert!(shares[best] > 0.98, "{rates:?}: {shares:?}");
    }
}

#[test]
fn a_slight_gain_is_not_worth_turns() {
    assert!(Run::default().go(1_000 * MS, true, [100, 104, 104])[0] > 0.98);
}

#[test]
fn one_group_is_never_tried() {
    assert_eq!(Run::default().go(100 * MS, false, [4, 9, 1])[1], 0.0);
}

#[test]
fn a_slow_lock_is_never_tried() {
    assert_eq!(Run::default().go(100 * MS, true, [0, 9, 9])[0], 1.0);
}

#[test]
fn turns_end_soon_after_the_members_go_quiet() {
    for (scope, rates) in [(Group, [4, 9, 1]), (Thread, [4, 6, 9])] {
        let mut run = Run::default();
        run.go(100 * MS, true, rates);
        assert_eq!((run.state.step, run.state.scope()), (Step::Keep, scope));
        run.go(MS + MS / 2, true, [0; 3]);
        assert!(!run.state.scope().has_turns());
    }
}

#[test]
fn a_verdict_is_revised_when_the_program_changes() {
    let mut run = Run::default();
    for (rates, best) in [([4, 9, 1], 1), ([20, 9, 1], 0), ([4, 6, 9], 2)] {
        run.go(2 * LONGEST_SPELL, true, rates);
        assert!(run.go(500 * MS, true, rates)[best] > 0.95, "{rates:?}");
    }
}

#[test]
fn the_count_may_wrap() {
    let mut run = Run {
        holds: (u32::MAX >> 1) - 300,
        ..Run::default()
    };
    assert!(run.go(5 * MS, false, [4, 4, 9])[2] > 0.9);
}

#[test]
fn a_count_that_starts_again_is_no_rate() {
    let mut state = State::default();
    state.review(0, 5_000, false);
    state.review(BASELINE, 0, false);
    assert_eq!(state.step, Step::Vacant);
}
