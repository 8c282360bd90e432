//! The common scenarios again, with a clock so fast that every turn is over and `adaptive` hands
//! over whenever it can.

use super::locks;
use crate::locks::Adaptive;
use crate::sys::clock::{Nanos, with_step};

const LONGER_THAN_A_TURN: Nanos = 1_000_000;

#[test]
fn a_grant_reaches_only_the_waiter_that_it_is_for() {
    with_step(LONGER_THAN_A_TURN, locks::three_threads_queue::<Adaptive>);
}

#[test]
fn a_timeout_races_a_grant() {
    with_step(
        LONGER_THAN_A_TURN,
        locks::a_timeout_races_the_hand_over::<Adaptive>,
    );
}
